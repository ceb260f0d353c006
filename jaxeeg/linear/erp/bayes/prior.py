"""The prior over a new person's evoked responses, from the source subjects' summaries."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeeg.linear.eigen import eigh, precise
from jaxeeg.linear.erp import toeplitz
from jaxeeg.linear.erp.discriminant import Statistics
from jaxeeg.linear.erp.toeplitz import Lags

_MOST_COURSES, _FEWEST_COURSES, _BINS_PER_COURSE = 32, 8, 3
_MOST_PATTERNS = 12
_JITTER = 1.0  # bins; the deviation of a response's latency
_VAGUE_GAIN = 0.5  # the mean and the deviation of the gain, until held-out sources say more
_MOST_REDUNDANCY = 100.0


class Prior(NamedTuple):
    """A person's responses are gain · `mean` + Σ z · `factors`, with z standard normal in each contrast.

    Attributes:
        mean: Each class's departure from the mean of the classes.
        factors: Products of a spatial pattern and a time course.
        gain: The gain's mean.
        gain_variance: The gain's variance.
        redundancy: How many trials estimate the noise as well as one independent, normal trial would.
    """

    mean: Float[Array, "label channel bin"]
    factors: Float[Array, "factor channel bin"]
    gain: Float[Array, ""]
    gain_variance: Float[Array, ""]
    redundancy: Float[Array, ""]


def estimation_error(correlations: Lags) -> Float[Array, ""]:
    """Returns Bartlett's squared error of the whole matrix, were it estimated from one normal trial."""
    length = len(correlations)
    blocks, pairs = toeplitz.block_counts(length), length - np.arange(length)
    memory = jnp.sum(blocks / pairs * jnp.trace(correlations, axis1=1, axis2=2) ** 2)
    return memory * float(blocks @ pairs) / length**2


def summarize(early: Statistics, late: Statistics) -> dict[str, Array]:
    """Returns a source's class responses, counts and redundancy, from the two halves of their trials."""
    whole = jax.tree.map(jnp.add, early, late)
    noise = whole.noise()
    scales = toeplitz.deviations(noise)
    units = jnp.outer(scales, scales)
    gaps = jnp.sum(((early.noise() - late.noise()) / units) ** 2, (1, 2))
    observed = jnp.sum(toeplitz.block_counts(len(noise)) * gaps) / (1 / early.freedom + 1 / late.freedom)
    redundancy = observed / jnp.maximum(estimation_error(noise / units), 1e-12)
    return {
        "responses": whole.means - whole.means.mean(0),
        "counts": whole.counts,
        "redundancy": jnp.clip(redundancy, 1, _MOST_REDUNDANCY),
    }


def _leading_roots(kernel: Float[Array, "n n"], count: int) -> Float[Array, "count n"]:
    values, vectors = eigh(kernel)
    return (vectors * jnp.sqrt(jnp.maximum(values, 0))).T[-count:]


def _time_kernel(
    responses: Float[Array, "source label channel bin"], vague: Array
) -> Float[Array, "bin bin"]:
    """Returns the sources' temporal covariance under latency jitter, with a share `vague` stationary."""
    length = responses.shape[-1]
    shifts = np.arange(-3, 4)
    chances = np.exp(-0.5 * (shifts / _JITTER) ** 2)
    delays = np.stack([np.eye(length, k=int(shift)) for shift in shifts]) * np.sqrt(chances)[:, None, None]
    kernel = jnp.sum(delays @ jnp.einsum("skct,skcu->tu", responses, responses) @ delays.mT, 0)
    padded = jnp.pad(kernel, ((0, 0), (0, length)))
    bins = np.arange(length)
    by_lag = padded[bins[:, None], bins[:, None] + bins].sum(0)
    envelope = jnp.sqrt(jnp.diag(kernel) / jnp.maximum(by_lag[0], 1e-20))
    stationary = jnp.outer(envelope, envelope) * by_lag[np.abs(bins[:, None] - bins)]
    return (1 - vague) * kernel + vague * stationary


def _factors(
    responses: Float[Array, "source label channel bin"], vague: Array
) -> Float[Array, "factor channel bin"]:
    """Returns the leading roots of a kernel of space times one of time, with a total power of 1."""
    *_, n_channels, length = responses.shape
    space = jnp.einsum("skct,skdt->cd", responses, responses)
    space = (1 - vague) * space + vague * jnp.trace(space) / n_channels * jnp.eye(n_channels)
    n_courses = int(np.clip(length // _BINS_PER_COURSE, _FEWEST_COURSES, _MOST_COURSES))
    patterns = _leading_roots(space, _MOST_PATTERNS)
    courses = _leading_roots(_time_kernel(responses, vague), n_courses)
    factors = jnp.einsum("pc,qt->pqct", patterns, courses).reshape(-1, n_channels, length)
    return factors * jax.lax.rsqrt(jnp.maximum(jnp.sum(factors**2), 1e-20))


@precise
def prior_from(sources: dict[str, Array]) -> Prior:
    """Returns the prior from stacked summaries. A source who lacks a class is left out.

    The gain and the factors' size are those with which the other sources explain each source. Every estimate
    counts a vague belief as one more source, so that a single source serves too.
    """
    usable = sources["counts"].min(1) > 0
    responses, count = sources["responses"] * usable[:, None, None, None], usable.sum()
    others = (responses.sum(0) - responses) / jnp.maximum(count - 1, 1)
    tested = usable & (count > 1)
    gains = jnp.sum(responses * others, (1, 2, 3)) / jnp.maximum(jnp.sum(others**2, (1, 2, 3)), 1e-20)
    gain = (jnp.sum(tested * gains) + _VAGUE_GAIN) / (tested.sum() + 1)
    gain_variance = (jnp.sum(tested * (gains - gain) ** 2) + _VAGUE_GAIN**2) / (tested.sum() + 1)
    unexplained = jnp.sum((responses - gains[:, None, None, None] * others) ** 2)
    spread = jnp.sqrt(unexplained / (jnp.maximum(count, 1) * (responses.shape[1] - 1)))
    return Prior(
        mean=responses.sum(0) / jnp.maximum(count, 1),
        factors=spread * _factors(responses, 1 / (count + 1)),
        gain=gain,
        gain_variance=gain_variance,
        redundancy=jnp.exp(jnp.log(sources["redundancy"]).mean()),
    )


def without_sources(summary: dict[str, Array]) -> Prior:
    """Returns a prior with zero mean and no factors, with the redundancy of the person's own summary."""
    nothing = jnp.zeros_like(summary["responses"])
    return Prior(nothing, nothing[:1], jnp.zeros(()), jnp.ones(()), summary["redundancy"])
