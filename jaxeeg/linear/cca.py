"""Correlation and canonical correlation of signals that are centred in time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.linear.eigen import eigh, gram, precise, whitener


class Canonical(NamedTuple):
    """The first canonical pair. The two projections correlate positively."""

    x: Float[Array, "*batch n"]
    y: Float[Array, "*batch m"]


def inverse_norm(energy: Array) -> Array:
    """Returns 1/√energy, and 0 for 0."""
    return jnp.where(energy > 0, jax.lax.rsqrt(jnp.where(energy > 0, energy, 1)), 0)


def unit(x: Float[Array, "*batch time"]) -> Float[Array, "*batch time"]:
    """Scales to unit length. Zero stays zero."""
    return x * inverse_norm(jnp.sum(x * x, -1, keepdims=True))


def signed_square(r: Array) -> Array:
    """Returns sign(r) · r²."""
    return r * jnp.abs(r)


def project(w: Float[Array, "*batch n"], x: Float[Array, "*batch n time"]) -> Float[Array, "*batch time"]:
    """Returns wᵀX."""
    return jnp.sum(w[..., None] * x, -2)


@precise
def cca_of_covariances(
    xx: Float[Array, "*batch n n"], xy: Float[Array, "*batch n m"], yy: Float[Array, "*batch m m"]
) -> Canonical:
    """Maximises aᵀ Cxy b under aᵀ Cxx a = bᵀ Cyy b = 1. It is cheaper with the smaller side first."""
    left, right = whitener(xx), whitener(yy)
    coupling = left.mT @ xy @ right
    first = eigh(gram(coupling))[1][..., -1]
    return Canonical(project(first, left.mT), project(unit(project(first, coupling)), right.mT))


@precise
def cca(x: Float[Array, "*batch n time"], y: Float[Array, "*batch m time"]) -> Canonical:
    """Returns the weights under which two sets of signals correlate most."""
    return cca_of_covariances(gram(x), x @ y.mT, gram(y))


@precise
def row_basis(x: Float[Array, "*batch n time"]) -> Float[Array, "*batch n time"]:
    """Returns orthonormal rows that span those of X, and zero rows for what its rank lacks."""
    return whitener(gram(x)).mT @ x


@precise
def canonical_correlation(
    x: Float[Array, "*batch n time"], bases: Float[Array, "label m time"]
) -> Float[Array, "*batch label"]:
    """Returns the largest canonical correlation with each of some orthonormal bases."""
    coupling = jnp.einsum("...nt,kmt->...knm", row_basis(x), bases)
    return jnp.sqrt(jnp.maximum(eigh(gram(coupling))[0][..., -1], 0))
