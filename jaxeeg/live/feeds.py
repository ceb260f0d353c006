"""Where the command `live` gets its samples and markers from, and the feed that replays a recording."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from jaxeeg.decoder import Decoder
from jaxeeg.errors import require

_CHUNK = 0.1  # seconds


class Packet(NamedTuple):
    """What has come: the seconds that were lost before its samples, and markers on the samples' clock."""

    samples: Float[np.ndarray, "channel time"]
    markers: Sequence[tuple[float, str]] = ()
    lost: float = 0.0


class Feed(Protocol):
    """An amplifier, and the markers beside it."""

    sfreq: float
    channels: tuple[str, ...]

    def packets(self) -> Iterator[Packet]:
        """Yields a packet at least every second, which may be empty."""

    def publish(self, answer: str) -> None:
        """Tells other programs of a decision."""


class Replay:
    """A recording, read as `predict` reads it. At `speed` 1 it takes as long as it did, and at 0 no time."""

    def __init__(self, decoder: Decoder, path: str, manifest: str | Path | None, speed: float) -> None:
        require(speed >= 0, f"--speed must be 0 or more, not {speed}.")
        (self._recording,), _ = decoder._intake.read(path, manifest)
        require(
            len(self._recording.signals) == 1, f"{path} is cut into trials. Replay a continuous recording."
        )
        self.sfreq, self.channels, self._speed = self._recording.sfreq, self._recording.channels, speed
        self._spells, self._boundary = (
            bool(decoder.info.symbols),
            getattr(decoder._intake.plan, "boundary", ""),
        )

    def packets(self) -> Iterator[Packet]:
        """Yields the recording. Its clock does not count what was lost at a break."""
        recording, began, size = self._recording, time.monotonic(), max(round(_CHUNK * self.sfreq), 1)
        events = recording.events
        if self._spells:  # a class's code may also be a stimulus's
            events = (*recording.stimuli, *(event for event in events if event.code == self._boundary))
        waiting = sorted((event for event in events if not event.fault), reverse=True)
        for stretch in recording.stretches:
            for first in range(stretch.start, stretch.stop, size):
                end, markers = min(first + size, stretch.stop), []
                while waiting and waiting[-1].onset * self.sfreq < end:
                    markers.append(waiting.pop()[:2])
                if self._speed:
                    time.sleep(max(began + end / self.sfreq / self._speed - time.monotonic(), 0))
                is_joint = first == stretch.start > 0
                yield Packet(recording.signals[0, :, first:end], markers, 1e-9 * is_joint)

    def publish(self, answer: str) -> None:
        """Does nothing, since a replay uses no network."""
