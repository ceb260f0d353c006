"""What the linear decoders of evoked responses share: their features, their statistics and their scores."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxeeg._internal.checks import Axes
from jaxeeg.errors import require
from jaxeeg.linear.eigen import precise
from jaxeeg.linear.erp.toeplitz import Lags, lagged_products

RATE = 50.0  # Hz
_LIMIT = 3.0  # typical deviations, at which samples saturate
_UNSEEN = 0.01  # trials of the overall mean in every class, which define a class that has none

Trials = Float[Array, "trial channel time"]
Features = Float[Array, "trial channel bin"]
Members = Float[Array, "trial label"]
"""Each trial's share in each class: one-hot, or probabilities; all zero for a trial that is left out."""
Total = Callable[[Callable[[Trials, Members], PyTree]], PyTree]
"""Adds up a function over all of a person's trials, at once or in chunks."""


def binning_matrix(n_times: int, sfreq: float) -> Float[np.ndarray, "time bin"]:
    """Returns the matrix that averages samples to about 50 Hz."""
    width = min(max(round(sfreq / RATE), 1), n_times)
    return (np.arange(n_times)[:, None] // width == np.arange(n_times // width)).astype(np.float32) / width


@precise
def fit_scaling(total: Total, n_times: int, sfreq: float) -> dict[str, Array]:
    """Returns what `features` needs. A channel's scale is the geometric mean of its trials' deviations."""
    binning = binning_matrix(n_times, sfreq)

    def levels(trials: Trials, members: Members) -> tuple[Array, Array]:
        return members.sum(1) @ trials.mean(-1), members.sum()

    summed, count = total(levels)
    centre = summed[:, None] / jnp.maximum(count, 1)

    def log_powers(trials: Trials, members: Members) -> tuple[Array, Array]:
        powers = jnp.mean(((trials - centre) @ binning) ** 2, -1)
        return members.sum(1) @ jnp.log(jnp.where(powers > 0, powers, 1)), members.sum(1) @ (powers > 0)

    logarithms, counts = total(log_powers)
    scale = jnp.exp(logarithms / jnp.maximum(counts, 1) / 2)[:, None]
    return {"binning": jnp.asarray(binning), "centre": centre, "scale": scale}


@precise
def features(scaling: dict[str, Array], trials: Trials) -> Features:
    """Averages samples to about 50 Hz, scales each channel, and squashes artefacts."""
    binned = (trials - scaling["centre"]) @ scaling["binning"]
    return _LIMIT * jnp.tanh(binned / (_LIMIT * scaling["scale"]))


class Statistics(NamedTuple):
    """Sufficient statistics of trials. Those of two sets are joined by `jax.tree.map(jnp.add, a, b)`."""

    counts: Float[Array, " label"]
    sums: Float[Array, "label channel bin"]
    products: Lags

    @classmethod
    @precise
    def of(cls, trials: Features, members: Members) -> "Statistics":
        """Returns the statistics of any number of trials, whose labels may be soft."""
        sums = jnp.tensordot(members.T, trials, 1)
        return cls(members.sum(0), sums, lagged_products(trials, members.sum(1)))

    @property
    def sizes(self) -> Float[Array, " label"]:
        """The counts, kept above zero."""
        return self.counts + _UNSEEN

    @property
    def means(self) -> Float[Array, "label channel bin"]:
        """Each class's mean."""
        overall = self.sums.sum(0) / jnp.maximum(self.counts.sum(), _UNSEEN)
        return (self.sums + _UNSEEN * overall) / self.sizes[:, None, None]

    @property
    def freedom(self) -> Float[Array, ""]:
        """The noise's degrees of freedom: the trials minus the classes seen, and at least one."""
        return jnp.maximum(self.counts.sum() - jnp.minimum(self.counts, 1).sum(), 1)

    def noise(self) -> Lags:
        """Returns the covariance about the classes' means, tapered linearly with the lag."""
        explained = lagged_products(self.sums, 1 / jnp.maximum(self.counts, _UNSEEN))
        return (self.products - explained) / (self.freedom * len(self.products))


@precise
def discriminant(
    seen: Statistics, responses: Float[Array, "label channel bin"], weights: Float[Array, "label channel bin"]
) -> dict[str, Array]:
    """Returns the `weights` S⁻¹δ and `bias` for classes whose `responses` δ lie about a common mean."""
    common = jnp.tensordot(seen.sizes, seen.means - responses, 1) / seen.sizes.sum()
    return {"weights": weights, "bias": -jnp.sum(weights * (common + responses / 2), (1, 2))}


@precise
def log_probabilities(model: dict[str, Any], trials: Trials) -> Float[Array, "trial label"]:
    """Applies a `discriminant` with its `scaling`. All classes are equally likely beforehand."""
    axes = Axes(channel=model["weights"].shape[1], time=len(model["scaling"]["binning"]))
    scaled = features(model["scaling"], axes.floats("trials", trials, "trial channel time"))
    return jax.nn.log_softmax(jnp.tensordot(scaled, model["weights"], ((1, 2), (1, 2))) + model["bias"])


def checked(trials: Any, labels: Any, n_classes: int, sfreq: float) -> tuple[Trials, Members]:
    """Returns a caller's trials, and their labels one-hot."""
    require(n_classes >= 2, f"n_classes must be 2 or more, not {n_classes}.")
    require(sfreq > 0, f"sfreq must be above 0 Hz, not {sfreq}.")
    axes = Axes()
    trials = axes.floats("trials", trials, "trial channel time")
    return trials, jax.nn.one_hot(axes.labels(labels, n_classes), n_classes)
