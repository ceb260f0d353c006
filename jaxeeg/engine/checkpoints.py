"""Nested dictionaries of arrays on disk, through Orbax, with a checksum of every file."""

import contextlib
import errno
import hashlib
import json
import logging
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxeeg.errors import InputError

UNFINISHED = ".unfinished"

_CONTENTS = "contents.json"
_RECEIPT = "commit_success.txt"
_OVERHEAD = 2**18  # bytes of a checkpoint beside its arrays
_REMEDY = "remove it, and its work is done again"


@contextlib.contextmanager
def _checkpointer() -> Iterator[Any]:
    """Orbax gives the root logger a handler if it has none, and logs each error that it then raises."""
    root, handler, absl = logging.getLogger(), logging.NullHandler(), logging.getLogger("absl")
    root.addHandler(handler)
    was_disabled, absl.disabled = absl.disabled, True
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=DeprecationWarning, module="orbax")  # its use of JAX
            import orbax.checkpoint as ocp

            alone = ocp.options.MultiprocessingOptions(
                primary_host=jax.process_index(), active_processes={jax.process_index()}
            )
            yield ocp.Checkpointer(
                ocp.PyTreeCheckpointHandler(multiprocessing_options=alone), multiprocessing_options=alone
            )
    finally:
        absl.disabled = was_disabled
        root.removeHandler(handler)


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _require_room(folder: Path, size: int) -> None:
    """Fails before Orbax starts. On a full disk, each of its writes under way would print a traceback."""
    if hasattr(os, "posix_fallocate"):
        with tempfile.TemporaryFile(dir=folder) as file:
            try:
                os.posix_fallocate(file.fileno(), 0, size + _OVERHEAD)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):  # others: it cannot tell
                    raise


def save_tree(folder: Path, tree: PyTree, **facts: Any) -> None:
    """Writes a new checkpoint, which appears whole or not at all. `contents` gives the `facts` back."""
    draft = folder.absolute().with_name(UNFINISHED) / "tree"
    shutil.rmtree(draft.parent, ignore_errors=True)
    draft.parent.mkdir(parents=True)
    try:
        _require_room(draft.parent, sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(tree)))
        with _checkpointer() as checkpointer:
            checkpointer.save(draft, tree)
        if (draft / _RECEIPT).exists():
            (draft / _RECEIPT).write_text("Checkpoint commit was successful.")  # Orbax adds the absolute path
        written = sorted(path for path in draft.rglob("*") if path.is_file())
        checksums = {path.relative_to(draft).as_posix(): _checksum(path) for path in written}
        (draft / _CONTENTS).write_text(json.dumps({"sha256": checksums, **facts}))
        os.rename(draft, folder)
    except ValueError as error:  # how TensorStore reports a failed write
        raise OSError(str(error).split(" [")[0]) from error
    finally:
        shutil.rmtree(draft.parent, ignore_errors=True)


@contextlib.contextmanager
def _reading(folder: Path, remedy: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else type(error).__name__
        raise InputError(f"The checkpoint {folder} is damaged ({cause}). Restore it, or {remedy}.") from error


def contents(folder: Path) -> dict[str, Any]:
    """Returns the facts that a checkpoint was saved with."""
    with _reading(folder, _REMEDY):
        return json.loads((folder / _CONTENTS).read_bytes())


def load_tree(folder: Path, remedy: str = _REMEDY) -> PyTree:
    """Reads a checkpoint into NumPy arrays, once its files match the checksums that it has."""
    with _reading(folder, remedy):
        checksums = (
            json.loads((folder / _CONTENTS).read_bytes())["sha256"] if (folder / _CONTENTS).exists() else {}
        )
        for name, expected in checksums.items():
            if _checksum(folder / name) != expected:
                raise InputError(f"{name} does not match its checksum")
        with _checkpointer() as checkpointer:
            return jax.tree.map(np.asarray, checkpointer.restore(folder.absolute()))
