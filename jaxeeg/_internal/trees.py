"""Choosing between trees of arrays within a trace."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree


def chosen(condition: Bool[Array, ""], first: PyTree, second: PyTree) -> PyTree:
    """Returns `first` if the condition holds, and else `second`. A leaf that both share is not copied."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), first, second)
