"""Whether a trial holds a response to any SSVEP stimulus. It needs no label and no phase locking.

At a stimulus's frequency, the channels' Fourier coefficients y are set against S, the summed products of
those at the m frequencies beside it. Without a response, y is one more of those, and Hotelling's
T² = Re(y)ᵀ S⁻¹ Re(y) + Im(y)ᵀ S⁻¹ Im(y) is near a multiple of F with 2C and 2m − C + 1 degrees of freedom.
"""

import functools
from collections.abc import Sequence

import numpy as np
import scipy
from jaxtyping import Float

from jaxeeg.errors import NotApplicable
from jaxeeg.signal.filter_bank import HIGHEST_EDGE

_HARMONICS = 2
_REACH, _LOWEST = 4.0, 2.0  # Hz
_GUARD = 2  # bins that a response leaks into
_TAPER = 0.2
_RIDGE = 1e-4  # so that an average reference leaves S regular
_LINES = (50.0, 60.0)  # Hz
_SMALLEST_P = 1e-300


@functools.lru_cache(maxsize=256)
def _waves(hz: float, sfreq: float, n_times: int, n_channels: int) -> Float[np.ndarray, "time 2*frequency"]:
    """Returns the tapered cosine and sine at a frequency, and then at those beside it."""
    step = sfreq / n_times
    bins = np.arange(_GUARD, max(int(_REACH / step), _GUARD + n_channels) + 1)
    beside = hz + step * np.concatenate([bins, -bins])
    beside = beside[(beside > _LOWEST) & (beside < HIGHEST_EDGE * sfreq)]
    if len(beside) <= n_channels:
        raise NotApplicable(
            f"telling use from idleness on {n_channels} channels needs a longer window, or fewer channels"
        )
    angles = 2 * np.pi * np.outer(np.arange(n_times) / sfreq, [hz, *beside])
    waves = np.stack([np.cos(angles), np.sin(angles)], -1).reshape(n_times, -1)
    return scipy.signal.windows.tukey(n_times, _TAPER)[:, None] * waves


def _surprise_at(steps: Float[np.ndarray, "trial channel time"], hz: float, sfreq: float) -> np.ndarray:
    _, n_channels, n_times = steps.shape
    coefficients = steps @ _waves(hz, sfreq, n_times, n_channels)
    at, beside = coefficients[..., :2], coefficients[..., 2:]
    noise = beside @ beside.mT
    noise += (_RIDGE * noise.diagonal(0, 1, 2)[..., None] + 1e-200) * np.eye(n_channels)
    size, freedom = np.sum(at * np.linalg.solve(noise, at), (1, 2)), beside.shape[-1] - n_channels + 1
    p = scipy.special.fdtrc(2 * n_channels, freedom, size * freedom / (2 * n_channels))
    return -np.log(np.maximum(p, _SMALLEST_P))


def surprise(
    windows: Float[np.ndarray, "trial channel time"], sfreq: float, frequencies: Sequence[float]
) -> Float[np.ndarray, " trial"]:
    """Returns −log of the chance that EEG with no response shows so strong a one, at any of the stimuli.

    Harmonics are joined by Fisher's method, and stimuli by Šidák's correction.
    """
    # Differences flatten the spectrum, so that both sides of a frequency are like it.
    steps = np.diff(np.asarray(windows, float), prepend=windows[..., :1])
    leak, p_values = _GUARD * sfreq / windows.shape[-1], []
    for hz in frequencies:
        multiples = [hz * order for order in range(2, _HARMONICS + 1) if hz * order < HIGHEST_EDGE * sfreq]
        clear = [hz, *(each for each in multiples if all(abs(each - line) >= leak for line in _LINES))]
        total = sum(_surprise_at(steps, each, sfreq) for each in clear)
        p_values.append(scipy.special.gammaincc(len(clear), total))
    least = np.clip(np.min(p_values, 0), _SMALLEST_P, 1 - 1e-15)
    return -np.log(-np.expm1(len(p_values) * np.log1p(-least)))
