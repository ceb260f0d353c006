"""Symmetric eigenproblems that stay finite on rank-deficient data."""

import contextlib
from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

FLOOR = 1e-5
"""Directions whose eigenvalue is below this share of the largest are dropped: in float32 they are noise."""

_Square = Float[Array, "*batch n n"]


@contextlib.contextmanager
def _full_precision() -> Iterator[None]:
    with jax.default_matmul_precision("highest"):
        yield


precise = _full_precision()
"""Decorates a function so that its matrix products use full float32, which accelerators do only if asked."""


def center(x: Float[Array, "*batch time"]) -> Float[Array, "*batch time"]:
    """Removes the mean over time."""
    return x - x.mean(-1, keepdims=True)


@precise
def gram(x: Float[Array, "*batch n time"]) -> _Square:
    """Returns X Xᵀ."""
    return x @ x.mT


def covariances(windows: Float[Array, "*batch channel time"]) -> Float[Array, "*batch channel channel"]:
    """Returns each window's covariance."""
    return gram(center(windows)) / windows.shape[-1]


@jax.jit  # as below, so that each shape is traced once for all methods
def eigh(symmetric: _Square) -> tuple[Float[Array, "*batch n"], _Square]:
    """Returns eigenvalues in rising order, and eigenvectors as columns.

    A CPU takes the matrices in turn. JAX's batched LAPACK call waits on the pool that it runs in, which
    deadlocks once every core is a device.
    """

    def together(matrices: Array) -> tuple[Array, Array]:
        values, vectors = jnp.linalg.eigh(matrices)
        return values, vectors

    def in_turn(matrices: Array) -> tuple[Array, Array]:
        values, vectors = jax.lax.map(sequential_vmap(together), matrices.reshape(-1, *matrices.shape[-2:]))
        return values.reshape(matrices.shape[:-1]), vectors.reshape(matrices.shape)

    return jax.lax.platform_dependent(jnp.asarray(symmetric), cpu=in_turn, default=together)


@jax.jit
def _whitening_basis(covariance: _Square, floor: float) -> tuple[_Square, _Square]:
    values, vectors = eigh(covariance)
    kept = values > floor * jnp.abs(values[..., -1:])
    return vectors * (kept * jax.lax.rsqrt(jnp.where(kept, values, 1)))[..., None, :], vectors


def whitener(covariance: _Square) -> _Square:
    """Returns W with Wᵀ C W = I, except for zero columns where directions were dropped."""
    return _whitening_basis(covariance, FLOOR)[0]


@precise
def inverse_root(covariance: _Square, floor: float = FLOOR) -> _Square:
    """Returns the symmetric C^(−1/2), which whitens without rotating."""
    scaled, vectors = _whitening_basis(covariance, floor)
    return scaled @ vectors.mT


@jax.jit
@precise
def generalized_eigh(a: _Square, b: _Square) -> tuple[Float[Array, "*batch n"], _Square]:
    """Solves A v = λ B v with vᵀ B v = 1, largest λ first.

    Directions dropped from B come last, with λ = −inf and v = 0.
    """
    basis = whitener(b)
    reduced = basis.mT @ a @ basis
    # Sinking the dropped directions keeps them behind real ones whose eigenvalues are negative.
    dropped = ~basis.any(-2)
    depth = 2 * jnp.linalg.norm(reduced, axis=(-2, -1))[..., None] + 1
    values, vectors = eigh(reduced - (dropped * depth)[..., None] * jnp.eye(a.shape[-1]))
    return jnp.where(dropped, -jnp.inf, values)[..., ::-1], (basis @ vectors)[..., ::-1]


def leading_eigenvector(a: _Square, b: _Square) -> Float[Array, "*batch n"]:
    """Returns the v that maximises vᵀ A v / vᵀ B v. `leading.quick_eigenvector` is faster on a CPU."""
    return generalized_eigh(a, b)[1][..., 0]
