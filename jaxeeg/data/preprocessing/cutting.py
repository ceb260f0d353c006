"""From a subject's recordings to their trials, with a drop log of every event."""

import collections
import statistics
from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxeeg.data import drop_log, storage
from jaxeeg.data.cohort import Trials, concatenate, repetitions, with_arrays
from jaxeeg.data.preprocessing import windows
from jaxeeg.data.preprocessing.cleaning import Cleaner
from jaxeeg.data.preprocessing.plan import Preprocessing
from jaxeeg.data.preprocessing.referencing import rereferenced
from jaxeeg.data.preprocessing.repair import bridge_gaps
from jaxeeg.data.preprocessing.sampling import sample_windows, window_digests
from jaxeeg.data.preprocessing.triage import causal_repairs, offline_repairs
from jaxeeg.data.preprocessing.windows import Cues, DropReasons
from jaxeeg.data.quality.faults import Finding
from jaxeeg.data.recording import Event, Recording, Rows
from jaxeeg.data.selections import flashes_of
from jaxeeg.data.sizes import in_band_amplitude, odd_units
from jaxeeg.errors import require

_LONG_WINDOW = 100.0  # seconds; beyond it, a window that holds ten other cues was given in milliseconds


class Prepared(NamedTuple):
    """A subject's trials, and what reading them showed.

    Attributes:
        trials: Those that are left.
        notes: On repairs and drops.
        events: The drop log.
        amplitude: From 2 to 40 Hz, in µV.
        findings: The faults of the signal.
        reference: The one that the last recording's channels are named after, if any.
    """

    trials: Trials
    notes: list[str]
    events: drop_log.DropLog
    amplitude: float
    findings: list[Finding]
    reference: str


def prepare_subject(subject: str, recordings: Iterable[Recording], plan: Preprocessing) -> Prepared:
    """Returns a subject's trials, and what became of their other events."""
    label_of = {code: label for label, codes in enumerate(plan.codes) for code in codes}
    parts: list[Trials] = []
    notes: list[str] = []
    labels: list[int] = []
    amplitudes = {}
    dropped: collections.Counter[str] = collections.Counter()
    unused: collections.Counter[str] = collections.Counter()
    segments_seen = blocks_seen = selections_seen = rest_in_task = 0
    numbered_blocks, cleaner, reference = True, Cleaner(plan), ""
    for recording in recordings:
        notes += (f"{recording.origin}: {note}" for note in (*recording.notes, *_break_notes(recording)))
        known = {*label_of, plan.boundary, *(code for codes in plan.stimuli for code in codes)}
        unused.update(event.code for event in recording.events if event.code not in known)
        events = [event for event in recording.events if event.code in label_of]
        of_speller: dict[str, np.ndarray] = {}
        if plan.stimuli:
            events, of_speller = _flash_events(recording, plan, label_of, selections_seen)
            selections_seen = max(of_speller["selections"], default=selections_seen - 1) + 1
        if not events:
            notes.append(f"{recording.origin}: no event of any class, so it is not used.")
            continue
        cues, drops = Cues.of(events), DropReasons(events)
        blocks = np.array([event.block or 0 for event in events])
        columns = {
            "labels": np.array([label_of[event.code] for event in events]),
            "numbers": len(labels) + np.arange(len(events)),
            "sessions": np.full(len(events), recording.session),
            "blocks": blocks_seen + blocks,
            "recordings": segments_seen + cues.segments,
            "onsets": cues.onsets,
            **of_speller,
        }
        if recording.cut_at:  # the stored trials came from one recording, where they may overlap
            columns["recordings"] = np.full(len(events), segments_seen)
            columns["onsets"] = np.array(recording.cut_at)[cues.segments]
        _require_seconds(recording, cues, plan)
        for reason, faulty in windows.timing_faults(recording, cues, columns["labels"], plan):
            drops.drop(reason, faulty)
        parts += [
            with_arrays(plan.info, arrays | {name: values[rows] for name, values in columns.items()})
            for rows, arrays in cut_recording(recording, cues, drops, plan, cleaner, notes)
        ]
        amplitudes[recording.origin] = in_band_amplitude(recording, plan.info.channels)
        dropped.update(drops.reasons[~drops.usable])
        rest_in_task += np.sum(windows.rest_in_task(recording, events, plan) & drops.usable)
        numbered_blocks &= recording.is_run or events[0].block is not None
        labels += columns["labels"].tolist()
        reference = recording.reference
        segments_seen += len(recording.signals)
        blocks_seen += blocks.max() + 1
    require(
        labels,
        f"No event of subject {subject} has a code of [classes] ({', '.join(label_of)}). "
        f"Codes found: {', '.join(sorted(unused)[:40]) or 'none'}. Correct [classes] or `markers`.",
    )
    log = {drop_log.USED: len(labels) - dropped.total()}
    log |= {drop_log.DROPPED + reason: count for reason, count in dropped.items()}
    reasons = drop_log.reasons(log)
    require(
        parts, f"Subject {subject} has no trial left: {reasons}. Check the windows, in seconds, and the unit."
    )
    trials = parts.pop() if len(parts) == 1 else concatenate(parts.pop(0) for _ in range(len(parts)))
    if np.any(np.diff(trials.numbers) < 0):
        trials = trials.take(np.argsort(trials.numbers))
    if not numbered_blocks:
        trials.blocks[:] = repetitions(np.array(labels))[trials.numbers]
    notes += [*odd_units(amplitudes), *_selection_notes(subject, trials, plan)]
    if reasons:
        notes.append(f"Subject {subject}: dropped {dropped.total()} of {len(labels)} trials: {reasons}.")
    if rest_in_task:
        notes.append(
            f"Subject {subject}: {rest_in_task} rest windows overlap a trial's task, in whole or part. "
            "Shorten the rest window, or leave the subject out."
        )
    if blinked := np.sum(~trials.trainable):
        notes.append(f"Subject {subject}: {blinked} trials with a blink at onset are kept out of training.")
    amplitude = statistics.median_low(amplitudes.values())
    return Prepared(trials, notes, log | drop_log.of_no_class(unused), amplitude, cleaner.findings, reference)


def _flash_events(
    recording: Recording, plan: Preprocessing, label_of: Container[str], first: int
) -> tuple[list[Event], dict[str, np.ndarray]]:
    """Returns a speller's flashes of known codes, with their stimuli and their selections from `first`."""
    require(
        len(recording.signals) == 1,
        f"{recording.origin} is cut into trials, and selections need the flashes' times. Remove `[symbols]`.",
    )
    flashes = flashes_of(recording, plan, label_of)
    require(
        flashes.events or not recording.events,
        f"{recording.origin} has no flash with a code of `[symbols]`. Check those, and `stimuli`.",
    )
    kept = [row for row, event in enumerate(flashes.events) if event.code in label_of]
    stimuli, selections = (np.array(values, int)[kept] for values in flashes[1:])
    return [flashes.events[row] for row in kept], {"stimuli": stimuli, "selections": first + selections}


def _selection_notes(subject: str, trials: Trials, plan: Preprocessing) -> Iterator[str]:
    if trials.selections is None or not (whole := plan.info.repetitions * len(plan.stimuli)):
        return
    sizes = np.unique(trials.selections, return_counts=True)[1]
    if short := np.sum(sizes < whole):
        yield (
            f"Subject {subject}: {short} of {len(sizes)} selections have fewer than {whole} flashes, down to "
            f"{sizes.min()}. If none were dropped or lost, check `repetitions`."
        )


def _break_notes(recording: Recording) -> Iterator[str]:
    if recording.breaks:
        times = [f"{each.sample / recording.sfreq:.2f} s" for each in recording.breaks]
        lost = sum(each.lost for each in recording.breaks)
        kind = f"a pause or lost packets left a gap ({lost:.3g} s in all)" if lost else "stretches are joined"
        yield f"{kind} at {drop_log.some_of(times)}. No trial or filter crosses such a break."


def _require_seconds(recording: Recording, cues: Cues, plan: Preprocessing) -> None:
    """Refuses windows that were plainly given in milliseconds, before any memory is taken for them."""
    between = np.median(np.abs(np.diff(cues.onsets))) if len(cues.onsets) > 1 else np.inf
    for name, (start, end) in plan.windows.items():
        require(
            end - start < max(_LONG_WINDOW, 10 * between) or len(recording.signals) > 1,
            f"The {'rest' if name == 'rest' else 'trial'} window lasts {end - start:g} s, and the events of "
            f"{recording.origin} come {between:.3g} s apart. Give it in seconds, not milliseconds.",
        )


def cut_recording(
    recording: Recording,
    cues: Cues,
    drops: DropReasons,
    plan: Preprocessing,
    cleaner: Cleaner,
    notes: list[str],
) -> Iterator[tuple[Rows, dict[str, np.ndarray]]]:
    """Yields groups of events that give trials, with their samples. Adds to `drops` and `notes`."""
    info, rate = plan.info, recording.sfreq
    length = sum(windows.window_length(window, info.sfreq) for window in plan.windows.values())
    needed = 4 * int(drops.usable.sum()) * len(info.channels) * length
    require(
        needed < storage.memory_bytes() / 2,
        f"{recording.origin}: its trials need {needed / 2**30:,.0f} GB, over half of the memory. "
        "Check that the windows are in seconds, or lower data.sfreq.",
    )
    if rate != info.sfreq:
        notes.append(f"{recording.origin}: resampled from {rate:g} Hz to {info.sfreq:g} Hz.")
    repairs = causal_repairs if plan.causal else offline_repairs
    for rows, repair in repairs(recording, cues, drops, plan, notes):
        signals = repair.signals()
        if repair.lost:
            names = ", ".join(repair.lost)
            notes.append(
                f"{recording.origin}: interpolated {names} (missing, flat, at the rail or marked bad)."
            )
        gaps = np.hstack([bridge_gaps(signals[..., stretch]) for stretch in recording.stretches])
        drops.drop("hold missing samples", rows[windows.touching(gaps, cues.take(rows), plan, rate)])
        rows = rows[drops.usable[rows]]
        if not len(rows):
            continue
        for group, cleaned in cleaner.cleaned(
            recording, rereferenced(recording, signals, plan), cues.take(rows)
        ):
            kept = rows[group]
            arrays = sample_windows(recording, cleaned, cues.take(kept), plan)
            arrays["digests"] = window_digests(signals, cues.take(kept), plan, rate)
            if plan.reject_uv:
                large = np.ptp(arrays["signals"], axis=-1).max(-1) > plan.reject_uv
                drops.drop(f"exceed {plan.reject_uv:g} µV", kept[large])
                kept, arrays = kept[~large], {name: values[~large] for name, values in arrays.items()}
            if len(kept):
                yield kept, arrays
