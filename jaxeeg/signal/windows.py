"""Changes of a window's length."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def to_length(x: Float[Array, "*batch time"], length: int) -> Float[Array, "*batch length"]:
    """Keeps the last samples of a longer window, and extends a shorter one by mirroring it."""
    missing = max(length - x.shape[-1], 0)
    return jnp.pad(x[..., -length:], [(0, 0)] * (x.ndim - 1) + [(missing, 0)], "reflect")
