"""Breaks in a recording, as its timestamps or its counter show them."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from jaxeeg.data.recording import Break

_TIME = re.compile(
    r"(lsl|unix|original|sample)?[ _]?time[ _]?(stamps?)?"
    r"([ _]?[(\[]?(s|secs?|seconds|ms|us|formatted)[)\]]?)?"
    r"|t|seconds|time:\d+hz",
    re.IGNORECASE,
)
_COUNTER = re.compile(
    r"(eeg\.)?counter|index|unnamed: 0"
    r"|(samples?|packet|package)[ _]?(index|idx|number|num|counter|count|id)?",
    re.IGNORECASE,
)
_CATCHING_UP = 2.0  # seconds within which packets that were only late have arrived
_RESET = 0.5  # seconds that a clock must jump back to count as set anew
_RATE_TOLERANCE = 0.02
_REGULAR = 0.9  # share of the steps

_Ticks = Float[np.ndarray, " time"]


class Timing(NamedTuple):
    """What a recording's clocks tell: its breaks, its first sample's time in seconds, and notes."""

    breaks: tuple[Break, ...] = ()
    first_time: float = 0.0
    notes: tuple[str, ...] = ()


def is_clock(name: str) -> bool:
    """Returns whether the name is that of timestamps or of a counter."""
    return bool(_TIME.fullmatch(name.strip()) or _COUNTER.fullmatch(name.strip()))


def stamps_index(names: Sequence[str], skipped: Collection[int | None] = ()) -> int | None:
    """Returns the index of the first name that is one of timestamps, if any."""
    matches = (index for index, name in enumerate(names) if _TIME.fullmatch(name.strip()))
    return next((index for index in matches if index not in skipped), None)


def counter_index(names: Sequence[str], skipped: Collection[int | None] = ()) -> int | None:
    """Returns the index of the first name that is one of a sample or packet counter, if any."""
    matches = (index for index, name in enumerate(names) if _COUNTER.fullmatch(name.strip()))
    return next((index for index in matches if index not in skipped), None)


def sample_period(stamps: _Ticks, lag: int) -> float:
    """Returns the usual step between timestamps, robust to jitter and lost packets, or 0 if unknown."""
    steps = np.diff(stamps)
    steps = steps[np.isfinite(steps)]
    if len(steps) and (usual := np.median(steps)) > 0:
        regular = np.abs(steps - usual) < 0.4 * usual
        only_gaps = regular.mean() > 0.8 and np.all(steps[~regular] > 2.5 * usual)
        if regular.mean() > 0.99 or only_gaps:
            return float(steps[regular].mean())
    known = np.flatnonzero(np.isfinite(stamps))
    lag = min(lag * len(known) // max(len(stamps), 1), len(known) // 2)
    if not lag:
        return 0.0
    later, earlier = known[lag:], known[:-lag]
    slopes = (stamps[later] - stamps[earlier]) / (later - earlier)
    usual = np.median(slopes)
    # Packets make the slopes jump between two values, of which only the mean is right.
    alike = np.abs(slopes - usual) <= 3 * np.percentile(np.abs(slopes - usual), 75)
    return max(float(slopes[alike].mean()), 0.0)


def read_clocks(stamps: _Ticks | None, counter: _Ticks | None, sfreq: float) -> Timing:
    """Finds breaks from timestamps (in s, ms, µs and so on) and a counter. Jitter alone is no break."""
    lost = {} if counter is None else _counter_gaps(counter)
    first_time, notes = 0.0, []
    span = max(round(_CATCHING_UP * sfreq), 2)
    if stamps is not None and (period := sample_period(stamps, span)):
        unit = 1000.0 ** round(np.log10(period * sfreq) / 3)
        rate = unit / period
        first_time = float(np.nan_to_num(stamps[0]) / unit)
        if abs(rate / sfreq - 1) > _RATE_TOLERANCE and period != 1 and len(stamps) > 2 * span:
            notes.append(
                f"its timestamps run at {rate:.4g} Hz, and it is read at {sfreq:g} Hz. Check `sfreq`."
            )
        lost = _merged(lost, _stamp_gaps(stamps / period, span, _RESET * sfreq), span // 4)
    breaks = tuple(Break(sample, count / sfreq) for sample, count in sorted(lost.items()))
    return Timing(breaks, first_time, tuple(notes))


def _counter_gaps(counter: _Ticks) -> dict[int, float]:
    """Maps the sample after each gap to the number of samples lost. The counter may wrap or count packets."""
    indices = np.flatnonzero(np.diff(counter) != 0) + 1
    steps = counter[indices] - counter[indices - 1]
    if len(steps) < 10 or not np.isfinite(counter).all() or (usual := np.median(steps)) <= 0:
        return {}
    steps = np.rint(steps / usual)
    cycle = round(np.ptp(counter) / usual) + 1
    if np.sum(steps < 0) > 1 or cycle & (cycle - 1) == 0:
        steps %= cycle
    if np.mean(steps == 1) < _REGULAR:
        return {}
    per_step = np.median(np.diff(indices))
    gaps = zip(indices[steps != 1].tolist(), steps[steps != 1].tolist(), strict=True)
    return {index: max(step - 1, 0) * float(per_step) for index, step in gaps}


def _floors(delays: _Ticks, span: int) -> tuple[_Ticks, _Ticks]:
    """Returns the least delay in the span before each sample, and in the span from it on."""
    padded = np.pad(delays, span, constant_values=np.inf)
    ahead = scipy.ndimage.minimum_filter1d(padded, span, origin=-(span // 2))
    return ahead[: len(delays)], ahead[span:-span]


def _stamp_gaps(ticks: _Ticks, span: int, reset: float) -> dict[int, float]:
    """Maps the sample after each gap to the number of samples lost, from timestamps in units of samples.

    A stamp can be late but not early. So packets are lost where the least delay rises and stays up, by
    clearly more than it ever falls.
    """
    delays = ticks - np.arange(len(ticks))
    known = np.isfinite(delays)
    delays = delays[np.maximum.accumulate(np.where(known, np.arange(len(ticks)), known.argmax()))]
    jumps = np.diff(delays, prepend=delays[0])
    resets = jumps < -reset
    delays = np.cumsum(np.where(resets, 0, jumps))
    gaps = dict.fromkeys(np.flatnonzero(resets).tolist(), 0.0)
    if jumps.max() < 0.6:
        return gaps
    before, after = _floors(delays, span)
    before[0] = after[0]
    rises = after - before
    tolerance = np.full(len(rises), max(0.6, -2 * rises[span:-span].min(initial=0)))
    jitter = np.percentile(delays - after, 99)
    tolerance[-span:] += jitter  # what is late at the end cannot catch up
    edges = np.flatnonzero(np.diff(rises > tolerance, prepend=False, append=False))
    lifts = np.diff(after, prepend=after[0])
    for first, end in edges.reshape(-1, 2):
        # The least delay also creeps up just before a gap, as the punctual stamps drop out of its span.
        creeping = min(jitter, 0.75 * lifts[first:end].max())
        indices = first + np.flatnonzero(lifts[first:end] > np.maximum(tolerance[first:end], creeping))
        if not len(indices):
            indices = np.array([first + lifts[first:end].argmax()])
        sizes = np.diff(after[indices], prepend=before[indices[0]])
        gaps |= dict(zip(indices.tolist(), np.maximum(np.rint(sizes), 0).tolist(), strict=True))
    return gaps


def _merged(counted: dict[int, float], stamped: dict[int, float], reach: int) -> dict[int, float]:
    """Merges the counter's gaps with the timestamps'. A counter is exact, but misses whole wrap-arounds."""
    merged, indices = dict(counted), np.array(sorted(counted), int)
    for index, count in stamped.items():
        first, end = np.searchsorted(indices, [index - reach, index + reach + 1])
        near = indices[first:end].tolist()
        unexplained = count - sum(counted[each] for each in near)
        if not near:
            merged[index] = count
        elif unexplained > reach / 2:
            merged[min(near, key=lambda each: abs(each - index))] += unexplained
    return merged
