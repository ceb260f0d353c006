"""Online adaptation for a person whose reference is unlike the sources'. Both then take the average one."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg._internal.trees import chosen
from jaxeeg.linear.erp.bayes import online

_UNLIKE = 2.5  # in the log-odds of the common share; people of one rig differ by less
_EXTREME = 30.0
_ALIKE_TRIALS = 8.0  # of belief that the reference is the sources'
_MEMORY = 64.0  # trials

_Tree = dict[str, Any]
_Trials = Float[Array, "*trial channel bin"]


def averaged(trials: _Trials) -> _Trials:
    """Returns trials against the mean of their channels."""
    return trials - trials.mean(-2, keepdims=True)


def common_odds(trials: _Trials) -> Float[Array, "*trial"]:
    """Returns the logarithm of the power that all channels share, over the rest. The reference sets it."""
    common, rest = trials.mean(-2).var(-1), averaged(trials).var(-1).mean(-1)
    return jnp.log(common + 1e-30) - jnp.log(rest + 1e-30)


def _beginning(state: _Tree) -> _Tree:
    return {part: state[part] for part in ("prior", "noise", "model")}


def start(plain: _Tree, of_averaged: _Tree, usual_odds: Float[Array, ""]) -> _Tree:
    """Returns the first state, from what `online.start` gives for the sources as they are and `averaged`."""
    beginnings = jax.tree.map(lambda *both: jnp.stack(both), _beginning(plain), _beginning(of_averaged))
    return restarted(plain | {"reference": {"beginnings": beginnings, "usual": usual_odds}})


def _begun(state: _Tree, which: int) -> _Tree:
    beginning = jax.tree.map(lambda both: both[which], state["reference"]["beginnings"])
    return state | beginning | {name: jnp.zeros_like(state[name]) for name in ("count", "separation")}


def restarted(state: _Tree) -> _Tree:
    """Returns the state before any trial."""
    unseen = {"gap": jnp.zeros(()), "is_averaged": jnp.zeros((), bool)}
    return _begun(state, 0) | {"reference": state["reference"] | unseen}


def step(state: _Tree, trial: Float[Array, "channel bin"]) -> tuple[Float[Array, " label"], _Tree]:
    """Takes `online.step`. Once the reference proves unlike the sources', it begins anew with the average."""
    reference = state["reference"]
    gap = jnp.clip(common_odds(trial) - reference["usual"], -_EXTREME, _UNLIKE + 1)
    gap = reference["gap"] + (gap - reference["gap"]) / jnp.minimum(state["count"] + _ALIKE_TRIALS, _MEMORY)
    switches = (jnp.abs(gap) > _UNLIKE) & ~reference["is_averaged"]
    state = chosen(switches, _begun(state, 1), state)
    reference = reference | {"gap": gap, "is_averaged": reference["is_averaged"] | switches}
    trial = jnp.where(reference["is_averaged"], averaged(trial), trial)
    return online.step(state | {"reference": reference}, trial)
