"""A decoder on disk: one folder with decoder.json and an Orbax checkpoint."""

import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxeeg import upgrades
from jaxeeg._internal import files
from jaxeeg.engine.checkpoints import load_tree, save_tree
from jaxeeg.errors import require
from jaxeeg.evaluation.provenance import package_versions

_RECORD, _ARRAYS = "decoder.json", "arrays"


def check_destination(folder: Path, overwrite: bool) -> None:
    """Refuses a place that holds anything, unless it is only a decoder and `overwrite` is asked for."""
    files.require_path(folder)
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
    check_destination(folder, overwrite)
    for path, leaf in jax.tree.leaves_with_path(arrays):
        require(
            np.asarray(leaf).dtype.kind not in "OUS",
            f"A decoder holds only arrays of numbers, and {jax.tree_util.keystr(path)} is none. To save a "
            "fitted estimator, make it a method with register_estimator.",
        )
    folder = folder.resolve()
    draft = folder.with_name(f".{folder.name}.{uuid.uuid4().hex[:8]}.unfinished")
    older = draft.with_suffix(".replaced")
    try:
        draft.mkdir(parents=True)
        if arrays:
            save_tree(draft / _ARRAYS, arrays)
        versions = {"format_version": upgrades.FORMAT_VERSION, "versions": package_versions()}
        whole = versions | record | {"arrays": bool(arrays)}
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


def read(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns a decoder's record and arrays."""
    record = upgrades.read_record(folder / _RECORD)
    return record, load_tree(folder / _ARRAYS, "train the decoder again") if record.get("arrays") else {}
