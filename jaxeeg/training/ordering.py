"""Sorting without a sort, which takes a TPU's compiler longer than the rest of an epoch."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, Real

from jaxeeg._internal.hardware import on_accelerator

_ROWS_AT_ONCE = 512


def argsort(values: Real[Array, " n"]) -> Int[Array, " n"]:
    """Returns `jnp.argsort(values)`. An accelerator counts, for each value, those that come before it."""
    if not on_accelerator():
        return jnp.argsort(values)
    size = min(_ROWS_AT_ONCE, len(values))
    indices = jnp.arange(len(values))
    blocks = jnp.arange(-(-len(values) // size) * size).reshape(-1, size, 1)

    def ranks_of(block: Array) -> Array:
        chosen = values[block]
        return jnp.sum((values < chosen) | ((values == chosen) & (indices < block)), 1)

    ranks = jax.lax.map(ranks_of, blocks).ravel()[: len(values)]
    return jax.lax.map(lambda block: jnp.sum((ranks == block) * indices, 1), blocks).ravel()[: len(values)]
