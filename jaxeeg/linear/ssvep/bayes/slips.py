"""Finds pseudo-labels that have slipped to a neighbouring frequency.

A response that comes a little early or late looks like that of the next stimulus, whose phase differs. Such
labels agree with each other, so no relabelling mends them. Only the frequency of their mean gives them away.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxeeg.linear.eigen import eigh, precise
from jaxeeg.linear.ssvep.bayes.design import Design
from jaxeeg.linear.ssvep.bayes.evidence import Evidence, lagged
from jaxeeg.signal.references import orthonormal

_SHIFTS = np.array([0, -1, 1, -2, 2])  # in the order of frequencies
_DIRECTIONS = 2
# What a move must gain: nats against noise, and a share of the power against a response that is no sinusoid.
_ALL_MARGIN = 3.0, 0.1
_ONE_MARGIN = 6.0, 0.25


def _neighbours(design: Design) -> Int[np.ndarray, "shift label"]:
    """Returns the class that each shift moves each class to. One with no stimulus stays."""
    order = np.argsort(design.frequencies, kind="stable")
    order = order[design.present[0, order] > 0]
    neighbours = np.tile(np.arange(len(design.frequencies)), (len(_SHIFTS), 1))
    neighbours[:, order] = order[np.clip(np.arange(len(order)) + _SHIFTS[:, None], 0, len(order) - 1)]
    return neighbours


def _best(fits: Float[Array, "shift ..."], usual: Array | int, margin: tuple[float, float]) -> Array:
    """Returns the best shift, if it beats the usual one by the margin."""
    nats, share = margin
    return jnp.where(fits.max(0) > nats + (1 + share) * fits[usual], fits.argmax(0), usual)


@precise
def corrections(
    design: Design, evidence: Evidence, whitening: Float[Array, "lagged channel"], lag_is_known: bool = False
) -> Float[Array, "label true_label"]:
    """Returns the matrix that moves each label to its class: all of them by one shift, or single ones.

    Where the sources have told the person's lag, moving all needs as much evidence as moving one.
    """
    unit_noise = jax.lax.rsqrt(jnp.maximum(evidence.counts, 1))[:, None, None]
    sums = jnp.einsum("klt,lc->kct", lagged(design, evidence.sums), whitening) * unit_noise
    n_classes, _, n_times = sums.shape
    bases = orthonormal(design.references[: design.harmonics].swapaxes(0, 1).reshape(n_classes, -1, n_times))
    neighbours = _neighbours(design)
    amplitudes = jnp.einsum("skwt,kct->skwc", bases[neighbours], sums)
    directions = eigh(jnp.einsum("skwc,skwd->cd", amplitudes, amplitudes))[1][:, -_DIRECTIONS:]
    fits = 0.5 * jnp.sum((amplitudes @ directions) ** 2, (2, 3))
    shifts = _best(fits, _best(fits.sum(1), 0, _ONE_MARGIN if lag_is_known else _ALL_MARGIN), _ONE_MARGIN)
    return jax.nn.one_hot(jnp.asarray(neighbours)[shifts, np.arange(n_classes)], n_classes)
