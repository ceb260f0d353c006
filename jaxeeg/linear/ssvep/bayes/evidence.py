"""The sufficient statistics of a person's trials, and the whitening of their noise."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.linear.cca import inverse_norm
from jaxeeg.linear.eigen import eigh, precise
from jaxeeg.linear.ssvep.bayes.design import Design

_SPATIAL_FLOOR = 1e-4  # of the mean channel's power
_WHITE_FLOOR = 0.2  # of each direction's power; without it the autoregression is spent on the stop bands
_LOUDEST = 4.0  # times the usual power
_SILENT = 1e-10  # of the loudest channel's power
_TINY = 1e-30

Filtered = Float[Array, "trial channel filtered"]
_Projections = Float[Array, "harmonic trial label 2 lagged"]


class Evidence(NamedTuple):
    """Sums over trials. They are taken before whitening, so the evidence of two sets of trials adds.

    Attributes:
        counts: Each class's trials.
        sums: Their filtered samples.
        products: The products of all channels at all lags, averaged over time.
        oscillations: The same products, of each trial's projections on its class's harmonics.
    """

    counts: Float[Array, " label"]
    sums: Float[Array, "label channel filtered"]
    products: Float[Array, "lagged lagged"]
    oscillations: Float[Array, "harmonic lagged lagged"]


def lagged(design: Design, filtered: Filtered) -> Float[Array, "trial lagged time"]:
    """Stacks the channels, and then each of their earlier samples."""
    end = filtered.shape[-1]
    return jnp.concatenate(
        [filtered[..., design.order - lag : end - lag] for lag in range(design.order + 1)], -2
    )


def log_powers(filtered: Filtered) -> Float[Array, " trial"]:
    """Returns the log mean square of each trial's first differences, in which slow rhythms count little."""
    return jnp.log(jnp.mean(jnp.diff(filtered) ** 2, (1, 2)) + _TINY)


def trust(filtered: Filtered, usual: Float[Array, ""]) -> Float[Array, "trial 1"]:
    """Returns each trial's weight min(1, 4 · usual power / its power)², given the `usual` log power."""
    return jnp.minimum(_LOUDEST * jnp.exp(usual - log_powers(filtered)), 1)[:, None] ** 2


@precise
def on_harmonics(design: Design, filtered: Filtered) -> _Projections:
    """Projects the lagged samples on each class's harmonics."""
    return jnp.einsum("hkwt,nlt->hnkwl", design.references[: design.harmonics], lagged(design, filtered))


@precise
def gather(
    design: Design,
    filtered: Filtered,
    members: Float[Array, "trial label"],
    projections: _Projections | None = None,
) -> Evidence:
    """Returns the evidence of trials. `members` holds each trial's weight in each class.

    A caller that gathers the same trials again can give their `projections`, from `on_harmonics`.
    """
    stacked = lagged(design, filtered)
    projections = on_harmonics(design, filtered) if projections is None else projections
    weighted = stacked * members.sum(1)[:, None, None]
    return Evidence(
        members.sum(0),
        jnp.tensordot(members.T, filtered, 1),
        jnp.einsum("nlt,nmt->lm", weighted, stacked) / stacked.shape[-1],
        jnp.einsum("hnkwl,hnkwm->hlm", projections * members[..., None, None], projections),
    )


def combined(*parts: Evidence) -> Evidence:
    """Returns the evidence of several sets of trials together."""
    return jax.tree.map(lambda *values: sum(values), *parts)


def _inverse_root(covariance: Float[Array, "n n"], floor: Float[Array, ""] | float) -> Float[Array, "n n"]:
    values, vectors = eigh(covariance)
    return vectors * jax.lax.rsqrt(jnp.maximum(values, 0) + floor)


@precise
def whitening(design: Design, evidence: Evidence) -> Float[Array, "lagged channel"]:
    """Returns the map from lagged samples to the unit innovations of a multichannel autoregression."""
    n_channels, n_lagged = evidence.sums.shape[1], len(evidence.products)
    n_trials = evidence.counts.sum()
    covariance = evidence.products / (n_trials + _TINY)
    scales = jnp.ones(n_lagged)
    if design.robust:  # or one loud channel would set the floor for all
        powers = jnp.diag(covariance)[:n_channels]
        scales = jnp.tile(inverse_norm(powers * (powers > _SILENT * powers.max())), design.order + 1)
    covariance = covariance * scales * scales[:, None]
    present = covariance[:n_channels, :n_channels]
    # Many channels on few samples leave directions that only seem quiet.
    crowding = n_lagged / jnp.maximum(n_trials * len(design.samples), n_lagged)
    floor = (_SPATIAL_FLOOR + crowding**4) * jnp.trace(present) / n_channels + _TINY
    spatial = jnp.kron(jnp.eye(design.order + 1), _inverse_root(present, floor))
    joint = spatial.T @ covariance @ spatial + (_WHITE_FLOOR + crowding) * jnp.eye(n_lagged)
    # The present's columns of the joint precision are the innovations, up to their own covariance.
    root = _inverse_root(joint, 0.0)
    precision = root @ root[:n_channels].T
    return scales[:, None] * spatial @ precision @ _inverse_root(precision[:n_channels], 0.0)
