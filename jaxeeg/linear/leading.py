"""The leading solution of many small eigenproblems, which is all that TRCA and CCA need.

A CPU's LAPACK decomposes each matrix whole, and one at a time. Here Cholesky's factor whitens, and repeated
squaring finds the leading vector: M^(2^k) tends to a multiple of v vᵀ. An accelerator keeps to `eigh`.
"""

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.linear.descent import converge
from jaxeeg.linear.eigen import FLOOR, eigh, gram, precise, whitener

_MOST_SQUARINGS = 24  # they part eigenvalues that float32 can tell apart
_SETTLED = 1e-3  # the share that other eigenvalues may have before the last product
_LARGEST_ACROSS = 12  # rows; up to here a product is faster with the batch as the last axis
_AT_ONCE = 512  # matrices, so that they stay in the cache
_TINY = 1e-30

_Square = Float[Array, "*batch n n"]


def _size(matrices: _Square) -> Float[Array, "*batch"]:
    """Returns the Frobenius norm, which no eigenvalue exceeds."""
    return jnp.sqrt(jnp.sum(matrices**2, (-2, -1)))


def _inverse_factor(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    factor = jnp.linalg.cholesky(matrix, symmetrize_input=False)
    return jax.scipy.linalg.solve_triangular(factor, jnp.eye(len(matrix)), lower=True)


@jax.jit
@precise
def quick_whitener(covariance: _Square) -> _Square:
    """Returns `eigen.whitener` up to a rotation. It is that, if any direction may be weak enough to drop."""
    if on_accelerator():
        return whitener(covariance)
    size = covariance.shape[-1]
    power = jnp.trace(covariance, axis1=-2, axis2=-1)[..., None, None] + _TINY
    scaled = covariance / power
    is_flat = jnp.diagonal(scaled, axis1=-2, axis2=-1)[..., None, :] == 0
    filled = (scaled + is_flat * jnp.eye(size)).reshape(-1, size, size)
    # In turn, for the reason that `eigh` gives.
    basis = jax.lax.map(sequential_vmap(_inverse_factor), filled).reshape(scaled.shape).mT * ~is_flat
    keeps_all = jnp.all(_size(scaled) * _size(gram(basis)) < 1 / FLOOR)  # false too where Cholesky failed
    return jax.lax.cond(keeps_all, lambda: basis * jax.lax.rsqrt(power), lambda: whitener(covariance))


def _by_squaring(matrices: Float[Array, "batch n n"]) -> Float[Array, "batch n"]:
    size = matrices.shape[-1]
    across = size <= _LARGEST_ACROSS

    def at_unit_trace(power: Float[Array, "n n batch"]) -> tuple[Array, Float[Array, " batch"]]:
        trace = sum(power[row, row] for row in range(size))
        return power * (1 / (trace + _TINY)), jnp.asarray(trace)

    def square(power: Array, _: Array) -> tuple[Array, Array]:
        if across:
            product = sum(power[:, row, None] * power[row] for row in range(size))
        else:
            product = jnp.einsum("ikb,kjb->ijb", power, power)
        power, trace = at_unit_trace(jnp.asarray(product))
        return power, jnp.max(jnp.where(trace > 0, 1 - trace, 0))

    power = converge(square, at_unit_trace(matrices.T)[0], _SETTLED, _MOST_SQUARINGS)
    strongest = jnp.argmax(jnp.diagonal(power), -1)
    column = jnp.sum(power * (jnp.arange(size)[:, None] == strongest), 1)
    vector = jnp.sum(power * column, 1)
    return (vector * jax.lax.rsqrt(jnp.sum(vector**2, 0) + _TINY)).T


@jax.jit
@precise
def leading_direction(semidefinite: _Square) -> Float[Array, "*batch n"]:
    """Returns a unit eigenvector of the largest eigenvalue. That of a matrix of zeros means nothing."""
    if on_accelerator():
        return eigh(semidefinite)[1][..., -1]
    size = semidefinite.shape[-1]
    matrices = semidefinite.reshape(-1, size, size)
    chunks = -(-len(matrices) // _AT_ONCE)
    padded = jnp.pad(matrices, ((0, -len(matrices) % chunks), (0, 0), (0, 0)))
    vectors = jax.lax.map(_by_squaring, padded.reshape(chunks, -1, size, size)).reshape(-1, size)
    return vectors[: len(matrices)].reshape(semidefinite.shape[:-1])


@jax.jit
@precise
def quick_eigenvector(a: _Square, b: _Square) -> Float[Array, "*batch n"]:
    """Returns the v that maximises vᵀ A v under vᵀ B v = 1, among the directions that B has."""
    basis = quick_whitener(b)
    reduced = basis.mT @ a @ basis
    # Raising the kept directions makes them positive, and puts them before the dropped ones.
    lift = (1.01 * _size(reduced)[..., None] + _TINY**0.5) * basis.any(-2)
    direction = leading_direction(reduced + lift[..., None] * jnp.eye(a.shape[-1]))
    return jnp.sum(basis * direction[..., None, :], -1)
