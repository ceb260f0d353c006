"""Eigenvectors of many small positive definite matrices, by rotations that run across the whole batch.

LAPACK takes them one at a time. One-sided Jacobi rotates pairs of columns of A until all are orthogonal;
they are then the eigenvectors, each as long as its eigenvalue.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

LARGEST = 16  # rows; above this LAPACK is faster

_SWEEPS = 7
_TINY = 1e-30


def _rotate(_: Array, halves: PyTree) -> PyTree:
    """Makes each column of one half orthogonal to its partner, and moves all on to new partners."""
    left, right = halves
    rows = range(left.shape[1])
    overlap = 2 * sum(left[:, row] * right[:, row] for row in rows)
    excess = sum(right[:, row] ** 2 - left[:, row] ** 2 for row in rows)
    tangent = overlap / (excess + jnp.where(excess < 0, -1, 1) * (jnp.sqrt(excess**2 + overlap**2) + _TINY))
    cosine = jax.lax.rsqrt(1 + tangent**2)[:, None]
    left, right = cosine * (left - tangent[:, None] * right), cosine * (right + tangent[:, None] * left)
    if len(left) == 1:
        return left, right
    return jnp.concatenate([left[:1], right[:1], left[1:-1]]), jnp.concatenate([right[1:], left[-1:]])


def positive_eigh(
    matrices: Float[Array, "batch n n"],
) -> tuple[Float[Array, "batch n"], Float[Array, "batch n n"]]:
    """Returns eigenvalues in no order, and eigenvectors as columns. The size must be even."""
    size = matrices.shape[-1]
    scale = jnp.trace(matrices, axis1=1, axis2=2) + _TINY
    halves = tuple(jnp.split(matrices.T / scale, 2))
    columns = jnp.concatenate(jax.lax.fori_loop(0, _SWEEPS * (size - 1), _rotate, halves))
    lengths = jnp.sqrt(jnp.sum(columns**2, 1)) + _TINY
    return (lengths * scale).T, (columns / lengths[:, None]).T
