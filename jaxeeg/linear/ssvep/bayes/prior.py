"""What is expected of a person before their own trials are seen: from the stimuli, and from other people."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxeeg.linear.cca import inverse_norm
from jaxeeg.linear.eigen import eigh, gram, precise
from jaxeeg.linear.ssvep.bayes.design import Design

_DELAYS = np.arange(-0.1, 0.4, 0.01, dtype=np.float32)  # seconds; wide, because markers can be early or late
_USUAL_DELAY = 0.13
_DELAY_DEVIATION = 0.025
_DELAY_SURPRISE = 6.0  # the most nats that an unusual delay costs
_CLEARLY = 2.0  # times the evidence at no lag; a delayed course loses one of its ends
_MOST_COURSES = 96


class Source(NamedTuple):
    """One source subject's summary. Several are stacked along a first axis.

    Attributes:
        courses: Their response in its strongest spatial directions, in units of their noise.
        delay: The seconds by which it lags the stimulus.
        irregularity: The part of its power that oscillations do not explain, against the part that they do.
        locked: The probability that their trials are locked in phase to the markers.
    """

    courses: Float[Array, "*source course label time"]
    delay: Float[Array, "*source"]
    irregularity: Float[Array, "*source"]
    locked: Float[Array, "*source"]


class Basis(NamedTuple):
    """Time courses of all classes at once. Those of a group share one prior variance."""

    courses: Float[Array, "factor label time"]
    groups: Int[np.ndarray, " factor"]


def usual_delay(sources: Source | None) -> Float[Array, ""]:
    """Returns the seconds by which a response is expected to lag the stimulus."""
    return jnp.asarray(_USUAL_DELAY) if sources is None else jnp.median(sources.delay)


def delayed(courses: Float[Array, "*batch time"], lag: Int[Array, ""]) -> Float[Array, "*batch time"]:
    """Returns courses that come `lag` samples later, with zeros for what they do not cover."""
    origins = jnp.arange(courses.shape[-1]) - lag
    return jnp.roll(courses, lag, -1) * ((origins >= 0) & (origins < courses.shape[-1]))


def retimed(design: Design, sources: Source, lag: Int[Array, ""]) -> Source:
    """Returns the sources as if their responses came `lag` scored samples later."""
    seconds = lag * design.step / design.sfreq
    return sources._replace(courses=delayed(sources.courses, lag), delay=sources.delay + seconds)


@precise
def likeliest_lag(
    design: Design, sums: Float[Array, "label channel time"], sources: Source
) -> Int[Array, ""]:
    """Returns the lag at which the sources explain the classes' sums best, which have unit noise."""
    courses = sources.courses[:, -1]
    courses *= inverse_norm(jnp.sum(courses**2, (1, 2), keepdims=True))

    def evidence(lag: Array) -> Array:
        return 0.5 * jnp.sum(jnp.einsum("skt,kct->sc", courses, delayed(sums, -lag)) ** 2) / len(courses)

    lags = jnp.asarray(design.lags)
    fits = jax.lax.map(evidence, lags) - design.lag_surprises
    return jnp.where(fits.max() > _CLEARLY * fits[len(lags) // 2], lags[fits.argmax()], 0)


@precise
def likeliest_delay(
    design: Design, amplitudes: Float[Array, "component label 2 channel"], sources: Source | None
) -> Float[Array, ""]:
    """Returns the delay under which the classes' phases line up best. `amplitudes` have unit noise."""
    loadings, components, _ = design.factors
    variances = np.sum(loadings**2, 1)
    # The evidence for a response about as strong as the noise, whatever its direction.
    matched = loadings / np.sqrt(1 + variances)[:, None]
    angles = 2 * np.pi * design.hz[components] * _DELAYS[:, None, None]
    cos, sin = (jnp.asarray(matched * part(angles), jnp.float32) for part in (np.cos, np.sin))
    turns = jnp.stack([jnp.stack([cos, sin], -1), jnp.stack([-sin, cos], -1)])
    evidence = 0.5 * jnp.sum(jnp.einsum("vdfkw,fkwc->dvfc", turns, amplitudes[components]) ** 2, (1, 2, 3))
    surprise = jnp.minimum(0.5 * ((_DELAYS - usual_delay(sources)) / _DELAY_DEVIATION) ** 2, _DELAY_SURPRISE)
    return jnp.asarray(_DELAYS)[jnp.argmax(evidence - surprise)]


def _at_unit_power(courses: Float[Array, "factor label time"]) -> Float[Array, "factor label time"]:
    return courses * inverse_norm(jnp.sum(courses**2))


@precise
def prior_basis(design: Design, delay: Float[Array, ""], sources: Source | None) -> Basis:
    """Returns the stimuli's oscillations, grouped by component, and the sources' courses, by person."""
    loadings, components, groups = design.factors
    references = design.delayed_references(delay)[components] * loadings[:, :, None, None]
    oscillations = _at_unit_power(jnp.concatenate([references[:, :, 0], references[:, :, 1]]))
    groups = np.tile(groups, 2)
    if sources is None:
        return Basis(oscillations, groups)
    _, per_source, *shape = sources.courses.shape
    of_sources = sources.courses.reshape(-1, np.prod(shape))
    if len(of_sources) > _MOST_COURSES:
        of_sources = eigh(gram(of_sources))[1][:, -_MOST_COURSES:].T @ of_sources
    people = groups.max() + 1 + np.arange(len(of_sources)) // per_source
    courses = jnp.concatenate([oscillations, _at_unit_power(of_sources.reshape(-1, *shape))])
    return Basis(courses, np.concatenate([groups, people]))
