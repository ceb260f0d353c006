"""What a method may know about the trials before it sees any."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Info:
    """The layout that all trials of a cohort share.

    Attributes:
        sfreq: Sampling rate in Hz.
        channels: Channel names, in the order of the channel axis.
        classes: Class names; a label is an index into them.
        n_times: Samples in a trial.
        start: Seconds from the event to a trial's first sample.
        frequencies: SSVEP stimulus frequency of each class in Hz, or empty.
        phases: SSVEP stimulus phase of each class in units of pi, or empty.
        low_pass: For SSVEP, the frequency from which the recordings' own filter has left nothing, or 0.
    """

    sfreq: float
    channels: tuple[str, ...]
    classes: tuple[str, ...]
    n_times: int
    start: float = 0.0
    frequencies: tuple[float, ...] = ()
    phases: tuple[float, ...] = ()
    low_pass: float = 0.0

    @property
    def duration(self) -> float:
        """Seconds in a trial."""
        return self.n_times / self.sfreq


TYPICAL = Info(128.0, ("F7", "F8", "C3", "C4"), ("left", "right"), 256, 0.0, (10.0, 12.0), (0.0, 0.5))
"""Stands in where a method or a network is built only to show its traits."""
