"""Our Bayesian SSVEP decoders, calibrated and online. Other people and the harmonics are their prior."""

import functools
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeeg._internal.fields import setting
from jaxeeg.errors import InputError, NotApplicable, require
from jaxeeg.info import Info
from jaxeeg.linear.ssvep.bayes import likelihood, posterior, session, zero_shot
from jaxeeg.linear.ssvep.bayes.design import Design
from jaxeeg.linear.ssvep.bayes.evidence import Evidence, Filtered, gather, log_powers, trust
from jaxeeg.linear.ssvep.bayes.prior import Source
from jaxeeg.methods.interface import (
    Access,
    Arrival,
    Encoder,
    Method,
    Scope,
    Stage,
    State,
    Unfolding,
    streaming,
)
from jaxeeg.methods.parts.robustness import ROBUST, RobustSettings, watching_level
from jaxeeg.methods.ssvep.window import Ssvep, SsvepSettings
from jaxeeg.training.examples import Batch, Examples

_LOOK_EVERY = 0.02  # seconds between the moments at which it may stop


@dataclass(frozen=True)
class BayesSettings:
    """What `ssvep_bayes` takes besides the window."""

    refresh: float = setting(60.0, "the screen's rate in Hz, with which SSVEP harmonics beat; 0 for a lamp")
    use_sources: bool = setting(True, "if false, learn from the person alone")

    def __post_init__(self) -> None:
        require(self.refresh >= 0, f"refresh must be the screen's rate in Hz, or 0, not {self.refresh}.")


class BayesView:
    """The view of a cohort that the Bayesian model takes at one window length."""

    def __init__(self, info: Info, ssvep: SsvepSettings, refresh: float, robust: bool = True) -> None:
        window = Ssvep(info, ssvep)
        if not info.frequencies:
            raise NotApplicable("it needs the stimulus `frequencies` in dataset.toml")
        end = window.end - window.onset
        try:
            self.design = Design(
                info.sfreq,
                info.frequencies,
                info.phases,
                first=end - window.length,
                end=end,
                band=ssvep.band,
                harmonics=ssvep.harmonics,
                refresh=refresh,
                start=max(info.start, 0.0),
                robust=robust,
            )
        except InputError as error:
            raise NotApplicable(str(error).rstrip(".")) from error
        self.encoder = Encoder("causal filter", lambda trials: self.design.filter(window.cut(trials)))

    def evidence(self, examples: Examples) -> Evidence:
        """Returns the evidence of labelled trials."""
        n_classes = len(self.design.frequencies)
        powers = examples.map(lambda batch: log_powers(batch.signals))
        usual = jnp.nanmedian(jnp.where(examples.real, powers, jnp.nan))

        def of_batch(batch: Batch) -> Evidence:
            return gather(self.design, batch.signals, batch.members(n_classes) * trust(batch.signals, usual))

        return examples.sum(of_batch)

    def source_summaries(self) -> Stage:
        """Returns the stage that gives the fields of each source's `Source`."""

        def summarise(_: Array, examples: Examples) -> State:
            return posterior.fit(self.design, self.evidence(examples))[1]._asdict()

        return Stage("source summaries", Scope.SUBJECT, summarise)


def _unfolding(design: Design) -> Unfolding:
    """Scores each beginning of the window. The filter is causal, and the likelihood masks what is to come."""
    length, stride = design.end - design.first, max(round(_LOOK_EVERY * design.sfreq), 1)
    lengths = np.append(np.arange(stride, length, stride), length)

    def scores(state: State, trials: Filtered) -> Float[Array, "trial moment label"]:
        model = posterior.Posterior(**state["posterior"])
        until = functools.partial(likelihood.log_probabilities, design, model, trials)
        return jax.lax.map(until, design.first + lengths).swapaxes(0, 1)

    return Unfolding(tuple((lengths / design.sfreq).tolist()), scores)


def ssvep_bayes(
    info: Info, *, ssvep: SsvepSettings, bayes: BayesSettings, robust: RobustSettings = ROBUST
) -> Method:
    """Bayesian templates, with harmonics and the sources as their prior.

    It gives probabilities from as little as one trial, with or without sources or phase locking.
    """
    view = BayesView(info, ssvep, bayes.refresh, robust.enabled)

    def fit(_: Array, examples: Examples, sources: State | None = None) -> State:
        model = posterior.fit(view.design, view.evidence(examples), Source(**sources) if sources else None)[0]
        return {"posterior": model._asdict(), "diagnostics": {"locking": {"evidence": model.locking}}}

    def predict(state: State, trials: Filtered) -> Float[Array, "trial label"]:
        return likelihood.log_probabilities(view.design, posterior.Posterior(**state["posterior"]), trials)

    stage = Stage("ssvep_bayes", Scope.TARGET, fit)
    alone = Method(
        Access.LABELLED,
        stage,
        predict,
        view.encoder,
        needs_every_class=False,
        calibrated=True,
        unfolding=_unfolding(view.design),
    )
    return alone.helped_by(view.source_summaries()) if bayes.use_sources else alone


def _as_state(memory: session.Memory) -> State:
    parts = {name: part for name, part in memory._asdict().items() if part is not None}
    return {name: part._asdict() if hasattr(part, "_asdict") else part for name, part in parts.items()}


def _as_memory(state: State) -> session.Memory:
    kinds = {"recent": session.Recent, "settled": Evidence, "resemblance": session.Resemblance}
    return session.Memory(
        **state | {name: kind(**state[name]) for name, kind in kinds.items() if name in state}
    )


def _others(sources: State | None) -> session.Others | None:
    if not sources:
        return None
    return session.Others(Source(**sources["summary"]), zero_shot.SourceDecoder(**sources["lent"]))


def _reconciled(design: Design, sources: State) -> State:
    summaries, decoders = Source(**sources["summary"]), zero_shot.SourceDecoder(**sources["lent"])
    if design.robust:
        summaries, decoders = zero_shot.reconciled(design, summaries, decoders, sources["sums"])
    return {"summary": summaries._asdict(), "lent": decoders._asdict()}


def _sees_response(state: State) -> Array:
    return session.response_odds(state["memory"]["response"]) > -1


def ssvep_online(
    info: Info, *, ssvep: SsvepSettings, bayes: BayesSettings, robust: RobustSettings = ROBUST
) -> Method:
    """Starts from other people's decoders, and learns the person's own templates from its guesses."""
    view = BayesView(info, ssvep, bayes.refresh, robust.enabled)
    design, n_channels = view.design, ssvep.n_channels or len(info.channels)

    def fit_source(_: Array, examples: Examples) -> State:
        evidence = view.evidence(examples)
        model, summary = posterior.fit(design, evidence)
        decoder = zero_shot.source_decoder(model, summary)
        return {"summary": summary._asdict(), "lent": decoder._asdict(), "sums": evidence.sums}

    def start(_: Array, __: Examples, sources: State | None = None) -> State:
        sources = sources and _reconciled(design, sources)
        prior = zero_shot.spans(design, Source(**sources["summary"]) if sources else None)
        return restarted({"prior": prior._asdict()} | ({"sources": sources} if sources else {}))

    def restarted(state: State) -> State:
        return state | {"memory": _as_state(session.empty(design, n_channels, "sources" in state))}

    def step(state: State, arrival: Arrival) -> tuple[Float[Array, " label"], State]:
        prior, others = zero_shot.Spans(**state["prior"]), _others(state.get("sources"))
        scores, memory = session.step(design, prior, others, _as_memory(state["memory"]), arrival.signal)
        return scores, state | {"memory": _as_state(memory)}

    alone = streaming(Stage("ssvep_online", Scope.TARGET, start), step, view.encoder, calibrated=True)
    if robust.enabled:
        alone = replace(watching_level(alone, restarted), sees_response=_sees_response)
    decoders = Stage("source decoders", Scope.SUBJECT, fit_source)
    return alone.helped_by(decoders) if bayes.use_sources else alone
