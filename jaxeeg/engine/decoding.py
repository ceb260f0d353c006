"""Scoring test trials, as a method's last stage: all at once, online, or with dynamic stopping."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from jaxeeg._internal.trees import chosen
from jaxeeg.errors import require
from jaxeeg.methods.interface import Arrival, Decisions, Method, Scope, Stage, State
from jaxeeg.training.examples import Examples


def _all_finite(tree: PyTree) -> Bool[Array, ""]:
    return jnp.array([True, *(jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree))]).all()


def guarded_step(method: Method, state: State, arrival: Arrival) -> tuple[Float[Array, " label"], State]:
    """Takes a method's step. A trial that is not finite, or makes the state so, leaves the state as it was.

    Such a trial gets equal scores for all classes.
    """
    assert method.step is not None
    scores, stepped = method.step(state, jax.tree.map(lambda x: jnp.where(jnp.isfinite(x), x, 0), arrival))
    pairs = zip(jax.tree.leaves(stepped), jax.tree.leaves(state), strict=True)
    sound = _all_finite((arrival, scores, [new for new, old in pairs if new is not old]))
    state = chosen(sound, stepped, state)
    undecided = -math.log(len(scores)) if method.calibrated else 1 / len(scores)
    return jnp.where(sound, scores, undecided), state


def _scan_session(method: Method, state: State, session: Examples) -> Float[Array, "trial label"]:
    """Scores trials in their order. A step is handed its own trial alone, so no later one can reach it."""
    first = {name: value for name, value in state.items() if name != "diagnostics"}

    def step(state: State, index: Array) -> tuple[State, Array]:
        batch = session.take(index[None])
        arrival = jax.tree.map(lambda rows: rows[0], Arrival(batch.signals, batch.rest))
        return guarded_step(method, state, arrival)[::-1]

    scores = jax.lax.scan(step, first, jnp.arange(len(session.rows)))[1]
    return jnp.where(_all_finite(first), scores, jnp.nan)  # a pretraining that diverged must show


def with_dynamic_stopping(method: Method, probability: float) -> Method:
    """Returns the method that decides as soon as a class passes a probability, or at the window's end."""
    if not probability or method.unfolding is None:
        return method
    seconds, unfolded = method.unfolding

    def predict(state: State, trials: Array) -> Decisions:
        scores = unfolded(state, trials)
        sure = (scores.max(-1) > math.log(probability)).at[:, -1].set(True)
        moments = sure.argmax(1)
        decided = jnp.take_along_axis(scores, moments[:, None, None], 1)[:, 0]
        return Decisions(decided, jnp.array(seconds)[moments])

    alone = method.without_sources and with_dynamic_stopping(method.without_sources, probability)
    return dataclasses.replace(method, predict=predict, without_sources=alone)


def _checked(scores: Any, wanted: tuple[int, int]) -> Any:
    shape = getattr(scores, "shape", type(scores).__name__)
    require(
        shape == wanted, f"`predict` must give a score for each trial and class, {wanted}, and gives {shape}."
    )
    return scores


def decoding_stage(method: Method, n_classes: int) -> Stage:
    """Returns the stage that gives the test trials' `scores`, with `decision_s` if it may stop early."""

    def decode(_: object, tests: Examples, state: State) -> State:
        if method.step:
            scores = _scan_session(method, state, tests)
        else:
            scores = tests.map(lambda batch: method.predict(state, batch.signals))
        if isinstance(scores, Decisions):
            return {"scores": scores.scores, "decision_s": scores.seconds}
        return {"scores": _checked(scores, (tests.capacity, n_classes))}

    def decode_on_host(_: object, tests: Examples, state: State) -> State:
        return {"scores": _checked(np.asarray(predict(state, tests.signals)), (tests.capacity, n_classes))}

    predict = method.predict  # a host stage is known by all that it closes over, so not the whole method
    return Stage("decoding", Scope.TARGET, decode_on_host if method.on_host else decode, (method.final,))


def inspection_stage(method: Method) -> Stage | None:
    """Returns the stage that gives a method's diagnostics of the test trials, if it has any."""
    if (inspect := method.inspect) is None:
        return None

    def diagnose(_: object, tests: Examples, state: State) -> State:
        return {"diagnostics": inspect(state, tests)}

    return Stage("test", Scope.TARGET, diagnose, (method.inspected or method.final,))
