"""The prior over a new person's evoked responses, from the source subjects' summaries."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxeeg.linear.cca import inverse_norm
from jaxeeg.linear.eigen import eigh, precise
from jaxeeg.linear.erp import toeplitz
from jaxeeg.linear.erp.discriminant import Statistics
from jaxeeg.linear.erp.toeplitz import Lags

_MOST_COURSES, _FEWEST_COURSES, _BINS_PER_COURSE = 32, 8, 3
_MOST_PATTERNS = 12
_JITTER = 1.0  # bins; the deviation of a response's latency
_VAGUE_GAIN = 0.5  # the mean and the deviation of the gain, until held-out sources say more
_MOST_REDUNDANCY = 100.0
_OPPOSED = -0.1  # the mean correlation with the other sources' responses
_LEAST_GAIN = 0.05
_ODDS = {0.25: -30.0, 0.5: 0.0, 0.75: 3.0}  # in nats, by the cosine between rhythms

# How a person may resemble the sources: the sign of their response and its lag in bins, with the chance.
RESEMBLANCES = {(1, 0): 0.7, (1, -2): 0.04, (1, 2): 0.04, (1, -4): 0.02, (1, 4): 0.02, (-1, 0): 0.03}


class Prior(NamedTuple):
    """A person's responses are gain · `mean` + Σ z · `factors`, with z standard normal in each contrast.

    Attributes:
        mean: Each class's departure from the mean of the classes.
        factors: Products of a spatial pattern and a time course.
        gain: The gain's mean.
        gain_variance: The gain's variance.
        redundancy: How many trials estimate the noise as well as one independent, normal trial would.
        log_odds: What speaks for the sources before any label is seen.
    """

    mean: Float[Array, "label channel bin"]
    factors: Float[Array, "factor channel bin"]
    gain: Float[Array, ""]
    gain_variance: Float[Array, ""]
    redundancy: Float[Array, ""]
    log_odds: Float[Array, ""] | float = 0.0


def estimation_error(correlations: Lags) -> Float[Array, ""]:
    """Returns Bartlett's squared error of the whole matrix, were it estimated from one normal trial."""
    length = len(correlations)
    blocks, pairs = toeplitz.block_counts(length), length - np.arange(length)
    memory = jnp.sum(blocks / pairs * jnp.trace(correlations, axis1=1, axis2=2) ** 2)
    return memory * float(blocks @ pairs) / length**2


def rhythm(seen: Statistics) -> Float[Array, " frequency"]:
    """Returns the power spectrum of the response to any stimulus, at unit length. It shows their pace."""
    common = seen.sums.sum(0) / jnp.maximum(seen.counts.sum(), 1)
    length = common.shape[-1]
    waves = np.exp(2j * np.pi * np.outer(range(length), range(length // 2 + 1)) / length)
    waves = (waves - waves.mean(0)) * np.hanning(length + 2)[1:-1, None]
    power = jnp.sum((common @ np.float32(waves.real)) ** 2 + (common @ np.float32(waves.imag)) ** 2, 0)
    return power * inverse_norm(jnp.sum(power**2))


def log_odds_of_sources(sources: dict[str, Array], seen: Statistics) -> Float[Array, ""]:
    """Returns what the stimuli's rhythm says for the sources. At another pace, epochs overlap otherwise."""
    if "rhythm" not in sources:
        return jnp.zeros(())
    likeness = jnp.max(jnp.sum(sources["rhythm"] * rhythm(seen), 1))
    return jnp.interp(likeness, jnp.array(list(_ODDS)), jnp.array(list(_ODDS.values())))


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
        "rhythm": rhythm(whole),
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


def resembling(responses: Float[Array, "*batch bin"]) -> Float[Array, "resemblance *batch bin"]:
    """Returns responses with the sign and the lag of each of `RESEMBLANCES`."""
    length = responses.shape[-1]
    return jnp.stack([sign * responses @ np.eye(length, k=lag, dtype="f4") for sign, lag in RESEMBLANCES])


@precise
def usable_sources(sources: dict[str, Array], robust: bool = True) -> Bool[Array, " source"]:
    """Returns False for a source who lacks a class, and for a minority whose responses oppose the rest."""
    usable = sources["counts"].min(1) > 0
    if not robust:
        return usable
    responses = sources["responses"].reshape(len(usable), -1) * usable[:, None]
    responses *= inverse_norm(jnp.sum(responses**2, 1, keepdims=True))
    agreement = jnp.sum(responses * (responses.sum(0) - responses), 1) / jnp.maximum(usable.sum() - 1, 1)
    opposed = agreement < _OPPOSED
    return usable & ~(opposed & (2 * opposed.sum() < usable.sum()))


@precise
def prior_from(sources: dict[str, Array], robust: bool = True) -> Prior:
    """Returns the prior from the stacked summaries of the `usable_sources`.

    The gain and the factors' size are those with which the other sources explain each source. Every estimate
    counts a vague belief as one more source, so that a single source serves too.
    """
    usable = usable_sources(sources, robust)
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
        gain=jnp.maximum(gain, _LEAST_GAIN) if robust else gain,
        gain_variance=gain_variance,
        redundancy=jnp.exp(jnp.log(sources["redundancy"]).mean()),
    )


def without_sources(summary: dict[str, Array]) -> Prior:
    """Returns a prior with zero mean and no factors, with the redundancy of the person's own summary."""
    nothing = jnp.zeros_like(summary["responses"])
    return Prior(nothing, nothing[:1], jnp.zeros(()), jnp.ones(()), summary["redundancy"])
