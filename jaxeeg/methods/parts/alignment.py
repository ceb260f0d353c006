"""Euclidean alignment: each recording session is whitened by its own mean covariance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg._internal.fields import setting
from jaxeeg.errors import require
from jaxeeg.linear.eigen import covariances, eigh, inverse_root, precise
from jaxeeg.linear.riemann import shrunk_reference
from jaxeeg.methods.interface import Scope, Stage, State
from jaxeeg.methods.parts.scaling import Scaler, average
from jaxeeg.training.examples import Batch, Examples

Windows = Callable[[Batch], Float[Array, "batch *band channel time"]]

_POOLED_SHRINKAGE = 0.01


@dataclass(frozen=True)
class AlignSettings:
    """How sessions are whitened."""

    shrinkage: float = setting(
        0.01, "the share of its diagonal that is added to a covariance before whitening"
    )
    recolour: bool = setting(True, "give whitened trials the sources' mean correlations")
    sources_by_trials: bool = setting(
        False, "where rest aligns a network's target, align its sources by their trials"
    )

    unread: ClassVar[tuple[str, ...]] = ("by",)

    def __post_init__(self) -> None:
        require(
            self.shrinkage == 0 or 1e-4 <= self.shrinkage <= 1,
            f"shrinkage must be 0, or from 0.0001 to 1, not {self.shrinkage}.",
        )


def aligning_windows(by_rest: bool) -> Windows:
    """Returns what picks the windows that a session is aligned by: its rest, or its trials."""
    return lambda batch: batch.rest if by_rest else batch.signals


@precise
def session_covariances(examples: Examples, windows: Windows) -> Float[Array, " session *band n n"]:
    """Returns each session's mean covariance. Sessions that only pad have zeros."""

    def sums(batch: Batch) -> tuple[Array, Array]:
        members = jax.nn.one_hot(batch.sessions, examples.n_sessions).T * batch.weights
        return jnp.tensordot(members, covariances(windows(batch)), 1), members.sum(-1)

    totals, counts = examples.sum(sums)
    return (totals.T / jnp.maximum(counts, 1)).T


def whitener_of(means: Float[Array, "*batch n n"], shrinkage: float) -> Float[Array, "*batch n n"]:
    """Returns the inverse root of a mean covariance. Unshrunk, it drops weak directions."""
    return shrunk_reference(means, shrinkage)["whitener"] if shrinkage else inverse_root(means)


def session_whiteners(
    examples: Examples, windows: Windows, shrinkage: float
) -> Float[Array, " session *band channel channel"]:
    """Returns the inverse root of each session's mean covariance."""
    return whitener_of(session_covariances(examples, windows), shrinkage)


def mean_whitener(whiteners: Float[Array, " session *matrix"]) -> Float[Array, "*matrix"]:
    """Returns one whitener for a target's sessions. Those that only pad have zeros."""
    return whiteners.sum(0) / whiteners.reshape(len(whiteners), -1).any(1).sum()


def alignment(scope: Scope, by_rest: bool = True, shrinkage: float = 0.0) -> Stage:
    """Returns the stage whose `whiteners` align each session, by its rest or by its unlabelled trials."""

    def fit(_: Array, examples: Examples) -> State:
        return {"whiteners": session_whiteners(examples, aligning_windows(by_rest), shrinkage)}

    return Stage("alignment", scope, fit, reads_rest=by_rest)


@precise
def mixed(
    matrix: Float[Array, "*batch channel channel"], windows: Float[Array, "*batch channel time"]
) -> Float[Array, "*batch channel time"]:
    """Mixes channels in full precision. A whitener's terms nearly cancel, which bfloat16 cannot follow."""
    return matrix @ windows


@precise
def _pooled_whitener(examples: Examples) -> State:
    return {"whitener": whitener_of(average(examples, lambda b: covariances(b.signals)), _POOLED_SHRINKAGE)}


POOLED_WHITE = Scaler(_pooled_whitener, lambda scaling, trials: mixed(scaling["whitener"], trials))
"""One whitener for everyone. Without it, a network spends hundreds of steps on what channels share."""


@precise
def _common_colour(examples: Examples) -> State:
    """Returns the root of the unaligned mean covariance, scaled to give each channel unit variance."""

    def equally_loud(batch: Batch) -> Array:
        matrices = covariances(batch.signals)
        return matrices / (jnp.trace(matrices, axis1=1, axis2=2)[:, None, None] + 1e-30)

    mean = average(examples.aligned(None), equally_loud)
    values, vectors = eigh(mean)
    root = vectors * jnp.sqrt(jnp.maximum(values, 0)) @ vectors.T
    return {"colour": root * jax.lax.rsqrt(jnp.diag(mean) + 1e-30)[:, None]}


RECOLOURED = Scaler(_common_colour, lambda scaling, trials: mixed(scaling["colour"], trials))
"""Gives whitened trials the sources' mean correlations, so that strong rhythms stand out again."""
