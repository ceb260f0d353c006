"""`live`."""

import contextlib
import datetime
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import pandas as pd

from jaxeeg._internal import files
from jaxeeg.cli.outputs import new_file
from jaxeeg.config.overrides import words_of
from jaxeeg.data.channels import channel_key
from jaxeeg.decoder import Decoder
from jaxeeg.decoder.files import check_destination
from jaxeeg.engine import runtime
from jaxeeg.errors import require
from jaxeeg.live.decoder import LiveDecoder
from jaxeeg.live.feeds import Feed, Replay
from jaxeeg.live.lsl import LslFeed
from jaxeeg.live.messages import Decision
from jaxeeg.live.quality import quality_line

_QUALITY_EVERY, _QUALITY_WINDOW = 10.0, 2.0  # seconds


@contextlib.contextmanager
def _stopping() -> Iterator[threading.Event]:
    """Ctrl-C only sets a flag, so that it cannot fall between a step and its row in the log."""
    stop = threading.Event()
    signals = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, lambda *_: stop.set()) for number in signals}
    try:
        yield stop
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


class _Log:
    """Shows each decision, and writes it through to the disk."""

    def __init__(self, file: TextIO, answers: tuple[str, ...]) -> None:
        self._file = file
        self.count = self.marked = self.right = 0
        self._columns = [
            "trial",
            "onset_s",
            "label",
            "predicted",
            *(f"score_{name}" for name in answers),
            "decision_s",
        ]
        self._write(files.csv_text(pd.DataFrame(columns=self._columns)))

    def add(self, decision: Decision, now: float) -> None:
        predicted, scores, onset, seconds, label = decision
        row = pd.DataFrame([[self.count, onset, label, predicted, *scores, seconds]], columns=self._columns)
        self._write(files.csv_text(row).split("\n", 1)[1])
        self.count += 1
        if label:
            self.marked += 1
            self.right += predicted == label
        truth = f"  (marked {label})" if label else ""
        print(f"{now:9.2f} s  {predicted}  after {seconds:.2f} s{truth}", flush=True)

    def _write(self, text: str) -> None:
        self._file.write(text)
        self._file.flush()


def _run(live: LiveDecoder, feed: Feed, log: _Log, stop: threading.Event, takes_markers: bool) -> None:
    used = set(map(channel_key, live.decoder.info.channels))
    rows = [row for row, name in enumerate(feed.channels) if channel_key(name) in used]
    counts = f"{len(rows)} of {len(feed.channels)}"
    print(f"Decoding {counts} channels at {feed.sfreq:g} Hz. Ctrl-C ends it.", file=sys.stderr)
    shown_at = _QUALITY_WINDOW
    for samples, markers, lost in feed.packets():
        for seconds, code in markers if takes_markers else ():
            live.mark(seconds, code)
        if lost:
            live.skip(lost)
        for decision in live.push(samples):
            feed.publish(decision.predicted)
            log.add(decision, live.seconds)
        if live.seconds >= shown_at:
            shown_at = live.seconds + _QUALITY_EVERY
            line = quality_line(
                live.latest(_QUALITY_WINDOW)[rows], feed.sfreq, [feed.channels[row] for row in rows]
            )
            print(f"{live.seconds:9.2f} s  signal: {line}", file=sys.stderr)
        if stop.is_set():
            break
    for decision in live.finish():
        feed.publish(decision.predicted)
        log.add(decision, live.seconds)


def main(options: Namespace) -> int:
    """Decodes a stream until Ctrl-C, or a recording to its end."""
    require(bool(options.stream) != bool(options.replay), "Give either --stream=NAME or --replay=FILE.")
    require(
        options.replay or bool(options.markers) != bool(options.every),
        "Give either --markers=NAME, or --every=SECONDS to decide on a sliding window.",
    )
    name = f"live-{datetime.datetime.now():%Y%m%d-%H%M%S}"
    inputs = filter(None, (options.replay, options.manifest))
    path = new_file(options.out or f"{name}.csv", options.overwrite, inputs=inputs)
    folder = options.save or ("" if options.replay else name)
    if folder:
        check_destination(Path(folder), options.overwrite)
    for decoders in filter(None, (options.decoder, folder)):
        is_inside = path.resolve().is_relative_to(Path(decoders).resolve())
        require(
            not is_inside, f"{path} lies in {decoders}, which may hold only a decoder. Name another --out."
        )
    with runtime.configured(), _stopping() as stop:
        decoder = Decoder.load(options.decoder, options.config)
        decoder._require_ready()
        if options.replay:
            feed: Feed = Replay(decoder, options.replay, options.manifest, options.speed)
        else:
            streams = (options.stream, options.markers, options.publish)
            feed = LslFeed(*streams, words_of(options.channels), options.unit, lambda: not stop.is_set())
        live = LiveDecoder(decoder, feed.sfreq, feed.channels, every=options.every, cues=options.cue)
        with path.open("w", encoding="utf-8", newline="") as file:
            log = _Log(file, live.answers)
            try:
                _run(live, feed, log, stop, not options.every)
            finally:
                print(f"{log.count} decisions are in {path}.", file=sys.stderr)
                if log.marked:
                    print(f"Right: {log.right} of the {log.marked} of known class.", file=sys.stderr)
                if folder and (options.save or live.decoder is not decoder):
                    live.decoder.save(folder, options.overwrite)
                    print(f"The decoder, with what it learnt, is in {folder}.", file=sys.stderr)
    return 0
