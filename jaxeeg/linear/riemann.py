"""Covariance matrices under the affine-invariant metric: their mean, and the tangent space there."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxeeg.linear import jacobi
from jaxeeg.linear.descent import converge
from jaxeeg.linear.eigen import eigh, inverse_root, precise

_MOST_STEPS = 30
_TOLERANCE = 1e-3
_SMALLEST = 1e-7  # of the largest eigenvalue

_Matrices = Float[Array, "trial n n"]


def _logarithms(reference: dict[str, Array], covariances: _Matrices) -> _Matrices:
    # Directions that the data lacks become 1, so that their logarithm is 0.
    whitened = reference["whitener"] @ covariances @ reference["whitener"].mT + reference["lacking"]
    size = whitened.shape[-1]
    values, vectors = (jacobi.positive_eigh if size <= jacobi.LARGEST and size % 2 == 0 else eigh)(whitened)
    values = jnp.maximum(values, _SMALLEST * values.max(-1, keepdims=True) + 1e-30)
    return vectors * jnp.log(values)[:, None] @ vectors.mT


@precise
def fit_reference(covariances: _Matrices, weights: Float[Array, " trial"]) -> dict[str, Array]:
    """Returns the `whitener` W that takes the weighted Riemannian mean M to W M Wᵀ = I."""
    weights = weights / weights.sum()
    arithmetic = jnp.tensordot(weights, covariances, 1)
    start = inverse_root(arithmetic)
    values, vectors = eigh(start @ arithmetic @ start)
    lacking = vectors * (values < 0.5) @ vectors.T

    def descend(carry: PyTree, last_size: Array) -> tuple[PyTree, Array]:
        whitener, rate = carry
        logarithms = _logarithms({"whitener": whitener, "lacking": lacking}, covariances)
        slope = jnp.tensordot(weights, logarithms, 1)
        size, (values, vectors) = jnp.linalg.norm(slope), eigh(slope)
        # Widely spread matrices make a full step overshoot.
        rate = jnp.where(size < 0.9 * last_size, rate, rate / 2)
        return (vectors * jnp.exp(-rate * values / 2) @ vectors.T @ whitener, rate), size

    whitener, _ = converge(descend, (start, jnp.float32(1)), _TOLERANCE, _MOST_STEPS)
    return {"whitener": whitener, "lacking": lacking}


@precise
def shrunk_reference(mean: Float[Array, "*batch n n"], shrinkage: float) -> dict[str, Array]:
    """Returns the reference at a mean covariance M, whose diagonal is first raised by the share `shrinkage`.

    Its `whitener` W is symmetric, and `lacking` is I − W M W. Adding that to each whitened covariance makes
    it 1 in any direction that the recording lacks, so that its logarithm there is 0.
    """
    identity = jnp.eye(mean.shape[-1])
    whitener = inverse_root(mean * (1 + shrinkage * identity), _SMALLEST)  # which drops only flat channels
    return {"whitener": whitener, "lacking": identity - whitener @ mean @ whitener}


@precise
def tangent_vectors(reference: dict[str, Array], covariances: _Matrices) -> Float[Array, "trial feature"]:
    """Returns the upper triangle of log(W C Wᵀ), scaled to keep its norm. Each trial may have its own W."""
    rows, columns = np.triu_indices(covariances.shape[-1])
    return _logarithms(reference, covariances)[:, rows, columns] * np.where(rows == columns, 1, 2**0.5)
