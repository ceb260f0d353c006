"""Where events' windows lie in a recording, and which of them it cannot fill."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxeeg.data.preprocessing.plan import Preprocessing
from jaxeeg.data.recording import Event, Recording, Window

_Flags = Bool[np.ndarray, " event"]

_SAME_MOMENT = 1.5  # samples
_ROUNDING = 0.01  # samples; FIF stores the times of annotations in single precision


class Cues(NamedTuple):
    """Events as arrays: the segment that each lies in, and its seconds from that segment's start."""

    segments: Int[np.ndarray, " event"]
    onsets: Float[np.ndarray, " event"]

    @classmethod
    def of(cls, events: Sequence[Event]) -> "Cues":
        """Returns the segments and onsets of some events."""
        return cls(np.array([event.segment for event in events]), np.array([event.onset for event in events]))

    def take(self, rows: np.ndarray | slice) -> "Cues":
        """Returns some of the cues."""
        return Cues(self.segments[rows], self.onsets[rows])

    def samples(
        self, window: Window, rate: float
    ) -> tuple[Int[np.ndarray, " event"], Int[np.ndarray, " event"]]:
        """Returns each window's first sample, and the one after its last."""
        first = np.rint(self.onsets * rate).astype(int) + round(window[0] * rate)
        return first, first + window_length(window, rate)


class DropReasons:
    """The first drop reason of each event of a recording, or "" while it has none."""

    def __init__(self, events: Sequence[Event]) -> None:
        self.reasons = np.array([event.fault for event in events], object)

    @property
    def usable(self) -> _Flags:
        """Which events have no drop reason."""
        return self.reasons == ""

    def drop(self, reason: str, rows: np.ndarray) -> None:
        """Gives a reason to the events at some indices or mask, unless they have one."""
        self.reasons[rows] = [earlier or reason for earlier in self.reasons[rows]]


def window_length(window: Window, rate: float) -> int:
    """Returns the samples in a window."""
    return max(round((window[1] - window[0]) * rate), 1)


def cut(
    signals: np.ndarray, cues: Cues, window: Window, rate: float
) -> Shaped[np.ndarray, "event channel time"]:
    """Returns a window per event. Where rounding puts it beyond its segment, the edge sample is repeated."""
    firsts, ends = cues.samples(window, rate)
    windows = []
    for segment, first, end in zip(cues.segments.tolist(), firsts.tolist(), ends.tolist(), strict=True):
        if first >= 0 and end <= signals.shape[-1]:
            windows.append(signals[segment, :, first:end])
        else:
            windows.append(signals[segment].take(np.arange(first, end), axis=-1, mode="clip"))
    return np.stack(windows)


def touching(flags: Bool[np.ndarray, "segment time"], cues: Cues, plan: Preprocessing, rate: float) -> _Flags:
    """Returns which events have a flagged sample in a window."""
    touched = np.zeros(len(cues.onsets), bool)
    if flags.any():
        counts = np.pad(np.cumsum(flags, axis=1), ((0, 0), (1, 0)))
        for window in plan.windows.values():
            first, end = np.clip(cues.samples(window, rate), 0, flags.shape[1])
            touched |= counts[cues.segments, end] > counts[cues.segments, first]
    return touched


def _overlapping(
    firsts: Float[np.ndarray, " event"], ends: Float[np.ndarray, " event"], spans: Float[np.ndarray, "span 2"]
) -> _Flags:
    """Returns which intervals end after some span starts, and start before it ends."""
    spans = spans[np.argsort(spans[:, 0])]
    latest_end = np.append(-np.inf, np.maximum.accumulate(spans[:, 1]))
    return latest_end[np.searchsorted(spans[:, 0], ends)] > firsts


def timing_faults(
    recording: Recording, cues: Cues, labels: Int[np.ndarray, " event"], plan: Preprocessing
) -> Iterator[tuple[str, _Flags]]:
    """Yields each drop reason that follows from timing alone, with a mask of the events that it hits."""
    rate = recording.sfreq
    windows = [cues.samples(window, rate) for window in plan.windows.values()]
    for first, end in windows:
        yield "reach beyond the recording", (first < 0) | (end > recording.signals.shape[-1])
    # A break between an event and its window shifts the window, even if it does not split it.
    firsts, ends = zip(cues.samples((0.0, 0.0), rate), *windows, strict=True)
    first, end = np.min(firsts, axis=0), np.max(ends, axis=0)
    joints = np.array([each.sample for each in recording.breaks], float)
    yield "cross a break", _overlapping(first, end, np.stack([joints, joints], 1))
    bad = np.reshape(recording.bad_spans, (-1, 2)) * rate + (_ROUNDING, -_ROUNDING)
    for first, end in windows:
        yield "overlap a span marked bad", _overlapping(first, end, bad)
    yield from _coincidences(cues, labels, len(plan.info.classes), rate)


def _coincidences(
    cues: Cues, labels: Int[np.ndarray, " event"], n_classes: int, rate: float
) -> Iterator[tuple[str, _Flags]]:
    order = np.lexsort((cues.onsets, cues.segments))
    order = order[labels[order] < n_classes]  # a decoder's cues of no class may come with a label
    close = (np.diff(cues.segments[order]) == 0) & (np.diff(cues.onsets[order]) * rate < _SAME_MOMENT)
    moments = np.cumsum(np.append(0, ~close))[: len(order)]
    disputed = moments[1:][close & (np.diff(labels[order]) != 0)]
    everyone = np.arange(len(labels))
    yield "have two classes at one moment", np.isin(everyone, order[np.isin(moments, disputed)])
    yield "repeat the event before", np.isin(everyone, order[1:][close])


def rest_in_task(recording: Recording, events: Sequence[Event], plan: Preprocessing) -> _Flags:
    """Returns which events' rest windows overlap any event's task: its window, or its stored duration."""
    if not plan.rest:
        return np.zeros(len(events), bool)
    cues, rate = Cues.of(events), recording.sfreq
    start, end = plan.windows["signals"]
    apart = cues.segments * 10 * recording.signals.shape[-1]
    lasting = np.maximum([event.duration for event in events], end)
    tasks = np.stack([cues.onsets + min(start, 0), cues.onsets + lasting], 1) * rate + apart[:, None]
    first, last = cues.samples(plan.rest, rate)
    return _overlapping(first + apart + 1, last + apart - 1, tasks)
