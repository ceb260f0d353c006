"""Which channels are interpolated for which events, and which trials a flat channel costs."""

from collections.abc import Iterator

import numpy as np

from jaxeeg.data import storage
from jaxeeg.data.channels import has_position
from jaxeeg.data.preprocessing import health, windows
from jaxeeg.data.preprocessing.plan import Preprocessing
from jaxeeg.data.preprocessing.repair import Repair, remedy_for
from jaxeeg.data.preprocessing.windows import Cues, DropReasons
from jaxeeg.data.recording import Recording, Rows

_MOSTLY_STUCK = 0.5
_FLAT = "hold a channel that is flat or at the rail"


def _warn_of_steps(recording: Recording, repair: Repair, notes: list[str]) -> None:
    stepwise = health.stepwise(recording.signals)
    if odd := [name for name, row in repair.rows.items() if stepwise[row]]:
        notes.append(
            f"{recording.origin}: channel {', '.join(odd)} takes very few values, so it may be flat, or "
            f"a label that gives the class away. {remedy_for(odd, repair.rows)}"
        )


def offline_repairs(
    recording: Recording, cues: Cues, drops: DropReasons, plan: Preprocessing, notes: list[str]
) -> Iterator[tuple[Rows, Repair]]:
    """Yields all events with one repair, judged on the whole recording. Adds to `drops` and `notes`."""
    wanted, rate = plan.info.channels, recording.sfreq
    stuck = health.Stuck(recording.signals, rate)
    shares = stuck.shares().mean(0)
    flat = set(np.flatnonzero(~health.varying(recording.signals, (0, 2))).tolist())
    faulty = (shares >= health.OFTEN_STUCK) | health.stepwise(recording.signals)
    positioned = [row for row in np.flatnonzero(faulty).tolist() if has_position(recording.channels[row])]
    repair = Repair(recording, wanted, flat.union(positioned), plan.interpolate)
    if not repair.possible:
        repair = Repair(recording, wanted, flat, plan.interpolate)
    at_times = [row for row in repair.rows.values() if 0 < shares[row] < _MOSTLY_STUCK]
    drops.drop(_FLAT, windows.touching(stuck.samples(at_times), cues, plan, rate))
    if mostly := [name for name, row in repair.rows.items() if shares[row] >= _MOSTLY_STUCK]:
        notes.append(
            f"{recording.origin}: channel {', '.join(mostly)} is mostly flat or at the rail, and cannot be "
            f"interpolated. {remedy_for(mostly, wanted)}"
        )
    if filled := np.sum(windows.touching(stuck.dropouts(), cues, plan, rate) & drops.usable):
        notes.append(
            f"{recording.origin}: in {filled} trials most channels stand still, as in a filled dropout."
        )
    _warn_of_steps(recording, repair, notes)
    yield np.arange(len(cues.onsets)), repair


def causal_repairs(
    recording: Recording, cues: Cues, drops: DropReasons, plan: Preprocessing, notes: list[str]
) -> Iterator[tuple[Rows, Repair]]:
    """Like `offline_repairs`, but judges each event on its windows alone, and groups events by repair."""
    wanted, rate = plan.info.channels, recording.sfreq
    plain = Repair(recording, wanted, (), plan.interpolate)
    plain.require_possible()
    _warn_of_steps(recording, plain, notes)
    rows = np.flatnonzero(drops.usable)
    flat = np.zeros((len(rows), len(recording.channels)), bool)
    for window in plan.windows.values():
        row_bytes = 8 * len(recording.channels) * windows.window_length(window, rate)
        for chunk in storage.chunks(np.arange(len(rows)), row_bytes):
            samples = windows.cut(recording.signals, cues.take(rows[chunk]), window, rate)
            still = ~health.varying(samples, -1)
            alone = 2 * still.sum(1, keepdims=True) <= still.shape[1]
            flat[chunk] |= (still & alone) | (health.Stuck(samples, rate).shares() > 0)
    patterns, members = np.unique(flat, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        repair = Repair(recording, wanted, set(np.flatnonzero(pattern).tolist()), plan.interpolate)
        if repair.possible:
            yield rows[members == number], repair
        else:
            drops.drop(_FLAT, rows[members == number])
