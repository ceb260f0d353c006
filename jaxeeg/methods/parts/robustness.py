"""What keeps our decoders right on recordings that are unlike the sources'."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg._internal.fields import setting
from jaxeeg._internal.trees import chosen
from jaxeeg.methods.interface import Arrival, Method, State

_OTHER_LEVEL = math.log(4.0)  # of amplitudes, either way
_PLAUSIBLE = (math.log(1.0), math.log(100.0))  # µV
_LASTING = 16  # trials in a row
_MEMORY = 32.0  # trials


@dataclass(frozen=True)
class RobustSettings:
    """Whether our Bayesian and online methods doubt what they are given."""

    enabled: bool = setting(
        True,
        "let the person's evidence overrule the sources and the model, and learn nothing from faint trials",
    )


ROBUST = RobustSettings()


def _implausibility(level: Float[Array, ""]) -> Float[Array, ""]:
    return jnp.abs(level - jnp.clip(level, *_PLAUSIBLE))


def watching_level(method: Method, restarted: Callable[[State], State]) -> Method:
    """Returns an online method that learns nothing from trials that are far fainter than the session's.

    If they come first, that shows only later. So the session is `restarted` at a trial of another level that
    is more like EEG's, or as like it and lasting.
    """
    inner = method.step
    assert inner is not None

    def step(state: State, arrival: Arrival) -> tuple[Float[Array, " label"], State]:
        usual, count, run = (state["level"][name] for name in ("usual", "count", "run"))
        amplitude = jnp.median(arrival.signal.std(-1))
        level, is_flat = jnp.log(jnp.maximum(amplitude, 1e-30)), amplitude <= 1e-30
        is_other = (jnp.abs(level - usual) > _OTHER_LEVEL) | (count == 0)
        run = jnp.where(is_other, run + 1, 0)
        gain = _implausibility(usual) - _implausibility(level)
        restarts = is_other & ~is_flat & ((count == 0) | (gain > 0) | ((gain == 0) & (run >= _LASTING)))
        is_faint = is_flat | (is_other & ~restarts & (level < usual))

        scores, stepped = inner(chosen(restarts, restarted(state), state), arrival)
        count = jnp.where(restarts, 1, jnp.minimum(count + ~is_other, _MEMORY))
        usual = jnp.where(restarts | ~is_other, usual + (level - usual) / jnp.maximum(count, 1), usual)
        undecided = -math.log(len(scores)) if method.calibrated else 1 / len(scores)
        watched = {"usual": usual, "count": count, "run": run * ~restarts}
        return jnp.where(is_faint, undecided, scores), chosen(is_faint, state, stepped) | {"level": watched}

    def start(*given: Any) -> State:
        return method.final.start(*given) | {"level": dict.fromkeys(("usual", "count", "run"), jnp.zeros(()))}

    return replace(method, final=replace(method.final, start=start), step=step)
