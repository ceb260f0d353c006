"""A speller's flashes: which symbols each lit, and which selection it belongs to."""

import dataclasses
import math
from collections.abc import Container, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxeeg.data.cohort import Trials
from jaxeeg.data.recording import Event, Recording

if TYPE_CHECKING:
    from jaxeeg.data.preprocessing.plan import Preprocessing

UNLABELLED = "flash of no class"
"""The code of a flash that no class's event goes with, as in free spelling."""

_SAME_MOMENT = 0.01  # seconds
_SHORTEST_PAUSE, _PAUSE_IN_INTERVALS = 1.0, 5.0  # for a pause that the manifest does not state
_FAR_APART = 60.0  # seconds


def stimuli_of(symbols: Mapping[str, Sequence[str]]) -> dict[tuple[int, ...], tuple[str, ...]]:
    """Returns each set of symbols that flashes together, with its codes.

    Codes that light the same symbols are one stimulus, so a code that marks a target gives nothing away.
    """
    stimuli: dict[tuple[int, ...], tuple[str, ...]] = {}
    for code in dict.fromkeys(code for codes in symbols.values() for code in codes):
        lit = tuple(index for index, codes in enumerate(symbols.values()) if code in codes)
        stimuli[lit] = (*stimuli.get(lit, ()), code)
    return stimuli


class Selector:
    """Tells, from the flashes so far, where a selection ends: at a count, a pause or a marker."""

    def __init__(self, plan: "Preprocessing") -> None:
        self._n_stimuli, self._repetitions, self._pause = len(plan.stimuli), plan.info.repetitions, plan.pause
        self._count, self._first, self._last, self._rests = 0, 0.0, 0.0, False

    def end(self) -> None:
        """Ends the selection under way."""
        self._count = 0

    def is_over(self, seconds: float) -> bool:
        """Returns whether a flash at that time would begin a selection.

        A pause that the manifest does not state ends one too, or a lost marker or an early stop would shift
        all later ones. But if one follows the first repetition, they are taken to belong between repetitions.
        """
        if self._count in (0, self._n_stimuli * self._repetitions):
            return True
        if self._pause:
            return seconds - self._last > self._pause
        may_rest = self._count == self._n_stimuli or (self._rests and self._count % self._n_stimuli == 0)
        return not may_rest and self._is_long(seconds - self._last)

    def begins(self, onset: float) -> bool:
        """Takes the next flash, and returns whether it begins a selection."""
        if begins := self.is_over(onset):
            self._count, self._first, self._rests = 0, onset, False
        elif self._count == self._n_stimuli:
            self._rests = self._is_long(onset - self._last)
        self._count, self._last = self._count + 1, onset
        return begins

    def _is_long(self, gap: float) -> bool:
        interval = (self._last - self._first) / (self._count - 1) if self._count > 1 else math.inf
        return gap > max(_SHORTEST_PAUSE, _PAUSE_IN_INTERVALS * interval)


class Flashes(NamedTuple):
    """A recording's flashes: each as the event of its class, its stimulus, and its selection from 0."""

    events: list[Event]
    stimuli: list[int]
    selections: list[int]


def flashes_of(recording: Recording, plan: "Preprocessing", class_codes: Container[str]) -> Flashes:
    """Pairs each stimulus with the class's event of the same moment."""
    stimulus_of = {code: index for index, codes in enumerate(plan.stimuli) for code in codes}
    labelled = sorted(event for event in recording.events if event.code in class_codes)
    times = np.array([event.onset for event in labelled])
    shown = [event for event in recording.stimuli or recording.events if event.code in stimulus_of]
    marks = (*recording.events, *recording.stimuli)
    boundaries = sorted({event.onset for event in marks if event.code == plan.boundary}, reverse=True)
    flashes, selector, selection = Flashes([], [], []), Selector(plan), -1
    for event in sorted(shown):
        while boundaries and boundaries[-1] <= event.onset:
            boundaries.pop()
            selector.end()
        selection += selector.begins(event.onset)
        reach = max(_SAME_MOMENT, 1.5 / recording.sfreq)
        nearest = int(np.searchsorted(times, event.onset - reach))
        is_paired = nearest < len(times) and times[nearest] <= event.onset + reach
        flashes.events.append(event._replace(code=labelled[nearest].code if is_paired else UNLABELLED))
        flashes.stimuli.append(stimulus_of[event.code])
        flashes.selections.append(selection)
    return flashes


def with_flash_row(
    signals: Float[np.ndarray, "flash channel time"],
    stimuli: np.ndarray,
    gaps: np.ndarray,
    begins: np.ndarray,
) -> Float[np.ndarray, "flash channel_and_flash time"]:
    """Returns epochs as a method that `spells` takes them. See `Method`."""
    row = np.zeros((len(signals), 1, signals.shape[-1]), np.float32)
    row[:, 0, :3] = np.transpose([stimuli, np.minimum(gaps, _FAR_APART), begins])
    return np.concatenate([signals, row], 1)


def for_spelling(trials: Trials) -> Trials:
    """Returns flashes with their further row. They may be several people's, each in recorded order."""
    assert trials.stimuli is not None and trials.selections is not None
    gaps = np.diff(trials.onsets, prepend=np.inf)
    is_apart = (gaps < 0) | (np.diff(trials.recordings, prepend=-1) != 0)
    begins = is_apart | (np.diff(trials.selections, prepend=-1) != 0)
    signals = with_flash_row(trials.signals, trials.stimuli, np.where(is_apart, _FAR_APART, gaps), begins)
    return dataclasses.replace(trials, signals=signals)
