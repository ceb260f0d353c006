"""The sizes of the papers' data sets, so that a study can be planned without their recordings."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxeeg.data.cohort import Cohort, with_arrays
from jaxeeg.data.datasets import tsinghua
from jaxeeg.data.settings import DataSettings
from jaxeeg.errors import require
from jaxeeg.info import Info

_OFF_SCALP = ("CB1", "CB2", "M1", "M2")  # last, so that a smaller cap leaves them out
_CAP = (*(name for name in tsinghua.CAP if name not in _OFF_SCALP), *_OFF_SCALP)
_GRAZ = ("Fz", *_CAP[16:21], *_CAP[24:31], *_CAP[34:39], "P1", "Pz", "P2", "POz")
_HANDS = ("left_hand", "right_hand")
_COLOURS = ("red", "green", "blue")
_SPELLER = tuple(round(8 + 0.2 * step, 1) for step in range(40))
_KEYPAD = tuple(9.25 + 0.5 * step for step in range(12))


class Published(NamedTuple):
    """A data set's layout. `sessions` holds each one's trials, and `channels` stands in for its names."""

    n_subjects: int
    sessions: tuple[int, ...]
    classes: tuple[str, ...]
    channels: tuple[str, ...]
    sfreq: float
    trial: tuple[float, float]
    rest: tuple[float, ...] = ()
    frequencies: tuple[float, ...] = ()
    cycle: tuple[int, ...] = ()  # the labels that repeat, where classes are not equally common


def _ssvep(n_subjects: int, blocks: int, hz: tuple[float, ...], n_channels: int, sfreq: float) -> Published:
    names = tuple(map(str, hz))
    return Published(n_subjects, (blocks * len(hz),), names, _CAP[:n_channels], sfreq, (0.0, 2.0), (), hz)


_BY_SOURCE = {
    "moabb:BNCI2014_001": Published(9, (288, 288), (*_HANDS, "feet", "tongue"), _GRAZ, 250.0, (0.0, 4.0)),
    "moabb:BNCI2014_004": Published(
        9, (120, 120, 160, 160, 160), _HANDS, ("C3", "Cz", "C4"), 250.0, (0.0, 4.5)
    ),
    "moabb:Lee2019_MI": Published(54, (200, 200), _HANDS, _CAP[:62], 1000.0, (0.0, 4.0)),
    "moabb:Wang2016": _ssvep(34, 6, _SPELLER, 64, 250.0),  # MOABB leaves out the 35th
    "moabb:Liu2020BETA": _ssvep(70, 4, _SPELLER, 64, 250.0),
    "moabb:Nakanishi2015": _ssvep(9, 15, _KEYPAD, 8, 256.0),  # MOABB leaves out the tenth
    "physionet": Published(109, (45,), ("left", "right"), _CAP, 160.0, (0.0, 3.0), (-3.0, 0.0)),
    # 240 targets are assumed for each subject, and the ten times as many others that the preset keeps.
    "tsinghua": Published(
        64, (2640,), ("nontarget", "target"), _CAP[:62], 250.0, (0.0, 1.0), cycle=(1, *[0] * 10)
    ),
}
# These recordings are not public, so their presets read a folder of the user's.
_BY_PRESET = {
    "color_transfer:paper": Published(31, (180,), _COLOURS, _CAP[:60], 200.0, (0.0, 0.8)),
    "color_emd:paper": Published(
        7, (156,), _COLOURS, ("P1", "P2", "O1", "O2"), 256.0, (0.0, 2.0), (-1.0, 0.0)
    ),
}


def published_layout(config_name: str, settings: DataSettings) -> Published | None:
    """Returns the layout that stands in for a config's data, or None where the recordings are at hand.

    MOABB fetches whatever a folder lacks, so its data sets are never taken to be at hand.
    """
    if settings.source.startswith("moabb:"):
        known = settings.source in _BY_SOURCE
        require(
            known or settings.root, f"The size of {settings.source} is unknown. Give its files in data.root."
        )
        return _BY_SOURCE.get(settings.source)
    if settings.root and (settings.source != "physionet" or any(Path(settings.root).rglob("*.edf"))):
        return None
    return _BY_PRESET.get(config_name) if settings.source == "files" else _BY_SOURCE.get(settings.source)


def outline_cohort(layout: Published, settings: DataSettings, n_subjects: int = 0) -> Cohort:
    """Returns a cohort of zeros, which take no memory, as large as the settings would make the data set."""
    n_subjects = n_subjects or len(settings.subjects) or layout.n_subjects
    sfreq, channels = settings.sfreq or layout.sfreq, settings.channels or layout.channels
    trial, rest = settings.trial or layout.trial, settings.use_rest and (settings.rest or layout.rest)
    each, cycle = sum(layout.sessions), np.array(layout.cycle or range(len(layout.classes)))
    numbers = np.tile(np.arange(each), n_subjects)
    sessions = np.repeat(np.arange(len(layout.sessions)), layout.sessions)[numbers]

    def zeros(window: tuple[float, ...]) -> np.ndarray:
        n_times = round((window[1] - window[0]) * sfreq)
        return np.broadcast_to(np.float32(0), (len(numbers), len(channels), n_times))

    arrays = {
        "signals": zeros(trial),
        **({"rest": zeros(rest)} if rest else {}),
        "labels": cycle[numbers % len(cycle)],
        "numbers": numbers,
        "sessions": sessions.astype("U1"),
        "blocks": numbers // len(cycle),
        "recordings": sessions,
        "onsets": 100.0 * numbers,
        "trainable": np.ones(len(numbers), bool),
        "digests": np.arange(len(numbers)),
    }
    phases = tuple(step % 4 / 2 for step in range(len(layout.frequencies)))
    n_times = arrays["signals"].shape[-1]
    info = Info(float(sfreq), channels, layout.classes, n_times, trial[0], layout.frequencies, phases)
    subjects = tuple(str(number + 1) for number in range(n_subjects))
    return Cohort(
        settings.source, subjects, with_arrays(info, arrays), np.repeat(np.arange(n_subjects), each)
    )
