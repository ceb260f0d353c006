"""Random numbers that are cheap enough to draw for every sample of every batch."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float, PRNGKeyArray

_DEEPEST = 15.3  # the largest -log(1 - x²) that 23 bits reach
_DEGREE = 12  # for quantiles within 1e-5


def random_words(key: PRNGKeyArray, count: int) -> Array:
    """Returns 32-bit words: a counter, through a round of an integer hash for each word of the key.

    Masks, noise and weights need no more, and Threefry costs several times as much to compile and run.
    """
    words = jnp.arange(count, dtype=jnp.uint32)
    for salt in jax.random.key_data(key):
        words ^= salt
        words = (words ^ words >> 16) * jnp.uint32(0x7FEB352D)
        words = (words ^ words >> 15) * jnp.uint32(0x846CA68B)
    return words ^ words >> 16


@functools.cache
def _quantile_polynomial() -> tuple[float, ...]:
    """Fits √2 erfinv(x) / x by a polynomial in 1 + 2 log(1 - x²) / `_DEEPEST`, highest power first.

    XLA's `erf_inv` chooses between two polynomials for each value, and takes 40% longer.
    """
    depth = np.linspace(1e-6, _DEEPEST, 2000)
    x = np.sqrt(-np.expm1(-depth))
    return tuple(np.polyfit(1 - 2 * depth / _DEEPEST, 2**0.5 * scipy.special.erfinv(x) / x, _DEGREE).tolist())


def gaussian(key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """Returns standard normal values: the quantiles of uniform ones."""
    steps = (random_words(key, math.prod(shape)).reshape(shape) >> 9).astype(jnp.int32)
    x = (steps + 0.5) / 2**22 - 1
    height = 1 + 2 / _DEEPEST * jnp.log((1 - x) * (1 + x))
    return x * jnp.polyval(jnp.array(_quantile_polynomial()), height)
