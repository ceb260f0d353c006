"""Random numbers that are cheap enough to draw for every sample of every batch."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray


def random_words(key: PRNGKeyArray, count: int) -> Array:
    """Returns 32-bit words: a counter under the key, through two rounds of an integer hash.

    Masks, noise and weights need no more, and Threefry costs several times as much to compile and run.
    """
    first, second = jax.random.key_data(key)
    words = jnp.arange(count, dtype=jnp.uint32)
    for salt in (first, second):
        words ^= salt
        words = (words ^ words >> 16) * jnp.uint32(0x7FEB352D)
        words = (words ^ words >> 15) * jnp.uint32(0x846CA68B)
    return words ^ words >> 16


def gaussian(key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """Returns standard normal values."""
    steps = (random_words(key, math.prod(shape)) >> 9).astype(jnp.int32)
    return 2**0.5 * jax.lax.erf_inv((steps + 0.5) / 2**22 - 1).reshape(shape)
