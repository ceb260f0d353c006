"""A decoder on disk: one folder with decoder.json and an Orbax checkpoint.

Only the arrays need JAX, so a command can read the record before it has imported that.
"""

import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

from jaxeeg._internal import files
from jaxeeg.engine.workdir import package_versions
from jaxeeg.errors import require
from jaxeeg.settings import plain

FORMAT_VERSION = 2

_RECORD, _ARRAYS = "decoder.json", "arrays"


def check_destination(folder: Path, overwrite: bool) -> None:
    """Refuses a place that holds anything, unless it is only a decoder and `overwrite` is asked for."""
    above = next(parent for parent in folder.absolute().parents if parent.exists())
    require(
        above.is_dir() and os.access(above, os.W_OK),
        f"{folder} cannot be made in {above}. Choose another place.",
    )
    require(not folder.is_file(), f"{folder} is a file. Name a new folder for the decoder.")
    if held := {path.name for path in folder.glob("*")}:
        require(
            _RECORD in held and held <= {_RECORD, _ARRAYS}, f"{folder} holds other files. Name a new folder."
        )
        require(overwrite, f"{folder} holds a decoder. Name a new folder, or ask for --overwrite.")


def write(folder: Path, record: dict[str, Any], arrays: dict[str, Any], overwrite: bool) -> None:
    """Writes beside the destination, and takes its place when whole."""
    from jaxeeg.engine.checkpoints import save_tree

    check_destination(folder, overwrite)
    folder = folder.resolve()
    draft = folder.with_name(f".{folder.name}.{uuid.uuid4().hex[:8]}.unfinished")
    older = draft.with_suffix(".replaced")
    try:
        draft.mkdir(parents=True)
        if arrays:
            save_tree(draft / _ARRAYS, arrays)
        whole = {
            "format_version": FORMAT_VERSION,
            "versions": package_versions(),
            **record,
            "arrays": bool(arrays),
        }
        files.write_text(draft / _RECORD, json.dumps(whole, indent=1) + "\n")
        check_destination(folder, overwrite)
        if folder.exists():
            folder.rename(older)
        draft.rename(folder)
    finally:
        if older.exists() and not folder.exists():
            older.rename(folder)
        for leftover in (draft, older):
            shutil.rmtree(leftover, ignore_errors=True)


def read_record(folder: Path) -> dict[str, Any]:
    """Returns what a decoder's decoder.json holds."""
    return plain(files.read_record(folder / _RECORD, FORMAT_VERSION))


def read(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns a decoder's record and arrays."""
    from jaxeeg.engine.checkpoints import load_tree

    record = read_record(folder)
    return record, load_tree(folder / _ARRAYS, "train the decoder again") if record.get("arrays") else {}
