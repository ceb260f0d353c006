"""The loop that the iterative solvers share."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree


class _Progress(NamedTuple):
    state: PyTree
    error: Array
    steps: int


def converge(step: Callable, start: PyTree, tolerance: Array | float, most_steps: int) -> PyTree:
    """Repeats `state, error = step(state, error)` until the error is within the tolerance, or steps end."""

    def unfinished(now: _Progress) -> Array:
        return (now.error > tolerance) & (now.steps < most_steps)

    def advance(now: _Progress) -> _Progress:
        state, error = step(now.state, now.error)
        return _Progress(state, error, now.steps + 1)

    return jax.lax.while_loop(unfinished, advance, _Progress(start, jnp.float32(jnp.inf), 0)).state
