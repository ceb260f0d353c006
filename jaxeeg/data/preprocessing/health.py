"""What a recording's samples tell of its channels: which are flat, and which are no EEG."""

import numpy as np
import scipy
from jaxtyping import Bool, Float

from jaxeeg.data.recording import Segments

OFTEN_STUCK = 0.05  # share of a recording, from which a stuck channel counts as flat throughout

_LOOKS_A_SECOND = 16
_FEWEST_LOOKS = 4  # so a channel is stuck if it holds one value for a quarter of a second
_SAMPLED_VALUES = 500
_FEW_VALUES = 12


def varying(signals: Segments, axis: int | tuple[int, ...]) -> np.ndarray:
    """Returns where the samples along an axis are not all the same, or all missing."""
    return np.fmax.reduce(signals, axis=axis) > np.fmin.reduce(signals, axis=axis)


class Stuck:
    """Finds where channels hold one value, as at the amplifier's rail, from 16 samples a second for speed."""

    def __init__(self, signals: Segments, sfreq: float) -> None:
        self._stride, self._n_times = max(round(sfreq / _LOOKS_A_SECOND), 1), signals.shape[-1]
        looks = np.ascontiguousarray(signals[..., :: self._stride])
        same = looks[..., 1:] == looks[..., :-1]
        same &= looks[..., :-1] == signals[..., 1 :: self._stride][..., : same.shape[-1]]
        # An opening keeps only the runs of this length or more.
        long_run = np.ones((1, 1, _FEWEST_LOOKS), bool)
        self._held = scipy.ndimage.binary_opening(same, long_run) if same.any() else same
        self._together = 2 * self._held.sum(1, keepdims=True) > signals.shape[1]

    def shares(self) -> Float[np.ndarray, "segment channel"]:
        """Returns for what share of the time each channel is stuck while most others are not."""
        return (self._held & ~self._together).sum(-1) / max(self._held.shape[-1], 1)

    def samples(self, rows: list[int]) -> Bool[np.ndarray, "segment time"]:
        """Returns where any of some channels is stuck while most others are not."""
        return self._at_every_sample((self._held[:, rows] & ~self._together).any(1))

    def dropouts(self) -> Bool[np.ndarray, "segment time"]:
        """Returns where most channels are stuck at once."""
        return self._at_every_sample(self._together[:, 0])

    def _at_every_sample(self, looks: np.ndarray) -> np.ndarray:
        flags = np.zeros((len(looks), self._n_times), bool)
        flags[:, : looks.shape[1] * self._stride] = looks.repeat(self._stride, 1)
        return flags


def stepwise(signals: Segments) -> Bool[np.ndarray, " channel"]:
    """Returns which channels take very few values or seldom change, as labels do, while most do not."""
    n_segments, n_channels, n_times = signals.shape
    if n_segments * (n_times - 1) < _SAMPLED_VALUES:
        return np.zeros(n_channels, bool)
    indices = np.random.default_rng(0).integers(n_segments * (n_times - 1), size=_SAMPLED_VALUES)
    segments, times = np.divmod(np.sort(indices), n_times - 1)
    values = signals[segments, :, times]
    distinct = 1 + np.sum(np.diff(np.sort(values, axis=0), axis=0) > 0, axis=0)
    odd = (distinct <= _FEW_VALUES) | (np.mean(values != signals[segments, :, times + 1], axis=0) < 0.1)
    return odd & (2 * odd.sum() <= n_channels)
