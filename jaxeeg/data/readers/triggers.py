"""Events in a channel that has a marker for every sample: one event an onset."""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxeeg.data.recording import Event, event_code

_TRIGGER_NAME = re.compile(r"sti\b|sti\d|stim|status|trig|trg|marker|event", re.IGNORECASE)
_SETTLING = 0.01  # seconds within which the lines of a port reach their new state
_MOST_STEPS_IN_A_PULSE = 3
_MOST_CODES = 256

_Steps = Int[np.ndarray, " step"]


class Triggers(NamedTuple):
    """A channel's events, and notes on the glitches that were mended."""

    events: tuple[Event, ...] = ()
    notes: tuple[str, ...] = ()


def is_trigger(name: str) -> bool:
    """Returns whether the name is that of a trigger or marker channel."""
    return bool(_TRIGGER_NAME.match(name.strip()))


def likeliest(channels: Sequence[Triggers], codes: Collection[str]) -> Triggers:
    """Returns the trigger channel with the most class codes among its events, or else with the most codes."""

    def rank(channel: Triggers) -> tuple[int, int]:
        present = {event.code for event in channel.events}
        return len(present.intersection(codes)), len(present) if len(present) <= _MOST_CODES else 0

    return max(channels, key=rank, default=Triggers())


def trigger_events(markers: Float[np.ndarray, " time"], sfreq: float, codes: Collection[str]) -> Triggers:
    """Returns an event wherever the marker changes to a value other than 0 or NaN, glitches aside."""
    markers = np.nan_to_num(np.asarray(markers, float), posinf=0, neginf=0)
    starts, values = _steps(np.arange(len(markers)), markers)
    notes: list[str] = []
    if np.all((values >= 0) & (values < 2**53) & (values % 1 == 0)):  # so they can be the bits of a port
        classes = {int(code) for code in codes if code.isdecimal() and int(code) < 2**53}
        onsets = _port_onsets(starts, values.astype(np.int64), len(markers), sfreq, classes, notes)
    else:
        onsets = list(zip(starts.tolist(), values.tolist(), strict=True))
    events = [Event(start / sfreq, event_code(value)) for start, value in sorted(onsets) if value]
    if events and events[0].onset == 0 and _is_cut_off(starts, values, len(markers)):
        events[0] = events[0]._replace(fault="began before the recording")
    return Triggers(tuple(events), tuple(notes))


def _steps(starts: _Steps, values: np.ndarray) -> tuple[_Steps, np.ndarray]:
    """Returns the starts and values that differ from the value before."""
    changes = np.append(True, values[1:] != values[:-1])[: len(values)]
    return starts[changes], values[changes]


def _is_cut_off(starts: _Steps, values: np.ndarray, n_times: int) -> bool:
    """Returns whether the first pulse is clearly shorter than all the later ones of its code."""
    lengths = np.diff(starts, append=n_times)
    later = lengths[1:-1][values[1:-1] == values[0]]
    return bool(len(later) and lengths[0] < later.min() - max(np.ptp(later), 1))


def _port_onsets(
    starts: _Steps, values: _Steps, n_times: int, sfreq: float, classes: set[int], notes: list[str]
) -> list[tuple[int, int]]:
    passing = _in_passing(values, np.diff(starts, append=n_times), max(round(_SETTLING * sfreq), 2))
    if passing.any():
        notes.append(f"ignored {passing.sum()} trigger values that stood only while the bits were changing.")
        starts, values = _steps(starts[~passing], values[~passing])
    class_bits = int(np.bitwise_or.reduce([0, *classes]))
    if classes and not _is_pulsed(values & class_bits):
        return list(zip(starts.tolist(), values.tolist(), strict=True))
    onsets = []
    if foreign := _foreign_bits(values, classes, class_bits):
        notes.append(f"the trigger bits {foreign:#x} change apart from the cues, and are read on their own.")
        onsets = [
            (start, bits) for start, bits in zip(*_steps(starts, values & foreign), strict=True) if start
        ]
        starts, values = _steps(starts, values & ~foreign)
    echoes = _echoes(values, classes)
    if echoes.any():
        notes.append(f"ignored {echoes.sum()} trigger changes that came while a cue was held.")
    return [*onsets, *zip(starts[~echoes].tolist(), values[~echoes].tolist(), strict=True)]


def _within(bits: np.ndarray, others: np.ndarray) -> np.ndarray:
    return (bits & ~others) == 0


def _in_passing(values: _Steps, lengths: _Steps, settling: int) -> np.ndarray:
    """Returns which values are states between two others, as when bit 0 rises a sample before bit 1."""
    pulses = np.sort(lengths[values > 0])
    usual = pulses[np.searchsorted(np.cumsum(pulses), pulses.sum() / 2)] if len(pulses) else 1
    brief = (lengths <= min(settling, max(usual // 3, 1))) & (usual > 1)
    before, after = np.append(0, values[:-1]), np.append(values[1:], 0)
    between_held = ~np.append(False, brief[:-1]) & ~np.append(brief[1:], False)
    part_of_one = _within(values, before) | _within(values, after)
    mix_of_both = between_held & _within(values, before | after)
    return brief & (values > 0) & (part_of_one | mix_of_both)


def _is_pulsed(values: _Steps) -> bool:
    """Returns True if the marker returns to 0 between cues, and False if it always holds the latest one."""
    values = _steps(np.arange(len(values)), values)[1]
    pulses = np.sum((values > 0) & (np.append(0, values[:-1]) == 0))
    return bool(pulses > 1 and np.sum(values > 0) < _MOST_STEPS_IN_A_PULSE * pulses)


def _overlays(values: _Steps) -> Iterator[tuple[int, int, int]]:
    """Yields (index, earlier bits, added bits) where bits join others and one of the two then falls alone."""
    before, both, after = values[:-2], values[1:-1], values[2:]
    added = both & ~before
    overlaid = (before > 0) & _within(before, both) & ((after == before) | (after == added))
    for index in np.flatnonzero(overlaid):
        yield int(index) + 1, int(before[index]), int(added[index])


def _foreign_bits(values: _Steps, classes: set[int], class_bits: int) -> int:
    """Returns the bits of other devices, such as buttons, a photodiode or inputs that are not wired."""
    foreign = int(np.bitwise_and.reduce(values)) & ~class_bits if len(values) > 2 else 0
    for _, earlier, added in _overlays(values & ~foreign):
        for cue, other in itertools.permutations((earlier, added)):
            if cue in classes and not other & class_bits:
                foreign |= other
    return foreign


def _echoes(values: _Steps, classes: set[int]) -> np.ndarray:
    """Returns the steps that are no onsets, because other bits came and went while a cue was held."""
    echoes = np.zeros(len(values), bool)
    for index, earlier, _ in _overlays(values):
        if earlier in classes and values[index + 1] == earlier:
            echoes[index : index + 2] = True
    return echoes
