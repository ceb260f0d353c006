"""The named arrays of a MAT or NPZ file."""

import contextlib
import math
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from jaxeeg._internal.nested import flatten
from jaxeeg.data.channels import has_position
from jaxeeg.data.recording import MOST_CHANNELS, MOST_SAMPLES
from jaxeeg.errors import require

_MOST_PADDING = 10  # times the stored values that cells of unequal length may take up once stacked


def _stored_size(path: Path) -> int:
    """Returns how many values a file holds by its headers. A small compressed file can hold very many."""
    if path.suffix.lower() == ".npz":
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist()) // 8
    import h5py

    if not h5py.is_hdf5(path):
        return sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(path))
    sizes: list[int] = []
    with h5py.File(path) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
    return sum(sizes)


def read_variables(path: Path) -> dict[str, Any]:
    """Returns a file's variables. A field of a MATLAB struct is named `struct.field`."""
    require(_stored_size(path) <= MOST_SAMPLES, f"it exceeds {MOST_SAMPLES:,} values. Split it.")
    if path.suffix.lower() == ".npz":
        with np.load(path, allow_pickle=False) as archive:
            return {name: _plain_array(archive, name) for name in archive.files}
    import pymatreader

    with warnings.catch_warnings(action="ignore"):  # about MATLAB objects, which hold no samples
        variables = flatten(pymatreader.read_mat(path))
    return {
        name: _stacked(value) for name, value in variables if not name.rpartition(".")[2].startswith("__")
    }


def _stacked(value: Any) -> Any:
    """Returns a cell array of names, numbers or trials as one array. Shorter trials end in NaN."""
    if not isinstance(value, list):
        return value
    with contextlib.suppress(ValueError):  # cells of several shapes
        return np.array(value)
    are_trials = all(
        isinstance(cell, np.ndarray) and cell.dtype.kind in "iuf" and cell.ndim for cell in value
    )
    if not are_trials or len({cell.shape[:-1] for cell in value}) > 1:
        return value
    longest = max(value, key=np.size)
    if len(value) * longest.size > _MOST_PADDING * sum(map(np.size, value)):
        return value
    stacked = np.full((len(value), *longest.shape), np.nan)
    for row, cell in zip(stacked, value, strict=True):
        row[..., : cell.shape[-1]] = cell
    return stacked


def name_lists(variables: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    """Returns the lists of distinct texts, which may name channels. That with most 10-05 sites is first."""
    lists = {
        name: tuple(text.strip() for text in value.ravel().astype(str).tolist())
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "US" and 1 < value.size <= MOST_CHANNELS
    }
    distinct = [(name, texts) for name, texts in lists.items() if len(set(texts)) == len(texts)]
    return dict(sorted(distinct, key=lambda entry: -sum(map(has_position, entry[1]))))


def _plain_array(archive: Any, name: str) -> np.ndarray | None:
    """Returns None for Python objects, which could run code if they were loaded."""
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" in str(error):
            return None
        raise
