"""Zero-shot scores for a new person: through the source decoders, and from the prior alone."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float, Int

from jaxeeg.linear.cca import inverse_norm, unit
from jaxeeg.linear.eigen import eigh, gram, precise
from jaxeeg.linear.ssvep.bayes.design import Design
from jaxeeg.linear.ssvep.bayes.evidence import Filtered, lagged
from jaxeeg.linear.ssvep.bayes.posterior import Posterior
from jaxeeg.linear.ssvep.bayes.prior import Source, delayed, prior_basis, retimed, usual_delay

_ENERGY_PER_SECOND = 8.0  # in units of the noise: a weak response, since a source's filters lose much of it
_GAINS = {1.0: 0.7, 0.4: 0.2, -1.0: 0.03, -0.4: 0.02}  # on that response, with their chances
_AGREEING, _RECONCILED = 0.15, 0.5  # of the median source's agreement with the others
_DIRECTIONS = 3  # of a source decoder
_COURSES = 24  # that span a class's prior

_Scores = Float[Array, "trial label"]


class SourceDecoder(NamedTuple):
    """A source's decoder. Several are stacked along a first axis.

    Attributes:
        filters: Their strongest spatial directions.
        templates: Their response along those, of unit length for each class.
        locked: The probability that their trials are locked in phase to the markers.
    """

    filters: Float[Array, "*source lagged direction"]
    templates: Float[Array, "*source label direction time"]
    locked: Float[Array, "*source"]


class Spans(NamedTuple):
    """Each class's prior. Its log-likelihood is half of the power along `courses`, less `costs` a channel."""

    courses: Float[Array, "label course time"]
    costs: Float[Array, " label"]


def _expected_energy(design: Design) -> float:
    return _ENERGY_PER_SECOND * (design.end - design.first) / design.sfreq


def source_decoder(posterior: Posterior, source: Source) -> SourceDecoder:
    """Returns a person's strongest filters and templates, to decode other people with."""
    templates = posterior.templates[:, -_DIRECTIONS:]
    scales = inverse_norm(jnp.sum(templates**2, (1, 2), keepdims=True))
    return SourceDecoder(posterior.whitening[:, -_DIRECTIONS:], templates * scales, source.locked)


def _log_ratios(
    decoders: SourceDecoder, match: Float[Array, "*batch source"], energy: float
) -> Float[Array, "*batch"]:
    # The templates of a source without locking say nothing.
    if_locked = energy**0.5 * match - energy / 2 + jnp.log(decoders.locked)
    by_source = jnp.logaddexp(if_locked, jnp.log1p(-decoders.locked))
    return jax.nn.logsumexp(by_source, -1) - jnp.log(len(decoders.locked))


def _through_filters(
    design: Design, decoders: SourceDecoder, filtered: Filtered
) -> Float[Array, "trial source direction time"]:
    white = unit(jnp.einsum("nlt,sld->nsdt", lagged(design, filtered), decoders.filters))
    return white * white.shape[-1] ** 0.5


@precise
def zero_shot_scores(design: Design, decoders: SourceDecoder, filtered: Filtered) -> _Scores:
    """Returns each class's log-likelihood ratio against noise, under a mixture of the source decoders."""
    match = jnp.einsum("nsdt,skdt->nks", _through_filters(design, decoders, filtered), decoders.templates)
    return _log_ratios(decoders, match, _expected_energy(design))


@precise
def reconciled(
    design: Design,
    summaries: Source,
    decoders: SourceDecoder,
    sums: Float[Array, "source label channel filtered"],
) -> tuple[Source, SourceDecoder]:
    """Gives a source who opposes the rest the lag and sign under which they agree, or else no say.

    Agreement is how well the others' decoders find the classes in that source's `sums`.
    """

    def agreement(of_source: Filtered, others: Float[Array, " source"]) -> Float[Array, " lag"]:
        white = _through_filters(design, decoders, of_source) * others[:, None, None]
        return jax.lax.map(
            lambda lag: jnp.sum(delayed(white, -lag).swapaxes(0, 1) * decoders.templates), lags
        )

    lags, others = jnp.asarray(design.lags), decoders.locked * (1 - jnp.eye(len(sums)))
    by_lag = jax.lax.map(lambda each: agreement(*each), (sums, others))
    as_is = by_lag[:, len(lags) // 2]
    is_opposed = as_is < _AGREEING * jnp.median(as_is)
    is_opposed &= 2 * is_opposed.sum() < len(sums)
    best = jnp.abs(by_lag).argmax(1)
    at_best = by_lag[np.arange(len(sums)), best]
    has_say = ~is_opposed | (jnp.abs(at_best) > _RECONCILED * jnp.median(as_is))
    lag, sign = jnp.where(is_opposed, lags[best], 0), jnp.where(is_opposed, jnp.sign(at_best), 1)
    summaries = jax.vmap(functools.partial(retimed, design))(summaries, -lag)
    templates = jax.vmap(delayed)(decoders.templates, -lag) * sign[:, None, None, None]
    return (
        summaries._replace(courses=summaries.courses * has_say[:, None, None, None]),
        decoders._replace(templates=templates, locked=decoders.locked * has_say),
    )


def hypotheses(design: Design) -> tuple[Int[np.ndarray, " hypothesis"], Float[np.ndarray, " hypothesis"]]:
    """Returns the lag and the log prior of each way in which a person may resemble the sources.

    There is one for each gain and lag, and last one for no resemblance at all.
    """
    of_lags = -design.lag_surprises - scipy.special.logsumexp(-design.lag_surprises)
    chances = np.log(list(_GAINS.values()))[:, None] + of_lags
    lags = np.tile(design.lags, len(_GAINS))
    return np.append(lags, 0), np.append(chances, np.log(1 - sum(_GAINS.values()))).astype(np.float32)


@precise
def scores_by_hypothesis(
    design: Design, decoders: SourceDecoder, trial: Float[Array, "channel filtered"]
) -> Float[Array, "hypothesis label"]:
    """Returns a trial's `zero_shot_scores` under each of the `hypotheses`."""
    white = _through_filters(design, decoders, trial[None])[0]
    earlier = jax.vmap(delayed, (None, 0))(white, -jnp.asarray(design.lags))
    match = jnp.einsum("lsdt,skdt->lks", earlier, decoders.templates)
    energy = _expected_energy(design)
    by_gain = [_log_ratios(decoders, np.sign(gain) * match, gain**2 * energy) for gain in _GAINS]
    return jnp.concatenate([*by_gain, jnp.zeros_like(match[:1, :, 0])])


@precise
def spans(design: Design, sources: Source | None) -> Spans:
    """Returns each class's prior over time courses, whatever their spatial pattern."""
    # Without sources all of this is constant, and the compiler would take seconds to work it out.
    delay = jax.lax.optimization_barrier(usual_delay(sources))
    courses = prior_basis(design, delay, sources).courses.swapaxes(0, 1)
    courses *= jnp.sqrt(_expected_energy(design) * len(courses)) * inverse_norm(jnp.sum(courses**2))
    variances, mixes = eigh(gram(courses))
    variances, mixes = jnp.maximum(variances[:, -_COURSES:], 0), mixes[..., -_COURSES:]
    shrunk = mixes.mT @ courses * jax.lax.rsqrt(1 + variances)[..., None]
    return Spans(shrunk, 0.5 * jnp.log1p(variances).sum(1))


@precise
def prior_scores(
    design: Design, prior: Spans, whitening: Float[Array, "lagged channel"], filtered: Filtered
) -> _Scores:
    """Returns each class's log-likelihood ratio against noise, with the templates integrated out."""
    white = jnp.einsum("nlt,lc->nct", lagged(design, filtered), whitening)
    power = jnp.sum(jnp.einsum("nct,kqt->nkcq", white, prior.courses) ** 2, (2, 3))
    return 0.5 * power - white.shape[1] * prior.costs
