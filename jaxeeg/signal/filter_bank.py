"""The Chebyshev filter bank of SSVEP decoding, which also divides imagery into its rhythms."""

import functools

import numpy as np
import scipy
from jaxtyping import Array, Float

from jaxeeg.signal.zero_phase import Filter, filtered, matrices

Bands = tuple[tuple[float, float], ...]

HIGHEST_EDGE = 0.45  # of the sampling rate, for the pass band of any filter

_HIGHEST_STOP = 0.49
_LOWER_TRANSITION, _UPPER_TRANSITION = 2.0, 10.0  # Hz
_PASS_LOSS, _STOP_LOSS, _RIPPLE = 3.0, 40.0, 0.5  # dB


def sub_bands(sfreq: float, band: tuple[float, ...], count: int) -> Bands:
    """Returns the pass bands [m · low, high] that fit under Nyquist."""
    high = min(band[1], HIGHEST_EDGE * sfreq)
    return tuple((m * band[0], high) for m in range(1, count + 1) if m == 1 or m * band[0] + 4 < high)


def band_weights(count: int) -> Float[np.ndarray, " band"]:
    """Returns m^−1.25 + 0.25."""
    return (np.arange(1, count + 1) ** -1.25 + 0.25).astype(np.float32)


@functools.cache
def _chebyshev(sfreq: float, bands: Bands) -> tuple[Filter, ...]:
    """Returns the Chebyshev type I filter of each pass band."""
    filters = []
    for low, high in bands:
        stop = (max(low - _LOWER_TRANSITION, low / 2), min(high + _UPPER_TRANSITION, _HIGHEST_STOP * sfreq))
        order, edges = scipy.signal.cheb1ord((low, high), stop, _PASS_LOSS, _STOP_LOSS, fs=sfreq)
        sections = scipy.signal.cheby1(order, _RIPPLE, edges, "bandpass", output="sos", fs=sfreq)
        filters.append(Filter.of(sections, 3 * (2 * len(sections) + 1)))
    return tuple(filters)


def in_bands(
    x: Float[Array, "*batch time"], sfreq: float, bands: Bands, last: int = 0
) -> Float[Array, "*batch band kept_time"]:
    """Filters traces forwards and backwards in each band. `last` keeps only so many samples at their end."""
    return filtered(x, _chebyshev(sfreq, bands), last)


def bank_matrix(sfreq: float, bands: Bands, length: int) -> Float[np.ndarray, "band time filtered_time"]:
    """Returns M such that `x @ M[b]` is x filtered forwards and backwards by band b."""
    return matrices(_chebyshev(sfreq, bands), length)


def tilted(x: Float[Array, "*batch time"], sfreq: float, corner: float) -> Float[Array, "*batch time"]:
    """Applies the gain f² / (f² + corner²) with no delay, which leaves no linear trend."""
    sections = scipy.signal.butter(1, min(corner, HIGHEST_EDGE * sfreq), "high", fs=sfreq, output="sos")
    return filtered(x, (Filter.of(sections, x.shape[-1]),))[..., 0, :]
