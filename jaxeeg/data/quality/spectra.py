"""The spectrum and amplitude of each channel, as medians over windows, so that artefacts do not count."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxeeg.data.recording import Recording

Windows = Float[np.ndarray, "window channel time"]

MOST_WINDOWS = 32
LONGEST_WINDOW = 2.0  # seconds

EEG_BAND = (4.0, 40.0)  # above drift, and below line noise
_KAISER = 9.0  # side lobes 66 dB down, since line noise can be a thousand times the EEG
_LOBE = 3.0  # bins to either side of that window's peak
_MIDDLE = (20.0, 35.0)  # Hz
_COARSEST = 2.5  # Hz between bins, beyond which an edge is smeared
_EDGE, _STOPPED = 0.05, 1e-3  # of the density there


def trends_of(windows: Float[np.ndarray, "*batch time"]) -> Float[np.ndarray, "*batch time"]:
    """Returns cubic trends. The fit is tapered, or strong line noise would pass for one."""
    length = windows.shape[-1]
    powers, weights = np.vander(np.linspace(-1, 1, length), 4), np.hanning(length + 2)[1:-1, None]
    return windows @ (np.linalg.pinv(powers * weights) * weights.T).T @ powers.T


class Spectra(NamedTuple):
    """Some windows' power.

    Attributes:
        hz: The frequencies.
        density: In µV² a hertz, after a cubic trend is taken out.
        trend: That trend's deviation in µV.
    """

    hz: Float[np.ndarray, " frequency"]
    density: Float[np.ndarray, "channel frequency"]
    trend: Float[np.ndarray, " channel"]

    @classmethod
    def of(cls, windows: Windows, sfreq: float) -> "Spectra":
        """Measures windows of four samples or more. Flat ones count only if all are flat."""
        is_live = np.ptp(windows, axis=-1).any(-1)
        windows = np.asarray(windows[is_live] if is_live.any() else windows, float)
        length = windows.shape[-1]
        taper = np.kaiser(length, _KAISER)
        trends = trends_of(windows)
        spectra = np.fft.rfft((windows - trends) * taper)
        density = 2 * np.median(np.abs(spectra) ** 2, 0) / (sfreq * taper @ taper)
        return cls(np.fft.rfftfreq(length, 1 / sfreq), density, np.median(trends.std(-1), 0))

    def between(self, low: float, high: float) -> Float[np.ndarray, "channel bin"]:
        """Returns the density within a band."""
        return self.density[:, (low <= self.hz) & (self.hz <= high)]

    @property
    def amplitudes(self) -> Float[np.ndarray, " channel"]:
        """The EEG's deviation in µV, from 4 to 40 Hz."""
        return np.sqrt(self.between(*EEG_BAND).sum(1) * self.hz[1])

    def peak(self, hz: float) -> tuple[Float[np.ndarray, " channel"], Float[np.ndarray, " channel"]]:
        """Returns a line's deviation in µV, and its density over that of the higher of its two flanks."""
        lobe = max(_LOBE * self.hz[1], 2.0)
        line, flanks = self.between(hz - lobe, hz + lobe), []
        for side in (self.between(hz - 2 * lobe, hz - lobe), self.between(hz + lobe, hz + 2 * lobe)):
            flanks += [np.median(side, 1)] if side.size else []
        floor = np.max(flanks, 0) if flanks else line.max(1)
        excess = np.maximum(line.sum(1) - floor * line.shape[1], 0)
        height = self.density[:, np.abs(self.hz - hz).argmin()]
        return np.sqrt(excess * self.hz[1]), height / np.maximum(floor, np.finfo(float).tiny ** 0.5)

    def low_pass(self) -> float:
        """Returns the frequency beyond which the recording's own filter has left nothing, or else 0."""
        density = np.median(self.density, 0)
        middle = density[(_MIDDLE[0] <= self.hz) & (self.hz <= _MIDDLE[1])]
        if not middle.any() or self.hz[1] > _COARSEST:
            return 0.0
        # Medians over 6 Hz, which no line or notch moves.
        smooth = np.array([np.median(density[np.abs(self.hz - hz) <= 3]) for hz in self.hz])
        faded = np.flatnonzero((self.hz > _MIDDLE[1]) & (smooth < _EDGE * np.median(middle)))
        is_stopped = len(faded) and np.median(smooth[faded[0] :]) < _STOPPED * np.median(middle)
        return float(round(self.hz[faded[0]])) if is_stopped else 0.0


def spread(count: int) -> np.ndarray:
    """Returns the indices of the windows that stand for so many."""
    return np.unique(np.linspace(0, count - 1, MOST_WINDOWS).astype(int))


def windows_of(recording: Recording) -> Windows:
    """Returns windows from all over a recording, whatever its events. Missing samples are 0."""
    n_segments, _, n_times = recording.signals.shape
    length = min(round(LONGEST_WINDOW * recording.sfreq), n_times)
    segments, numbers = np.divmod(spread(n_segments * (n_times // length)), n_times // length)
    starts = zip(segments, numbers * length, strict=True)
    return np.nan_to_num([recording.signals[segment, :, first : first + length] for segment, first in starts])
