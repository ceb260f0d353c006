"""What goes into a live decoder beside its samples, and what comes out."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Decision(NamedTuple):
    """One trial's or one selection's answer.

    Attributes:
        predicted: The class, or the symbol.
        scores: One for each of `LiveDecoder.answers`, of the decoder's `score_kind`.
        onset_s: When its marker or first flash came, on the samples' clock.
        decision_s: The seconds of signal that it took: from the window's start, or from that flash.
        label: The class that its marker named, if any.
    """

    predicted: str
    scores: Float[np.ndarray, " answer"]
    onset_s: float
    decision_s: float
    label: str = ""


@dataclass(order=True)
class Marker:
    """An event that waits for its samples. Markers sort by their time."""

    onset: float
    label: str = field(default="", compare=False)
    stimulus: int | None = field(default=None, compare=False)
    is_boundary: bool = field(default=False, compare=False)
    teaches: bool = field(default=True, compare=False)
    tried_at: float = field(default=0.0, compare=False)  # seconds of its window; infinite once it is decided
