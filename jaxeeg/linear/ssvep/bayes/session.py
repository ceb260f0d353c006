"""Online adaptation of a person's model without labels, in a memory of constant size."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxeeg.linear.cca import inverse_norm
from jaxeeg.linear.eigen import precise
from jaxeeg.linear.ssvep.bayes import likelihood, posterior, slips, zero_shot
from jaxeeg.linear.ssvep.bayes.design import Design
from jaxeeg.linear.ssvep.bayes.evidence import Evidence, combined, gather, log_powers, trust, whitening
from jaxeeg.linear.ssvep.bayes.prior import Source

_OPEN_TRIALS = 36  # the latest, whose labels can still change
_FOLDS = 3
_LEVELS = 127  # trials whose median power is the usual one
_MEMORY = 500  # trials over which settled evidence fades
_ANCHOR_TRIALS = 12.0  # trials after which the zero-shot scores count half
_LEAST_ANCHOR = 0.25  # they stay as an anchor that no wrong label can move
_PRIOR_WEIGHT = 0.5  # the prior overlaps with the source decoders, and mistakes alpha for a response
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


class Memory(NamedTuple):
    """All that is kept of a session.

    Attributes:
        recent: The trials whose labels can still change.
        settled: The evidence of earlier ones.
        levels: The latest log powers, the newest first.
        n_levels: How many of those are filled.
    """

    recent: Recent
    settled: Evidence
    levels: Float[Array, " level"]
    n_levels: Float[Array, ""]


def empty(design: Design, n_channels: int) -> Memory:
    """Returns the memory before the first trial."""
    trials = jnp.zeros((_OPEN_TRIALS, n_channels, design.order + len(design.samples)))
    scores = jnp.zeros((_OPEN_TRIALS, len(design.frequencies)))
    shapes = jax.eval_shape(lambda: gather(design, trials, scores))
    recent = Recent(trials, jnp.zeros(_OPEN_TRIALS), scores, scores, scores)
    return Memory(recent, jax.tree.map(jnp.zeros_like, shapes), jnp.zeros(_LEVELS), jnp.zeros(()))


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
    scores = unknown if others is None else zero_shot.zero_shot_scores(design, others.decoders, trial * scale)
    newest = Recent(trial * scale, weight, scores, unknown, unknown)
    recent = jax.tree.map(lambda new, old: jnp.concatenate([new, old[:-1]]), newest, recent)
    return Memory(recent, settled, levels, n_levels)


@precise
def _without_slips(
    design: Design,
    memory: Memory,
    to_white: Float[Array, "lagged channel"],
    anchor: Float[Array, "trial label"],
) -> tuple[Evidence, Float[Array, "trial label"]]:
    """Returns the settled evidence and the recent trials' learnt scores, with slipped labels moved back."""
    recent, settled = memory.recent, memory.settled
    moves = slips.corrections(
        design, combined(settled, gather(design, recent.trials, recent.members)), to_white
    )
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
    anchor_weight = jnp.maximum(_ANCHOR_TRIALS / (_ANCHOR_TRIALS + n_trials), _LEAST_ANCHOR)
    anchor = anchor_weight * (recent.borrowed + _PRIOR_WEIGHT * expected)
    settled, learnt = _without_slips(design, memory, to_white, anchor)
    # Labels that were guessed from power make any rhythm look like a free-phase SSVEP, so they get no vote.
    votes = jnp.ones(()) if others is None else jnp.sum(2 * others.decoders.locked - 1)
    log_odds = posterior.SUREST * votes

    def relabel(learnt: Array, held_out: Bool[Array, "trial 1"]) -> tuple[Array, None]:
        members = weights * jax.nn.softmax(learnt + anchor) * ~held_out
        evidence = combined(settled, gather(design, recent.trials, members))
        n_labelled = evidence.counts.sum()
        evidence = evidence._replace(products=noise.products * n_labelled / n_trials)
        model = posterior.fit(design, evidence, None if others is None else others.summaries)[0]
        scores = likelihood.log_probabilities(design, model._replace(log_odds=log_odds), recent.trials)
        return jnp.where(held_out & (n_labelled > 0.5), scores, learnt), None

    # A model would confirm any label that it was fitted with. So one fold is relabelled by the others, and
    # then the new trial by all the rest.
    ages = np.arange(_OPEN_TRIALS)[:, None]
    learnt = jax.lax.scan(relabel, learnt, jnp.stack([ages % _FOLDS == 0, ages == 0]))[0]
    scores = jax.nn.log_softmax(learnt + anchor)
    recent = recent._replace(learnt=learnt, members=weights * jnp.exp(scores))
    return scores[0], memory._replace(recent=recent, settled=settled)
