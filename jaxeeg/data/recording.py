"""A recording as it was read."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxeeg.errors import require

MOST_SAMPLES = 2_000_000_000  # channels × time points in one file
MOST_CHANNELS = 2048

Window = tuple[float, float]
Segments = Float[np.ndarray, "segment channel time"]
Rows = Int[np.ndarray, " row"]


class Event(NamedTuple):
    """A cue or stimulus.

    Attributes:
        onset: Seconds of samples from the start of its segment.
        code: Its code, as `event_code` spells it.
        segment: Which segment it lies in.
        block: Its block, if one is stored.
        duration: Seconds that it lasts, if that is stored.
        fault: Its drop reason if it can give no trial, such as "fall in a pause", and otherwise empty.
    """

    onset: float
    code: str
    segment: int = 0
    block: int | None = None
    duration: float = 0.0
    fault: str = ""


class Break(NamedTuple):
    """A sample that does not follow on from the one before, and the seconds that the clock ran between."""

    sample: int
    lost: float = 0.0


class Layout(NamedTuple):
    """A recording's rate and channels."""

    sfreq: float
    channels: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Recording:
    """Unprocessed samples and their events.

    Attributes:
        origin: Its name in messages.
        signals: A continuous recording is one segment; trials stored already cut are a segment each.
        sfreq: The sampling rate in Hz.
        channels: The names of its electrodes and eye channels.
        events: Its cues and other events.
        bads: The channels that its files mark as bad.
        session: Its session's name.
        is_run: Whether it is one run of several, and so a block.
        breaks: Pauses, joints and lost packets of a continuous recording, in order.
        bad_spans: Seconds of a continuous recording that are marked as bad.
        notes: What its reader repaired, left out or guessed.
        first_sample: The number that its format gives its first sample.
        first_time: The timestamp of its first sample, in seconds.
        cut_at: For trials already cut, each event's time in the recording that they came from, if known.
        reference: The reference that its channels' names state, as `CPz` for `C3-CPz`, and otherwise empty.
        stimuli: A speller's flashes, where they are stored apart from its events.
    """

    origin: str
    signals: Float[np.ndarray, "segment channel time"]
    sfreq: float
    channels: tuple[str, ...]
    events: tuple[Event, ...]
    bads: tuple[str, ...] = ()
    session: str = ""
    is_run: bool = False
    breaks: tuple[Break, ...] = ()
    bad_spans: tuple[Window, ...] = ()
    notes: tuple[str, ...] = ()
    first_sample: int = 0
    first_time: float = 0.0
    cut_at: tuple[float, ...] = ()
    reference: str = ""
    stimuli: tuple[Event, ...] = ()

    @property
    def layout(self) -> Layout:
        """The rate and channels."""
        return Layout(self.sfreq, self.channels)

    @property
    def stretches(self) -> list[slice]:
        """The unbroken stretches of samples."""
        edges = [0, *(each.sample for each in self.breaks), self.signals.shape[-1]]
        return [slice(first, end) for first, end in itertools.pairwise(edges)]


def require_size(n_samples: float) -> None:
    """Refuses a file with more than MOST_SAMPLES samples."""
    require(n_samples <= MOST_SAMPLES, f"it exceeds {MOST_SAMPLES:,} samples. Split it.")


def event_code(value: object) -> str:
    """Returns one spelling for 769, 769.0 and "769", and for text that differs in spaces or case."""
    text = " ".join(str(value).split())
    try:
        number = float(text.replace(",", ".").replace("_", "?"))
    except ValueError:
        return text.casefold()
    return str(int(number)) if number.is_integer() else repr(number)


def on_samples(events: Iterable[Event], breaks: Sequence[Break], sfreq: float) -> tuple[Event, ...]:
    """Converts onsets and durations from clock time to sample time, by taking out the time lost in breaks."""
    if not any(each.lost for each in breaks):
        return tuple(events)
    starts = np.array([0, *(each.sample for each in breaks)]) / sfreq
    ends = np.append(starts[1:], np.inf)
    lost = np.cumsum([0.0, *(each.lost for each in breaks)])
    resumed, half_sample = starts + lost, 0.5 / sfreq

    def sample_time(clock: float) -> tuple[float, bool]:
        """Returns the seconds of samples before a clock time, and whether that moment was recorded."""
        stretch = int(np.searchsorted(resumed[1:], clock + half_sample, "right"))
        seconds = clock - lost[stretch]
        return float(min(seconds, ends[stretch])), seconds < ends[stretch] - half_sample

    def moved(event: Event) -> Event:
        onset, recorded = sample_time(event.onset)
        end, _ = sample_time(event.onset + event.duration)
        fault = event.fault if recorded else "fall in a pause"
        return event._replace(onset=onset, duration=end - onset, fault=fault)

    return tuple(map(moved, events))
