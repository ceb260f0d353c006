"""The continuous wavelet transform with a real Morlet wavelet, and its resizing, as matrices."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from jaxeeg._internal.checks import Axes
from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.errors import require

CENTER_FREQUENCY = 0.8125  # cycles per sample at scale 1

_SUPPORT = 16.0
_GRID = 4096  # points on which the wavelet is integrated, as in PyWavelets


def scales_for(band: tuple[float, ...], sfreq: float, count: int) -> Float[np.ndarray, " scale"]:
    """Returns scales whose centre frequencies fall geometrically from the band's top to its bottom."""
    return CENTER_FREQUENCY * sfreq / np.geomspace(band[1], band[0], count)


def morlet_matrix(
    length: int, scales: Float[np.ndarray, " scale"]
) -> Float[np.ndarray, "time scale new_time"]:
    """Returns M such that x · M holds the signed coefficients for ψ(t) = exp(−t²/2) · cos 5t.

    Each tap is the wavelet's integral over one sample, which keeps small scales from aliasing.
    """
    grid, step = np.linspace(-_SUPPORT / 2, _SUPPORT / 2, _GRID, retstep=True)
    integral = np.cumsum(np.exp(-(grid**2) / 2) * np.cos(5 * grid)) * step
    lags, rows = np.arange(length) - np.arange(length)[:, None], []
    for scale in scales:
        indices = (np.arange(scale * _SUPPORT + 1) / (scale * step)).astype(int)
        sampled = integral[indices[indices < _GRID]][::-1]
        taps = -np.sqrt(scale) * np.diff(sampled, prepend=0, append=0)
        rows.append(np.pad(taps, length)[lags + length + len(sampled) // 2])
    return np.stack(rows, 1)


def resize_matrix(length: int, size: int) -> Float[np.ndarray, "old new"]:
    """Returns linear interpolation to `size` points, after a Gaussian blur where that shrinks the axis."""
    blurred = scipy.ndimage.gaussian_filter(np.eye(length), (0, max(length / size - 1, 0) / 2), mode="mirror")
    return scipy.ndimage.zoom(blurred, (1, size / length), order=1, mode="mirror", grid_mode=True)


def square_maps(
    length: int, scales: Float[np.ndarray, " scale"], size: int
) -> Callable[[Float[Array, "*batch time"]], Float[Array, "*batch row column"]]:
    """Returns a function from traces to scalograms resized to `size` × `size`.

    It is one matrix product. Where rows are upsampled, a CPU interpolates them after a smaller product.
    """
    rows = resize_matrix(len(scales), size).T
    by_scale = morlet_matrix(length, scales) @ resize_matrix(length, size)
    neighbours = np.argsort(rows)[:, -2:]
    shares = np.take_along_axis(rows, neighbours, 1)

    def transform(x: Float[Array, "*batch time"]) -> Float[Array, "*batch row column"]:
        if on_accelerator() or size <= len(scales):
            return jnp.tensordot(x, jnp.asarray(rows @ by_scale, x.dtype), 1)
        maps = jnp.tensordot(x, jnp.asarray(by_scale, x.dtype), 1)
        weights, (first, second) = jnp.asarray(shares, x.dtype), neighbours.T
        return weights[:, :1] * maps[..., first, :] + weights[:, 1:] * maps[..., second, :]

    return transform


def scalogram(
    x: Float[Array, "*batch time"],
    sfreq: float,
    band: tuple[float, float] = (2.0, 30.0),
    n_scales: int = 28,
    size: int | None = None,
) -> Float[Array, "*batch row column"]:
    """Takes the continuous wavelet transform with a real Morlet wavelet, as PyWavelets' `morl` does.

    These maps are the input of "CSSSTN: a class-sensitive subject-to-subject semantic style transfer
    network for EEG classification in RSVP tasks"; see docs/cssstn.md. The transform is one matrix, so it
    suits trials and not whole recordings.

    Args:
        x: Traces, with time last.
        sfreq: The sampling rate in Hz.
        band: The lowest and the highest centre frequency, in Hz.
        n_scales: How many centre frequencies, spaced geometrically.
        size: Resizes each map to a square of this side.

    Returns:
        Signed coefficients. A row is a scale, highest frequency first, and a column is a time.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.signal import scalogram
        >>> scalogram(np.zeros((8, 125)), sfreq=125).shape
        (8, 28, 125)
        >>> scalogram(np.zeros((8, 125)), sfreq=125, size=32).shape
        (8, 32, 32)
    """
    x = Axes().floats("x", x, "... time")
    require(0 < band[0] < band[1] <= sfreq / 2, f"band must rise from above 0 Hz up to Nyquist, not {band}.")
    require(n_scales >= 1 and (size is None or size >= 1), "n_scales and size must be 1 or more.")
    length, scales = x.shape[-1], scales_for(band, sfreq, n_scales)
    if size is None:
        return jnp.tensordot(x, jnp.asarray(morlet_matrix(length, scales), x.dtype), 1)
    return square_maps(length, scales, size)(x)
