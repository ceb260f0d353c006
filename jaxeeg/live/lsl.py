"""Samples and markers over the Lab Streaming Layer, through mne-lsl."""

import collections
import contextlib
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxeeg.data.folders.manifest import MICROVOLTS_PER_UNIT, unit_named
from jaxeeg.errors import InputError, require, unknown
from jaxeeg.live.clock import SampleClock
from jaxeeg.live.feeds import Packet

_log = logging.getLogger(__name__)

_PATIENCE = 0.5  # seconds that one search lasts
_CONNECTING = 5.0
_SILENCE = 2.0
_POLL = 0.005
_MOST_AT_ONCE = 4096
_MOST_WAITING = 10_000  # markers
_EXPONENTS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as MNE states units


def _library() -> Any:
    try:
        from mne_lsl import lsl
    except ImportError as error:
        raise InputError(
            "LSL needs mne-lsl: pip install 'jaxeeg[live]'. --replay works without it."
        ) from error
    return lsl


class _Inlet:
    """One stream by its name, on this machine's clock. It is looked for again whenever it is lost."""

    def __init__(self, name: str) -> None:
        self.name, self._lsl = name, _library()
        self._resolver_at = 0.0
        self._inlet: Any = None
        self.info: Any = None

    def connect(self, seconds: float) -> bool:
        """Looks once for a stream of the name that is not yet open, and returns whether it opened one."""
        found = self._lsl.resolve_streams(seconds, name=self.name, minimum=1 + (self._inlet is not None))
        newest = sorted(found, key=lambda stream: stream.created_at)[-1:]
        # The stream may go again before it has answered.
        with contextlib.suppress(RuntimeError, TimeoutError):
            for description in (each for each in newest if self._inlet is None or each.uid != self.info.uid):
                inlet = self._lsl.StreamInlet(description, recover=False, processing_flags=("clocksync",))
                inlet.open_stream(_CONNECTING)
                inlet.time_correction(_CONNECTING)  # the first estimate takes a while
                self.info, self._inlet = inlet.get_sinfo(_CONNECTING), inlet
                return True
        return False

    def wait(self, goes_on: Callable[[], bool]) -> None:
        """Returns once the stream is open. It raises KeyboardInterrupt if the user gives up."""
        if self.connect(_PATIENCE):
            return
        others = sorted({stream.name for stream in self._lsl.resolve_streams(_PATIENCE)} - {self.name})
        _log.warning(f"Waiting for the stream {self.name}. Others: {', '.join(others) or 'none'}.")
        while not self.connect(_PATIENCE):
            if not goes_on():
                raise KeyboardInterrupt

    def pull(self, is_silent: bool = False) -> tuple[Any, np.ndarray]:
        """Returns the samples that have come, as (time, channel), and their timestamps.

        A program that hangs leaves its stream open, so one that `is_silent` may have a successor.
        """
        if (self._inlet is None or is_silent) and time.monotonic() > self._resolver_at:
            if self.connect(_PATIENCE / 5):
                _log.warning(f"The stream {self.name} is back.")
            self._resolver_at = time.monotonic() + _PATIENCE
        try:
            if self._inlet is not None:
                samples, stamps = self._inlet.pull_chunk(0.0, _MOST_AT_ONCE)
                return samples, stamps.copy()
        except (RuntimeError, TimeoutError):
            _log.warning(f"The stream {self.name} is lost. Waiting for it.")
            self._inlet = None
        return [], np.zeros(0)


def _factors(info: Any, unit: str) -> np.ndarray:
    """Returns each channel's factor to microvolts, which is what a stream that states no unit should send."""
    if unit and not unit_named(unit):
        raise unknown("--unit", unit, MICROVOLTS_PER_UNIT)
    stated = [unit] * info.n_channels if unit else info.get_channel_units() or [None] * info.n_channels
    units = [unit_named(text or "") or _EXPONENTS.get(text or "", "uV") for text in stated]
    return np.array([MICROVOLTS_PER_UNIT[each] for each in units])[:, None]


class LslFeed:
    """Waits for a stream of EEG and one of markers, and opens one for the decisions.

    Args:
        stream: The EEG's name.
        markers: The markers' name, or empty for none.
        published: The name to give the decisions.
        channels: Names in the place of the stream's own.
        unit: A unit in the place of the stream's own.
        goes_on: Returns False once the user wants to stop.
    """

    def __init__(
        self,
        stream: str,
        markers: str,
        published: str,
        channels: Sequence[str],
        unit: str,
        goes_on: Callable[[], bool],
    ) -> None:
        lsl = _library()
        self._outlet = lsl.StreamOutlet(lsl.StreamInfo(published, "Markers", 1, 0.0, "string", published))
        self._eeg, self._markers = _Inlet(stream), _Inlet(markers) if markers else None
        for inlet in filter(None, (self._markers, self._eeg)):
            inlet.wait(goes_on)
        info = self._eeg.info
        require(
            info.sfreq > 0 and info.dtype != "string",
            f"The stream {stream} has no regular numeric samples. Name the EEG in --stream.",
        )
        self.sfreq, self.channels = float(info.sfreq), tuple(channels or info.get_channel_names() or ())
        require(
            len(self.channels) == info.n_channels and all(self.channels),
            f"{stream} sends {info.n_channels} channels. Name them all, in order, with --channels.",
        )
        self._factors, self._layout, self._held = _factors(info, unit), self._layout_now(), ""

    def _layout_now(self) -> tuple:
        return self._eeg.info.sfreq, self._eeg.info.n_channels, self._eeg.info.get_channel_names()

    def _pulled_markers(self) -> Iterator[tuple[float, str]]:
        """A numeric stream may hold its code on many samples, and 0 between markers."""
        if self._markers is None:
            return
        is_regular = self._markers.info.sfreq > 0
        for sample, stamp in zip(*self._markers.pull(), strict=True):
            code, held, self._held = str(sample[0]), self._held, str(sample[0])
            if not is_regular or (code != held and sample[0]):
                yield float(stamp), code

    def packets(self) -> Iterator[Packet]:
        """Yields what comes. A marker is held until the samples have reached it."""
        clock, heard, described = SampleClock(self.sfreq), time.monotonic(), self._eeg.info
        waiting: collections.deque[tuple[float, str]] = collections.deque(maxlen=_MOST_WAITING)
        nothing, is_silent = np.zeros((len(self.channels), 0)), False
        while True:
            samples, stamps = self._eeg.pull(is_silent)
            if self._eeg.info is not described:
                described = self._eeg.info
                require(
                    self._layout_now() == self._layout,
                    f"The stream {self._eeg.name} came back with another rate or other channels.",
                )
            waiting.extend(self._pulled_markers())
            stretches, markers = clock.stretches(stamps), []
            while waiting and waiting[0][0] <= clock.latest:
                stamp, code = waiting.popleft()
                markers.append((clock.seconds_at(stamp), code))
            yield Packet(nothing, markers)
            for stretch, lost in stretches:
                yield Packet(np.array(samples[stretch], float).T * self._factors, (), lost)
            if stretches:
                heard, is_silent = time.monotonic(), False
                continue
            time.sleep(_POLL)
            if not is_silent and (is_silent := time.monotonic() > heard + _SILENCE):
                _log.warning(f"The stream {self._eeg.name} has sent nothing for {_SILENCE:g} s.")

    def publish(self, answer: str) -> None:
        """Sends a decision as a string marker."""
        self._outlet.push_sample([answer])
