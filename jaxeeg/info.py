"""What a method may know about the trials before it sees any."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool

_FEWEST_REPETITIONS = 2  # before a selection may stop


@dataclass(frozen=True)
class Info:
    """The layout that all trials of a cohort share.

    Attributes:
        sfreq: Sampling rate in Hz.
        channels: Channel names, in the order of the channel axis.
        classes: Class names; a label is an index into them.
        n_times: Samples in a trial.
        start: Seconds from the event to a trial's first sample.
        frequencies: SSVEP stimulus frequency of each class in Hz, or empty. An idle class has 0.
        phases: SSVEP stimulus phase of each class in units of pi, or empty.
        low_pass: For SSVEP, the frequency from which the recordings' own filter has left nothing, or 0.
        symbols: For a speller, what can be selected.
        flashes: For each of its stimuli, the indices of the symbols that it lights.
        repetitions: How often each stimulus comes in a selection; 0 if a pause or a marker ends one.
    """

    sfreq: float
    channels: tuple[str, ...]
    classes: tuple[str, ...]
    n_times: int
    start: float = 0.0
    frequencies: tuple[float, ...] = ()
    phases: tuple[float, ...] = ()
    low_pass: float = 0.0
    symbols: tuple[str, ...] = ()
    flashes: tuple[tuple[int, ...], ...] = ()
    repetitions: int = 0

    @property
    def duration(self) -> float:
        """Seconds in a trial."""
        return self.n_times / self.sfreq

    @property
    def lit(self) -> Bool[np.ndarray, "stimulus symbol"]:
        """Which symbols each of a speller's stimuli lights."""
        return np.array([np.isin(range(len(self.symbols)), indices) for indices in self.flashes])

    @property
    def target(self) -> int:
        """The label of a speller's attended flashes: that of the class called target, or else the second."""
        return int(self.classes[0].casefold() != "target")

    def may_stop(self, flashes: Any) -> Any:
        """Returns whether a selection may be decided after so many flashes: at the end of a repetition."""
        return (flashes % len(self.flashes) == 0) & (flashes >= _FEWEST_REPETITIONS * len(self.flashes))


TYPICAL = Info(
    128.0,
    ("F7", "F8", "C3", "C4"),
    ("left", "right"),
    256,
    0.0,
    (10.0, 12.0),
    (0.0, 0.5),
    symbols=("a", "b"),
    flashes=((0,), (1,)),
)
"""Stands in where a method or a network is built only to show its traits."""
