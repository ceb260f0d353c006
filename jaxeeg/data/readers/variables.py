"""The named arrays of a MAT or NPZ file."""

import math
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from jaxeeg._internal.nested import flatten
from jaxeeg.data.recording import MOST_SAMPLES
from jaxeeg.errors import require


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
    return {name: value for name, value in variables if not name.rpartition(".")[2].startswith("__")}


def _plain_array(archive: Any, name: str) -> np.ndarray | None:
    """Returns None for Python objects, which could run code if they were loaded."""
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" in str(error):
            return None
        raise
