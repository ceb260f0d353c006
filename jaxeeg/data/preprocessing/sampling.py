"""The filtered windows of events in a repaired recording. No filter runs across a break."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from jaxeeg.data import storage
from jaxeeg.data.cohort import digest
from jaxeeg.data.preprocessing import blinks, filtering
from jaxeeg.data.preprocessing.plan import Preprocessing
from jaxeeg.data.preprocessing.windows import Cues, cut, window_length
from jaxeeg.data.recording import Recording, Segments, Window

_Windows = Float[np.ndarray, "event channel time"]


def sample_windows(
    recording: Recording, signals: Segments, cues: Cues, plan: Preprocessing
) -> dict[str, np.ndarray]:
    """Returns the fields of `Trials` that come from samples, for events whose windows are all there."""
    rate, count = recording.sfreq, len(cues.onsets)
    arrays = {"trainable": np.ones(count, bool)}
    weights = None
    if plan.blinks and (eyes := blinks.eye_channels(recording)) is not None:
        if plan.causal:
            _, ends = cues.samples(plan.windows["signals"], rate)
            weights, blinked = blinks.regress_so_far(recording, signals[0], eyes, cues.onsets, ends)
            signals = np.vstack([signals[0], eyes - eyes[:, :1]])[None]
        else:
            projected, blinked = blinks.project_out(recording, signals[0], eyes, cues.onsets)
            signals = projected[None]
        arrays["trainable"] = ~blinked
    n_channels = len(plan.info.channels)
    for name, window in plan.windows.items():
        method = _alone
        if plan.continuous and name == "signals":
            method = _with_history if plan.causal else _from_stretches
        arrays[name] = np.empty((count, n_channels, window_length(window, plan.info.sfreq)), np.float32)
        for rows, windows in method(recording, signals, cues, window, plan):
            if weights is not None:
                windows = windows[:, :n_channels] - weights[rows] @ windows[:, n_channels:]
            arrays[name][rows] = windows
    return arrays


def _in_chunks(count: int, signals: Segments, length: int) -> Iterator[np.ndarray]:
    """Yields the indices of `count` windows of `length` samples, in chunks that need little memory."""
    return storage.chunks(np.arange(count), 8 * signals.shape[1] * length)


def window_digests(signals: Segments, cues: Cues, plan: Preprocessing, rate: float) -> np.ndarray:
    """Returns a hash of each event's windows."""
    digests: list[int] = []
    length = sum(window_length(window, rate) for window in plan.windows.values())
    for rows in _in_chunks(len(cues.onsets), signals, length):
        as_read = [cut(signals, cues.take(rows), window, rate) for window in plan.windows.values()]
        digests += map(digest, np.concatenate(as_read, axis=-1, dtype=np.float32))
    return np.array(digests)


def _alone(
    recording: Recording, signals: Segments, cues: Cues, window: Window, plan: Preprocessing
) -> Iterator[tuple[np.ndarray, _Windows]]:
    """Filters each window by itself."""
    rate, target = recording.sfreq, plan.info.sfreq
    length = window_length(window, target)
    for rows in _in_chunks(len(cues.onsets), signals, max(window_length(window, rate), length)):
        samples = filtering.resample(cut(signals, cues.take(rows), window, rate), rate, target)
        if samples.shape[-1] != length:  # rounding at two rates can leave a window a sample long or short
            samples = samples.take(np.arange(length), axis=-1, mode="clip")
        yield rows, filtering.filter_windows(samples, target, plan.band, plan.notch)


def _by_stretch(recording: Recording, cues: Cues) -> Iterator[tuple[slice, np.ndarray, Cues]]:
    """Yields each unbroken stretch that has events, their rows, and their cues timed from its start."""
    joints = [each.sample for each in recording.breaks]
    numbers = np.searchsorted(joints, np.rint(cues.onsets * recording.sfreq), "right")
    stretches = recording.stretches
    for number in np.unique(numbers):
        stretch, rows = stretches[number], np.flatnonzero(numbers == number)
        yield stretch, rows, Cues(cues.segments[rows], cues.onsets[rows] - stretch.start / recording.sfreq)


def _from_stretches(
    recording: Recording, signals: Segments, cues: Cues, window: Window, plan: Preprocessing
) -> Iterator[tuple[np.ndarray, _Windows]]:
    """Filters each unbroken stretch whole, and then cuts."""
    target = plan.info.sfreq
    for stretch, rows, within in _by_stretch(recording, cues):
        samples = filtering.resample(signals[..., stretch], recording.sfreq, target)
        samples = filtering.filter_continuous(samples, target, plan.band, plan.notch)
        for chunk in _in_chunks(len(rows), signals, window_length(window, target)):
            yield rows[chunk], cut(samples, within.take(chunk), window, target)


def _with_history(
    recording: Recording, signals: Segments, cues: Cues, window: Window, plan: Preprocessing
) -> Iterator[tuple[np.ndarray, _Windows]]:
    """Applies the continuous filters to each window and the samples before it, as if nothing came after."""
    rate, target = recording.sfreq, plan.info.sfreq
    ending = filtering.ending_filter(rate, target, plan.band, plan.notch)
    length = ending.history + window_length(window, rate)
    for stretch, rows, within in _by_stretch(recording, cues):
        _, ends = within.samples(window, rate)
        for chunk in _in_chunks(len(rows), signals, 3 * length):
            pasts = (signals[within.segments[row], :, stretch][:, : ends[row]][:, -length:] for row in chunk)
            padded = [np.pad(past, ((0, 0), (length - past.shape[1], 0)), "reflect") for past in pasts]
            yield rows[chunk], ending.apply(np.stack(padded), window_length(window, target))
