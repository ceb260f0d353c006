"""Recordings stored as arrays in MAT and NPZ files: continuous, or as trials already cut."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxeeg.data.channels import channel_key
from jaxeeg.data.folders.manifest import Manifest
from jaxeeg.data.readers import clocks
from jaxeeg.data.readers.electrodes import Picks, pick_electrodes, skipped
from jaxeeg.data.readers.event_files import with_listed_events
from jaxeeg.data.readers.names import find_name
from jaxeeg.data.readers.triggers import Triggers, trigger_events
from jaxeeg.data.readers.variables import name_lists, read_variables
from jaxeeg.data.recording import MOST_CHANNELS, Event, Layout, Recording, event_code
from jaxeeg.errors import InputError, require

_ORDER = ("block", "class", "trial", "channel", "time")
_COLUMN = re.compile(r"(.+)\(:, *(\d+)\)")


def _variable(variables: Mapping[str, Any], key: str, pattern: str, numeric: bool = True) -> np.ndarray:
    """Returns a variable, or one of its columns for MATLAB's `name(:,1)`."""
    column = _COLUMN.fullmatch(pattern)
    name = list(variables)[find_name(key, column[1] if column else pattern, list(variables))]
    values = np.asarray(None if isinstance(variables[name], list) else variables[name])
    if column:
        exists = values.ndim == 2 and 1 <= int(column[2]) <= values.shape[1]
        require(exists, f"`{key}` names column {column[2]} of {name}, of shape {values.shape}. Count from 1.")
        values = values[:, int(column[2]) - 1]
    kinds = "biuf" if numeric else "biufUS"
    require(values.dtype.kind in kinds, f"`{key}` names {name}, which is no plain array of real numbers.")
    return values


def _rate(variables: Mapping[str, Any], manifest: Manifest) -> float:
    if not manifest.sfreq:
        raise InputError("it stores no sampling rate. Give `sfreq` in dataset.toml.")
    if not isinstance(manifest.sfreq, str):
        return float(manifest.sfreq)
    values = _variable(variables, "sfreq", manifest.sfreq)
    require(
        values.size == 1 and 1 <= values.item() <= 1e6, f"`sfreq` names {manifest.sfreq}, which is no rate."
    )
    return float(values.item())


def _with_stored_names(
    variables: Mapping[str, Any], shape: tuple[int, ...], manifest: Manifest
) -> tuple[Manifest, tuple[str, ...]]:
    """Returns the manifest with a variable's names as its `columns`, and a note if that is a guess."""
    for key in ("columns", "channels"):
        if isinstance(name := getattr(manifest, key), str):
            stored = _variable(variables, key, name, numeric=False)
            require(stored.dtype.kind in "US", f"`{key}` names {name}, which holds no names.")
            names = tuple(text.strip() for text in stored.ravel().astype(str).tolist())
            channels = () if isinstance(manifest.channels, str) else manifest.channels
            return dataclasses.replace(manifest, columns=names, channels=channels), ()
    count = dict(zip(manifest.axes, shape, strict=False)).get("channel")
    if not manifest.columns and len(manifest.channels) != count:
        listed = set(map(channel_key, manifest.channels))
        for name, names in name_lists(variables).items():
            if len(names) == count and listed.intersection(map(channel_key, names)):
                note = f"it has {count} channels and `channels` lists {len(listed)}, so {name} names them."
                return dataclasses.replace(manifest, columns=names), (note,)
    return manifest, ()


def _arranged(values: np.ndarray, manifest: Manifest) -> np.ndarray:
    """Returns the samples with all axes of _ORDER."""
    axes = manifest.axes
    shapes = f"`signal` has shape {values.shape} and `axes` = {list(axes)}"
    spare = [axis for axis in axes if axis not in ("channel", "time")]
    if values.ndim == len(axes) - 1 and spare:
        # MATLAB files lose axes of length one.
        lost = "block" if "block" in spare else spare[0]
        values = np.expand_dims(values, axes.index(lost))
    require(values.ndim == len(axes), f"{shapes}. Name each axis, in order.")
    sizes = dict(zip(axes, values.shape, strict=True))
    if count := len(manifest.columns or manifest.channels):
        key = "columns" if manifest.columns else "channels"
        fits, problem = sizes["channel"] == count, f"`{key}` lists {count}"
    else:
        fits, problem = sizes["channel"] <= min(sizes["time"], MOST_CHANNELS), "is too many"
    require(fits, f"{shapes}, which makes {sizes['channel']} channels, but {problem}. Are two axes swapped?")
    require(values.size, f"{shapes}: it is empty.")
    ordered = values.transpose([axes.index(axis) for axis in _ORDER if axis in axes])
    return ordered.reshape([sizes.get(axis, 1) for axis in _ORDER])


def _class_codes(count: int, manifest: Manifest) -> list[str]:
    """Returns the codes along a class axis: its indices from 1, or from 0, or else the classes in order."""
    codes = manifest.codes
    first = 0 if "0" in codes else 1
    numbers = [str(number) for number in range(first, first + count)]
    if set(codes) <= set(numbers):
        return numbers
    require(count == len(codes), f"its class axis has {count} entries, which [classes] must number from 1.")
    return codes


def _trial_events(
    shape: tuple[int, ...], variables: Mapping[str, Any], manifest: Manifest
) -> tuple[Event, ...]:
    blocks, classes, _ = np.indices(shape).reshape(3, -1)
    if "class" in manifest.axes:
        codes = np.array(_class_codes(shape[1], manifest))[classes].tolist()
    else:
        if not manifest.labels:
            raise InputError("its trials are already cut, so dataset.toml needs `labels` or a class axis.")
        labels = _variable(variables, "labels", manifest.labels, numeric=False).squeeze()
        if labels.ndim == 2 and "block" in manifest.axes:
            labels = labels if manifest.axes.index("block") < manifest.axes.index("trial") else labels.T
        elif labels.shape == (shape[2],):
            labels = np.tile(labels, shape[0])
        fits = labels.size == len(blocks) and labels.shape in ((), (len(blocks),), (shape[0], shape[2]))
        remedy = f"Check `axes`, or name a column, as in {manifest.labels}(:,1)."
        require(fits, f"`labels` has shape {labels.shape} for {len(blocks)} trials. {remedy}")
        codes = [event_code(label) for label in labels.ravel().astype(str)]
    numbered = "block" in manifest.axes
    return tuple(
        Event(manifest.onset, code, segment, int(block) if numbered else None)
        for segment, (code, block) in enumerate(zip(codes, blocks, strict=True))
    )


def read(path: Path, manifest: Manifest) -> Recording:
    """Returns a file's samples and events."""
    variables = read_variables(path)
    if not (manifest.signal and manifest.axes):
        shapes = ", ".join(
            f"{name} {np.shape(v)}" for name, v in variables.items() if isinstance(v, np.ndarray)
        )
        raise InputError(f"dataset.toml needs `signal` and `axes` for this format. The file has: {shapes}.")
    values = _variable(variables, "signal", manifest.signal)
    manifest, notes = _with_stored_names(variables, values.shape, manifest)
    values = _arranged(values, manifest)
    sfreq = _rate(variables, manifest)
    signals = values.reshape(-1, *values.shape[3:])
    names = manifest.columns or manifest.channels or tuple(str(row + 1) for row in range(signals.shape[1]))
    picks = _picks(names, manifest)
    triggers, timing, listed = Triggers(), clocks.Timing(), None
    if set(manifest.axes) != {"channel", "time"}:
        triggers = Triggers(_trial_events(values.shape[:3], variables, manifest))
    else:
        timing = _timing(dict(zip(names, signals[0], strict=True)), variables, manifest, sfreq)
        if manifest.markers:
            markers = _markers(signals[0], names, variables, manifest)
            if manifest.labels:
                listed = markers.ravel().astype(float), _labels_of(markers, variables, manifest).ravel()
            else:
                triggers = trigger_events(markers, sfreq, manifest.codes)
    rows = list(picks.names)
    picked = signals if rows == list(range(len(names))) else signals[:, rows]
    recording = Recording(
        str(path),
        np.multiply(picked, manifest.microvolts("uV"), dtype=float, order="C"),
        sfreq,
        tuple(picks.names.values()),
        triggers.events,
        breaks=timing.breaks,
        notes=notes + picks.notes + triggers.notes + timing.notes,
        first_time=timing.first_time,
        reference=picks.reference,
    )
    return with_listed_events(*listed, recording, manifest) if listed else recording


def _picks(names: Sequence[str], manifest: Manifest) -> Picks:
    marker = names.index(manifest.markers) if manifest.markers in names else None
    return pick_electrodes(names, manifest, marker=marker, named_by_manifest=not manifest.columns)


def _markers(
    rows: np.ndarray, names: Sequence[str], variables: Mapping[str, Any], manifest: Manifest
) -> np.ndarray:
    if manifest.markers in names:
        return rows[names.index(manifest.markers)]
    markers = _variable(variables, "markers", manifest.markers or "").squeeze()
    require(
        manifest.labels or markers.shape == rows.shape[-1:],
        f"`markers` has shape {markers.shape} for {rows.shape[-1]} samples. Check `axes`. If it lists "
        'events, name positions and codes, as in markers = "events(:,1)" and labels = "events(:,2)".',
    )
    return markers


def _labels_of(positions: np.ndarray, variables: Mapping[str, Any], manifest: Manifest) -> np.ndarray:
    """Returns the codes of the events that `markers` lists."""
    labels = _variable(variables, "labels", manifest.labels or "", numeric=False).squeeze()
    require(
        positions.ndim < 2 and labels.shape == positions.shape,
        f"`markers` has shape {positions.shape} and `labels` {labels.shape}. They need one position and "
        "one code for each event.",
    )
    return labels


def _timing(
    rows: Mapping[str, np.ndarray], variables: Mapping[str, Any], manifest: Manifest, sfreq: float
) -> clocks.Timing:
    """Reads the timestamps and the counter, which may be rows of the signal or variables beside it."""
    shape = next(iter(rows.values())).shape
    series = {
        name.rpartition(".")[2]: values.squeeze()
        for name, values in variables.items()
        if isinstance(values, np.ndarray) and values.dtype.kind in "iuf" and values.squeeze().shape == shape
    }
    series = {name: values for name, values in {**series, **rows}.items() if name != manifest.markers}
    names = list(series)
    unused = skipped(names, manifest)
    indices = clocks.stamps_index(names, unused), clocks.counter_index(names, unused)
    stamps, counter = (None if index is None else series[names[index]].astype(float) for index in indices)
    return clocks.read_clocks(stamps, counter, sfreq)


def read_layout(path: Path, manifest: Manifest) -> Layout:
    """Returns a file's rate and channels, from the manifest if it has both."""
    names = manifest.columns or manifest.channels
    if isinstance(manifest.sfreq, float) and names and str not in map(type, (names, manifest.channels)):
        return Layout(manifest.sfreq, tuple(_picks(names, manifest).names.values()))
    return read(path, manifest).layout
