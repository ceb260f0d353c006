"""Transforms from trials to a network's input, fitted on training trials."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxeeg.signal.power_transform import fit_exponents, yeo_johnson
from jaxeeg.training.examples import Batch, Examples


class Scaler(NamedTuple):
    """`fit` gives the arrays that `apply` takes with some trials."""

    fit: Callable[[Examples], PyTree]
    apply: Callable[[PyTree, Float[Array, "trial ..."]], Array]


def average(examples: Examples, values: Callable[[Batch], PyTree]) -> PyTree:
    """Returns the mean over trials of something computed for each."""

    def share(batch: Batch) -> PyTree:
        weights = batch.weights / examples.count
        return jax.tree.map(lambda rows: jnp.tensordot(weights, rows, 1, precision="highest"), values(batch))

    return examples.sum(share)


def moments(examples: Examples, values: Callable[[Batch], Array]) -> dict[str, Array]:
    """Returns the mean and deviation over trials of something computed for each. Constants get scale 1."""
    mean = average(examples, values)
    variance = average(examples, lambda batch: (values(batch) - mean) ** 2)
    return {"mean": mean, "scale": jnp.sqrt(jnp.where(variance > 1e-10 * mean**2, variance, 1))}


def standardize(scaling: dict[str, Array], x: Array) -> Array:
    """Removes a mean and divides by a scale."""
    return (x - scaling["mean"]) / scaling["scale"]


def unscaled() -> dict[str, Array]:
    """Returns the scaling that changes nothing, for trials that are already whitened."""
    return {"mean": jnp.zeros(()), "scale": jnp.ones(())}


def _channel_moments(examples: Examples) -> dict[str, Array]:
    mean = average(examples, lambda batch: batch.signals).mean(-1, keepdims=True)
    variance = average(examples, lambda batch: (batch.signals - mean) ** 2).mean(-1, keepdims=True)
    return {"mean": mean, "scale": jnp.sqrt(jnp.where(variance > 0, variance, 1))}


def _fit_power(examples: Examples) -> PyTree:
    first = moments(examples, lambda batch: batch.signals)
    exponents = fit_exponents(lambda f: average(examples, lambda batch: f(standardize(first, batch.signals))))
    last = moments(examples, lambda batch: yeo_johnson(standardize(first, batch.signals), exponents))
    return {"first": first, "exponents": exponents, "last": last}


def _apply_power(scaling: PyTree, x: Array) -> Array:
    return standardize(scaling["last"], yeo_johnson(standardize(scaling["first"], x), scaling["exponents"]))


BY_CHANNEL = Scaler(_channel_moments, standardize)
UNSCALED = Scaler(lambda _: unscaled(), standardize)
YEO_JOHNSON = Scaler(_fit_power, _apply_power)
