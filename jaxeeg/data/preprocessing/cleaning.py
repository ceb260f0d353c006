"""Removes the faults that a recording is found to have, and leaves any other recording as it is.

Every step is causal, so a window of any length uses no sample after its end. The one exception is the first
quarter of a second of a stretch, on which a filter's ringing is fitted, to be subtracted.
"""

import collections
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from jaxeeg.data.preprocessing.plan import AVERAGE, Preprocessing
from jaxeeg.data.preprocessing.windows import Cues, cut
from jaxeeg.data.quality import faults
from jaxeeg.data.quality.faults import Faults, Finding
from jaxeeg.data.quality.spectra import LONGEST_WINDOW, MOST_WINDOWS, Windows, spread
from jaxeeg.data.recording import Recording, Rows, Segments, Window

_SETTLING = 0.25  # seconds
_NOTCH_ORDER = 3
# Hz to either side, by the size from which a line needs them: as it swells and wanders, it spreads.
_NOTCH_REACHES = {0: 3.0, 150: 6.0, 500: 10.0}
_NEAREST_STIMULUS = 1.0  # Hz
_BEYOND_THE_BAND = 1.1  # times its upper edge
_LEAKING = 5.0  # times the EEG's amplitude, from which a line beyond the band gets through
_POP_SECONDS = 0.3
_LONGEST_LOOK = 8.0  # seconds
_LEFT_TO_METHOD = "The methods' filters remove it, but for its tail within the band"


class Cleaning(NamedTuple):
    """What to do to a recording.

    Attributes:
        notches: Each line's frequency, and how far its stop band reaches to either side.
        gains: Each channel's factor, if any is not 1.
    """

    notches: tuple[tuple[float, float], ...] = ()
    gains: tuple[float, ...] = ()


def _notched(samples: Segments, notches: tuple[tuple[float, float], ...], sfreq: float) -> Segments:
    """Filters forwards, from the state that leaves the least at the start. So nothing rings."""
    if not notches:
        return samples
    bands = [(hz - reach, hz + reach) for hz, reach in notches]
    sections = np.vstack(
        [scipy.signal.butter(_NOTCH_ORDER, band, "bandstop", fs=sfreq, output="sos") for band in bands]
    )
    first, start = samples[..., :1], min(round(_SETTLING * sfreq), samples.shape[-1])
    from_rest = scipy.signal.sosfilt(sections, samples[..., :start] - first)
    states = np.eye(2 * len(sections)).reshape(-1, len(sections), 2)
    ringing = scipy.signal.sosfilt(sections, np.zeros((len(states), start)), zi=states.swapaxes(0, 1))[0]
    slow_waves = np.vander(np.linspace(-1, 1, start), 4).T  # which pass the filter, and are no ringing
    fit = np.linalg.pinv(np.vstack([ringing, slow_waves]), 1e-9)[:, : len(states)]
    state = np.moveaxis((from_rest @ fit).reshape(*samples.shape[:-1], -1, 2), -2, 0)
    return first + scipy.signal.sosfilt(sections, samples - first, zi=-state)[0]


def _without_pops(samples: Segments, usual: Windows, sfreq: float) -> tuple[Segments, int]:
    """After a pop, a channel takes the steps that the others predict. Also returns the number of pops."""
    sizes, steps = faults.step_sizes(usual), np.diff(samples)
    # What comes in most trials is a response, or belongs to the stimulus.
    is_popped = (
        faults.pops(steps, sizes) & (faults.pops(np.diff(usual), sizes).any(-1).mean(0) <= 0.5)[:, None]
    )
    if not is_popped.any():
        return samples, 0
    quiet = np.diff(usual).swapaxes(1, 2).reshape(-1, len(sizes)) / np.where(sizes > 0, sizes, 1)
    quiet = quiet[np.abs(quiet).max(1) < faults.POP / 3]
    precision = np.linalg.inv(quiet.T @ quiet / max(len(quiet), 1) + 1e-3 * np.eye(len(sizes)))
    weights = np.eye(len(sizes)) - precision / np.diag(precision)[:, None]
    weights *= sizes[:, None] / np.where(sizes > 0, sizes, np.inf)
    span, count, samples = round(_POP_SECONDS * sfreq), 0, samples.copy()
    for segment in np.flatnonzero(is_popped.any((1, 2))):
        so_far = np.cumsum(is_popped[segment], -1)
        is_mended = so_far > np.pad(so_far, ((0, 0), (span, 0)))[:, :-span]
        predicted = weights @ np.where(is_mended, 0, steps[segment])
        samples[segment, :, 1:] += np.cumsum(is_mended * (predicted - steps[segment]), -1)
        count += int(np.sum(np.diff(is_mended.astype(int), prepend=0) == 1))
    return samples, count


class Cleaner:
    """Cleans one subject's recordings in turn, and gathers the `findings`.

    With `one_stream`, the recordings are pieces of one, and each is judged with the trials before it.
    """

    def __init__(self, plan: Preprocessing, one_stream: bool = False) -> None:
        self.findings: list[Finding] = []
        self._plan, self._gains, self._one_stream = plan, np.ones(len(plan.info.channels)), one_stream
        self._begin()

    def _begin(self) -> None:
        self._latest: collections.deque[Float[np.ndarray, "channel time"]] = collections.deque(
            maxlen=MOST_WINDOWS
        )
        self._count = self._next_look = 0
        self._chosen: tuple[Cleaning, Windows] | None = None

    def cleaned(self, recording: Recording, signals: Segments, cues: Cues) -> Iterator[tuple[Rows, Segments]]:
        """Yields groups of events, and the signals to cut them from."""
        if not self._one_stream:
            self._begin()
        if self._count == self._next_look:
            self._note_drift(recording, signals, cues)
        groups: list[tuple[Cleaning, Windows, list[Rows]]] = []
        for rows, usual in self._looks(recording, signals, cues):
            if usual is not None:
                cleaning = self._choose(usual, recording.sfreq)
                self._chosen = (
                    self._chosen if self._chosen and self._chosen[0] == cleaning else (cleaning, usual)
                )
            assert self._chosen is not None
            if not groups or groups[-1][0] != self._chosen[0]:
                groups.append((*self._chosen, []))
            groups[-1][2].append(rows)
        for cleaning, usual, parts in groups:
            cleaned = self._applied(cleaning, recording, signals, usual) if self._plan.clean else signals
            if self._plan.reference == AVERAGE:  # only now, or one loud channel would be in all
                cleaned = cleaned - cleaned.mean(1, keepdims=True)
            yield np.sort(np.concatenate(parts)), cleaned

    def _window(self, signals: Segments) -> Window:
        """Short trials are judged with what comes before them, where there is any."""
        start, end = self._plan.windows["signals"]
        return max(start if len(signals) > 1 else min(start, end - 1), end - _LONGEST_LOOK), end

    def _note_drift(self, recording: Recording, signals: Segments, cues: Cues) -> None:
        plan, rate = self._plan, recording.sfreq
        windows = cut(signals, cues.take(spread(len(cues.onsets))), self._window(signals), rate)
        if size := Faults.of(windows[..., -round(LONGEST_WINDOW * rate) :], rate).drift:
            done = (
                "It is left to the band-pass"
                if plan.band and plan.band[0]
                else "No filter is set to remove it"
            )
            self._add(faults.drift_finding(size, _LEFT_TO_METHOD if plan.method_band else done))

    def _looks(
        self, recording: Recording, signals: Segments, cues: Cues
    ) -> Iterator[tuple[Rows, Windows | None]]:
        """Yields events, and the windows that they are judged by, or None to keep the last judgement.

        If causal, none of those ends later. The looks are then ever farther apart, up to `MOST_WINDOWS`.
        """
        window, rate = self._window(signals), recording.sfreq
        order = np.lexsort((cues.onsets, cues.segments))
        if not self._plan.causal:
            yield order, cut(signals, cues.take(order[spread(len(order))]), window, rate)
            return
        for rows in order[:, None]:
            self._latest.append(cut(signals, cues.take(rows), window, rate)[0].copy())
            is_due = self._count == self._next_look
            self._next_look += is_due * min(max(self._count, 1), MOST_WINDOWS)
            self._count += 1
            yield rows, np.stack(self._latest) if is_due else None

    def _choose(self, windows: Windows, sfreq: float) -> Cleaning:
        plan, seen = self._plan, Faults.of(windows[..., -round(LONGEST_WINDOW * sfreq) :], sfreq)
        notches: list[tuple[float, float]] = []
        for hz, size in seen.lines.items():
            reach, done = self._treatment_of_line(hz, size, sfreq, is_harmonic=bool(notches))
            notches += [(hz, reach)] if reach else []
            if reach or size > faults.WORTH_A_NOTE:
                self._add(faults.line_finding(hz, size, done))
        # A gain stays while it serves, and is a power of ten, so that all of a person's files get the same.
        rounded = np.where(faults.is_odd(seen.levels), 10.0 ** -np.round(np.log10(seen.levels)), 1)
        self._gains = np.where(faults.is_odd(seen.levels * self._gains), rounded, self._gains)
        for row in np.flatnonzero(self._gains != 1):
            done = f"It is multiplied by {self._gains[row]:g}"
            self._add(faults.gain_finding(plan.info.channels[row], seen.levels[row], done))
        return Cleaning(tuple(notches), tuple(self._gains) if np.any(self._gains != 1) else ())

    def _treatment_of_line(
        self, hz: float, size: float, sfreq: float, is_harmonic: bool
    ) -> tuple[float, str]:
        """Returns how far its notch reaches, or 0 for none, and what to say."""
        plan = self._plan
        band = plan.band or plan.method_band or (0, plan.info.sfreq / 2)
        if hz > _BEYOND_THE_BAND * band[1] and size < _LEAKING and not (is_harmonic and plan.method_band):
            return 0.0, "It lies beyond the pass band"
        if hz == plan.notch and size < _LEAKING and not plan.method_band:
            return 0.0, "data.notch removes it"
        nearest = min((abs(hz - stimulus) for stimulus in plan.info.frequencies), default=np.inf)
        if nearest < _NEAREST_STIMULUS:
            return 0.0, "It is left, since a stimulus has that frequency; expect that class to be favoured"
        reach = max(reach for least, reach in _NOTCH_REACHES.items() if size >= least)
        return min(reach, nearest / 2, 0.9 * (sfreq / 2 - hz)), "A notch filter removes it"

    def _add(self, finding: Finding) -> None:
        self.findings.append(finding if self._plan.clean else finding._replace(done=faults.LEFT))

    def _applied(
        self, cleaning: Cleaning, recording: Recording, signals: Segments, usual: Windows
    ) -> Segments:
        plan, rate = self._plan, recording.sfreq
        # Outside SSVEP a sharp deflection may be the response. With a limit, a popped trial is dropped.
        is_ssvep = plan.method_band and plan.info.frequencies
        mends_pops = is_ssvep and not plan.reject_uv and signals.shape[1] > 2
        if cleaning == Cleaning() and not mends_pops:
            return signals
        gains: Float[np.ndarray, "channel 1"] = np.array(cleaning.gains or (1.0,))[:, None]
        usual, parts, count = _notched(gains * usual, cleaning.notches, rate), [], 0
        for stretch in recording.stretches:
            samples = _notched(gains * signals[..., stretch], cleaning.notches, rate)
            if mends_pops:
                samples, popped = _without_pops(samples, usual, rate)
                count += popped
            parts.append(samples)
        if count:
            done = f"The other channels stand in for {_POP_SECONDS:g} s after each"
            self._add(Finding("single electrodes pop, {} times in a recording", float(count), done))
        return np.concatenate(parts, -1)
