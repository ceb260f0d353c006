"""Repairs of a recording's samples: gaps, and channels that are missing, flat or bad."""

from collections.abc import Collection, Sequence

import numpy as np
from jaxtyping import Bool

from jaxeeg.data import channels as names
from jaxeeg.data.recording import Recording, Segments
from jaxeeg.errors import require

_FEWEST_NEIGHBOURS = 3


def remedy_for(faulty: Collection[str], wanted: Collection[str]) -> str:
    """Returns what to do about channels that cannot be used, in a study or with a trained decoder."""
    if len(faulty) == len(wanted):
        return (
            "That leaves no channel. Check that this is the right file, and that dataset.toml names its "
            "electrodes (`channels`, `rename`). Otherwise go without this file."
        )
    return (
        "Check the names in dataset.toml (`rename`, `skip`), go without this file, or list only the other "
        "channels in data.channels. A decoder's channels are fixed, so it would have to be trained again."
    )


class Repair:
    """How a recording gives the wanted channels, if some of its rows are flat.

    Attributes:
        rows: The row of each wanted channel that can be used as it is.
        lost: The wanted channels that are missing, flat or marked bad.
        possible: Whether there are none of those, or they can be interpolated.
    """

    def __init__(
        self, recording: Recording, wanted: Sequence[str], flat: Collection[int], interpolate: bool
    ) -> None:
        self._recording, self._wanted, self._interpolate = recording, wanted, interpolate
        keys = [names.channel_key(name) for name in recording.channels]
        marked = {names.channel_key(name) for name in recording.bads}
        good = {key: row for row, key in enumerate(keys) if row not in flat and key not in marked}
        for name in wanted:
            repeated = keys.count(names.channel_key(name)) > 1
            require(not repeated, f"{recording.origin} has two channels that spell {name}. Rename one.")
        self.rows = {name: good[key] for name in wanted if (key := names.channel_key(name)) in good}
        self.lost = [name for name in wanted if name not in self.rows]
        self._donors = {key: good[key] for key in sorted(good) if self.lost and names.has_position(key)}
        enough = len(self._donors) >= max(_FEWEST_NEIGHBOURS, len(self.lost))
        self.possible = not self.lost or (interpolate and enough and all(map(names.has_position, self.lost)))

    def require_possible(self) -> None:
        """Refuses a recording whose lost channels cannot be interpolated."""
        reason = "too few electrode positions are known" if self._interpolate else "data.interpolate is off"
        require(
            self.possible,
            f"{self._recording.origin}: channel {', '.join(self.lost)} is missing, flat or marked bad, "
            f"and cannot be interpolated because {reason}. {remedy_for(self.lost, self._wanted)} "
            f"The file has: {', '.join(self._recording.channels)}.",
        )

    def signals(self) -> Segments:
        """Returns a new array of the wanted channels."""
        self.require_possible()
        stored = self._recording.signals
        picked = stored[:, [self.rows.get(name, 0) for name in self._wanted]].astype(np.float64, copy=False)
        if self.lost:
            weights = names.interpolation_matrix(list(self._donors), self.lost)
            indices = [self._wanted.index(name) for name in self.lost]
            picked[:, indices] = weights @ stored[:, list(self._donors.values())]
        return picked


def bridge_gaps(signals: Segments) -> Bool[np.ndarray, "segment time"]:
    """Fills non-finite samples in place, so that filters do not spread them, and returns where they were."""
    missing = ~np.isfinite(signals)
    times = np.arange(signals.shape[-1])
    for segment, channel in np.argwhere(missing.any(-1)):
        trace, gap = signals[segment, channel], missing[segment, channel]
        trace[gap] = 0.0 if gap.all() else np.interp(times[gap], times[~gap], trace[~gap])
    return missing.any(1)
