"""Reads one file of any supported format."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxeeg.data.folders.manifest import Manifest
from jaxeeg.data.readers import arrays, bids, event_files, mne_formats, tables, xdf
from jaxeeg.data.readers.electrodes import split_reference
from jaxeeg.data.readers.marks import with_marks_applied
from jaxeeg.data.recording import Layout, Recording
from jaxeeg.data.text import is_text
from jaxeeg.errors import InputError, require

_READERS = {".mat": arrays, ".npz": arrays, ".csv": tables, ".tsv": tables, ".txt": tables}
_READERS |= {".xdf": xdf, ".xdfz": xdf}


def reader_of(path: Path) -> ModuleType:
    """Returns the module that reads a file's format. Text of no known format is tried as a table."""
    if reader := _READERS.get(path.suffix.lower()):
        return reader
    return tables if path.is_file() and not mne_formats.is_known(path) and is_text(path) else mne_formats


def is_file(path: Path) -> bool:
    """Returns whether a path is a file, or one of the folders that some formats have for a recording."""
    return path.is_file() or (path.suffix.lower() in (".mff", ".mefd", ".ds") and path.is_dir())


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turns any error while reading a file, also a third-party parser's, into an InputError that names it."""
    try:
        require(path.is_dir() or path.stat().st_size, "the file is empty. Restore it or remove it.")
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        remedy = "It may be damaged, cut short or of another format."
        if isinstance(error, ImportError) or "pip install" in cause:  # MNE raises RuntimeError
            remedy = "Install the package that MNE needs for this format."
        raise InputError(
            f"{path} cannot be read as {path.suffix or 'a recording'} ({cause}). {remedy}"
        ) from error


def _for_file(path: Path, manifest: Manifest) -> tuple[Manifest, tuple[str, ...]]:
    """Returns the manifest for one recording, and the channels that its BIDS table marks as bad."""
    manifest = manifest.for_file(path)
    with blaming(path):
        reader = reader_of(path)
        require(reader is mne_formats or not manifest.options, "MNE does not read it. Remove `options`.")
        for key in ("channels", "columns"):
            listed = reader is arrays or not isinstance(getattr(manifest, key), str)
            require(listed, f"it has no variables, so `{key}` must be a list in square brackets.")
    table = bids.side_table(path, "channels")
    if table is None:
        return manifest, ()
    with blaming(table):
        return bids.with_channel_table(manifest, table)


def side_files(path: Path, manifest: Manifest, fields: Mapping[str, str]) -> list[Path]:
    """Returns the files of events and channels that a recording is read with."""
    tables = (
        event_files.events_file(path, manifest.for_file(path), fields),
        bids.side_table(path, "channels"),
    )
    return [table for table in tables if table]


def read_recording(path: Path, manifest: Manifest, fields: Mapping[str, str] | None = None) -> Recording:
    """Returns a file's samples and events. `fields` are what its name matched in the manifest's `files`."""
    manifest = dataclasses.replace(manifest.for_file(path), overrides={})
    if not manifest.stimuli:
        return _read(path, manifest, fields)
    # The stimuli are stored as the classes are, so the file is read again with those in their place.
    key = "labels" if manifest.labels or manifest.events else "markers"
    codes = {code: (code,) for codes in manifest.symbols.values() for code in codes}
    changes: dict[str, Any] = {
        key: manifest.stimuli,
        "skip": (*manifest.skip, *filter(None, [manifest.markers])),
    }
    shown = _read(path, dataclasses.replace(manifest, classes=codes or manifest.classes, **changes), fields)
    recording = _read(path, dataclasses.replace(manifest, skip=(*manifest.skip, manifest.stimuli)), fields)
    return dataclasses.replace(recording, stimuli=shown.events)


def _read(path: Path, manifest: Manifest, fields: Mapping[str, str] | None) -> Recording:
    manifest, bads = _for_file(path, manifest)
    with blaming(path):
        recording = with_marks_applied(reader_of(path).read(path, manifest), manifest.codes)
    if table := event_files.events_file(path, manifest, fields or {}):
        with blaming(table):
            recording = event_files.with_events_from(table, recording, manifest)
            recording = with_marks_applied(recording, manifest.codes)
    tables = (None if manifest.events else table, bids.side_table(path, "channels"))
    inherited = [
        f"inherits {each.name}, as BIDS has it." for each in tables if each and bids.is_inherited(each, path)
    ]
    if recording.reference:
        bads = tuple(name if name in recording.channels else split_reference(name)[0] for name in bads)
    return dataclasses.replace(recording, bads=recording.bads + bads, notes=(*recording.notes, *inherited))


def require_onset_used(recording: Recording, manifest: Manifest) -> None:
    """Refuses an `onset` that had no effect, since the recording is not cut into trials."""
    require(
        not manifest.onset or all(event.onset == manifest.onset for event in recording.events),
        f"{recording.origin} is continuous, and `onset` is for trials that are already cut. Remove it. "
        f"If the events come {manifest.onset:g} s after their markers, add that to `trial` and `rest`.",
    )


def read_layout(path: Path, manifest: Manifest) -> Layout:
    """Returns a file's rate and channels, from its header alone where it has one."""
    manifest, _ = _for_file(path, manifest)
    manifest = dataclasses.replace(manifest, skip=(*manifest.skip, *filter(None, [manifest.stimuli])))
    with blaming(path):
        return reader_of(path).read_layout(path, manifest)
