"""The latest samples of a stream, from which trials are cut by the studies' own preprocessing."""

import copy
import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from jaxeeg.data.channels import is_eog
from jaxeeg.data.preprocessing.cleaning import Cleaner
from jaxeeg.data.preprocessing.cutting import cut_recording
from jaxeeg.data.preprocessing.filtering import ending_filter
from jaxeeg.data.preprocessing.plan import Preprocessing
from jaxeeg.data.preprocessing.repair import Repair
from jaxeeg.data.preprocessing.windows import Cues, DropReasons
from jaxeeg.data.quality import faults
from jaxeeg.data.recording import Event, Recording
from jaxeeg.errors import require

LATEST_MARKER = 10.0  # seconds after its trial's end

_SETTLING = 2.0  # seconds after which a notch filter has forgotten where it began
_BLINKS = 30.0  # seconds that the eye channels are regressed on

_Samples = Float[np.ndarray, "channel time"]


class Dropped(Exception):
    """A trial cannot be cut. Its text is the drop reason."""


class TrialBuffer:
    """Holds a fixed number of samples. They are counted from the stream's start, gaps included.

    Attributes:
        count: The samples so far.
        room: The most that `append` takes at once.
    """

    def __init__(
        self, plan: Preprocessing, sfreq: float, channels: Sequence[str], note: Callable[[str], None]
    ) -> None:
        self._plan, self._sfreq, self._channels, self._note = plan, sfreq, tuple(channels), note
        self._cleaner, seconds = Cleaner(plan, one_stream=True), _SETTLING
        if plan.blinks and any(map(is_eog, channels)):
            note(f"Blinks are regressed out by the last {_BLINKS:g} s, where a recording has all its past.")
            seconds = _BLINKS
        self._history = round(seconds * sfreq)
        if plan.continuous:
            self._history += ending_filter(sfreq, plan.info.sfreq, plan.band, plan.notch).history
        first, end = self.span(0.0)
        self.room = math.ceil(sfreq)
        self._kept = self._history + end - first + round(LATEST_MARKER * sfreq) + self.room
        self._samples = np.zeros((len(channels), 2 * self._kept))
        self.count = self._held = self._unbroken_from = 0
        repair = Repair(self._recording(self._samples[:, :1]), plan.info.channels, (), plan.interpolate)
        require(
            repair.possible,
            f"The decoder needs the channel {', '.join(repair.lost)}, which cannot be interpolated from "
            f"{', '.join(channels)}. Correct those names, or make a decoder for these channels.",
        )

    def append(self, samples: _Samples) -> None:
        """Adds at most `room` samples."""
        if self._held + samples.shape[1] > self._samples.shape[1]:
            self._samples[:, : self._kept] = self._samples[:, self._held - self._kept : self._held]
            self._held = self._kept
        self._samples[:, self._held : self._held + samples.shape[1]] = samples
        self._held += samples.shape[1]
        self.count += samples.shape[1]

    def skip(self, count: int) -> None:
        """Lets the clock pass over samples that were lost. No filter runs across them."""
        self.count += count
        self._held, self._unbroken_from = 0, self.count

    def latest(self, seconds: float) -> _Samples:
        """Returns the last samples, as they came."""
        return self._samples[:, max(self._held - round(seconds * self._sfreq), 0) : self._held]

    def span(self, onset: float) -> tuple[int, int]:
        """Returns the first sample of an event's windows, and the one after their last."""
        cues = Cues(np.zeros(1, int), np.array([onset]))
        firsts, ends = zip(
            *(cues.samples(window, self._sfreq) for window in self._plan.windows.values()), strict=True
        )
        return int(np.min(firsts)), int(np.max(ends))

    def cut(self, onset: float, trying: bool = False) -> dict[str, np.ndarray]:
        """Returns an event's preprocessed `signals`, and any `rest`. It raises Dropped if there are none.

        A trial that is only `trying` may be unfinished. Its past is then mirrored, and it leaves no trace.
        """
        (first, end), oldest = self.span(onset), self.count - self._held
        if first < self._unbroken_from:
            raise Dropped("cross a gap" if self._unbroken_from else "begin before the first sample")
        begin = max(first - self._history, self._unbroken_from)
        if begin < oldest:
            raise Dropped(f"have a marker that comes over {LATEST_MARKER:g} s after their end")
        samples = self._samples[:, begin - oldest : min(end, self.count) - oldest]
        samples = np.pad(samples, ((0, 0), (0, end - begin - samples.shape[1])), "reflect")
        events = [Event((round(onset * self._sfreq) - begin) / self._sfreq, "")]
        cleaner, drops = copy.deepcopy(self._cleaner) if trying else self._cleaner, DropReasons(events)
        notes: list[str] = []
        cut = list(
            cut_recording(self._recording(samples), Cues.of(events), drops, self._plan, cleaner, notes)
        )
        for note in () if trying else (*notes, *self._findings()):
            self._note(note)
        if not cut:
            raise Dropped(drops.reasons[0])
        return {name: rows[0] for name, rows in cut[0][1].items()}

    def rehearsal(self) -> "TrialBuffer":
        """Returns a buffer like this one that is full of noise, and says nothing."""
        other = TrialBuffer(self._plan, self._sfreq, self._channels, lambda _: None)
        other._samples[:] = 10 * np.random.default_rng(0).normal(size=other._samples.shape)
        other.count = other._held = other._kept
        return other

    def _findings(self) -> list[str]:
        findings, self._cleaner.findings = self._cleaner.findings, []
        return list(faults.notes_on({"The stream": findings}, heading=""))

    def _recording(self, samples: _Samples) -> Recording:
        return Recording("The stream", samples[None], self._sfreq, self._channels, ())


def for_live_use(plan: Preprocessing, n_times: int, with_rest: bool) -> Preprocessing:
    """Returns a decoder's preprocessing, causal, for the first so many samples of its trials."""
    info = dataclasses.replace(plan.info, n_times=n_times)
    return dataclasses.replace(plan, info=info, causal=True, rest=plan.rest if with_rest else None)
