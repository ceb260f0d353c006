"""Compiled programs, kept between runs. Losing them only costs time.

JAX can bound its cache, but then reads the whole folder under a lock at every write. With a thousand
programs that takes seconds, and a second process gives up waiting. So the folder is trimmed here instead.
"""

import contextlib
import os
import time
import warnings
from pathlib import Path

import jax

from jaxeeg._internal.files import cache_folder

_MOST_BYTES = 2 * 2**30
_SECONDS_BETWEEN_TRIMS = 3600


def turn_on() -> None:
    """Has JAX keep its programs in the cache folder, unless the user has named another."""
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    with contextlib.suppress(OSError):  # a read-only home folder only costs compile time
        folder = cache_folder() / "compiled"
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.03)
            # A program that another process is still writing is simply compiled here too.
            warnings.filterwarnings("ignore", "Error reading persistent compilation cache entry")
            _trim(folder)


def _trim(folder: Path) -> None:
    """Removes the programs unused for longest until the rest fit, and those that a full disk left empty."""
    stamp = folder / ".trimmed"
    if stamp.exists() and abs(time.time() - stamp.stat().st_mtime) < _SECONDS_BETWEEN_TRIMS:
        return
    stamp.touch()
    entries = {path: path.stat() for path in folder.glob("*-cache")}
    total = 0
    for path in sorted(entries, key=lambda path: entries[path].st_atime, reverse=True):
        total += entries[path].st_size
        if total > _MOST_BYTES or not entries[path].st_size:
            path.unlink(missing_ok=True)
