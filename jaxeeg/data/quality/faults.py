"""Line noise, drift, pops and channels of another gain, and the notes that name them."""

import collections
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxeeg.data.cohort import Trials
from jaxeeg.data.drop_log import some_of
from jaxeeg.data.quality.spectra import EEG_BAND, LONGEST_WINDOW, Spectra, Windows, spread
from jaxeeg.data.sizes import TYPICAL_UV

LEFT = "Nothing is done here; a study or a decoder mends it where it matters, by data.clean"
POP = 15.0  # deviations of a channel's steps from sample to sample
WORTH_A_NOTE = 0.5  # times the EEG's amplitude, for a line about which nothing is done
ODD_GAIN = 10.0  # times the median channel, or its inverse

_LINES = (50.0, 60.0, 100.0, 120.0, 150.0, 180.0)
_CLEAR_PEAK = 10.0  # times the density beside it
_FAINTEST_LINE = 0.05  # of the EEG's amplitude
_STRONG_DRIFT = 4.0  # times the EEG's amplitude
_SHORTEST = 0.2  # seconds, below which a spectrum tells nothing
_PIECE = 0.5  # seconds
_FEWEST_CHANNELS = 2


class Finding(NamedTuple):
    """One person's fault: what it is, with {} for its `size`, and what was done about it."""

    what: str
    size: float
    done: str


class Faults(NamedTuple):
    """What some windows show. Sizes are multiples of the EEG's amplitude, in the worst channel.

    Attributes:
        lines: The size of line noise, by its frequency.
        drift: The size of slow drift, or 0 if it is not strong.
        levels: Each channel's amplitude over the median channel's.
    """

    lines: dict[float, float]
    drift: float
    levels: Float[np.ndarray, " channel"]

    @classmethod
    def of(cls, windows: Windows, sfreq: float) -> "Faults":
        """Judges some windows."""
        nothing = cls({}, 0.0, np.ones(windows.shape[1]))
        if windows.shape[-1] < max(_SHORTEST * sfreq, 8):
            return nothing
        spectra = Spectra.of(windows, sfreq)
        amplitudes = spectra.amplitudes
        # What rounding leaves of a constant channel is no signal.
        is_live = amplitudes > 1e-9 * np.abs(windows[..., 0]).max(0)
        if not is_live.any():
            return nothing
        lines: dict[float, float] = {}
        for hz in _LINES:
            if hz < 0.49 * sfreq:
                sizes, heights = (values[is_live] for values in spectra.peak(hz))
                size = np.max(sizes / amplitudes[is_live] * (heights > _CLEAR_PEAK))
                lines |= {hz: float(size)} if size > _FAINTEST_LINE else {}
        drift = float(np.max(spectra.trend[is_live] / amplitudes[is_live]))
        return cls(lines, drift * (drift > _STRONG_DRIFT), _levels(windows, sfreq, is_live))


def _levels(
    windows: Windows, sfreq: float, is_live: Bool[np.ndarray, " channel"]
) -> Float[np.ndarray, " channel"]:
    """A gain shows at most moments and most frequencies, where a strong response shows at some."""
    count = max(int(windows.shape[-1] / sfreq / _PIECE), 1)
    pieces = np.concatenate(np.split(windows[..., : windows.shape[-1] // count * count], count, -1))
    density = Spectra.of(pieces, sfreq).between(*EEG_BAND)
    is_live = is_live & (density.min(1, initial=np.inf) > 0)
    if is_live.sum() < _FEWEST_CHANNELS or not density.size:
        return np.ones(len(is_live))
    # Where the channels fall into two large groups, the sound one is that nearer to the size of EEG.
    sizes = np.sqrt(np.median(density, 1) * (EEG_BAND[1] - EEG_BAND[0])).clip(1e-100)
    likeliest = np.where(is_live, np.abs(np.log(sizes / TYPICAL_UV)), np.inf).argmin()
    is_sound = is_live & ~is_odd(sizes / sizes[likeliest])
    is_sound = is_sound if 3 * is_sound.sum() >= is_live.sum() else is_live
    return np.where(is_live, np.sqrt(np.median(density / np.median(density[is_sound], 0), 1)), 1)


def is_odd(levels: Float[np.ndarray, " channel"]) -> Bool[np.ndarray, " channel"]:
    """Returns which channels are far louder or quieter than the rest."""
    return np.abs(np.log(levels)) > np.log(ODD_GAIN)


def step_sizes(windows: Windows) -> Float[np.ndarray, " channel"]:
    """Returns the robust deviation of each channel's steps from sample to sample."""
    return 1.48 * np.median(np.abs(np.diff(windows)), (0, 2))


def pops(
    steps: Float[np.ndarray, "*batch channel time"], usual: Float[np.ndarray, " channel"]
) -> Bool[np.ndarray, "*batch channel time"]:
    """Returns where one electrode jumps and most others do not."""
    sizes = np.abs(steps) / np.where(usual > 0, usual, np.inf)[:, None]
    is_popped = sizes > POP
    if is_popped.any():
        is_popped &= np.median(sizes, -2, keepdims=True) < sizes / 5
    return is_popped


def line_finding(hz: float, size: float, done: str) -> Finding:
    """Returns the finding of line noise."""
    return Finding(f"line noise at {hz:g} Hz, of {{}} times the EEG's amplitude", size, done)


def drift_finding(size: float, done: str) -> Finding:
    """Returns the finding of drift."""
    return Finding("slow drift, of {} times the EEG's amplitude", size, done)


def gain_finding(channel: str, level: float, done: str) -> Finding:
    """Returns the finding of a loud or quiet channel."""
    name, how = channel.replace("{", "{{").replace("}", "}}"), "loud" if level > 1 else "quiet"
    return Finding(f"channel {name} is {{}} times as {how} as the others", max(level, 1 / level), done)


def findings_in(windows: Windows, sfreq: float, channels: Sequence[str], done: str) -> list[Finding]:
    """Returns what some windows show, if nothing is to be removed from them."""
    faults = Faults.of(windows, sfreq)
    findings = [line_finding(hz, size, done) for hz, size in faults.lines.items() if size > WORTH_A_NOTE]
    findings += [drift_finding(faults.drift, done)] if faults.drift else []
    odd = np.flatnonzero(is_odd(faults.levels)).tolist()
    return findings + [gain_finding(channels[row], faults.levels[row], done) for row in odd]


def findings_in_trials(trials: Trials) -> list[Finding]:
    """Looks at trials that came as arrays, and so are used as they are."""
    info, done = trials.info, "Arrays are used as they are, so mend that first"
    windows = np.nan_to_num(trials.signals[spread(len(trials))][..., : round(LONGEST_WINDOW * info.sfreq)])
    findings = findings_in(windows, info.sfreq, info.channels, done)
    if flat := np.mean(~np.ptp(windows, axis=-1).all(-1)):
        findings.append(Finding("a channel is flat in {}% of the trials", 100 * flat, done))
    return findings


def notes_on(findings: Mapping[str, Iterable[Finding]], heading: str = "Subject ") -> Iterator[str]:
    """Yields a note for each kind of finding, with the people who have it and the range of their worst."""
    worst: dict[tuple[str, str], dict[str, float]] = collections.defaultdict(dict)
    for subject, of_subject in findings.items():
        for what, size, done in of_subject:
            worst[what, done][subject] = max(size, worst[what, done].get(subject, 0))
    for (what, done), sizes in worst.items():
        extremes = (f"{float(f'{extreme(sizes.values()):.2g}'):g}" for extreme in (min, max))
        yield f"{heading}{some_of(list(sizes))}: {what.format(' to '.join(dict.fromkeys(extremes)))}. {done}."
