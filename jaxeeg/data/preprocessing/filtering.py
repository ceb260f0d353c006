"""Notch, band-pass and resampling, for whole recordings and for single windows."""

import functools
import math
from fractions import Fraction

import mne
import numpy as np
import scipy
from jaxtyping import Float

_Samples = Float[np.ndarray, "*batch time"]

_BUTTERWORTH_ORDER = 4
_NOTCH_QUALITY = 30.0
_LONGEST_BY_MATRIX = 1024  # samples; beyond, the recursion is faster
RESAMPLER_REACH = 10  # samples at the lower rate


def _ratio(sfreq: float, target: float) -> Fraction:
    return Fraction(target / sfreq).limit_denominator(10_000)


def resample(samples: _Samples, sfreq: float, target: float) -> Float[np.ndarray, "*batch new_time"]:
    """Changes the sampling rate, keeping the first sample's time."""
    if sfreq == target:
        return samples
    up, down = _ratio(sfreq, target).as_integer_ratio()
    # The polyphase filter's ripple would turn an electrode's large offset into a tone.
    offset = samples.mean(-1, keepdims=True)
    return offset + scipy.signal.resample_poly(samples - offset, up, down, axis=-1, padtype="edge")


def filter_windows(
    windows: _Samples, sfreq: float, band: tuple[float, float] | None, notch: float | None
) -> _Samples:
    """Filters each window alone, forwards and backwards, so that nothing outside it can enter."""
    if not (notch or band):
        return windows
    if band and band[0]:
        windows = windows - windows.mean(-1, keepdims=True)
    length = windows.shape[-1]
    if length > _LONGEST_BY_MATRIX:
        return _both_ways(windows, sfreq, band, notch)
    matrix = _both_ways_matrix(length, sfreq, band and (band[0], band[1]), notch)
    return (windows.reshape(-1, length) @ matrix).reshape(windows.shape)


@functools.lru_cache(maxsize=4)
def _both_ways_matrix(
    length: int, sfreq: float, band: tuple[float, float] | None, notch: float | None
) -> Float[np.ndarray, "time filtered_time"]:
    return np.ascontiguousarray(_both_ways(np.eye(length), sfreq, band, notch))


def _both_ways(
    windows: _Samples, sfreq: float, band: tuple[float, float] | None, notch: float | None
) -> _Samples:
    sections = []
    if notch:
        sections.append(scipy.signal.tf2sos(*scipy.signal.iirnotch(notch, _NOTCH_QUALITY, fs=sfreq)))
    if band:
        edges, kind = (band, "bandpass") if band[0] else (band[1], "lowpass")
        sections.append(scipy.signal.butter(_BUTTERWORTH_ORDER, edges, kind, fs=sfreq, output="sos"))
    # An even mirror adds no step, where an odd one would pivot on a single noisy sample.
    length = windows.shape[-1]
    return scipy.signal.sosfiltfilt(np.vstack(sections), windows, padtype="even", padlen=length - 1)


def filter_continuous(
    samples: _Samples, sfreq: float, band: tuple[float, float] | None, notch: float | None
) -> _Samples:
    """Applies MNE's zero-phase FIR filters to whole recordings."""
    if notch:
        samples = mne.filter.notch_filter(samples, sfreq, notch, verbose="error")
    if band:
        if band[0]:
            samples = samples - samples.mean(-1, keepdims=True)
        samples = mne.filter.filter_data(samples, sfreq, band[0] or None, band[1], verbose="error")
    return samples


@functools.lru_cache(maxsize=4)
def ending_filter(
    sfreq: float, target: float, band: tuple[float, float] | None, notch: float | None
) -> "EndingFilter":
    """Returns the filter of those settings, which is designed only once."""
    return EndingFilter(sfreq, target, band, notch)


class EndingFilter:
    """Resamples and filters a window as `filter_continuous` would if the recording ended with it.

    The filters have zero phase and see the true past. Beyond the window's end they see its mirror image.

    Attributes:
        history: How many samples before a window the filters reach.
    """

    def __init__(
        self, sfreq: float, target: float, band: tuple[float, float] | None, notch: float | None
    ) -> None:
        self._rates, self._centred = (sfreq, target), bool(band and band[0])
        self._taps = np.ones(1)
        if notch:  # the stop band of MNE's notch_filter
            reach = notch / 400 + 0.5
            edges = {"l_trans_bandwidth": 0.5, "h_trans_bandwidth": 0.5}
            self._taps = mne.filter.create_filter(
                None, target, notch + reach, notch - reach, **edges, verbose="error"
            )
        if band:
            passing = mne.filter.create_filter(None, target, band[0] or None, band[1], verbose="error")
            self._taps = np.convolve(self._taps, passing)
        ratio = _ratio(sfreq, target)
        needed = len(self._taps) // 2 + (RESAMPLER_REACH * max(float(ratio), 1.0) if sfreq != target else 0)
        # Whole cycles of the ratio, so that both rates have a sample at the window's start.
        cycles = math.ceil(needed / ratio.numerator)
        self.history, self._new_history = cycles * ratio.denominator, cycles * ratio.numerator

    def apply(self, samples: _Samples, length: int) -> Float[np.ndarray, "*batch length"]:
        """Returns the windows of `length` new samples that follow the history."""
        half = len(self._taps) // 2
        samples = resample(samples, *self._rates)
        samples = samples.take(self._new_history + np.arange(-half, length), axis=-1, mode="clip")
        if self._centred:
            samples = samples - samples.mean(-1, keepdims=True)
        mirrored = np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(0, half)], "reflect")
        return scipy.signal.fftconvolve(mirrored, self._taps[(None,) * (samples.ndim - 1)], "valid", axes=-1)
