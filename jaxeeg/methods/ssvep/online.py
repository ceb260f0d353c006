"""Our SSVEP decoder that needs no labels: the model of `ssvep_bayes`, learnt while it is used."""

import dataclasses

from jaxtyping import Array, Float

from jaxeeg.info import Info
from jaxeeg.linear.ssvep.bayes import posterior, session, zero_shot
from jaxeeg.linear.ssvep.bayes.evidence import Evidence
from jaxeeg.linear.ssvep.bayes.prior import Source
from jaxeeg.methods.interface import Arrival, Method, Scope, Stage, State, learns_in_use, streaming
from jaxeeg.methods.ssvep.bayes import BayesSettings, Flickers
from jaxeeg.methods.ssvep.window import SsvepSettings
from jaxeeg.training.examples import Examples


def _as_state(memory: session.Memory) -> State:
    return memory._asdict() | {"recent": memory.recent._asdict(), "settled": memory.settled._asdict()}


def _as_memory(state: State) -> session.Memory:
    parts: State = {"recent": session.Recent(**state["recent"]), "settled": Evidence(**state["settled"])}
    return session.Memory(**state | parts)


def _others(sources: State | None) -> session.Others | None:
    if not sources:
        return None
    return session.Others(Source(**sources["summary"]), zero_shot.SourceDecoder(**sources["lent"]))


@learns_in_use
def ssvep_online(info: Info, *, ssvep: SsvepSettings, bayes: BayesSettings) -> Method:
    """Starts from other people's decoders, and learns the person's own templates from its guesses."""
    view = Flickers(info, ssvep, bayes.refresh)
    design = view.design

    def fit_source(_: Array, examples: Examples) -> State:
        model, summary = posterior.fit(design, view.evidence(examples))
        return {"summary": summary._asdict(), "lent": zero_shot.source_decoder(model, summary)._asdict()}

    def start(_: Array, __: Examples, sources: State | None = None) -> State:
        prior = zero_shot.spans(design, Source(**sources["summary"]) if sources else None)
        memory = session.empty(design, ssvep.n_channels or len(info.channels))
        return {"prior": prior._asdict(), "memory": _as_state(memory)} | (
            {"sources": sources} if sources else {}
        )

    def step(state: State, arrival: Arrival) -> tuple[Float[Array, " label"], State]:
        prior, others = zero_shot.Spans(**state["prior"]), _others(state.get("sources"))
        scores, memory = session.step(design, prior, others, _as_memory(state["memory"]), arrival.signal)
        return scores, state | {"memory": _as_state(memory)}

    first = Stage("ssvep_online", Scope.TARGET, start, settings=view.settings)
    alone = streaming(first, step, view.encoder, calibrated=True)
    if not bayes.use_sources:
        return alone
    decoders = Stage("source decoders", Scope.SUBJECT, fit_source, settings=view.settings)
    return dataclasses.replace(
        alone, final=dataclasses.replace(first, needs=(decoders,)), without_sources=alone
    )
