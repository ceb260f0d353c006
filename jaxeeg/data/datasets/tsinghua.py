"""The Tsinghua RSVP benchmark (Zhang et al. 2020): sub1A.mat, sub1B.mat and so on, of two blocks each."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxeeg.data.dataset import Dataset
from jaxeeg.data.folders.listing import existing_folder, file_stamp, natural_order
from jaxeeg.data.readers import blaming
from jaxeeg.data.readers.variables import read_variables
from jaxeeg.data.recording import Event, Layout, Recording, event_code
from jaxeeg.errors import require

_NAME = re.compile(r"sub(\d+)([ab])\.mat", re.IGNORECASE)
_VARIABLES = ("EEGdata1", "EEGdata2", "class_labels", "trigger_positions")
CAP = tuple(
    """Fp1 Fpz Fp2 AF3 AF4 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 T7 C5 C3 C1 Cz C2 C4
    C6 T8 M1 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 M2 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO5 PO3 POz PO4 PO6 PO8
    CB1 O1 Oz O2 CB2""".split()  # noqa: SIM905
)
_USED = {row: name for row, name in enumerate(CAP) if name not in ("M1", "M2")}
_LAYOUT = Layout(250.0, tuple(_USED.values()))


def _blocks(path: Path) -> list[Recording]:
    with blaming(path):
        variables, recordings = read_variables(path), []
        require(
            set(_VARIABLES) <= set(variables),
            f"it must hold {', '.join(_VARIABLES)}, and holds {', '.join(variables)}.",
        )
        for block, name in enumerate(_VARIABLES[:2]):
            samples = variables[name]
            labels, positions = variables["class_labels"][block], variables["trigger_positions"][block]
            fits = samples.ndim == 2 and len(samples) == len(CAP)
            require(fits, f"{name} has shape {samples.shape}, not 64 × samples.")
            onsets = (np.asarray(positions, float) - 1) / _LAYOUT.sfreq  # MATLAB counts from 1
            events = tuple(Event(at, event_code(label)) for at, label in zip(onsets, labels, strict=True))
            signals = samples[None, list(_USED)].astype(float)
            recordings.append(Recording(f"{path} ({name})", signals, *_LAYOUT, events, is_run=True))
        return recordings


def tsinghua_dataset(root: str) -> Dataset:
    """Returns the subjects whose files lie anywhere under a folder."""
    folder = existing_folder(root)
    files: dict[str, list[Path]] = {}
    for path in sorted(folder.rglob("*"), key=lambda path: natural_order(path.name.lower())):
        if match := _NAME.fullmatch(path.name):
            files.setdefault(match[1], []).append(path)
    require(files, f"{folder} holds no file such as sub1A.mat. Unpack the Tsinghua RSVP benchmark there.")

    def read(subject: str) -> Iterator[Recording]:
        for path in files[subject]:
            yield from _blocks(path)

    return Dataset(
        name="tsinghua",
        subjects=tuple(files),
        classes={"nontarget": ("2",), "target": ("1",)},
        read=read,
        survey=lambda _: [_LAYOUT],
        trial=(0.0, 1.0),
        stamp=lambda subject: repr([file_stamp(path) for path in files[subject]]),
    )
