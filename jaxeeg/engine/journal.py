"""Finished jobs and paused training by name: when they are saved, and how a run stops when asked to."""

import contextlib
import math
import shutil
import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax import serialization
from jaxtyping import PyTree

from jaxeeg.engine import checkpoints, runtime

_FINISHED, _TRAINING = "jobs", "training"


class Stopped(Exception):
    """The run was asked to stop, and has saved its work."""

    def __init__(self, number: int) -> None:
        super().__init__("Stopped, with the work so far saved. Run the same command to go on.")
        self.status = 128 + number


def _saved(folder: Path, kind: str) -> list[Path]:
    return sorted(folder.glob(f"{kind}-{'[0-9]' * 6}"))


def stored_names(folder: Path) -> dict[str, Path]:
    """Returns the checkpoint that holds each finished entry of a journal's folder."""
    return {name: path for path in _saved(folder, _FINISHED) for name in checkpoints.contents(path)["names"]}


def read_entries(stored: Mapping[str, Path], names: Collection[str]) -> dict[str, PyTree]:
    """Reads some of the entries that `stored_names` gave."""
    entries: dict[str, PyTree] = {}
    for path in sorted({stored[name] for name in names}):
        entries |= {name: tree for name, tree in _read(path).items() if name in names}
    return entries


def read_paused(folder: Path) -> dict[str, PyTree]:
    """Reads the states of the training that was under way."""
    return next(map(_read, _saved(folder, _TRAINING)[-1:]), {})


def _read(path: Path) -> dict[str, PyTree]:
    return serialization.msgpack_restore(checkpoints.load_tree(path)["entries"].tobytes())


def _is_storable(tree: PyTree) -> bool:
    """A host stage may return any Python object. Nothing is pickled, so that is kept in memory alone."""
    if isinstance(tree, dict):
        return all(isinstance(key, str) and _is_storable(value) for key, value in tree.items())
    if type(tree) is list:
        return all(map(_is_storable, tree))
    if isinstance(tree, np.ndarray | np.generic):
        return tree.dtype.kind in "biufc" or jax.dtypes.issubdtype(tree.dtype, np.number)
    return type(tree) in (bool, int, float, str, type(None))


class Journal:
    """Finished work is only ever added, as `jobs-N`. Each `training-N` replaces the one before, once whole.

    It is saved every `interval` seconds, and on SIGTERM or Ctrl-C. With no folder it lives in memory alone.
    """

    def __init__(self, folder: Path | None = None, interval: float = math.inf) -> None:
        self.done: dict[str, PyTree] = {}
        self.paused: dict[str, PyTree] = {}
        self._folder, self._interval = folder, interval
        self._unsaved: dict[str, PyTree] = {}
        self._saved_at, self._signal = time.monotonic(), 0

    def add(self, name: str, tree: PyTree, to_save: Any = None) -> None:
        """Records finished work. The next `save` writes it, or `to_save` in its place."""
        if name not in self.done:
            self.done[name], self._unsaved[name] = tree, tree if to_save is None else to_save

    def save(self) -> None:
        """Writes what is new, and the paused states."""
        if self._folder is None:
            return
        self._append(_FINISHED, self._unsaved)
        self._unsaved = {}
        outdated = _saved(self._folder, _TRAINING)
        self._append(_TRAINING, self.paused)
        for path in outdated:
            # Renamed first, so that a kill cannot leave half of a checkpoint under a valid name.
            shutil.rmtree(self._folder / checkpoints.UNFINISHED, ignore_errors=True)
            shutil.rmtree(path.rename(self._folder / checkpoints.UNFINISHED))

    def rest(self, pause: Callable[[], None] = lambda: None) -> None:
        """Marks a point between steps. `pause` puts the states of the training under way into `paused`."""
        is_due = time.monotonic() - self._saved_at >= self._interval
        is_due, stops = runtime.on_any_host(is_due, bool(self._signal))
        if is_due or stops:
            pause()
            self.save()
            self._saved_at = time.monotonic()
        if stops:
            raise Stopped(self._signal or signal.SIGTERM)

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Defers a first SIGTERM or Ctrl-C to the next rest. A second Ctrl-C acts at once."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def defer(number: int, _: object) -> None:
            if self._signal and number == signal.SIGINT:
                raise KeyboardInterrupt
            self._signal = number

        before = {number: signal.signal(number, defer) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _append(self, kind: str, entries: Mapping[str, PyTree]) -> None:
        """Packs the entries into one array, because Orbax's cost goes by the number of arrays."""
        assert self._folder is not None
        if storable := {name: tree for name, tree in entries.items() if _is_storable(tree)}:
            number = max((int(path.name[-6:]) for path in _saved(self._folder, kind)), default=0) + 1
            packed = np.frombuffer(serialization.msgpack_serialize(storable), np.uint8)
            path = self._folder / f"{kind}-{number:06}"
            checkpoints.save_tree(path, {"entries": packed}, names=list(storable))
