"""The answer "nothing", for any SSVEP method. The method chooses among the stimuli alone."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxeeg._internal.fields import read_section
from jaxeeg._internal.nested import Config
from jaxeeg.data.cohort import Trials
from jaxeeg.errors import require
from jaxeeg.info import Info
from jaxeeg.methods.ssvep.window import Ssvep, SsvepSettings
from jaxeeg.signal import presence

_PRIOR_TRIALS = 4.0  # what the theory's level counts for, beside a person's idle trials


@dataclass(frozen=True)
class IdleGate:
    """Decides whether a trial of `info` shows any stimulus.

    Attributes:
        level: The mean surprise of idle trials. It is 1 in theory, and labelled ones correct that.
    """

    info: Info
    ssvep: SsvepSettings
    false_starts: float
    level: float = 1.0

    @classmethod
    def of(cls, info: Info, config: Config) -> "IdleGate | None":
        """Returns the gate of one point's config, if a class has no frequency."""
        if 0 not in info.frequencies or not (rate := config["protocol"]["false_starts"]):
            return None
        require(
            info.frequencies.count(0) == 1 and len(info.classes) > 2,
            "Give the frequency 0 to one class only, beside two stimuli or more.",
        )
        require(
            not config["protocol"]["stop_at"],
            "protocol.stop_at cannot go with a class of no frequency, since that needs the whole window.",
        )
        return cls(info, read_section(config, "ssvep", SsvepSettings), rate)

    @property
    def label(self) -> int:
        """The idle class."""
        return self.info.frequencies.index(0)

    @property
    def stimuli(self) -> Info:
        """The layout without the idle class."""

        def others(values: tuple) -> tuple:
            return values[: self.label] + values[self.label + 1 :]

        info = self.info
        return dataclasses.replace(
            info,
            classes=others(info.classes),
            frequencies=others(info.frequencies),
            phases=others(info.phases),
        )

    def surprises(self, signals: Float[np.ndarray, "trial channel time"]) -> Float[np.ndarray, " trial"]:
        """Returns how clearly each trial's window shows a response."""
        view = Ssvep(self.stimuli, self.ssvep)
        windows = signals[:, : self.ssvep.n_channels or None, view.end - view.length : view.end]
        return presence.surprise(np.nan_to_num(windows), self.info.sfreq, self.stimuli.frequencies)

    def margins(self, surprises: Float[np.ndarray, " trial"]) -> Float[np.ndarray, " trial"]:
        """Returns by how much trials pass the threshold. An idle one does with the chance `false_starts`."""
        return surprises / self.level + math.log(self.false_starts)

    def calibrated(self, idle_surprises: Float[np.ndarray, " trial"]) -> "IdleGate":
        """Returns the gate after a person's idle trials."""
        level = (_PRIOR_TRIALS + idle_surprises.sum()) / (_PRIOR_TRIALS + len(idle_surprises))
        return dataclasses.replace(self, level=float(level))

    def for_method(self, trials: Trials) -> Trials:
        """Returns trials without the idle class. Its trials stay, as unfit to train on."""
        is_idle = trials.labels == self.label
        labels = np.where(is_idle, 0, trials.labels - (trials.labels > self.label))
        return dataclasses.replace(
            trials, info=self.stimuli, labels=labels, trainable=trials.trainable & ~is_idle
        )

    def gated(self, signals: np.ndarray, surprises: np.ndarray) -> Float[np.ndarray, "trial channel time"]:
        """Returns trials with NaN for those that seem idle, from which an online method learns nothing."""
        return np.where(self.margins(surprises)[:, None, None] > 0, signals, np.float32(np.nan))

    def answered(
        self, scores: Float[np.ndarray, "trial stimulus"], surprises: Float[np.ndarray, " trial"]
    ) -> Float[np.ndarray, "trial label"]:
        """Returns margins for all classes: the best stimulus leads the idle class by the trial's margin."""
        half = self.margins(surprises) / 2
        shifted = scores - scores.max(1, keepdims=True) + half[:, None]
        return np.insert(shifted, self.label, -half, 1)
