"""Compiled programs, kept between runs. Losing them only costs time.

JAX can bound its cache, but then reads the whole folder under a lock at every write. With a thousand
programs that takes seconds, and a second process gives up waiting. So the folder is trimmed here instead.
"""

import contextlib
import os
import re
import time
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxeeg._internal.files import cache_folder

_MOST_BYTES = 2 * 2**30
_SECONDS_BETWEEN_TRIMS = 3600
_COMPLAINT = "Error (reading|writing) persistent compilation cache entry"


@contextlib.contextmanager
def turned_on() -> Iterator[None]:
    """Has JAX keep its programs in the cache folder for a while, unless the user has named another."""
    folder = cache_folder() / "compiled"
    if jax.config.values["jax_compilation_cache_dir"] is not None or not _is_ready(folder):
        yield
        return
    ours = {"jax_compilation_cache_dir": str(folder), "jax_persistent_cache_min_compile_time_secs": 0.03}
    before = {name: jax.config.values[name] for name in ours}
    try:
        _update(ours)
        with _removing_stubs(folder):
            yield
    finally:
        _update(before)


@contextlib.contextmanager
def _removing_stubs(folder: Path) -> Iterator[None]:
    """Takes JAX's complaints about the cache. It never replaces a program that a full disk has cut short."""
    complaints, show = [], warnings.showwarning

    def show_others(message: Warning | str, *details: Any, **named: Any) -> None:
        if re.match(_COMPLAINT, str(message)):
            complaints.append(message)
        else:
            show(message, *details, **named)

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("always", _COMPLAINT)
            warnings.showwarning = show_others  # type: ignore[assignment]
            yield
    finally:
        for path in folder.glob("*-cache") if complaints else ():  # which do not name the file
            with contextlib.suppress(OSError):
                if not _is_whole(path.read_bytes()):
                    path.unlink()


def _is_whole(program: bytes) -> bool:
    from jax._src.compilation_cache import decompress_executable  # its codec depends on what is installed

    try:
        return bool(decompress_executable(program))
    except Exception:
        return False


def _update(settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()  # or JAX keeps to what it found at its first compilation


def _is_ready(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _trim(folder)
    except OSError:  # a read-only home folder only costs compile time
        return False
    return os.access(folder, os.W_OK)


def _trim(folder: Path) -> None:
    """Removes the programs unused for longest until the rest fit."""
    stamp = folder / ".trimmed"
    if stamp.exists() and abs(time.time() - stamp.stat().st_mtime) < _SECONDS_BETWEEN_TRIMS:
        return
    stamp.touch()
    entries = {path: path.stat() for path in folder.glob("*-cache")}
    total = 0
    for path in sorted(entries, key=lambda path: entries[path].st_atime, reverse=True):
        total += entries[path].st_size
        if total > _MOST_BYTES:
            path.unlink(missing_ok=True)
