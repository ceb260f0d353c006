"""Online adaptation of a person's model without labels, in a memory of constant size."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxeeg.linear.cca import inverse_norm
from jaxeeg.linear.eigen import precise
from jaxeeg.linear.ssvep.bayes import likelihood, posterior, slips, zero_shot
from jaxeeg.linear.ssvep.bayes.design import Design
from jaxeeg.linear.ssvep.bayes.evidence import (
    Evidence,
    combined,
    gather,
    log_powers,
    on_harmonics,
    trust,
    whitening,
)
from jaxeeg.linear.ssvep.bayes.prior import Source

_OPEN_TRIALS = 36  # the latest, whose labels can still change
_FOLDS = 3
_LEVELS = 127  # trials whose median power is the usual one
_MEMORY = 500  # trials over which settled evidence fades
_ANCHOR_TRIALS = 12.0  # trials after which the zero-shot scores count half
_LEAST_ANCHOR = 0.25  # they stay as an anchor that no wrong label can move
_PRIOR_WEIGHT = 0.5  # the prior overlaps with the source decoders, and mistakes alpha for a response
_ODD_GAIN = 2.5  # times the median channel, or its inverse
_RESPONSIVE = {
    0.0: 0.15,
    0.5: 0.15,
    0.9: 0.1,
    0.999: 0.6,
}  # shares of trials with a response, and their chances
_CHECKED = 100  # trials over which those checks fade
_SMALL_LAG = 0.016  # seconds, which the sources' own variety covers
_TINY = 1e-20


class Others(NamedTuple):
    """The source subjects' summaries and decoders."""

    summaries: Source
    decoders: zero_shot.SourceDecoder


class Recent(NamedTuple):
    """The latest trials, the newest first. Rows that are still empty have no weight.

    Attributes:
        trials: At unit power.
        weights: How far each is trusted.
        borrowed: Their zero-shot scores. Saved decoders hold the field under this name.
        learnt: Their scores under the last model that was fitted without them.
        members: Their soft labels, times their weights.
    """

    trials: Float[Array, "trial channel filtered"]
    weights: Float[Array, " trial"]
    borrowed: Float[Array, "trial label"]
    learnt: Float[Array, "trial label"]
    members: Float[Array, "trial label"]


class Resemblance(NamedTuple):
    """How the person resembles the sources, over `zero_shot.hypotheses`.

    Attributes:
        scores: The recent trials' zero-shot scores under each.
        evidence: The log-likelihood of the earlier trials under each, whatever their classes.
    """

    scores: Float[Array, "trial hypothesis label"]
    evidence: Float[Array, " hypothesis"]


class Memory(NamedTuple):
    """All that is kept of a session.

    Attributes:
        recent: The trials whose labels can still change.
        settled: The evidence of earlier ones.
        levels: The latest log powers, the newest first.
        n_levels: How many of those are filled.
        resemblance: Where there are sources, and the design is robust.
        response: If it is robust, the log-likelihood of each of `_RESPONSIVE`, from the trials' checks.
    """

    recent: Recent
    settled: Evidence
    levels: Float[Array, " level"]
    n_levels: Float[Array, ""]
    resemblance: Resemblance | None = None
    response: Float[Array, " share"] | None = None


def empty(design: Design, n_channels: int, has_sources: bool = False) -> Memory:
    """Returns the memory before the first trial."""
    trials = jnp.zeros((_OPEN_TRIALS, n_channels, design.order + len(design.samples)))
    scores = jnp.zeros((_OPEN_TRIALS, len(design.frequencies)))
    shapes = jax.eval_shape(lambda: gather(design, trials, scores))
    recent = Recent(trials, jnp.zeros(_OPEN_TRIALS), scores, scores, scores)
    memory = Memory(recent, jax.tree.map(jnp.zeros_like, shapes), jnp.zeros(_LEVELS), jnp.zeros(()))
    memory = memory._replace(response=jnp.zeros(len(_RESPONSIVE))) if design.robust else memory
    if not (design.robust and has_sources):
        return memory
    count = len(zero_shot.hypotheses(design)[0])
    return memory._replace(resemblance=Resemblance(scores[:, None].repeat(count, 1), jnp.zeros(count)))


def _evened(trial: Float[Array, "channel filtered"], recent: Recent) -> Float[Array, "channel filtered"]:
    """Gives the median level to any channel that is far from it, since the sources' filters expect that."""
    levels = jnp.sqrt(recent.weights @ jnp.mean(jnp.diff(recent.trials) ** 2, -1)) + _TINY
    gains = jnp.median(levels) / levels
    return trial * jnp.where(jnp.abs(jnp.log(gains)) > np.log(_ODD_GAIN), gains, 1)[:, None]


def _reconsidered(
    design: Design, recent: Recent, resemblance: Resemblance, expected: Float[Array, "trial label"]
) -> tuple[Recent, Resemblance, Int[Array, ""]]:
    """Scores each recent trial under the hypotheses that the others bear out. Also returns the likeliest lag.

    A lag makes a response look like its neighbour's. The `expected` scores, which heed no phase, tell which.
    """
    lags, prior = zero_shot.hypotheses(design)
    together = resemblance.scores + jax.nn.log_softmax(expected)[:, None]
    of_trials = recent.weights[:, None] * jax.nn.logsumexp(together, -1)
    total = prior + resemblance.evidence + of_trials.sum(0)
    chances = jax.nn.log_softmax(total - of_trials)
    borrowed = jax.nn.logsumexp(chances[..., None] + resemblance.scores, 1)
    settled = resemblance.evidence * (1 - 1 / _MEMORY) + of_trials[-1]  # which the next trial pushes out
    lag = jnp.asarray(lags * (np.abs(lags) * design.step / design.sfreq > _SMALL_LAG))[total.argmax()]
    return recent._replace(borrowed=borrowed), resemblance._replace(evidence=settled), lag


def response_odds(response: Float[Array, " share"]) -> Float[Array, ""]:
    """Returns the log-odds that a trial of this session holds a response that the model has learnt."""
    shares, chances = np.array([*_RESPONSIVE], "f4"), response + np.log([*_RESPONSIVE.values()])
    return jax.nn.logsumexp(chances, b=shares) - jax.nn.logsumexp(chances, b=1 - shares)


def _checked(response: Float[Array, " share"], check: Float[Array, ""]) -> Float[Array, " share"]:
    """In noise the decoys win as often as the classes, whatever has been learnt from it."""
    return response * (1 - 1 / _CHECKED) + jnp.log1p(np.array([*_RESPONSIVE], "f4") * jnp.tanh(check / 2))


def _admit(
    design: Design, others: Others | None, memory: Memory, trial: Float[Array, "1 channel filtered"]
) -> Memory:
    """Adds a trial to the recent ones, and moves the oldest into the settled evidence."""
    recent = memory.recent
    faded = jax.tree.map(lambda sums: sums * (1 - 1 / _MEMORY), memory.settled)
    settled = combined(faded, gather(design, recent.trials[-1:], recent.members[-1:]))

    levels = jnp.concatenate([log_powers(trial), memory.levels[:-1]])
    n_levels = jnp.minimum(memory.n_levels + 1, _LEVELS)
    usual = jnp.nanmedian(jnp.where(np.arange(_LEVELS) < n_levels, levels, jnp.nan))
    # At unit power, even an artefact that has become usual outweighs no other trial.
    scale = inverse_norm(jnp.mean(jnp.diff(trial) ** 2))
    weight = trust(trial, usual)[0] * (scale > 0)

    unknown = jnp.zeros_like(recent.learnt[:1])
    newest = Recent(trial * scale, weight, unknown, unknown, unknown)
    if others is not None and memory.resemblance is None:
        newest = newest._replace(borrowed=zero_shot.zero_shot_scores(design, others.decoders, newest.trials))
    recent = jax.tree.map(lambda new, old: jnp.concatenate([new, old[:-1]]), newest, recent)
    resemblance = memory.resemblance
    if others is not None and resemblance is not None:
        scores = zero_shot.scores_by_hypothesis(design, others.decoders, _evened(recent.trials[0], recent))
        resemblance = resemblance._replace(scores=jnp.concatenate([scores[None], resemblance.scores[:-1]]))
    return Memory(recent, settled, levels, n_levels, resemblance, memory.response)


@precise
def _without_slips(
    design: Design,
    memory: Memory,
    to_white: Float[Array, "lagged channel"],
    anchor: Float[Array, "trial label"],
) -> tuple[Evidence, Float[Array, "trial label"]]:
    """Returns the settled evidence and the recent trials' learnt scores, with slipped labels moved back."""
    recent, settled = memory.recent, memory.settled
    evidence = combined(settled, gather(design, recent.trials, recent.members))
    moves = slips.corrections(design, evidence, to_white, lag_is_known=memory.resemblance is not None)
    settled = settled._replace(counts=settled.counts @ moves, sums=jnp.tensordot(moves.T, settled.sums, 1))
    is_moved = recent.members @ (1 - jnp.diag(moves)) > 0.5 * recent.weights
    moved = jnp.log(recent.members @ moves + _TINY) - anchor
    return settled, jnp.where(is_moved[:, None], moved, recent.learnt)


def step(
    design: Design,
    prior: zero_shot.Spans,
    others: Others | None,
    memory: Memory,
    trial: Float[Array, "channel filtered"],
) -> tuple[Float[Array, " label"], Memory]:
    """Returns a trial's log-probabilities, and the memory with that trial in it."""
    memory = _admit(design, others, memory, trial[None])
    recent, n_classes = memory.recent, len(design.frequencies)
    weights = recent.weights[:, None]
    # The noise needs no labels, so every trial counts towards it.
    noise = combined(memory.settled, gather(design, recent.trials, weights * np.ones(n_classes) / n_classes))
    n_trials = noise.counts.sum()
    to_white = whitening(design, noise)
    expected = zero_shot.prior_scores(design, prior, to_white, recent.trials)
    lag = None
    if memory.resemblance is not None:
        recent, resemblance, lag = _reconsidered(design, recent, memory.resemblance, expected)
        memory = memory._replace(resemblance=resemblance)
    anchor_weight = jnp.maximum(_ANCHOR_TRIALS / (_ANCHOR_TRIALS + n_trials), _LEAST_ANCHOR)
    anchor = anchor_weight * (recent.borrowed + _PRIOR_WEIGHT * expected)
    settled, learnt = _without_slips(design, memory, to_white, anchor)
    # Labels that were guessed from power make any rhythm look like a free-phase SSVEP, so they get no vote.
    votes = jnp.ones(()) if others is None else jnp.sum(2 * others.decoders.locked - 1)
    log_odds = posterior.SUREST * votes
    projections = on_harmonics(design, recent.trials)

    def relabel(learnt: Array, held_out: Bool[Array, "trial 1"]) -> tuple[Array, Array]:
        members = weights * jax.nn.softmax(learnt + anchor) * ~held_out
        evidence = combined(settled, gather(design, recent.trials, members, projections))
        n_labelled = evidence.counts.sum()
        evidence = evidence._replace(products=noise.products * n_labelled / n_trials)
        model = posterior.fit(design, evidence, None if others is None else others.summaries, lag)[0]
        fold, has_labels = slice(None, None, _FOLDS), n_labelled > 0.5  # the fold holds the new trial too
        scores, checks = likelihood.scores(design, model._replace(log_odds=log_odds), recent.trials[fold])
        learnt = learnt.at[fold].set(jnp.where(held_out[fold] & has_labels, scores, learnt[fold]))
        return learnt, jnp.where(has_labels, checks[0], 0)

    # A model would confirm any label that it was fitted with. So one fold is relabelled by the others, and
    # then the new trial by all the rest.
    ages = np.arange(_OPEN_TRIALS)[:, None]
    learnt, checks = jax.lax.scan(relabel, learnt, jnp.stack([ages % _FOLDS == 0, ages == 0]))
    scores = jax.nn.log_softmax(learnt + anchor)
    recent = recent._replace(learnt=learnt, members=weights * jnp.exp(scores))
    memory = memory._replace(recent=recent, settled=settled)
    if memory.response is None:
        return scores[0], memory
    check = checks[-1]
    doubted = likelihood.hedged(
        scores[0], jnp.minimum(check + likelihood.MODEL_ODDS, response_odds(memory.response))
    )
    return doubted, memory._replace(response=_checked(memory.response, recent.weights[0] * check))
