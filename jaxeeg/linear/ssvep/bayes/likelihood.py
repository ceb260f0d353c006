"""Each class's probability, from a trial or from as much of it as has arrived."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxeeg.linear.eigen import precise
from jaxeeg.linear.ssvep.bayes.design import Design
from jaxeeg.linear.ssvep.bayes.evidence import Filtered, lagged
from jaxeeg.linear.ssvep.bayes.posterior import Posterior

MODEL_ODDS = 0.5  # nats for the classes against the decoys, before a trial is seen

_MOST_CONFIRMED = 2.5  # more nats, where the calibration has shown a locked response
_SILENCE = 0.1  # the weight of no response among the decoys
_LEAST_ODDS = -4.0  # below, the classes' order would be lost in rounding
_GAIN_VARIANCE = 0.1  # of a response's size from trial to trial, around 1
_STEADY_NOISE = 10.0  # samples' worth of belief that a trial is as noisy as the calibration
_TINY = 1e-12


class Scores(NamedTuple):
    """What trials say.

    Attributes:
        classes: Each class's log-probability, if the model is right.
        check: The nats by which the classes beat decoys that noise of any colour would fit as well: the
            templates' negatives, frequencies that no stimulus has, and no response at all.
    """

    classes: Float[Array, "trial label"]
    check: Float[Array, " trial"]


def hedged(
    classes: Float[Array, "*trial label"], log_odds: Float[Array, "*trial"]
) -> Float[Array, "*trial label"]:
    """Mixes in a guess, until no class is likelier than it could be if the model holds with these odds.

    The classes keep their order.
    """
    chance = 1 / classes.shape[-1]
    lead = jnp.maximum(jnp.exp(classes.max(-1)) - chance, _TINY)
    kept = jnp.minimum(jax.nn.sigmoid(jnp.maximum(log_odds, _LEAST_ODDS)) * (1 - chance) / lead, 1)[..., None]
    return jnp.logaddexp(jnp.log(kept) + classes, jnp.log((1 - kept) * chance))


def log_probabilities(
    design: Design, posterior: Posterior, filtered: Filtered, end: Int[Array, ""] | int | None = None
) -> Float[Array, "trial label"]:
    """Returns log-probabilities from the samples before `end`, which can be traced; by default from all."""
    classes, check = scores(design, posterior, filtered, end)
    confirmed = jnp.clip(posterior.locking / 2, 0, _MOST_CONFIRMED)
    return hedged(classes, check + MODEL_ODDS + confirmed) if design.robust else classes


@precise
def scores(
    design: Design, posterior: Posterior, filtered: Filtered, end: Int[Array, ""] | int | None = None
) -> Scores:
    """Takes what `log_probabilities` does."""
    arrived = jnp.asarray(design.samples) < (design.end if end is None else end)
    white = jnp.einsum("nlt,ld->ndt", lagged(design, filtered), posterior.whitening) * arrived
    # A trial with an artefact counts for less, and so does any whose gain differs from the calibration's.
    loudness = jnp.sum(jnp.mean(white**2, 1), -1) / (posterior.power + _TINY)
    noise = ((loudness + _STEADY_NOISE) / (arrived.sum() + _STEADY_NOISE))[:, None]

    # Locked phases: m − e/2 for m = ⟨Z, T⟩ and e = ‖T‖², with the trial's gain integrated out.
    energy = jnp.sum(posterior.templates**2 * arrived, (1, 2)) / noise
    match = jnp.einsum("ndt,kdt->nk", white, posterior.templates) / noise

    def locked(match: Array) -> Array:
        slack = _GAIN_VARIANCE * (match - energy) ** 2 / (1 + _GAIN_VARIANCE * energy)
        return match - 0.5 * (energy - slack + jnp.log1p(_GAIN_VARIANCE * energy)) + posterior.log_odds

    # Free phases: Σ ½ p u / (1 + u) − log(1 + u), for a harmonic's power p and its variance u.
    along = jnp.einsum("ndt,de->net", white, posterior.free_directions)
    units = (noise[..., None] * posterior.background)[..., None]
    variances = posterior.free_variances * design.present[: design.harmonics].T[..., None] / units
    signal = variances * arrived.mean()

    def free(references: np.ndarray) -> Array:
        power = jnp.sum(jnp.einsum("net,hkwt->nkhew", along, references) ** 2, -1)
        return jnp.sum(0.5 * power / units * variances / (1 + signal) - jnp.log1p(signal), (2, 3))

    classes = jnp.logaddexp(locked(match), free(design.references[: design.harmonics]))
    silence = jnp.full_like(match, math.log(_SILENCE)) + jax.nn.softplus(posterior.log_odds)
    decoys = jnp.stack([locked(-match), *(free(side) - math.log(2) for side in design.decoys), silence])
    check = jax.nn.logsumexp(classes, 1) - jax.nn.logsumexp(decoys, (0, 2))
    return Scores(jax.nn.log_softmax(classes), check)
