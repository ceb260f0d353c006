"""Many logistic regressions on the same features: for each penalty, and without each group of trials.

They minimise what `logistic.fit` does, by conjugate gradients. Logits are linear in the weights, so a step
needs no product for its line search, and all fits share the products that it does need. Where features
outnumber trials, the weights are a mix of the trials, and those products are with the trials' Gram matrix.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PyTree

from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.linear.descent import converge
from jaxeeg.linear.eigen import precise

PENALTIES = (10_000.0, 1000.0, 100.0, 10.0, 1.0)  # strongest first, since each fit starts from the last

_MOST_STEPS = 300
_TOLERANCE = 2e-5  # of the slope, for each trial's weight
_LINE_STEPS = 2
_BLOCK = 128  # trials
_TINY = 1e-30

_Logits = Float[Array, "label trial"]
_Coefficients = Float[Array, "label feature_or_trial"]


class _Space(NamedTuple):
    """Where the coefficients live: one for each feature, or one for each trial.

    Attributes:
        gather: From the loss's slope in the logits to its slope in the coefficients.
        spread: From coefficients c to their logits, and to the m for which ‖weights‖² is Σ c·m.
        weights: From coefficients to the features' weights.
    """

    gather: Callable[[_Logits], _Coefficients]
    spread: Callable[[_Coefficients], tuple[_Logits, _Coefficients]]
    weights: Callable[[_Coefficients], Float[Array, "label feature"]]


class _Point(NamedTuple):
    """A model or a search direction: its coefficients c, their m (see `_Space`), its bias and logits."""

    coefficients: _Coefficients
    metric: _Coefficients
    bias: Float[Array, "label 1"]
    logits: _Logits

    def overlap(self, other: "_Point") -> Float[Array, ""]:
        """Returns the inner product of the two's weights."""
        return jnp.sum(self.coefficients * other.metric)

    def dot(self, other: "_Point") -> Float[Array, ""]:
        return self.overlap(other) + jnp.sum(self.bias * other.bias)


def _weighted_sum(weights: _Logits, features: Float[Array, "trial feature"]) -> Float[Array, "label feature"]:
    """Returns their product. A CPU rearranges the features for it, which is quick only within its cache."""
    whole = len(features) // _BLOCK * _BLOCK
    if on_accelerator() or not whole:
        return weights @ features

    def add(block: Array, total: Array) -> Array:
        rows = jax.lax.dynamic_slice_in_dim(features, block * _BLOCK, _BLOCK)
        return total + jax.lax.dynamic_slice_in_dim(weights, block * _BLOCK, _BLOCK, 1) @ rows

    return jax.lax.fori_loop(0, whole // _BLOCK, add, weights[:, whole:] @ features[whole:])


def _by_symmetry(product: Callable[[Array], Array], rows: Float[Array, "label n"]) -> Float[Array, "label m"]:
    """The rows of two classes are each other's negatives, so one product serves both."""
    return product(rows[1:]) * jnp.array([[-1.0], [1.0]]) if len(rows) == 2 else product(rows)


def _space(features: Float[Array, "trial feature"], middle: Float[Array, " feature"]) -> _Space:
    """Returns the space of `features - middle`."""
    n_trials, n_features = features.shape
    if n_features > n_trials:
        centred = features - middle
        gram = centred @ centred.T  # here m is the logits
        return _Space(
            lambda slope: slope, lambda c: (_by_symmetry(lambda c: c @ gram, c),) * 2, lambda c: c @ centred
        )

    # The middle is taken from the products, since a centred copy costs as much as several of them.
    def gather(slope: _Logits) -> _Coefficients:
        return _weighted_sum(slope, features) - slope.sum(1, keepdims=True) * middle

    def logits(c: _Coefficients) -> _Logits:
        return c @ features.T - (c @ middle)[:, None]

    return _Space(
        lambda slope: _by_symmetry(gather, slope), lambda c: (_by_symmetry(logits, c), c), lambda c: c
    )


def _minimise(space: _Space, targets: _Logits, usage: Array, ridge: Array, start: _Point) -> _Point:
    """Minimises Σ usage · cross-entropy + ridge/2 · ‖weights‖²."""

    def slope_at(point: _Point) -> _Point:
        errors = usage * (jax.nn.softmax(point.logits, 0) - targets)
        coefficients, bias = space.gather(errors) + ridge * point.coefficients, errors.sum(1, keepdims=True)
        logits, metric = space.spread(coefficients)
        return _Point(coefficients, metric, bias, logits + bias)

    def line_search(point: _Point, direction: _Point) -> Array:
        """Takes Newton's steps along a direction."""
        change, overlap, length = direction.logits, point.overlap(direction), direction.overlap(direction)

        def improve(_: Array, distance: Array) -> Array:
            chances = jax.nn.softmax(point.logits + distance * change, 0)
            slope = jnp.vdot(usage * (chances - targets), change) + ridge * (overlap + distance * length)
            spread = (change - sum(chances * change)) ** 2
            step = -slope / (jnp.vdot(usage * chances, spread) + ridge * jnp.abs(length) + _TINY)
            # The curvature holds only nearby, so no logit may move by much more than 1.
            return distance + step / jnp.maximum(jnp.abs(step * change).max() / 2, 1)

        return jax.lax.fori_loop(0, _LINE_STEPS, improve, jnp.zeros(()))

    def descend(carry: PyTree, last_size: Array) -> tuple[PyTree, Array]:
        point, direction, last_slope = carry
        slope = slope_at(point)
        size = slope.dot(slope)
        memory = jnp.maximum((size - slope.dot(last_slope)) / last_size, 0)  # Polak and Ribière's
        direction = optax.tree.add_scale(slope, memory, direction)
        return (optax.tree.add_scale(point, line_search(point, direction), direction), direction, slope), size

    enough, zero = (_TOLERANCE * usage.sum()) ** 2, jax.tree.map(jnp.zeros_like, start)
    minimum, _, _ = converge(descend, (start, zero, zero), enough, _MOST_STEPS)
    return minimum


@precise
def fit_validated(
    features: Float[Array, "trial feature"],
    labels: Int[Array, " trial"],
    usages: Float[Array, "option trial"],
    groups: Int[Array, " trial"],
    n_groups: int,
    n_classes: int,
    penalties: tuple[float, ...] = PENALTIES,
) -> tuple[dict[str, Array], Float[Array, "trial label"]]:
    """Chooses the penalty and a row of trial weights `usages`, by held-out loss under the first row.

    Returns the model of all groups, for `logistic.logits`, and each trial's logits from the model that did
    not see its group. Padding has weight 0.
    """
    middle = usages[0] @ features / usages[0].sum()
    space, targets = _space(features, middle), jax.nn.one_hot(labels, n_classes, axis=0)
    left_out = groups == jnp.arange(n_groups + 1)[:, None]  # the last group is empty
    fits = usages[:, None] * ~left_out
    # Two classes share one w, as ±w/2.
    ridges = jnp.array(penalties) * (2.0 if n_classes == 2 else 1.0)

    def solve(starts: _Point, ridge: Array) -> _Point:
        def one(usage: Array, start: _Point) -> _Point:
            return _minimise(space, targets, usage, ridge, start)

        return jax.vmap(jax.vmap(one))(fits, starts)

    blank = jnp.zeros(jax.eval_shape(space.gather, targets).shape)
    origin = _Point(blank, blank, jnp.zeros((n_classes, 1)), jnp.zeros_like(targets))
    origins = jax.tree.map(lambda zeros: jnp.broadcast_to(zeros, fits.shape[:2] + zeros.shape), origin)
    if on_accelerator():
        path = jax.vmap(solve, (None, 0))(origins, ridges)
    else:
        path = jax.lax.scan(lambda starts, ridge: (solve(starts, ridge),) * 2, origins, ridges)[1]

    candidates = jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:]), path)
    held_out = jnp.sum(candidates.logits * left_out[:, None], 1)
    best = jnp.argmax(jnp.sum(jax.nn.log_softmax(held_out, 1) * targets * usages[0], (1, 2)))
    weights = space.weights(candidates.coefficients[best, -1]).T
    return {"weights": weights, "bias": candidates.bias[best, -1, :, 0] - middle @ weights}, held_out[best].T
