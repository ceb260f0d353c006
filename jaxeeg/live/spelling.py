"""A live speller's selections."""

import math
from collections.abc import Iterator

import numpy as np

from jaxeeg.data.preprocessing.plan import Preprocessing
from jaxeeg.data.selections import Selector, with_flash_row
from jaxeeg.decoder import Decoder
from jaxeeg.evaluation.spelling import Tally
from jaxeeg.live.messages import Decision, Marker


class Spelling:
    """The selection under way."""

    def __init__(self, decoder: Decoder, plan: Preprocessing) -> None:
        self.selector = Selector(plan)
        self.tally: Tally | None = None
        self._info, self._kind, self._stop_at = (
            decoder.info,
            decoder._flash_kind,
            decoder.config["protocol"]["stop_at"],
        )
        self._first, self._last, self._is_open = 0.0, -math.inf, False

    def as_taken(self, signals: np.ndarray, marker: Marker) -> np.ndarray:
        """Returns a flash's trial as the method takes it."""
        if self._kind != "symbols":
            return signals
        facts = np.array([[marker.stimulus], [abs(marker.onset - self._last)], [self.tally is None]], float)
        return with_flash_row(signals[None], *facts)[0]

    def added(self, marker: Marker, scores: np.ndarray) -> Iterator[Decision]:
        """Takes a flash's scores, and yields the decision if that makes the method sure."""
        if self.tally is None:
            self.tally, self._first, self._is_open = (
                Tally(self._info, self._kind, self._stop_at),
                marker.onset,
                True,
            )
        self._last = marker.onset
        self.tally.add(marker.stimulus or 0, scores)
        if self.tally.is_sure:
            yield from self.closed()

    def closed(self) -> Iterator[Decision]:
        """Yields the selection's decision, unless it has been given."""
        if self.tally and self._is_open:
            self._is_open, scores = False, self.tally.scores
            seconds = self._last - self._first + self._info.start + self._info.duration
            yield Decision(self._info.symbols[scores.argmax()], scores, self._first, seconds)
