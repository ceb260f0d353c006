"""Where a cohort's samples are held: in memory, or in a file of the cache folder that is mapped."""

import contextlib
import functools
import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from jaxeeg._internal.files import cache_folder
from jaxeeg.errors import InputError, require

_ALIGNMENT = 64  # bytes; JAX shares a host array with its CPU devices only at this alignment
_CHUNK_BYTES = 2**26
_SHARE_OF_MEMORY = 8  # samples beyond an eighth of the memory are mapped
_CGROUPS, _MEMBERSHIPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_REMEDY = (
    "Point JAXEEG_CACHE at a larger disk, use fewer data.subjects or data.channels, or lower data.sfreq."
)


def _limit_files() -> Iterator[Path]:
    """Yields the memory limits of the process's cgroup and of all above it. Slurm sets one on its job."""
    groups = ["/"]
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups.append(group)
    for inner in (Path(group.lstrip("/")) for group in groups):
        for folder in (inner, *inner.parents):
            yield _CGROUPS / folder / "memory.max"
            yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"  # version 1


@functools.cache
def memory_bytes() -> int:
    """Returns the machine's memory, or its container's or batch job's if that is less."""
    if not hasattr(os, "sysconf"):
        return 2**34
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _limit_files():
        with contextlib.suppress(OSError, ValueError):  # no such file, or no limit
            limits.append(int(path.read_text()))
    return min(limits)


def most_in_memory() -> int:
    """Returns how many bytes of samples are held in memory before they go into a file."""
    return memory_bytes() // _SHARE_OF_MEMORY


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Returns an empty array that JAX's CPU devices can use without copying it."""
    size = math.prod(shape) * dtype.itemsize
    block = np.empty(size + _ALIGNMENT, np.uint8)
    offset = -block.ctypes.data % _ALIGNMENT
    return block[offset : offset + size].view(dtype).reshape(shape)


def chunks(rows: np.ndarray, row_bytes: int = 0) -> Iterator[np.ndarray]:
    """Yields an array in chunks of about 64 MB. For indices, `row_bytes` is the size of what each selects."""
    step = max(_CHUNK_BYTES // max(row_bytes or rows[:1].nbytes, 1), 1)
    return (rows[first : first + step] for first in range(0, len(rows), step))


def all_finite(values: np.ndarray) -> bool:
    """Returns whether an array of any size is free of NaN and infinity."""
    return all(np.isfinite(chunk).all() for chunk in chunks(values))


@contextlib.contextmanager
def _spill_folder() -> Iterator[Path]:
    """Gives the cache folder, and turns a failure to write there into an InputError."""
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield folder
    except OSError as error:
        raise InputError(
            f"A cohort too large for memory cannot be written to {folder}: {error.strerror}. {_REMEDY}"
        ) from error


def require_room(needed: int) -> None:
    """Refuses a cohort of so many bytes if neither the memory nor the cache's disk can hold it."""
    if needed > most_in_memory():
        with _spill_folder() as folder:
            free = shutil.disk_usage(folder).free
        require(
            needed < free,
            f"The cohort needs {needed / 2**30:,.0f} GB, and {folder} has {free / 2**30:,.0f}. {_REMEDY}",
        )


class Pile:
    """An array that grows by appending rows, in memory or, after `spill`, in a temporary file."""

    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []
        self._file: BinaryIO | None = None
        self._count = 0
        self._row = np.empty(0)  # an array of no rows, with their shape and type

    @property
    def bytes_in_memory(self) -> int:
        """The size of the parts that are not in the file."""
        return sum(part.nbytes for part in self._parts)

    def append(self, rows: np.ndarray) -> None:
        """Adds rows, which take the type of the first."""
        if not self._count:
            self._row = np.empty((0, *rows.shape[1:]), rows.dtype)
        self._count += len(rows)
        self._parts.append(rows)
        if self._file:
            self.spill()

    def spill(self) -> None:
        """Moves the rows, and all later ones, into a file. It has no name, so even a crash leaves nothing."""
        with _spill_folder() as folder:
            self._file = self._file or tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            while self._parts:
                for chunk in chunks(self._parts.pop(0)):
                    self._file.write(np.ascontiguousarray(chunk, self._row.dtype).data)
            self._file.flush()

    def joined(self) -> np.ndarray:
        """Returns all rows, as a read-only map if they were spilled. No row is held twice meanwhile."""
        shape = (self._count, *self._row.shape[1:])
        if self._file:
            return np.memmap(self._file, self._row.dtype, "r", shape=shape)
        whole, first = aligned(shape, self._row.dtype), 0
        while self._parts:
            part = self._parts.pop(0)
            whole[first : first + len(part)] = part
            first += len(part)
        return whole

    def close(self) -> None:
        """Closes the file. An array that `joined` returned stays valid."""
        if self._file:
            with contextlib.suppress(OSError):  # closing writes again what a full disk has refused
                self._file.close()


def take_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Returns `values[rows]`. A result too large for memory is a view if it can be, and else mapped."""
    if values.nbytes <= most_in_memory():
        return values[rows]
    indices, row_bytes = np.arange(len(values))[rows], values[:1].nbytes
    if indices.size * row_bytes <= most_in_memory():
        return values[rows]
    if np.all(np.diff(indices) == 1):
        return values[indices[0] : indices[-1] + 1]
    with contextlib.closing(Pile()) as pile:
        pile.spill()
        for chunk in chunks(indices, row_bytes):
            pile.append(values[chunk])
        return pile.joined()
