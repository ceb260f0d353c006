"""A live decoder after an hour of samples: how long after a trial's last sample its decision comes."""

import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

import jaxeeg
from jaxeeg.data.recording import Event, Recording
from jaxeeg.data.settings import data_settings
from jaxeeg.data.sources import open_source

_HOUR = 3600.0
_CHUNK = 0.04  # seconds that an amplifier sends at once
_TIMED_TRIALS = 400
_FLASH_INTERVAL = 20 / 256
_SIMULATED: tuple[tuple[str, str, dict], ...] = (
    ("itrca", "ssvep_online", {"protocol.windows": (0.6,)}),
    ("cssstn", "evoked_online", {}),
    ("resTL", "tangent_online", {}),
)


def _speller() -> tuple[jaxeeg.Decoder, Recording]:
    """Six by six symbols, 15 repetitions at 78 ms, and a pause. Noise costs what a signal would."""
    rng, channels = np.random.default_rng(0), ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")
    grid = ("ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ0123", "456789")
    codes = np.concatenate([rng.permutation(12) + 1 for _ in range(15)])
    events = tuple(Event(1 + index * _FLASH_INTERVAL, str(code)) for index, code in enumerate(codes))
    recording = Recording("", 10 * rng.normal(size=(1, 8, 256 * 20)), 256.0, channels, events)
    return jaxeeg.Decoder.new(256, channels, symbols=grid, repetitions=15), recording


def _sessions() -> Iterator[tuple[jaxeeg.Decoder, Recording]]:
    for experiment, method, settings in _SIMULATED:
        config = jaxeeg.load_config(experiment, settings | {"protocol.name": "stream"})
        dataset = open_source(data_settings(config.to_dict()))
        yield jaxeeg.Decoder.train(config, method), next(iter(dataset.read(dataset.subjects[0])))  # type: ignore[union-attr]
    yield _speller()


def _pushes(live: jaxeeg.LiveDecoder, recording: Recording, chunk: float) -> Iterator[float]:
    """Plays a recording once. Yields the seconds of each push that completes a trial."""
    began, samples, size = live.seconds, np.hstack(list(recording.signals)), round(chunk * recording.sfreq)
    for event in recording.events:
        live.mark(
            began + event.onset + event.segment * recording.signals.shape[-1] / recording.sfreq, event.code
        )
    for first in range(0, samples.shape[1], size):
        waiting, start = len(live._pending), time.perf_counter()
        live.push(samples[:, first : first + size])
        if len(live._pending) < waiting:
            yield time.perf_counter() - start


def _percentiles(live: jaxeeg.LiveDecoder, recording: Recording) -> str:
    seconds: list[float] = []
    while len(seconds) < _TIMED_TRIALS:
        seconds += _pushes(live, recording, _CHUNK)
    return "median {:.1f} ms, 99th percentile {:.1f} ms".format(*1e3 * np.percentile(seconds, [50, 99]))


def live() -> Iterator[str]:
    """Each paradigm's online decoder, with trials throughout the hour; alone, and beside a busy core."""
    for decoder, recording in _sessions():
        session = jaxeeg.LiveDecoder(decoder, recording.sfreq, recording.channels)
        busy_for = 0.0
        while session.seconds < _HOUR:
            busy_for += sum(_pushes(session, recording, 1.0))
        share, alone = busy_for / session.seconds, _percentiles(session, recording)
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as neighbour:
            try:
                beside = _percentiles(session, recording)
            finally:
                neighbour.kill()
        yield f"{decoder.method}: {alone}; beside a busy core {beside}; busy for {share:.1%} of the hour"
