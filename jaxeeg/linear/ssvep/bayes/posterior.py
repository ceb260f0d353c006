"""From a person's evidence and other people's summaries to a model of that person."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxeeg.linear.eigen import precise
from jaxeeg.linear.ssvep.bayes.design import Design
from jaxeeg.linear.ssvep.bayes.evidence import Evidence, lagged, whitening
from jaxeeg.linear.ssvep.bayes.prior import Source, likeliest_delay, likeliest_lag, prior_basis, retimed
from jaxeeg.linear.ssvep.bayes.variances import Oscillations, fit_oscillations, fit_shared

_COURSES = 3  # time courses in a source's summary
_USUAL_IRREGULARITY = 0.25  # assumed without sources
_WRONG_PHASES = 0.01  # the chance that locked trials match neither the given phases nor the sources
SUREST = 6.0  # log-odds; beyond them, a clear trial could no longer overrule the calibration
_MOST_PER_TRIAL = 2.0  # nats: a phase that is right to an eighth of a cycle
_LEAST_FREE = 0.1  # of the noise: what a free-running fundamental is taken to have in any direction
_APART = 2.0  # cycles in a window
_TINY = 1e-6

_Templates = Float[Array, "label direction time"]


class Posterior(NamedTuple):
    """One person's model.

    Attributes:
        whitening: From lagged samples to unit noise, along the directions of the templates.
        power: The mean square of the calibration's whitened samples.
        templates: Each class's response, if it is locked in phase.
        free_directions: The response's directions, if it is not.
        free_variances: Its variance along them, in units of the noise over the whole window.
        log_odds: Of locked against free phases.
        locking: What the person's own trials contribute to those, as a log Bayes factor.
        background: If the design is robust, the noise around each harmonic, where that is above 1.
    """

    whitening: Float[Array, "lagged direction"]
    power: Float[Array, ""]
    templates: _Templates
    free_directions: Float[Array, "direction free_direction"]
    free_variances: Float[Array, "harmonic free_direction"]
    log_odds: Float[Array, ""]
    locking: Float[Array, ""]
    background: Float[Array, "label harmonic"] | float = 1.0


@precise
def fit(
    design: Design, evidence: Evidence, sources: Source | None = None, lag: Int[Array, ""] | None = None
) -> tuple[Posterior, Source]:
    """Returns a person's posterior, and their summary as a source. No class needs a trial.

    `lag` is theirs behind the sources, in scored samples, if it is not to be estimated here.
    """
    counts = evidence.counts
    to_white = whitening(design, evidence)
    sums = jnp.einsum("klt,lc->kct", lagged(design, evidence.sums), to_white)
    unit_noise = jax.lax.rsqrt(jnp.maximum(counts, 1))[:, None, None]
    amplitudes = jnp.einsum("gkwt,kct->gkwc", design.references, sums * unit_noise)
    if design.robust and sources is not None:
        lag = likeliest_lag(design, sums * unit_noise, sources) if lag is None else lag
        sources = retimed(design, sources, lag)
    delay = likeliest_delay(design, amplitudes, sources)
    shared = fit_shared(prior_basis(design, delay, sources), counts, sums)

    to_white = to_white @ shared.directions
    sums = jnp.einsum("kct,cd->kdt", sums, shared.directions)
    references = design.references[: design.harmonics]
    left = sums - counts[:, None, None] * shared.templates
    # Three sets of oscillations: of what the basis leaves of each class, of each class, and of each trial.
    of_classes = jnp.einsum("hkwt,skdt->shkwd", references, jnp.stack([left, sums]) * unit_noise)
    of_trials = to_white.T @ evidence.oscillations @ to_white
    scatters = jnp.concatenate([jnp.einsum("shkwc,shkwd->shcd", of_classes, of_classes), of_trials[None]])
    seen = jnp.minimum(counts, 1)
    n_observed = 2 * jnp.stack([seen, seen, counts]) @ design.present[: design.harmonics].T
    expected = design.powers[: design.harmonics]
    fitted = jax.vmap(fit_oscillations, (0, 0, None))(scatters, n_observed, expected)
    remaining, unrelated, free = (jax.tree.map(lambda each, at=at: each[at], fitted) for at in range(3))

    per_trial = remaining.variances * seen.sum() / (counts.sum() + _TINY)
    gains = per_trial[:, None, None] / (1 + per_trial[:, None, None] * counts[:, None, None])
    residual = (of_classes[0] / unit_noise) @ remaining.directions * gains @ remaining.directions.T
    regular = shared.templates + jnp.einsum("hkwd,hkwt->kdt", residual, references)

    powers = jnp.einsum("ld,lm,md->d", to_white, evidence.products, to_white) / (counts.sum() + _TINY)
    irregular, reliability, irregularity = _irregular_part(counts, sums, regular, powers, sources)

    doubt = _WRONG_PHASES if design.phases or sources is not None else 0.5
    locked = jnp.logaddexp(shared.log_evidence + np.log1p(-doubt), unrelated.log_evidence + np.log(doubt))
    # Only trials beyond those whose phases the basis would fit anyway can confirm a locking.
    surplus = counts.sum() - jnp.minimum(seen.sum(), design.freedom)
    locking = jnp.minimum(locked - free.log_evidence, _MOST_PER_TRIAL * surplus)
    votes = 0.0 if sources is None else jnp.log((1 + sources.locked.sum()) / (1 + (1 - sources.locked).sum()))
    posterior = Posterior(
        to_white,
        powers.mean(),
        regular + reliability * irregular,
        free.directions,
        free.variances + _LEAST_FREE * expected[:, None],
        jnp.clip(locking + votes, -SUREST, SUREST),
        locking,
        _background(design, sums * unit_noise, seen, free) if design.robust else jnp.ones(()),
    )
    # A prior needs the power that a course is expected to have, which its posterior mean understates.
    courses = (regular + jnp.sqrt(reliability) * irregular)[:, -_COURSES:].swapaxes(0, 1)
    courses = jnp.pad(courses, ((_COURSES - len(courses), 0), (0, 0), (0, 0)))
    return posterior, Source(courses, delay, irregularity, jax.nn.sigmoid(locking))


def _background(
    design: Design, sums: _Templates, seen: Float[Array, " label"], free: Oscillations
) -> Float[Array, "label harmonic"]:
    """Returns the power around each class's harmonics in the other classes' `sums`, which have unit noise.

    The autoregression is too short to whiten a rhythm such as alpha, which would then pass for a response.
    """
    references = np.concatenate([design.references[None, : design.harmonics], design.decoys])
    along = jnp.einsum("jdt,de->jet", sums, free.directions)
    powers = jnp.mean(jnp.einsum("shkwt,jet->khjesw", references, along) ** 2, (-2, -1))
    hz, seconds = design.hz[: design.harmonics], (design.end - design.first) / design.sfreq
    # A class whose own harmonics lie near says nothing of the noise.
    apart = np.abs(hz.T[:, :, None, None] - hz.T).min(-1) * seconds > _APART
    variances = free.variances + _LEAST_FREE
    weights = (apart * seen)[..., None] * (variances / variances.sum(1, keepdims=True))[:, None]
    return jnp.maximum((jnp.sum(weights * powers, (2, 3)) + 1) / (jnp.sum(weights, (2, 3)) + 1), 1)


def _irregular_part(
    counts: Float[Array, " label"],
    sums: _Templates,
    regular: _Templates,
    powers: Float[Array, " direction"],
    sources: Source | None,
) -> tuple[_Templates, Float[Array, "label direction 1"], Float[Array, ""]]:
    """Returns the class means minus `regular`, the share of that residual that is signal, and its power.

    Only repeats of a class measure that share, so the sources' median counts as one more repeat of each.
    """
    n_trials, n_seen = counts.sum(), jnp.minimum(counts, 1).sum()
    means = sums / jnp.maximum(counts, 1)[:, None, None]
    left = means - jnp.minimum(counts, 1)[:, None, None] * regular

    def over_trials(courses: _Templates) -> Float[Array, " direction"]:
        return counts @ jnp.mean(courses**2, -1) / (n_trials + _TINY)

    repeats = n_trials - n_seen
    noise = jnp.maximum(powers - over_trials(means), 0) * n_trials / (repeats + _TINY)
    measured = jnp.maximum(over_trials(left) - noise * n_seen / (n_trials + _TINY), 0)
    explained = over_trials(regular)
    assumed = explained * (_USUAL_IRREGULARITY if sources is None else jnp.median(sources.irregularity))
    weight = repeats / (repeats + n_seen + _TINY)
    variances = (weight * measured + (1 - weight) * assumed)[:, None]
    signal = counts[:, None, None] * variances
    reliability = signal / (signal + jnp.maximum(powers - explained, _TINY)[:, None])
    return left, reliability, variances[-1, 0] / (explained[-1] + _TINY)
