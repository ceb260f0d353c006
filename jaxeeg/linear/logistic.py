"""Logistic regression with a ridge penalty, as scikit-learn defines it."""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PyTree

from jaxeeg.linear.descent import converge
from jaxeeg.linear.eigen import precise

_MOST_STEPS = 200
_TOLERANCE = 1e-4


@precise
def logits(model: dict[str, Array], features: Float[Array, "trial feature"]) -> Float[Array, "trial label"]:
    """Returns x W + b."""
    return features @ model["weights"] + model["bias"]


@precise
def fit(
    features: Float[Array, "trial feature"],
    labels: Int[Array, " trial"],
    weights: Float[Array, " trial"],
    n_classes: int,
    penalty: Float[Array, ""] | float = 1.0,
) -> dict[str, Array]:
    """Minimises Σ weight · cross-entropy + penalty/2 · ‖w‖² by L-BFGS. Padding has weight 0."""
    targets, total = jax.nn.one_hot(labels, n_classes), weights.sum()
    middle = weights @ features / total
    centred = features - middle
    # Two classes share one w, as ±w/2.
    ridge = penalty * (1.0 if n_classes == 2 else 0.5)

    def loss(model: PyTree) -> Array:
        errors = optax.softmax_cross_entropy(logits(model, centred), targets)
        return (weights @ errors + ridge * jnp.sum(model["weights"] ** 2)) / total

    solver = optax.lbfgs(linesearch=optax.scale_by_backtracking_linesearch(20, store_grad=True))

    def improve(carry: PyTree, _: Array) -> tuple[PyTree, Array]:
        model, state = carry
        value, slope = optax.value_and_grad_from_state(loss)(model, state=state)
        updates, state = solver.update(slope, state, model, value=value, grad=slope, value_fn=loss)
        return (optax.apply_updates(model, updates), state), optax.tree.norm(slope)

    model = {"weights": jnp.zeros((features.shape[-1], n_classes)), "bias": jnp.zeros(n_classes)}
    model, _ = converge(improve, (model, solver.init(model)), _TOLERANCE, _MOST_STEPS)
    return model | {"bias": model["bias"] - middle @ model["weights"]}
