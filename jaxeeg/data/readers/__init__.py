"""Reads one file of any supported format."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType

from jaxeeg.data.folders.manifest import Manifest
from jaxeeg.data.readers import arrays, bids, event_files, mne_formats, tables, xdf
from jaxeeg.data.readers.marks import with_marks_applied
from jaxeeg.data.recording import Layout, Recording
from jaxeeg.errors import InputError, require

_READERS = {".mat": arrays, ".npz": arrays, ".csv": tables, ".tsv": tables, ".txt": tables}
_READERS |= {".xdf": xdf, ".xdfz": xdf}


def reader_of(path: Path) -> ModuleType:
    """Returns the module that reads a file's format."""
    return _READERS.get(path.suffix.lower(), mne_formats)


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turns any error while reading a file, also a third-party parser's, into an InputError that names it."""
    try:
        require(path.stat().st_size, "the file is empty. Restore it or remove it.")
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {path.suffix or 'a recording'} ({cause}). "
            "It may be damaged, cut short or of another format."
        ) from error


def _with_bids_channels(path: Path, manifest: Manifest) -> tuple[Manifest, tuple[str, ...]]:
    """Returns the manifest for one recording, and its bad channels, by its BIDS table of channels."""
    table = bids.side_table(path, "channels")
    if table is None:
        return manifest, ()
    with blaming(table):
        return bids.with_channel_table(manifest, table)


def side_files(path: Path, manifest: Manifest, fields: Mapping[str, str]) -> list[Path]:
    """Returns the files of events and channels that a recording is read with."""
    tables = (event_files.events_file(path, manifest, fields), bids.side_table(path, "channels"))
    return [table for table in tables if table]


def read_recording(path: Path, manifest: Manifest, fields: Mapping[str, str] | None = None) -> Recording:
    """Returns a file's samples and events. `fields` are what its name matched in the manifest's `files`."""
    manifest, bads = _with_bids_channels(path, manifest)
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
    return dataclasses.replace(recording, bads=recording.bads + bads, notes=(*recording.notes, *inherited))


def read_layout(path: Path, manifest: Manifest) -> Layout:
    """Returns a file's rate and channels, from its header alone where it has one."""
    manifest, _ = _with_bids_channels(path, manifest)
    with blaming(path):
        return reader_of(path).read_layout(path, manifest)
