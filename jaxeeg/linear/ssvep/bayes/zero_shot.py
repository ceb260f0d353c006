"""Zero-shot scores for a new person: through the source decoders, and from the prior alone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.linear.cca import inverse_norm, unit
from jaxeeg.linear.eigen import eigh, gram, precise
from jaxeeg.linear.ssvep.bayes.design import Design
from jaxeeg.linear.ssvep.bayes.evidence import Filtered, lagged
from jaxeeg.linear.ssvep.bayes.posterior import Posterior
from jaxeeg.linear.ssvep.bayes.prior import Source, prior_basis, usual_delay

_ENERGY_PER_SECOND = 8.0  # in units of the noise: a weak response, since a source's filters lose much of it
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


@precise
def zero_shot_scores(design: Design, decoders: SourceDecoder, filtered: Filtered) -> _Scores:
    """Returns each class's log-likelihood ratio against noise, under a mixture of the source decoders."""
    white = unit(jnp.einsum("nlt,sld->nsdt", lagged(design, filtered), decoders.filters))
    match = jnp.einsum("nsdt,skdt->nks", white, decoders.templates) * white.shape[-1] ** 0.5
    energy = _expected_energy(design)
    # The templates of a source without locking say nothing.
    if_locked = energy**0.5 * match - energy / 2 + jnp.log(decoders.locked)
    by_source = jnp.logaddexp(if_locked, jnp.log1p(-decoders.locked))
    return jax.nn.logsumexp(by_source, -1) - jnp.log(len(decoders.locked))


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
