"""From timestamps to the samples' clock, which counts samples at the nominal rate."""

import itertools

import numpy as np
from jaxtyping import Float

_GAP = 0.25  # seconds by which samples must be late to count as lost, and not as jitter
_SMOOTHING = 1.0  # seconds to either side
_MEMORY = 30.0


class SampleClock:
    """Remembers the latest samples' timestamps. An amplifier's rate is never quite what it says."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq, self._count = sfreq, 0
        self._stamps, self._seconds = np.zeros(0), np.zeros(0)

    @property
    def latest(self) -> float:
        """The last sample's timestamp."""
        return self._stamps[-1] if len(self._stamps) else -np.inf

    def stretches(self, stamps: Float[np.ndarray, " time"]) -> list[tuple[slice, float]]:
        """Takes timestamps, and returns their unbroken stretches, each with the seconds lost before it."""
        if not len(stamps):
            return []
        late = np.diff(stamps, prepend=self.latest if len(self._stamps) else stamps[0]) - 1 / self._sfreq
        lost = np.where(late > _GAP, np.rint(late * self._sfreq), 0)
        numbers = self._count + np.cumsum(lost + 1) - 1
        self._count, kept = int(numbers[-1]) + 1, max(round(_MEMORY * self._sfreq), len(stamps))
        self._stamps = np.append(self._stamps, stamps)[-kept:]
        self._seconds = np.append(self._seconds, numbers / self._sfreq)[-kept:]
        edges = [*np.union1d(0, np.flatnonzero(lost)).tolist(), len(stamps)]
        return [(slice(first, end), lost[first] / self._sfreq) for first, end in itertools.pairwise(edges)]

    def seconds_at(self, stamp: float) -> float:
        """Returns a moment on the samples' clock. The median offset around it takes the jitter out."""
        distances = np.abs(self._stamps - stamp)
        near = distances <= distances.min() + _SMOOTHING
        return float(stamp - np.median((self._stamps - self._seconds)[near]))
