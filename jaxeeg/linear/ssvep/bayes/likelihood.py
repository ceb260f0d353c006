"""Each class's probability, from a trial or from as much of it as has arrived."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxeeg.linear.eigen import precise
from jaxeeg.linear.ssvep.bayes.design import Design
from jaxeeg.linear.ssvep.bayes.evidence import Filtered, lagged
from jaxeeg.linear.ssvep.bayes.posterior import Posterior

_GAIN_VARIANCE = 0.1  # of a response's size from trial to trial, around 1
_STEADY_NOISE = 10.0  # samples' worth of belief that a trial is as noisy as the calibration
_TINY = 1e-12


@precise
def log_probabilities(
    design: Design, posterior: Posterior, filtered: Filtered, end: Int[Array, ""] | int | None = None
) -> Float[Array, "trial label"]:
    """Returns log-probabilities from the samples before `end`, which can be traced; by default from all."""
    arrived = jnp.asarray(design.samples) < (design.end if end is None else end)
    white = jnp.einsum("nlt,ld->ndt", lagged(design, filtered), posterior.whitening) * arrived
    # A trial with an artefact counts for less, and so does any whose gain differs from the calibration's.
    loudness = jnp.sum(jnp.mean(white**2, 1), -1) / (posterior.power + _TINY)
    noise = ((loudness + _STEADY_NOISE) / (arrived.sum() + _STEADY_NOISE))[:, None]

    # Locked phases: m − e/2 for m = ⟨Z, T⟩ and e = ‖T‖², with the trial's gain integrated out.
    energy = jnp.sum(posterior.templates**2 * arrived, (1, 2)) / noise
    match = jnp.einsum("ndt,kdt->nk", white, posterior.templates) / noise
    slack = _GAIN_VARIANCE * (match - energy) ** 2 / (1 + _GAIN_VARIANCE * energy)
    locked = match - 0.5 * (energy - slack + jnp.log1p(_GAIN_VARIANCE * energy))

    # Free phases: Σ ½ p u / (1 + u) − log(1 + u), for a harmonic's power p and its variance u.
    along = jnp.einsum("ndt,de->net", white, posterior.free_directions)
    power = jnp.sum(jnp.einsum("net,hkwt->nkhew", along, design.references[: design.harmonics]) ** 2, -1)
    noise = noise[..., None, None]
    variances = posterior.free_variances * design.present[: design.harmonics].T[..., None] / noise
    signal = variances * arrived.mean()
    free = jnp.sum(0.5 * power / noise * variances / (1 + signal) - jnp.log1p(signal), (2, 3))

    return jax.nn.log_softmax(jnp.logaddexp(locked + posterior.log_odds, free))
