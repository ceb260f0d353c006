"""Preprocessed trials, and small facts about files, kept between runs. Losing the cache only costs time."""

import contextlib
import functools
import hashlib
import json
import os
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import mne
import numpy as np
import scipy

from jaxeeg import __version__
from jaxeeg._internal.files import cache_folder
from jaxeeg.data.cohort import with_arrays
from jaxeeg.data.preprocessing.cutting import Prepared
from jaxeeg.info import Info

_MOST_BYTES = 20 * 2**30
_CLOCK_SLACK = 0.05  # seconds by which a file's time may lag the clock


@functools.cache
def _code_digest() -> str:
    """Changes with the code that reads and preprocesses, also between releases."""
    data = Path(__file__).parent
    others = [data.parent / "signal" / "filter_bank.py", data.parent / "info.py"]
    sources = sorted(data.rglob("*.py")) + others
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _entry(identity: object, suffix: str) -> Path:
    versions = (__version__, _code_digest(), mne.__version__, scipy.__version__)
    name = hashlib.sha256(repr((identity, versions)).encode()).hexdigest()[:32]
    return cache_folder() / "trials" / f"{name}{suffix}"


def _store(path: Path, write: Callable[[BinaryIO], object]) -> None:
    draft = path.with_name(f"{uuid.uuid4().hex}.unfinished")
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                write(file)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def remembered(identity: object, find: Callable[[], Any], holds: Callable[[Any], bool] = bool) -> Any:
    """Returns what `find` does, as JSON gives it back, or else an earlier answer that still `holds`."""
    path = _entry(identity, ".json")
    with contextlib.suppress(OSError, ValueError, TypeError, AttributeError):  # missing or damaged
        checksum, text = json.loads(path.read_bytes())
        if checksum == _checksum(text) and holds(answer := json.loads(text)):
            path.touch()
            return answer
    text = json.dumps(find())
    _store(path, lambda file: file.write(json.dumps([_checksum(text), text]).encode()))
    return json.loads(text)


class TrialCache:
    """The cache as one cohort uses it. A cohort too large for it keeps its first subjects there."""

    def __init__(self) -> None:
        self._opened = time.time() - _CLOCK_SLACK
        self._room = 0  # bytes that may be added before the folder is measured again

    def subject(self, identity: object, info: Info, prepare: Callable[[], Prepared]) -> Prepared:
        """Returns what `prepare` does, from the cache if `identity` and the code are the same."""
        path = _entry(identity, ".npz")
        # A missing or damaged entry is made anew.
        with contextlib.suppress(Exception), path.open("rb") as file:
            arrays = dict(np.load(file))
            facts = json.loads(arrays.pop("facts").item())
            path.touch()
            return Prepared(with_arrays(info, arrays), *facts)
        prepared = prepare()
        arrays = {"facts": np.array(json.dumps(prepared[1:])), **prepared.trials.arrays()}
        with contextlib.suppress(OSError):
            if self._make_room(path.parent, sum(values.nbytes for values in arrays.values())):
                _store(path, lambda file: np.savez(file, **arrays))  # type: ignore[arg-type]
        return prepared

    def _make_room(self, folder: Path, needed: int) -> bool:
        """Removes the entries unused for longest, but none of this cohort's. Returns whether that served."""
        if needed <= self._room:
            self._room -= needed
            return True
        entries = {}
        for path in folder.glob("*"):
            with contextlib.suppress(FileNotFoundError):  # another process has just renamed its draft
                entries[path] = path.stat()
        older = [path for path, status in entries.items() if status.st_mtime < self._opened]
        excess = needed + sum(status.st_size for status in entries.values()) - _MOST_BYTES
        if excess > sum(entries[path].st_size for path in older):
            return False
        for path in sorted(older, key=lambda path: entries[path].st_mtime):
            if excess > 0:
                path.unlink(missing_ok=True)
                excess -= entries[path].st_size
        self._room = min(-excess, _MOST_BYTES // 100)  # no more, since other processes add to it too
        return True
