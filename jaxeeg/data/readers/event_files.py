"""Events in a file beside their recording: a table, or one of MNE's."""

import dataclasses
import math
import re
from collections.abc import Mapping
from pathlib import Path

import mne
import numpy as np
from jaxtyping import Float, Shaped

from jaxeeg.data.folders.manifest import Manifest
from jaxeeg.data.readers import bids
from jaxeeg.data.readers.delimited import column_key, read_columns
from jaxeeg.data.readers.marks import is_mark
from jaxeeg.data.readers.numbers import OTHER_MARK, is_grouped, number_or_nan
from jaxeeg.data.recording import Event, Recording, event_code, on_samples
from jaxeeg.errors import InputError, require

_CODES = ("trial_type", "value", "label", "code", "marker", "event")
_MNE_NAME = re.compile(r".*([-_]eve\.(fif|fif\.gz|txt|lst)|\.eve)", re.IGNORECASE)
_LATEST = 1e9  # seconds


def is_mne_events(path: Path) -> bool:
    """Returns whether a file is named as MNE names its files of events."""
    return bool(_MNE_NAME.fullmatch(path.name))


def named_events_file(path: Path, pattern: str, fields: Mapping[str, str]) -> Path:
    """Returns the file that the manifest's `events` names for a recording."""
    known = {**fields, "stem": path.stem}
    return path.parent / re.sub(r"\{(\w*)\}", lambda field: known.get(field[1].lower(), field[0]), pattern)


def events_file(path: Path, manifest: Manifest, fields: Mapping[str, str]) -> Path | None:
    """Returns the file that holds a recording's events, if it has one."""
    if not manifest.events:
        return None if manifest.markers else bids.side_table(path, "events")
    named = named_events_file(path, manifest.events, fields)
    require(named.is_file(), f"{path}: its `events` file {named.name} is not beside it.")
    return named


def with_events_from(path: Path, recording: Recording, manifest: Manifest) -> Recording:
    """Returns the recording with a file's events in place of its own."""
    require(len(recording.signals) == 1, "its recording is already cut into trials. Remove `events`.")
    notes: list[str] = []
    if is_mne_events(path) or path.suffix.lower() == ".fif":
        first = recording.first_sample
        rows = mne.read_events(path, verbose="error").tolist()
        events = [Event((sample - first) / recording.sfreq, event_code(code)) for sample, _, code in rows]
    else:
        named = (column_key(manifest.labels),) if manifest.labels else _CODES
        events = _table_events(
            read_columns(path, ("onset", "sample", *named)), named, recording, manifest, notes
        )
    return _with_events(recording, events, notes)


def with_listed_events(
    positions: Float[np.ndarray, " event"],
    codes: Shaped[np.ndarray, " event"],
    recording: Recording,
    manifest: Manifest,
) -> Recording:
    """Returns the recording with the events that variables list, by their samples or their seconds."""
    length = recording.signals.shape[-1] / recording.sfreq
    known = positions[np.isfinite(positions)]
    as_seconds = max(np.sum((t >= 0) & (t <= length)) for t in (known, known - recording.first_time))
    may_be_seconds = manifest.first_sample is None or np.any(known % 1 > 0)
    clock = "onset" if may_be_seconds and 2 * as_seconds > len(known) else "sample"
    first = int(recording.origin.lower().endswith(".mat"))
    notes = []
    if clock == "onset":
        notes.append(f"read {manifest.markers} as the events' times in seconds.")
    elif manifest.first_sample is None:
        notes.append(
            f"read {manifest.markers} as the events' samples, from {first}. If not, set `first_sample`."
        )
        manifest = dataclasses.replace(manifest, first_sample=first)
    table = {clock: positions.astype(str).tolist(), "code": codes.astype(str).tolist()}
    events = _table_events(table, ("code",), recording, dataclasses.replace(manifest, decimal="."), notes)
    return _with_events(recording, events, notes)


def _with_events(recording: Recording, events: list[Event], notes: list[str]) -> Recording:
    # Repeated rows count once, but each event with a fault is kept for the drop log.
    distinct = {(event.onset, event.code): event for event in events if not event.fault}
    kept = sorted([*distinct.values(), *(event for event in events if event.fault)])
    if repeats := len(events) - len(kept):
        notes = [*notes, f"{repeats} rows of its events were repeats of others, and are not used."]
    return dataclasses.replace(recording, events=tuple(kept), notes=(*recording.notes, *notes))


def _table_events(
    columns: Mapping[str, list[str]],
    named: tuple[str, ...],
    recording: Recording,
    manifest: Manifest,
    notes: list[str],
) -> list[Event]:
    """Reads `onset` in seconds or else `sample`, with the first `named` column that holds a class's code."""
    clock = "onset" if "onset" in columns else "sample"
    options = [list(map(event_code, columns[name])) for name in named if name in columns]
    require(
        clock in columns and options, f"it needs the column onset or sample, and one of {', '.join(named)}."
    )
    wanted = set(manifest.codes)
    codes = next((option for option in options if wanted.intersection(option)), options[0])
    # With the classes in one column, marks such as BAD_blink may stand in another.
    marks = zip(codes, options[0], strict=True)
    codes = [mark if is_mark(mark) and code not in wanted else code for code, mark in marks]

    decimal = _decimal_mark(columns[clock], clock, manifest)
    if decimal and any(OTHER_MARK[decimal] in cell for cell in columns[clock]):
        notes.append(f"the {clock}s of its events are read with thousands marks.")
    times = np.array([number_or_nan(cell, decimal) for cell in columns[clock]])
    durations = np.nan_to_num([number_or_nan(cell) for cell in columns.get("duration", [""] * len(times))])
    if clock == "sample":
        times = (times - _first_sample(times, recording, manifest, notes)) / recording.sfreq
        durations = durations / recording.sfreq
    elif _are_timestamps(times, recording):
        notes.append("the onsets of its events are read as timestamps on its own clock.")
        times = times - recording.first_time
    events = []
    rows = zip(columns[clock], times.tolist(), durations.tolist(), codes, strict=True)
    for cell, time, duration, code in rows:
        timed = abs(time) < _LATEST
        require(timed or code not in wanted, f"an event {code} has the {clock} {cell!r}. Correct it.")
        event = Event(time, code or "n/a", duration=max(duration, 0.0))
        events.append(event if timed else Event(-math.inf, event.code, fault="have no time"))
    return list(on_samples(events, recording.breaks, recording.sfreq)) if clock == "onset" else events


def _decimal_mark(cells: list[str], clock: str, manifest: Manifest) -> str:
    """Returns a column's decimal mark if times such as 1,049 are ambiguous without it, and else nothing."""
    for mark, other in OTHER_MARK.items():
        marked = [cell for cell in cells if mark in cell]
        if not marked or not all(is_grouped(cell, mark) for cell in marked):
            continue
        if manifest.decimal:
            return manifest.decimal
        as_decimals = np.array([number_or_nan(cell, mark) for cell in cells])
        as_thousands = np.array([number_or_nan(cell, other) for cell in cells])
        unreadable = np.isnan(as_decimals).sum() > np.isnan(as_thousands).sum()
        if clock == "sample":  # samples are whole
            grouped = np.any(as_decimals % 1 > 0) or mark == ","
        else:  # events come in order
            grouped = np.any(np.diff(as_decimals) < 0) and not np.any(np.diff(as_thousands) < 0)
        return other if unreadable or grouped else mark
    return ""


def _are_timestamps(onsets: np.ndarray, recording: Recording) -> bool:
    """Returns whether more onsets fall in the recording if they count on its clock than from its start."""
    length = recording.signals.shape[-1] / recording.sfreq + sum(each.lost for each in recording.breaks)
    from_start, on_clock = (np.sum((t >= 0) & (t < length)) for t in (onsets, onsets - recording.first_time))
    return bool(on_clock > 2 * from_start)


def _first_sample(samples: np.ndarray, recording: Recording, manifest: Manifest, notes: list[str]) -> int:
    """Returns the number from which a table counts. A FIF file's own count need not start at 0."""
    first = recording.first_sample
    if isinstance(manifest.first_sample, int):
        return manifest.first_sample
    if manifest.first_sample or not first:
        return first
    length = recording.signals.shape[-1]
    known = samples[np.isfinite(samples)]
    fitting = [start for start in (0, first) if np.all((start <= known) & (known < start + length))]
    if len(fitting) != 1:
        raise InputError(
            f"its recording has first_samp = {first}, so `sample` may count from that, as in MNE, "
            'or from 0. Set first_sample = "first_samp" or first_sample = 0 in dataset.toml.'
        )
    start = "first_samp" if fitting[0] else "0, not first_samp"
    notes.append(f"the samples of its events are counted from {start}, as only then all lie within it.")
    return fitting[0]
