"""A method of two stages: the sources' class averages, pulled towards the person's own."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from ml_collections import ConfigDict

import jaxeeg
from jaxeeg import Access, Examples, Method, Scope, Stage


@dataclass(frozen=True)
class Blend:
    """The config section `blend`."""

    prior_trials: float = 10.0  # how many of the person's trials the sources' average is worth


def blended_means(info: jaxeeg.Info, blend: Blend) -> Method:
    """The nearest class average, with the sources' averages as a prior."""
    n_classes = len(info.classes)

    def totals(examples: Examples) -> tuple[jax.Array, jax.Array]:
        # `members` is one-hot, and zero for padding.
        sums = examples.sum(lambda batch: jnp.tensordot(batch.members(n_classes).T, batch.signals, 1))
        return sums, examples.class_counts(n_classes)[:, None, None]

    def average_sources(key: jax.Array, examples: Examples) -> dict:
        sums, counts = totals(examples)
        return {"means": sums / counts}

    def calibrate(key: jax.Array, examples: Examples, sources: dict) -> dict:
        sums, counts = totals(examples)
        return {"means": (sums + blend.prior_trials * sources["means"]) / (counts + blend.prior_trials)}

    def predict(state: dict, trials: jax.Array) -> jax.Array:
        return -jnp.mean((trials[:, None] - state["means"]) ** 2, (2, 3))

    first = Stage("averaging", Scope.SOURCES, average_sources)
    return Method(Access.LABELLED, Stage("blending", Scope.TARGET, calibrate, needs=(first,)), predict)


jaxeeg.register_method("blended_means", blended_means)


def get_config(preset: str = "") -> ConfigDict:
    """Takes the presets of `cssstn`."""
    return jaxeeg.load_config(f"cssstn:{preset}", {"methods": "toeplitz_lda,blended_means"})
