"""The head's symmetry: a left-hand trial, seen in a mirror, is a right-hand trial."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxeeg.info import Info

_ELECTRODE = re.compile(r"([a-z]+)(\d+)(h?)")
_SIDES = {"left": "right", "right": "left"}


class Mirror(NamedTuple):
    """The index of each channel's and each class's counterpart."""

    channels: Int[np.ndarray, " channel"]
    classes: Int[np.ndarray, " label"]

    @property
    def swaps(self) -> bool:
        """Whether it changes anything."""
        return bool(np.any(self.classes != np.arange(len(self.classes))))

    def pairs(self) -> Int[np.ndarray, " feature"]:
        """Returns the index of each pair of channels' counterpart in a tangent vector."""
        rows, columns = np.triu_indices(len(self.channels))
        indices = np.zeros((len(self.channels),) * 2, int)
        indices[rows, columns] = indices[columns, rows] = np.arange(len(rows))
        return indices[self.channels[rows], self.channels[columns]]


def _opposite(name: str) -> str:
    match = _ELECTRODE.fullmatch(name)
    return f"{match[1]}{int(match[2]) + (1 if int(match[2]) % 2 else -1)}{match[3]}" if match else name


def mirror_of(info: Info) -> Mirror:
    """Returns the mirror of a cohort's trials."""
    return mirror_between(info.channels, info.classes)


def mirror_between(channels: Sequence[str], classes: Sequence[str]) -> Mirror:
    """Returns the mirror. It changes nothing unless classes are named left and right, and electrodes pair."""
    channels, classes = ([name.lower() for name in names] for names in (channels, classes))
    across = [_opposite(name) for name in channels]
    swapped = [re.sub("left|right", lambda side: _SIDES[side[0]], name) for name in classes]
    moves = across != channels and swapped != classes
    if not (moves and set(across) == set(channels) and set(swapped) == set(classes)):
        return Mirror(np.arange(len(channels)), np.arange(len(classes)))
    return Mirror(np.array([*map(channels.index, across)]), np.array([*map(classes.index, swapped)]))
