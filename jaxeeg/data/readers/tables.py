"""Continuous recordings in CSV and TSV: a row per sample, a column per channel, and one of markers."""

import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxeeg.data.folders.manifest import Manifest
from jaxeeg.data.readers import clocks
from jaxeeg.data.readers.columns import Columns, cell_at, open_columns
from jaxeeg.data.readers.delimited import Row
from jaxeeg.data.readers.numbers import NO_EVENT, SampleReader, as_ticks, is_number
from jaxeeg.data.readers.triggers import Triggers, trigger_events
from jaxeeg.data.recording import Break, Event, Layout, Recording, event_code, require_size
from jaxeeg.errors import InputError, require

_ROWS_AT_ONCE = 4096


class _Body(NamedTuple):
    """A table's rows: their samples, and their cells in the columns of markers and clocks."""

    samples: Float[np.ndarray, "row channel"]
    cells: dict[int, list[str]]
    messages: list[int]  # rows that hold no sample, and something in a column that samples leave blank
    joints: list[int]  # rows before which the header stood again
    notes: tuple[str, ...]


def _rate(manifest: Manifest) -> float:
    if not isinstance(manifest.sfreq, float):
        raise InputError("a table stores no sampling rate. Give `sfreq` as a number in dataset.toml.")
    return manifest.sfreq


def _samples(rows: list[Row], columns: Columns, reader: SampleReader) -> Float[np.ndarray, "row channel"]:
    indices, width = list(columns.channels), columns.width
    last = max(indices)
    for line, cells in rows:
        if len(cells) != width and (len(cells) <= last or any(map(str.strip, cells[width:]))):
            raise InputError(
                f"line {line} has {len(cells)} cells for {width} columns. The file may be cut short, "
                "or use commas both between cells and in numbers."
            )
    cells = [cells[index] for _, cells in rows for index in indices]
    return reader.read(cells, lambda index: rows[index // len(indices)][0]).reshape(-1, len(indices))


def _body(rows: Iterator[Row], columns: Columns, manifest: Manifest) -> _Body:
    reader = SampleReader(manifest.decimal, columns.delimiter)
    kept: dict[int, list[str]] = {
        index: [] for index in (columns.marker, columns.stamps, columns.counter) if index is not None
    }
    parts, messages, joints, count = [], [], [], 0
    first = min(columns.channels)
    title = [name for name in columns.header[first : first + 1] if not is_number(name)]
    while part := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        if title and (again := [n for n, (_, cells) in enumerate(part) if cells[first : first + 1] == title]):
            joints += [count + index - earlier for earlier, index in enumerate(again)]
            part = [row for index, row in enumerate(part) if index not in again]
        parts.append(_samples(part, columns, reader))
        for index, column in kept.items():
            column += [cells[index] if index < len(cells) else "" for _, cells in part]
        for index in np.flatnonzero(np.isnan(parts[-1]).all(1)).tolist():
            _, cells = part[index]
            if any(cell_at(cells, column) for column in columns.messages if column != columns.marker):
                messages.append(count + index)
        count += len(part)
        require_size(count * len(columns.channels))
    require(count, "it has a header and no samples.")
    return _Body(np.concatenate(parts), kept, messages, joints, tuple(reader.notes))


def _marker_codes(cells: list[str]) -> tuple[list[str], np.ndarray]:
    """Returns a marker column's distinct codes, and each row's index into them. Index 0 means no event."""
    spelt = {cell: event_code(cell) for cell in set(cells)}
    codes = ["0", *sorted(set(spelt.values()).difference(NO_EVENT))]
    numbers = {code: number for number, code in enumerate(codes)}
    by_cell = {cell: numbers.get(code, 0) for cell, code in spelt.items()}
    return codes, np.fromiter(map(by_cell.__getitem__, cells), int, len(cells))


def _rows_with_samples(body: _Body, marked: Bool[np.ndarray, " row"]) -> Bool[np.ndarray, " row"]:
    """Returns which rows are samples, missing ones included, and not extra rows for a marker or a message."""
    blank = np.isnan(body.samples).all(1)
    sampled = np.ones(len(blank), bool)
    sampled[body.messages] = False
    if not np.any(marked & ~blank):
        sampled &= ~marked
    return sampled


def _events(
    codes: list[str],
    marks: np.ndarray,
    sampled: Bool[np.ndarray, " row"],
    sfreq: float,
    classes: Collection[str],
) -> Triggers:
    """Returns an event wherever the marker changes, and for each marker on a row of its own."""
    if np.any(marks[~sampled]):
        following = np.cumsum(sampled) - sampled
        events = [Event(following[row] / sfreq, codes[marks[row]]) for row in np.flatnonzero(marks)]
        return Triggers(tuple(events))
    marks = marks[sampled]
    if all(code.removeprefix("-").isdecimal() and len(code) < 16 for code in codes):
        return trigger_events(np.array(codes, float)[marks], sfreq, classes)
    starts = np.flatnonzero(np.diff(marks, prepend=-1))
    runs = zip(starts.tolist(), np.diff(starts, append=len(marks)).tolist(), strict=True)
    events = [Event(row / sfreq, codes[marks[row]], duration=n / sfreq) for row, n in runs if marks[row]]
    return Triggers(tuple(events))


def _one_by_one(events: tuple[Event, ...], classes: Collection[str]) -> Iterator[Event]:
    """Splits the codes that share a cell, as in OpenViBE's `33282:769`, unless a class has the whole."""
    for event in events:
        joined = event.code not in classes and re.fullmatch(r"\d+(:\d+)+", event.code)
        codes = event.code.split(":") if joined else [event.code]
        yield from (event._replace(code=event_code(code)) for code in codes)


def read_layout(path: Path, manifest: Manifest) -> Layout:
    """Returns a file's rate and channels from its first rows."""
    with open_columns(path, manifest) as (columns, _):
        return Layout(_rate(manifest), tuple(columns.channels.values()))


def read(path: Path, manifest: Manifest) -> Recording:
    """Returns a file's samples and events. Rows are evenly spaced, but where its clocks show a break."""
    sfreq = _rate(manifest)
    with open_columns(path, manifest) as (columns, rows):
        body = _body(rows, columns, manifest)
    marker_cells = [""] * len(body.samples) if columns.marker is None else body.cells[columns.marker]
    codes, marks = _marker_codes(marker_cells)
    sampled = _rows_with_samples(body, marks > 0)
    require(sampled.any(), "it has a header and no samples.")
    events, glitches = _events(codes, marks, sampled, sfreq, manifest.codes)
    unnamed = bool(columns.header) and columns.marker == len(manifest.columns or columns.header)
    require(
        events or not unnamed,
        f"`markers` = {manifest.markers!r} matches none of: {', '.join(columns.header)}.",
    )
    stamps, counter = (
        None if index is None else as_ticks(body.cells[index])[sampled]
        for index in (columns.stamps, columns.counter)
    )
    timing = clocks.read_clocks(stamps, counter, sfreq)
    lost = {int(sampled[:row].sum()): 0.0 for row in body.joints} | dict(timing.breaks)
    samples = body.samples if sampled.all() else body.samples[sampled]
    signals = np.multiply(samples.T, manifest.microvolts(columns.unit or "uV"), order="C")
    notes = columns.notes + body.notes + glitches + timing.notes
    if not sampled.all():
        notes += ("skipped the rows that hold a marker or a message and no sample.",)
    return Recording(
        str(path),
        signals[None],
        sfreq,
        tuple(columns.channels.values()),
        tuple(_one_by_one(events, manifest.codes)),
        breaks=tuple(itertools.starmap(Break, sorted(lost.items()))),
        notes=notes,
        first_time=timing.first_time,
        reference=columns.reference,
    )
