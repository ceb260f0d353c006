"""Channel names as people spell them, and electrode positions."""

import functools
import re
from collections.abc import Sequence

import mne
import numpy as np
from jaxtyping import Float

HEAD_CENTER = (0.0, 0.0, 0.04)  # metres, in MNE's head coordinates

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_DECORATION = re.compile(r"^eeg[\s:._-]+(?=[a-z])|^raw_(?=[a-z])|[\s_-]+(ref|le|ar|avg|car)$|\.+$")
_EOG = re.compile(r"eog", re.IGNORECASE)
_NOT_EEG = re.compile(
    r"eog|ecg|ekg|emg|aux|^(sti\b|sti\d|stim|status|trig|marker|event|time|annotation|misc|resp)",
    re.IGNORECASE,
)
_MONTAGE = mne.channels.make_standard_montage("colin27_1005")
_STANDARD_NAMES = {name.casefold(): name for name in _MONTAGE.ch_names}


@functools.lru_cache(maxsize=8192)
def channel_key(name: str) -> str:
    """Returns the text that all spellings of one channel share."""
    bare = _DECORATION.sub("", name.strip().casefold())
    return _OLD_NAMES.get(bare, bare)


def standard_name(name: str) -> str:
    """Returns the 10-05 spelling of a name such as `EEG FP2-Ref`, or the name itself if it has none."""
    return _STANDARD_NAMES.get(channel_key(name), name.strip())


def has_position(name: str) -> bool:
    """Returns whether the name is an electrode of the 10-05 system."""
    return channel_key(name) in _STANDARD_NAMES


def is_eog(name: str) -> bool:
    """Returns whether the name is that of an eye channel."""
    return bool(_EOG.search(name))


def as_eog(name: str) -> str:
    """Returns an eye channel's name in a form that `is_eog` knows."""
    return name if is_eog(name) else f"EOG {name}"


def is_eeg(name: str) -> bool:
    """Returns False for the names of eye, heart, muscle, trigger and time channels."""
    return not _NOT_EEG.search(name.strip())


def positioned_info(names: Sequence[str]) -> mne.Info:
    """Returns an MNE description of 10-05 electrodes, with their positions."""
    info = mne.create_info([standard_name(name) for name in names], 1.0, "eeg")
    return info.set_montage(_MONTAGE, verbose="error")


def interpolation_matrix(good: Sequence[str], wanted: Sequence[str]) -> Float[np.ndarray, "wanted good"]:
    """Returns the spherical-spline weights that estimate some electrodes from others."""
    return _spline_weights(tuple(good), tuple(wanted)).copy()


@functools.lru_cache(maxsize=64)  # a live decoder asks for each trial
def _spline_weights(good: tuple[str, ...], wanted: tuple[str, ...]) -> Float[np.ndarray, "wanted good"]:
    info = positioned_info([*good, *wanted])
    info["bads"] = info.ch_names[len(good) :]
    impulses = mne.io.RawArray(np.eye(len(info.ch_names), len(good)), info, verbose="error")
    return impulses.interpolate_bads(origin=HEAD_CENTER, verbose="error").get_data()[len(good) :]
