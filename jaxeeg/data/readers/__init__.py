"""Reads one file of any supported format."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from jaxeeg.data.manifest import Manifest
from jaxeeg.data.readers import arrays, mne_formats, tables
from jaxeeg.data.recording import Layout, Recording
from jaxeeg.errors import InputError, require

_READERS = {".mat": arrays, ".npz": arrays, ".csv": tables, ".tsv": tables, ".txt": tables}


def _reader(path: Path) -> ModuleType:
    return _READERS.get(path.suffix.lower(), mne_formats)


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turns whatever a damaged file makes a third-party parser raise into one message."""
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


def read_recording(path: Path, manifest: Manifest) -> Recording:
    """Returns a file's samples and events."""
    with blaming(path):
        return _reader(path).read(path, manifest)


def read_layout(path: Path, manifest: Manifest) -> Layout:
    """Returns a file's rate and channels, from its header alone where it has one."""
    with blaming(path):
        return _reader(path).read_layout(path, manifest)
