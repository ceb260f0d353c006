"""The covariance of noise that is stationary in time, held as one block of channels for each lag."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxeeg.linear.eigen import precise, whitener

LEAST_SHRINKAGE = 1e-3
"""Below it, the solver's float32 does not hold on many channels."""

FLAT = 1e-4  # variance below which a channel of unit scale counts as constant

Lags = Float[Array, "lag channel channel"]
"""Entry k is the block that pairs a sample, in its rows, with the sample k later."""


@precise
def lagged_products(trials: Float[Array, "trial channel time"], weights: Float[Array, " trial"]) -> Lags:
    """Returns Σ weight · x_t x_{t+k}ᵀ over trials and times, by way of spectra, which costs less."""
    length = trials.shape[-1]
    angles = np.pi * np.outer(np.arange(length), np.arange(length + 1)) / length
    fourier = np.stack([np.cos(angles), np.sin(angles)]).astype(np.float32)
    spectra = jnp.einsum("nct,wtf->fwnc", trials, fourier)
    weighted = spectra * weights[:, None]
    in_phase = jnp.einsum("fwnc,fwnd->fcd", weighted, spectra)
    across = weighted[:, 0].mT @ spectra[:, 1]
    shares = np.pad(np.ones(length - 1, np.float32), 1, constant_values=0.5) / length
    return jnp.tensordot(fourier * shares, jnp.stack([in_phase, across - across.mT]), ((0, 2), (0, 1)))


def deviations(lags: Lags) -> Float[Array, " channel"]:
    """Returns each channel's deviation, and 1 for a constant channel."""
    variances = jnp.diag(lags[0])
    return jnp.sqrt(jnp.where(variances > FLAT, variances, 1))


def block_counts(length: int) -> Float[np.ndarray, " lag"]:
    """Returns how often each lag's block, or its transpose, stands in the whole matrix."""
    return np.array([length, *range(2 * length - 2, 0, -2)], np.float32)


@precise
def solve(
    lags: Lags, shrinkage: Float[Array, ""], rows: Float[Array, "row channel time"]
) -> tuple[Float[Array, "row channel time"], Float[Array, ""]]:
    """Applies S⁻¹, where S is the covariance C with a share `shrinkage` replaced by its diagonal.

    Whittle's recursion gives each sample's error of prediction from the samples before it. Those errors are
    independent, so S⁻¹ is a sum over them, and S is never formed.

    Returns:
        S⁻¹ times each row, and tr(S⁻¹C) over the size: the variance that whitening by S leaves to the noise.
    """
    length, n_channels, _ = lags.shape
    scales, identity = deviations(lags), jnp.eye(n_channels)
    blocks = ((1 - shrinkage) * lags / jnp.outer(scales, scales)).at[0].add(shrinkage * identity)
    first_column = blocks.mT.reshape(-1, n_channels)
    columns = (rows / scales[:, None]).T.reshape(-1, len(rows))

    def lengthen(_: Array, carry: PyTree) -> PyTree:
        forward, backward, errors, solved, trace = carry
        forward_root, backward_root = whitener(errors)
        whitening = forward_root.T @ forward
        solved += whitening.T @ (whitening @ columns)
        trace += jnp.sum(whitening**2)

        delayed = jnp.pad(forward, ((0, 0), (n_channels, 0)))[:, :-n_channels]
        mismatch = delayed @ first_column
        ahead, behind = mismatch @ backward_root, mismatch.T @ forward_root
        errors -= jnp.stack([ahead @ ahead.T, behind @ behind.T])
        forward = delayed - ahead @ backward_root.T @ backward
        return forward, backward - behind @ forward_root.T @ delayed, errors, solved, trace

    alone = jnp.eye(n_channels, length * n_channels)
    start = (alone, alone, jnp.stack([blocks[0]] * 2), jnp.zeros_like(columns), jnp.zeros(()))
    *_, solved, trace = jax.lax.fori_loop(0, length, lengthen, start)
    remaining = (1 - shrinkage * trace / len(columns)) / (1 - shrinkage)
    return solved.reshape(length, n_channels, -1).T / scales[:, None], remaining
