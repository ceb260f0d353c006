"""Our speller, which needs no label. Its trials are flashes, and its scores are the symbols'."""

import math
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxeeg._internal.fields import taken_from
from jaxeeg._internal.trees import chosen
from jaxeeg.errors import InputError, NotApplicable
from jaxeeg.info import Info
from jaxeeg.linear.eigen import precise
from jaxeeg.linear.erp import speller
from jaxeeg.methods.evoked.discriminants import PriorSettings
from jaxeeg.methods.interface import Arrival, Encoder, Method, Scope, Stage, State, streaming
from jaxeeg.training.examples import Examples


@dataclass(frozen=True)
class SpellerSettings(PriorSettings):
    """The section `bayes`, and when a selection is decided."""

    stop_at: float = taken_from("protocol.stop_at", 0.0)


def erp_speller(info: Info, *, bayes: SpellerSettings) -> Method:
    """Finds the symbol whose flashes explain the signal, with no labels and with or without sources."""
    if not info.symbols:
        raise NotApplicable("it needs `[symbols]` in dataset.toml")
    try:
        design = speller.Design(info.sfreq, info.n_times, info.start)
    except InputError as error:
        raise NotApplicable(str(error).rstrip(".")) from error
    n_channels, n_symbols, lit = len(info.channels), len(info.symbols), info.lit.astype(np.float32)

    @precise
    def encode(trials: Float[Array, "trial channel time"]) -> Float[Array, "trial channel bin"]:
        binned = trials[:, :-1] @ design.binning
        return jnp.concatenate([binned, trials[:, -1:, : binned.shape[-1]]], 1)

    def flash_of(encoded: Float[Array, "channel bin"]) -> speller.Flash:
        stimulus, gap, begins = encoded[-1, :3]
        return speller.Flash(encoded[:-1], jnp.asarray(lit)[stimulus.astype(int)], gap, begins > 0)

    def fit_source(_: PRNGKeyArray, examples: Examples) -> State:
        is_target = 1.0 * (jnp.asarray(examples.labels) == info.target)
        flashes = jax.vmap(flash_of)(examples.signals)._replace(lit=is_target[:, None])
        return {"response": speller.response_of(design, flashes, examples.real)}

    def start(_: PRNGKeyArray, __: Examples, sources: State | None = None) -> State:
        model = speller.start(design, n_channels, n_symbols, sources["response"] if sources else None)
        return {
            "model": model,
            "scores": jnp.zeros(n_symbols),
            "flashes": jnp.zeros((), int),
            "stopped": jnp.array(False),
        }

    def step(state: State, arrival: Arrival) -> tuple[Float[Array, " symbol"], State]:
        flash = flash_of(arrival.signal)
        scores, model = speller.step(design, state["model"], flash)
        flashes = jnp.where(flash.begins_selection, 0, state["flashes"]) + 1
        stepped: State = {"model": model, "scores": scores, "flashes": flashes, "stopped": jnp.array(False)}
        if bayes.stop_at:
            # In use, the flashes after a decision would not have been shown, so they teach nothing.
            stepped["stopped"] = info.may_stop(flashes) & (scores.max() > math.log(bayes.stop_at))
            stepped = chosen(state["stopped"] & ~flash.begins_selection, state, stepped)
        return stepped["scores"], stepped

    first = Stage("speller", Scope.TARGET, start)
    alone = replace(streaming(first, step, Encoder("flash bins", encode), calibrated=True), spells=True)
    return (
        alone.helped_by(Stage("target response", Scope.SUBJECT, fit_source)) if bayes.use_sources else alone
    )
