"""Closed-form discriminants of evoked responses, with other people as a prior and without."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxeeg._internal.fields import setting
from jaxeeg.errors import require
from jaxeeg.info import Info
from jaxeeg.linear.eigen import precise
from jaxeeg.linear.erp import discriminant as evoked
from jaxeeg.linear.erp import toeplitz_lda as lda
from jaxeeg.linear.erp.bayes import decoder as solver
from jaxeeg.linear.erp.bayes import online as learner
from jaxeeg.linear.erp.bayes import prior as evoked_prior
from jaxeeg.linear.erp.bayes import reference
from jaxeeg.methods.interface import Access, Arrival, Encoder, Method, Scope, Stage, State, streaming
from jaxeeg.methods.parts.classifier import Signals
from jaxeeg.methods.parts.robustness import ROBUST, RobustSettings, watching_level
from jaxeeg.training.examples import Batch, Examples

_FEWEST_PER_CLASS = 2  # so that something is left of the noise


@dataclass(frozen=True)
class PriorSettings:
    """Whether other people give the prior. Without them, it knows no response."""

    use_sources: bool = setting(True, "if false, learn from the person alone")


@dataclass(frozen=True)
class OnlineSettings:
    """What `evoked_online` expects of a session."""

    shares: tuple[float, ...] = setting(
        (), "how often each class occurs in a session, in any unit; if empty, as among the sources"
    )


def _total(info: Info, examples: Examples, averaged: bool = False) -> evoked.Total:
    def trials(batch: Batch) -> tuple[Array, Array]:
        signals = reference.averaged(batch.signals) if averaged else batch.signals
        return signals, batch.members(len(info.classes))

    return lambda function: examples.sum(lambda batch: function(*trials(batch)))


def _observe(info: Info, examples: Examples, averaged: bool = False) -> tuple[State, list[evoked.Statistics]]:
    early = examples.rows < examples.count // 2
    halves = [_total(info, examples.where(half), averaged) for half in (early, ~early)]
    return solver.observe(halves, info.n_times, info.sfreq)


def _predict(state: State, trials: Signals) -> Float[Array, "trial label"]:
    return jnp.exp(evoked.log_probabilities(state, trials))


def source_summaries(info: Info) -> Stage:
    """Returns the stage whose stacked outputs `evoked_prior.prior_from` takes."""

    def summarize(_: PRNGKeyArray, examples: Examples) -> State:
        return evoked_prior.summarize(*_observe(info, examples)[1])

    return Stage("evoked summary", Scope.SUBJECT, summarize)


def evoked_bayes(info: Info, *, bayes: PriorSettings, robust: RobustSettings = ROBUST) -> Method:
    """A Bayesian linear discriminant, with the sources' responses as its prior."""

    def fit(_: PRNGKeyArray, examples: Examples, sources: State | None = None) -> State:
        model = solver.fit(*_observe(info, examples), sources, robust.enabled)
        constants = model.pop("constants")
        return model | {"diagnostics": {"constants": constants}}

    final = Stage("evoked posterior", Scope.TARGET, fit)
    alone = Method(Access.LABELLED, final, _predict, fewest_per_class=_FEWEST_PER_CLASS)
    return alone.helped_by(source_summaries(info)) if bayes.use_sources else alone


def _binned_sources(info: Info) -> tuple[Encoder, Stage, Stage]:
    """Returns the encoder of the methods that need no label, and the stages that summarise a source.

    The second does so against the average reference.
    """
    binning = evoked.binning_matrix(info.n_times, info.sfreq)
    binned = replace(info, n_times=binning.shape[1], sfreq=evoked.RATE)

    @precise
    def to_bins(trials: Signals) -> evoked.Features:
        return jnp.matmul(trials, binning)

    def summarize(_: PRNGKeyArray, examples: Examples) -> State:
        return learner.summarize(*_observe(binned, examples))

    def summarize_averaged(_: PRNGKeyArray, examples: Examples) -> State:
        odds = examples.sum(lambda batch: batch.weights @ reference.common_odds(batch.signals))
        return learner.summarize(*_observe(binned, examples, True)) | {"odds": odds / examples.count}

    return (
        Encoder("evoked bins", to_bins),
        Stage("evoked summary with noise", Scope.SUBJECT, summarize),
        Stage("evoked summary against the average", Scope.SUBJECT, summarize_averaged),
    )


def evoked_online(info: Info, *, online: OnlineSettings, robust: RobustSettings = ROBUST) -> Method:
    """Starts from the sources' responses, and learns the person's from their trials so far, unlabelled."""
    shares = online.shares
    positive = all(isinstance(share, int | float) and share > 0 for share in shares)
    require(
        positive and len(shares) in (0, len(info.classes)),
        f"online.shares must hold a number above 0 for each class ({', '.join(info.classes)}), "
        f"not {shares}. Leave it empty to take the sources' shares.",
    )

    def start(_: PRNGKeyArray, __: Examples, *summaries: State) -> State:
        given = jnp.array(shares, float) if shares else None
        states = [learner.start(sources, given, robust=robust.enabled) for sources in summaries]
        if not robust.enabled:
            return states[0]
        return reference.start(states[0], states[1], jnp.median(summaries[1]["odds"]))

    def step(state: State, arrival: Arrival) -> tuple[Float[Array, " label"], State]:
        scores, state = (reference.step if robust.enabled else learner.step)(state, arrival.signal)
        return jnp.exp(scores), state

    encoder, plain, averaged = _binned_sources(info)
    first = Stage("evoked start", Scope.SOURCES, start, (plain, averaged) if robust.enabled else (plain,))
    method = streaming(first, step, encoder)
    if not robust.enabled:
        return method
    return replace(watching_level(method, reference.restarted), sees_response=learner.sees_classes)


def evoked_sources(info: Info, *, robust: RobustSettings = ROBUST) -> Method:
    """The sources' linear discriminant, from which `evoked_online` starts. It learns nothing."""

    def fit(_: PRNGKeyArray, __: Examples, sources: State) -> State:
        return learner.start(sources, memory=1, robust=robust.enabled)["model"]

    encoder, summaries, _ = _binned_sources(info)
    return Method(Access.NONE, Stage("evoked sources", Scope.SOURCES, fit, (summaries,)), _predict, encoder)


def toeplitz_lda(info: Info) -> Method:
    """A linear discriminant with stationary (block-Toeplitz) noise, from the target alone."""

    def fit(_: PRNGKeyArray, examples: Examples) -> State:
        scaling = evoked.fit_scaling(_total(info, examples), info.n_times, info.sfreq)

        def scaled(batch: Batch) -> tuple[Array, Array]:
            return evoked.features(scaling, batch.signals), batch.members(len(info.classes))

        return {"scaling": scaling, **lda.fit(*examples.map(scaled))}

    final = Stage("toeplitz", Scope.TARGET, fit)
    return Method(Access.LABELLED, final, _predict, fewest_per_class=_FEWEST_PER_CLASS)
