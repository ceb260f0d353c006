"""New trials from the frequency bands of several, through the short-time Fourier transform.

Transform, band mask and inverse are linear, so each band is one matrix.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import scipy.signal
from jaxtyping import Array, Float, PRNGKeyArray

_TINY = 1e-30


def band_matrices(
    length: int, sfreq: float, edges: Sequence[float], window: int
) -> Float[np.ndarray, "band time new_time"]:
    """Returns M such that `x @ M[b]` keeps the bins from `edges[b]` up to `edges[b + 1]`.

    The window is Hann's, of `window` samples, and moves by half of itself.
    """
    transform = scipy.signal.ShortTimeFFT.from_window("hann", sfreq, window, window // 2)
    spectra, bands = transform.stft(np.eye(length)), np.digitize(transform.f, edges) - 1
    kept = (spectra * (bands == band)[:, None] for band in range(len(edges) - 1))
    return np.stack([transform.istft(own, k1=length) for own in kept]).astype(np.float32)


def _rms(x: Float[Array, "*batch time"]) -> Float[Array, "*batch 1"]:
    return jnp.sqrt(jnp.mean(x * x, -1, keepdims=True))


def recombine(
    key: PRNGKeyArray,
    donors: Float[Array, "*batch band channel time"],
    matrices: Float[Array, "band time new_time"],
    noise: float = 0.01,
) -> Float[Array, "*batch channel time"]:
    """Takes each band from its donor, matches the donors' mean RMS, and adds `noise` times that power."""
    mixed = sum(donors[..., band, :, :] @ matrix for band, matrix in enumerate(matrices))
    wanted = _rms(donors).mean(-3)
    matched = mixed * wanted / (_rms(jnp.asarray(mixed)) + _TINY)
    return matched + wanted * noise**0.5 * jax.random.normal(key, matched.shape) if noise else matched
