"""XDF, as LabRecorder writes it: a stream of EEG, and streams of markers on the same clock."""

import dataclasses
import logging
from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxeeg.data.channels import as_eog
from jaxeeg.data.folders.manifest import Manifest, unit_named
from jaxeeg.data.readers import clocks
from jaxeeg.data.readers.electrodes import pick_electrodes
from jaxeeg.data.readers.names import find_name, matching
from jaxeeg.data.readers.triggers import is_trigger, likeliest, trigger_events
from jaxeeg.data.recording import Event, Layout, Recording, event_code, require_size
from jaxeeg.errors import require

_Stream: TypeAlias = dict[str, Any]

_OTHER_TYPES = ("aux", "misc", "stim", "trg", "trigger", "marker", "ecg", "emg", "acc", "ppg", "gsr")


def _field(node: Any, *path: str) -> Any:
    """Returns the element at a path in one of pyxdf's nested headers, or "" if it is absent."""
    for name in path:
        node = (node.get(name) or [None])[0] if isinstance(node, dict) else None
    return node or ""


def _name(stream: _Stream) -> str:
    return _field(stream["info"], "name")


def _rate(stream: _Stream) -> float:
    return float(_field(stream["info"], "nominal_srate") or 0)


def _holds_markers(stream: _Stream) -> bool:
    typed = _field(stream["info"], "type").lower().startswith(("marker", "event", "trig", "stim"))
    return typed or _field(stream["info"], "channel_format") == "string" or not _rate(stream)


def _streams(path: Path) -> list[_Stream]:
    import pyxdf

    require_size(path.stat().st_size / 8)
    logger = logging.getLogger("pyxdf")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # it logs a traceback for a damaged chunk, and reads on
    try:
        # Its smoothing of the timestamps would hide every dropout under a second.
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.setLevel(level)
    return [stream for stream in streams if len(stream["time_stamps"])]


def _eeg_stream(streams: list[_Stream], manifest: Manifest) -> _Stream:
    sampled = [stream for stream in streams if not _holds_markers(stream)]
    require(sampled, "it has no stream of samples at a regular rate. Was the amplifier's stream recorded?")
    if manifest.signal:
        return sampled[find_name("signal", manifest.signal, list(map(_name, sampled)))]
    typed = [stream for stream in sampled if _field(stream["info"], "type").lower() in ("eeg", "exg")]
    candidates = typed or sampled
    require(
        len(candidates) == 1, f"name one of its streams in `signal`: {', '.join(map(_name, candidates))}."
    )
    return candidates[0]


def _channel_facts(stream: _Stream, fact: str) -> list[str]:
    """Returns each channel's label, type or unit, which is empty where the header lacks it."""
    described = (_field(stream["info"], "desc", "channels") or {}).get("channel", [])
    count = stream["time_series"].shape[1]
    return [_field(channel, fact) for channel in described] if len(described) == count else [""] * count


def _steady_stamps(stamps: Float[np.ndarray, " time"], recording: Recording) -> Float[np.ndarray, " time"]:
    """Returns timestamps without jitter: a line through each unbroken stretch."""
    steady = np.empty_like(stamps)
    for stretch in recording.stretches:
        measured = stamps[stretch]
        offsets = np.arange(len(measured)) - (len(measured) - 1) / 2
        long = len(measured) > 10 * recording.sfreq
        period = offsets @ (measured - measured[0]) / (offsets @ offsets) if long else 1 / recording.sfreq
        steady[stretch] = measured.mean() + period * offsets
    return np.maximum.accumulate(steady)


def _stream_events(
    stream: _Stream, steady: Float[np.ndarray, " time"], sfreq: float, codes: Collection[str]
) -> list[Event]:
    """Returns a marker stream's events, each on its nearest sample."""
    columns = [list(map(event_code, column)) for column in zip(*stream["time_series"], strict=True)]
    marks = next((column for column in columns if set(column).intersection(codes)), columns[0])
    held = bool(_rate(stream)) and not isinstance(stream["time_series"], list)
    events = []
    for time, code, previous in zip(stream["time_stamps"], marks, ["", *marks], strict=False):
        if code in ("", "nan") or (code == "0" and code not in codes) or (held and code == previous):
            continue
        sample = int(np.searchsorted(steady, time - 0.5 / sfreq).clip(max=len(steady) - 1))
        fault = ""
        if abs(steady[sample] - time) > 1 / sfreq:
            fault = "fall in a pause" if steady[0] < time < steady[-1] else "reach beyond the recording"
        events.append(Event(sample / sfreq, code, fault=fault))
    return events


def _marker_events(
    streams: list[_Stream], stamps: Float[np.ndarray, " time"], recording: Recording, codes: Collection[str]
) -> tuple[Event, ...]:
    steady = _steady_stamps(stamps, recording)
    events: list[Event] = []
    senders: dict[str, str] = {}
    for stream in streams:
        new = _stream_events(stream, steady, recording.sfreq, codes)
        known = set(events)
        new = [event for event in new if event not in known]  # as when one stream was recorded twice
        for code in {event.code for event in new}.intersection(codes):
            require(
                senders.setdefault(code, _name(stream)) == _name(stream),
                f"its streams {senders[code]} and {_name(stream)} both send {code}. Set `markers`.",
            )
        events += new
    return tuple(sorted(events))


def read(path: Path, manifest: Manifest) -> Recording:
    """Returns a file's EEG. Events are those of `markers`, or else of marker streams or a trigger channel."""
    streams, codes = _streams(path), set(manifest.codes)
    eeg = _eeg_stream(streams, manifest)
    samples, sfreq = eeg["time_series"], _rate(eeg)
    labels, kinds = _channel_facts(eeg, "label"), [kind.lower() for kind in _channel_facts(eeg, "type")]
    given = manifest.columns or (() if any(labels) else manifest.channels)
    require(
        len(given) <= len(labels),
        f"its stream has {len(labels)} channels, and dataset.toml names {len(given)}.",
    )
    labels = [*given, *[""] * (len(labels) - len(given))] if given else labels
    names = [label if label or given else str(index + 1) for index, label in enumerate(labels)]
    names = [as_eog(name) if kind == "eog" else name for name, kind in zip(names, kinds, strict=True)]

    senders = [stream for stream in streams if _holds_markers(stream)]
    triggers = [index for index, name in enumerate(names) if is_trigger(name) or is_trigger(kinds[index])]
    marker = None
    if manifest.markers and matching(manifest.markers, names):
        marker = find_name("markers", manifest.markers, names)
        senders, triggers = [], [marker]
    elif manifest.markers:
        senders, triggers = [senders[find_name("markers", manifest.markers, list(map(_name, senders)))]], []

    others = {index for index, kind in enumerate(kinds) if kind.startswith(_OTHER_TYPES)}
    typed = {index for index, kind in enumerate(kinds) if kind == "eeg"}
    picks = pick_electrodes(names, manifest, marker=marker, others=others, typed=typed)
    units = _channel_facts(eeg, "unit")
    factors = np.array([manifest.microvolts(unit_named(units[index]) or "uV") for index in picks.names])
    signals = np.multiply(samples[:, list(picks.names)].T, factors[:, None], order="C")
    column = clocks.counter_index(names)
    counter = None if column is None else 1.0 * samples[:, column]
    timing = clocks.read_clocks(eeg["time_stamps"], counter, sfreq)
    notes = picks.notes + timing.notes
    if not eeg.get("footer"):
        notes += ("its stream has no footer, so it may have been cut short.",)
    channels = tuple(picks.names.values())
    recording = Recording(
        str(path), signals[None], sfreq, channels, (), breaks=timing.breaks, first_time=timing.first_time
    )
    events = _marker_events(senders, eeg["time_stamps"], recording, codes)
    if not any(event.code in codes for event in events):
        pulses = likeliest([trigger_events(samples[:, index], sfreq, codes) for index in triggers], codes)
        events, notes = tuple(sorted(events + pulses.events)), notes + pulses.notes
    return dataclasses.replace(recording, events=events, notes=notes, reference=picks.reference)


def read_layout(path: Path, manifest: Manifest) -> Layout:
    """Returns a file's rate and channels."""
    return read(path, manifest).layout
