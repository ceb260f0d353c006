"""Guesses the keys of a dataset.toml from a folder's files."""

import functools
import itertools
import json
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxeeg.data import readers
from jaxeeg.data.channels import has_position
from jaxeeg.data.folders.listing import natural_order
from jaxeeg.data.folders.manifest import Manifest
from jaxeeg.data.readers import clocks
from jaxeeg.data.readers.columns import (
    brainflow_names,
    column_cells,
    filled_width,
    names_by_values,
    open_columns,
)
from jaxeeg.data.readers.delimited import Row, open_table
from jaxeeg.data.readers.numbers import NO_EVENT, as_ticks
from jaxeeg.data.readers.variables import name_lists, read_variables
from jaxeeg.data.recording import Event, event_code
from jaxeeg.data.text import encoding_of
from jaxeeg.errors import require

# The likeliest come first. Emotiv's MarkerIndex and MarkerType hold no codes.
_MARKERS = (
    r"markervalue",
    r"marker(?!index|type|hardware)",
    r"elements$",
    r"trig|stim|event(?! date| dur)",
    r"label",
)
_MARKER = re.compile("|".join(_MARKERS), re.IGNORECASE)
_RATE = re.compile(r"(.*\.)?(fs|fsample|sfreq|srate|sampl(e|ing)_?(rate|freq|frequency))", re.IGNORECASE)
_NAMES = re.compile(r"chan|ch_?names|clab|electrode|\.label$", re.IGNORECASE)
_RATE_IN_TITLE = re.compile(r"sampl(?:e|ing)[ _]?rate\W{1,4}(?:eeg_)?(\d+(?:\.\d+)?)", re.IGNORECASE)
_USUAL_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 500, 512, 1000, 1024, 2000, 2048)
# The numbers are GDF's and OpenViBE's for a trial's start and end, feedback, the cross and beeps.
_NO_CUE = re.compile(
    r"/muse/.*|response/.*|syncstatus/.*|n/a|nan|t0|rest|baseline|fixation|768|800|78[156]|33282"
)
_DOUBTS = {
    "first_sample": "That is a guess: write 0 if the table counts from the file's start.",
    "axes": "That order is a guess. The file states no unit either: give `unit` or `scale` unless it is µV.",
    "columns": 'The file has no header, so these are guessed from the values. Name the electrodes; "" skips.',
}
_MOST_CLASSES = 64
_WIDEST_TABLE = 16  # columns, in a variable that describes trials or events
_SAMPLED_ROWS = 20_000
_WINDOW = 1.0  # seconds of a drafted trial, and of its rest


def _codes_among(arrays: Mapping[str, np.ndarray]) -> dict[int, str]:
    """Maps lengths to the vectors that repeat a few values, as labels and markers do."""
    return {
        len(values): name
        for name, values in arrays.items()
        if values.ndim == 1 and 1 < len(np.unique(values)) <= min(_MOST_CLASSES, len(values) // 2)
    }


def _event_keys(arrays: Mapping[str, np.ndarray], n_times: int) -> dict[str, Any]:
    """Returns the keys for a marker at every sample, or else for events that are listed."""
    codes = _codes_among(arrays)
    if n_times in codes:
        return {"markers": codes[n_times]}
    for name, values in arrays.items():
        listed = values.ndim == 1 and values.dtype.kind in "iuf" and codes.get(len(values), name) != name
        if listed and np.all(values[1:] >= values[:-1]) and 2 * len(np.unique(values)) > len(values):
            return {"markers": name, "labels": codes[len(values)]}
    return {}


def _array_keys(path: Path) -> dict[str, Any]:
    variables = read_variables(path)
    stored = {
        name: np.asarray(value) for name, value in variables.items() if not isinstance(value, list | str)
    }
    arrays = {name: value.squeeze() for name, value in stored.items() if value.dtype.kind in "biufU"}
    signal = max(arrays, key=lambda name: arrays[name].size, default="")
    require(signal and 2 <= arrays[signal].ndim <= 4, "it holds no array of two to four axes.")
    shape = arrays.pop(signal).shape
    tables = {name: v for name, v in arrays.items() if v.ndim == 2 and v.shape[1] <= _WIDEST_TABLE}
    # Of several vectors of codes the last is taken, so a table's first column comes after its others.
    arrays = {
        f"{name}(:,{n})": v[:, n - 1] for name, v in tables.items() for n in range(v.shape[1], 0, -1)
    } | arrays
    keys: dict[str, Any] = {"signal": signal}
    axes: dict[int, str] = {}

    def claim(role: str, sizes: Collection[int]) -> int:
        """Gives a role to the first free axis of one of the sizes, and returns its size, or else 0."""
        for axis, size in enumerate(shape):
            if axis not in axes and size in sizes:
                axes[axis] = role
                return size
        return 0

    for name, names in name_lists(variables).items():
        if (any(map(has_position, names)) or _NAMES.search(name)) and claim("channel", [len(names)]):
            keys["channels"] = name
            break
    codes = _codes_among(arrays)
    if len(shape) == 3 and (n_trials := claim("trial", codes.keys() - {max(shape)}) or claim("trial", codes)):
        keys["labels"] = codes[n_trials]
    n_times = claim("time", [max(size for axis, size in enumerate(shape) if axis not in axes)])
    roles = {2: ["channel"], 3: ["channel"] if "labels" in keys else ["class", "channel"]}
    for role in roles.get(len(shape), ["class", "channel", "block"]):
        if role not in axes.values():
            claim(role, shape)
    keys["axes"] = [axes[axis] for axis in range(len(shape))]
    if len(shape) == 2:
        keys |= _event_keys(arrays, n_times)
    elif (
        signal.endswith("trial") and (times := arrays.get(signal.removesuffix("trial") + "time")) is not None
    ):
        starts = np.atleast_2d(times)[:, 0]  # as FieldTrip keeps them
        require(
            np.ptp(starts) < 1e-6, "its trials start at different times from their events. Cut them alike."
        )
        keys["onset"] = 0.0 - float(starts.min())
    rates = [name for name, value in arrays.items() if value.size == 1 and _RATE.fullmatch(name)]
    return keys | {"sfreq": rates[0] if rates else None}


def _table_rate(path: Path, names: list[str], rows: list[Row]) -> float | None:
    """Returns the rate that a title line states, or else that of the timestamps."""
    with path.open(encoding=encoding_of(path), errors="replace") as file:
        if stated := _RATE_IN_TITLE.search(file.read(4096)):
            return json.loads(stated[1].lstrip("0") or "null")
    index = clocks.stamps_index(names)
    stamps = as_ticks([] if index is None else column_cells(rows, index))
    if not (period := clocks.sample_period(stamps, 1000)):
        return None
    rate = 1 / period
    while rate < 16:  # the stamps are in milliseconds, or less
        rate *= 1000
    return next((usual for usual in _USUAL_RATES if abs(rate / usual - 1) < 0.005), round(rate))


def _marker_column(names: list[str], rows: list[Row]) -> str | None:
    named = [
        index for kind in _MARKERS for index, name in enumerate(names) if re.match(kind, name, re.IGNORECASE)
    ]
    for index in named:
        if any(event_code(cell) not in NO_EVENT for cell in set(column_cells(rows, index))):
            return names[index]
    if named:
        return names[named[0]]
    return "marker" if filled_width(rows) == len(names) + 1 else None  # added after the header was written


def _table_keys(path: Path) -> dict[str, Any]:
    with open_table(path, lambda name: has_position(name) or bool(_MARKER.match(name))) as table:
        rows = list(itertools.islice(table.rows, _SAMPLED_ROWS))
    names = table.names or brainflow_names(rows[:50]) or names_by_values(rows)
    keys: dict[str, Any] = {"sfreq": _table_rate(path, names, rows)}
    if not table.names:
        keys["columns"] = names
    if marker := _marker_column(names, rows):
        keys["markers"] = marker
    reading = Manifest("", {}, markers=marker, columns=() if table.names else tuple(names))
    with open_columns(path, reading) as (columns, _):
        return keys | ({"channels": list(columns.channels.values())} if table.names else {})


def guess_reading(path: Path) -> dict[str, Any]:
    """Returns the keys that say how to read a file. A rate that it does not tell is None."""
    with readers.blaming(path):
        guess = {readers.arrays: _array_keys, readers.tables: _table_keys}.get(readers.reader_of(path))
        return guess(path) if guess else {}


def guess_classes(files: Sequence[Sequence[Event]]) -> tuple[list[str], list[str]]:
    """Returns the codes in some files' events that look like classes, and the others."""
    most: Counter[str] = Counter()  # each code's highest count in one file
    for events in files:
        most |= Counter(event.code for event in events)
    codes = sorted(sorted(most), key=natural_order)
    cues = [code for code in codes if not _NO_CUE.fullmatch(code)]
    repeated = [code for code in cues if most[code] > 1]
    classes = next((choice for choice in (repeated, cues) if len(choice) > 1), codes)[:_MOST_CLASSES]
    return classes, [code for code in codes if code not in classes][:_MOST_CLASSES]


def guess_windows(files: Sequence[Sequence[Event]], classes: Sequence[str]) -> dict[str, list[float]]:
    """Returns `trial` for continuous recordings, and `rest` if each cue has room for one before it."""
    room = []
    for events in files:
        cues = sorted(event for event in events if event.code in classes and not event.fault)
        room += [
            later.onset - earlier.onset - max(earlier.duration, _WINDOW)
            for earlier, later in itertools.pairwise(cues)
        ]
    rest = {"rest": [-_WINDOW, 0.0]} if room and min(room) > 0.999 * _WINDOW else {}
    return {"trial": [0.0, _WINDOW], **rest}


def render(keys: Mapping[str, Any], classes: Sequence[str], others: Sequence[str]) -> str:
    """Returns the draft as TOML. The codes that look like no class stand in comments."""
    toml = functools.partial(json.dumps, ensure_ascii=False)
    lines = ["# A draft. Check every line, name the classes, and remove codes that are no class."]
    for key, value in keys.items():
        if value is None:
            lines.append(f"# {key} = ?  # not stored in the file: give it")
        else:
            lines.append(f"{key} = {toml(value)}")
        if key in _DOUBTS:
            lines.append(f"# {_DOUBTS[key]}")
    if "trial" not in keys:
        lines.append("# A trial is as long as in the first file. If others are shorter, give `trial`.")
    if not classes:
        lines.append("# No events were found: say where they are, with `markers` or `events`.")
    lines += ["", "[classes]", *(f"{toml(code)} = {toml(code)}" for code in classes)]
    return "\n".join([*lines, *(f"# {toml(code)} = {toml(code)}" for code in others)])
