"""What each column of a table of samples holds."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxeeg.data.channels import channel_key
from jaxeeg.data.drop_log import some_of
from jaxeeg.data.folders.manifest import Manifest, unit_named
from jaxeeg.data.readers import clocks
from jaxeeg.data.readers.delimited import Row, open_table
from jaxeeg.data.readers.electrodes import pick_electrodes, renamed, skipped, split_reference
from jaxeeg.data.readers.names import find_name, matching
from jaxeeg.data.readers.numbers import MISSING, NO_EVENT, as_ticks, is_number
from jaxeeg.data.recording import event_code
from jaxeeg.errors import require

_SAMPLED_ROWS = 50
_BRAINFLOW_ELECTRODES = {7: 4, 8: 4, 15: 4, 24: 8, 32: 16}  # by its columns: Muse, Ganglion, Cyton, Daisy
_UNIX_TIMES = (1e9, 1e10)
_MOST_ACCELERATION = 4.0  # in g


class Columns(NamedTuple):
    """A table's layout. Columns are given by their indices.

    Attributes:
        header: The names in the file, if it has any.
        channels: The electrodes and eye channels, with their names.
        marker: The markers.
        stamps: The timestamps.
        counter: The count of samples or packets.
        messages: The columns that rows of samples leave blank.
        width: How many columns there are.
        delimiter: What parts the cells.
        unit: The channels' unit, if a row of units gives one.
        notes: What was left out or guessed.
        reference: The reference that the channels' names state.
    """

    header: list[str]
    channels: dict[int, str]
    marker: int | None
    stamps: int | None
    counter: int | None
    messages: list[int]
    width: int
    delimiter: str
    unit: str | None
    notes: tuple[str, ...]
    reference: str


def cell_at(cells: list[str], index: int) -> str:
    """Returns a row's cell without its padding. A short row ends in blanks."""
    return cells[index].strip() if index < len(cells) else ""


def column_cells(rows: list[Row], index: int) -> list[str]:
    """Returns one column of some rows."""
    return [cell_at(cells, index) for _, cells in rows]


def filled_width(rows: list[Row]) -> int:
    """Returns how many columns some rows fill."""
    return max(
        (index + 1 for _, cells in rows for index, cell in enumerate(cells) if cell.strip()), default=0
    )


def brainflow_names(rows: list[Row], electrodes: Sequence[str] = ()) -> list[str]:
    """Returns names for the columns of BrainFlow's file, which has no header, or none for another table.

    Its columns are a counter, the electrodes, other sensors, the Unix time and the markers.
    """
    width = filled_width(rows)
    count = len(electrodes) or _BRAINFLOW_ELECTRODES.get(width, 0)
    if not count or width < count + 3 or len(rows) < 3:
        return []
    counter, stamps = as_ticks(column_cells(rows, 0)), as_ticks(column_cells(rows, width - 2))
    counts = np.all(counter % 1 == 0) and np.isin(np.diff(counter), (0, 1, 2)).mean() > 0.8
    if not (counts and np.all((_UNIX_TIMES[0] < stamps) & (stamps < _UNIX_TIMES[1]))):
        return []
    names = electrodes or tuple(f"EEG {number + 1}" for number in range(count))
    return ["counter", *names, *[""] * (width - count - 3), "timestamp", "marker"]


def _kind_of_column(cells: list[str]) -> str:
    """Returns `counter`, `timestamp`, `marker` or `signal` by a column's values, or nothing for the rest."""
    values = as_ticks(cells)
    steps = np.diff(values)
    if np.isfinite(values).all() and np.any(steps):
        if np.all(values % 1 == 0) and np.mean(steps == 1) > 0.9:
            return "counter"
        if np.mean(steps < 0) < 0.01 and np.mean(steps > 0) > 0.02 and values[-1] > values[0]:
            return "timestamp"
    if sum(earlier != later for earlier, later in itertools.pairwise(cells)) > len(cells) / 4:
        return "signal" if np.isfinite(values).any() else ""
    idle = {event_code(cell) in NO_EVENT for cell in set(cells)}
    return "marker" if idle == {True, False} and not np.any(values % 1 > 0) else ""


def names_by_values(rows: list[Row]) -> list[str]:
    """Returns names for the columns of a table that has no header. Electrodes get their column's number."""
    columns = [column_cells(rows, index) for index in range(filled_width(rows))]
    kinds = list(map(_kind_of_column, columns))
    peaks = {n: np.nanmax(np.abs(as_ticks(columns[n]))) for n, kind in enumerate(kinds) if kind == "signal"}
    in_microvolts = np.median([*peaks.values()] or 0) > 5 * _MOST_ACCELERATION
    names = [""] * len(kinds)
    for index, kind in reversed(list(enumerate(kinds))):  # the trigger and the best clock tend to come last
        if kind != "signal":
            names[index] = "" if kind in names else kind
        elif peaks[index] > _MOST_ACCELERATION or not in_microvolts:
            names[index] = str(index + 1)
    return names


def _is_known(name: str, manifest: Manifest) -> bool:
    spellings = {channel_key(name), channel_key(split_reference(name)[0])}
    listed = not spellings.isdisjoint(map(channel_key, (*manifest.channels, *manifest.rename)))
    return listed or bool(manifest.markers and name and matching(manifest.markers, [name]))


def _names(header: list[str], sample: list[Row], manifest: Manifest, notes: list[str]) -> list[str]:
    if manifest.columns or header:
        return list(manifest.columns or header)
    width = filled_width(sample)
    marker_columns = 1 if manifest.markers and not matching(manifest.markers, manifest.channels) else 0
    if manifest.channels and width <= len(manifest.channels) + marker_columns:
        return list(manifest.channels)
    names = brainflow_names(sample, manifest.channels)
    require(
        names,
        f"it has {width} columns and no header, and `channels` names {len(manifest.channels)}. "
        'Name them all, in order, in `columns`, with "" for each to skip.',
    )
    notes.append(
        "it has no header, and is read as BrainFlow's: a counter, electrodes, and last time and markers."
    )
    return [*names[:-1], manifest.markers or names[-1]]


def _marker_index(names: list[str], manifest: Manifest) -> int | None:
    if not manifest.markers:
        return None
    for spelt in (names, renamed(names, manifest)):
        if matching(manifest.markers, spelt):
            return find_name("markers", manifest.markers, spelt)
    return len(names)  # some recorders add the column at the first event, after the header was written


def _holds_text(sample: list[Row], index: int) -> bool:
    filled = [cell for cell in column_cells(sample, index) if cell.lower() not in MISSING]
    return bool(filled) and not any(map(is_number, filled))


def _starts_with_words(sample: list[Row]) -> bool:
    """Returns whether a row that is mostly text, with no number, stands above the first samples."""
    if len(sample) < 2:
        return False
    (_, first), (_, second) = sample[:2]
    words = sum(cell.strip().lower() not in MISSING for cell in first)
    return 2 * words > len(second) and not any(map(is_number, first)) and sum(map(is_number, second)) > 1


@contextlib.contextmanager
def open_columns(path: Path, manifest: Manifest) -> Iterator[tuple[Columns, Iterator[Row]]]:
    """Gives a table's layout, and its rows of samples."""
    with open_table(path, lambda name: _is_known(name, manifest)) as table:
        sample = list(itertools.islice(table.rows, _SAMPLED_ROWS))
        unit_row = table.units
        if not unit_row and table.names and _starts_with_words(sample):
            _, unit_row = sample.pop(0)
        notes: list[str] = []
        names = _names(table.names, sample, manifest, notes)
        marker = _marker_index(names, manifest)
        texts = {index for index in range(len(names)) if _holds_text(sample, index)}
        headless = not (table.names or manifest.columns)
        picks = pick_electrodes(names, manifest, marker=marker, others=texts, named_by_manifest=headless)
        units = {unit_named(cell_at(unit_row, index)) for index in picks.names}
        if unit_row:
            shown = some_of(list(dict.fromkeys(filter(None, map(str.strip, unit_row)))))
            notes.append(f"skipped the row of units below its header ({shown}).")
        sampled = [cells for _, cells in sample if any(cell_at(cells, index) for index in picks.names)]
        width = max(len(names), (marker or 0) + 1)
        new_names, no_clocks = renamed(names, manifest), skipped(names, manifest) | {marker, *picks.names}
        columns = Columns(
            header=table.names,
            channels=picks.names,
            marker=marker,
            stamps=clocks.stamps_index(new_names, no_clocks),
            counter=clocks.counter_index(new_names, no_clocks),
            messages=[index for index in range(width) if not any(cell_at(cells, index) for cells in sampled)],
            width=width,
            delimiter=table.delimiter,
            unit=units.pop() if len(units) == 1 else None,
            notes=(*notes, *picks.notes),
            reference=picks.reference,
        )
        yield columns, itertools.chain(sample, table.rows)
