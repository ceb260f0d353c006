"""From the scores of a speller's flashes to symbols."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxeeg.data.cohort import Trials
from jaxeeg.data.recording import Rows
from jaxeeg.info import Info

_LEAST_PROBABILITY = 1e-6


class Tally:
    """The symbols' scores in one selection, as its flashes come.

    Args:
        kind: What the flashes' scores are, as `kind_of_scores` says; `symbols` if the method `spells`.
        stop_at: The probability at which a method that spells is sure; 0 for never.
    """

    def __init__(self, info: Info, kind: str, stop_at: float) -> None:
        self._info, self._kind, self._stop_at = info, kind, stop_at
        self._lit = info.lit
        self._sums, self._counts, self._total = np.zeros(len(info.symbols)), np.zeros(len(info.symbols)), 0.0
        self.scores: Float[np.ndarray, " symbol"] = np.zeros(len(info.symbols))
        self.flashes, self.is_sure = 0, False

    def add(self, stimulus: int, scores: Float[np.ndarray, " label"]) -> None:
        """Takes a flash, unless the selection is decided."""
        if self.is_sure:
            return
        self.flashes += 1
        if self._kind == "symbols":
            self.scores = np.array(scores, float)
            passes = self._stop_at and scores.max() > np.float32(math.log(self._stop_at))
            self.is_sure = bool(passes and self._info.may_stop(self.flashes))
            return
        values = np.log(np.maximum(scores, _LEAST_PROBABILITY)) if self._kind == "probability" else scores
        odds = values[self._info.target] - values[1 - self._info.target]
        self._sums += odds * self._lit[stimulus]
        self._counts += self._lit[stimulus]
        self._total += odds
        # Taken about the mean, a symbol gains nothing from having flashed more or less often.
        self.scores = self._sums - self._counts * self._total / self.flashes


class Selection(NamedTuple):
    """One decided selection.

    Attributes:
        rows: Its flashes.
        label: The symbol that the flashes' classes point to, or the number of symbols if they have none.
        scores: Each symbol's.
        flashes: How many were used.
        seconds: From its first flash to the end of the last used one's trial.
        stopped: Whether it was decided because a symbol passed `stop_at`.
        by_repetition: The leading symbol after each repetition, and the seconds by then.
    """

    rows: Rows
    label: int
    scores: Float[np.ndarray, " symbol"]
    flashes: int
    seconds: float
    stopped: bool
    by_repetition: list[tuple[int, float]]


def _attended(info: Info, stimuli: Int[np.ndarray, " flash"], labels: Int[np.ndarray, " flash"]) -> int:
    if not (labels == info.target).any():
        return len(info.symbols)
    votes = np.select([labels == info.target, labels < len(info.classes)], [1, -1])
    return int(np.argmax(votes @ info.lit[stimuli]))


def selections_of(
    trials: Trials, rows: Rows, scores: Float[np.ndarray, "flash label"], kind: str, stop_at: float
) -> Iterator[Selection]:
    """Yields the selections of one person's flashes, which are in recorded order, each with its scores."""
    assert trials.stimuli is not None and trials.selections is not None
    info = trials.info
    for indices in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(trials.selections[rows])) + 1):
        flashes, tally, by_repetition = rows[indices], Tally(info, kind, stop_at), []
        seconds = trials.onsets[flashes] - trials.onsets[flashes[0]] + info.start + info.duration
        for number, (row, index) in enumerate(zip(flashes, indices, strict=True), 1):
            tally.add(trials.stimuli[row], scores[index])
            if number % len(info.flashes) == 0 or number == len(flashes):
                by_repetition.append((int(tally.scores.argmax()), float(seconds[tally.flashes - 1])))
        label = _attended(info, trials.stimuli[flashes], trials.labels[flashes])
        decided = (tally.scores, tally.flashes, by_repetition[-1][1], tally.is_sure)
        yield Selection(flashes, label, *decided, by_repetition)
