"""The formats that MNE reads: EDF, BDF, GDF, FIF, BrainVision, EEGLAB and others, continuous or cut."""

import dataclasses
import re
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np

from jaxeeg.data.channels import as_eog
from jaxeeg.data.folders.manifest import Manifest
from jaxeeg.data.readers import clocks, headers
from jaxeeg.data.readers.electrodes import Picks, pick_electrodes, skipped
from jaxeeg.data.readers.marks import with_marks_applied
from jaxeeg.data.readers.names import find_name
from jaxeeg.data.readers.triggers import Triggers, is_trigger, likeliest, trigger_events
from jaxeeg.data.recording import Break, Event, Layout, Recording, event_code, on_samples, require_size
from jaxeeg.errors import InputError, require

_Opened: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs

# MNE reads what there is of a file that was cut short, and says so only in these warnings.
_SIGNS_OF_TRUNCATION = ("does not match the file size", "Invalid tag with only")
_SIGNS_OF_EPOCHS = ("No raw data in", "The number of trials is")
_OMITTED = re.compile(r"Omitted (\d+) annotation")
# MNE's formats that are text, or start with a header of text.
_LIKE_TEXT = re.compile(
    r"\.([ebg]df|fif|set|cnt|[av]?hdr|[av]mrk|lay|nedf|cdt|dap|dpa|rs3|cef)", re.IGNORECASE
)
_NEW_EPOCH = 1 << 16  # the bit of BioSemi's Status that rises when saving resumes


def is_known(path: Path) -> bool:
    """Returns whether a file is MNE's to read, even if it starts as text."""
    is_curry = path.with_suffix(".dap").is_file()
    return bool(_LIKE_TEXT.fullmatch(path.suffix)) or is_curry or headers.is_bci2000(path)


def _neuroscan(path: Path, options: dict[str, Any], notes: list[str]) -> mne.io.BaseRaw:
    try:
        return mne.io.read_raw_cnt(path, verbose="warning", **options)
    except RuntimeError as error:
        cause = error.__context__ or error  # MNE's own message is a traceback
        if "bytes per sample" not in str(cause):
            raise cause from None
    bits = headers.neuroscan_bits(path)
    notes.append(
        f"its header does not tell the width of its samples, which look like {bits} bits. "
        f'If they are not, set options = {{data_format = "int{48 - bits}"}}.'
    )
    return _neuroscan(path, options | {"data_format": f"int{bits}"}, notes)


def _raw(path: Path, options: dict[str, Any], notes: list[str]) -> mne.io.BaseRaw:
    """Chooses the reader where an extension has two, since `read_raw` would hide the errors of both."""
    suffix = path.suffix.lower()
    if headers.is_bci2000(path):
        require_size(path.stat().st_size / 2)
        raw = mne.io.read_raw_bci2k(path, preload=True, verbose="warning", **options)
        headers.calibrate_bci2000(raw, path)
        return raw
    if suffix == ".cnt" and headers.first_bytes(path, 4) not in (b"RIFF", b"RF64"):
        # The header's count of samples is often wrong, and MNE can recount them below 2 GB.
        return _neuroscan(path, {"recompute_n_samples": path.stat().st_size < 2e9} | options, notes)
    readers = {".cnt": mne.io.read_raw_ant, ".dat": mne.io.read_raw_curry, ".raw": mne.io.read_raw_egi}
    return readers.get(suffix, mne.io.read_raw)(path, verbose="warning", **options)


def _raw_or_epochs(path: Path, options: dict[str, Any], notes: list[str]) -> _Opened:
    try:
        return _raw(path, options, notes)
    except (ValueError, TypeError, RuntimeError) as error:
        if not any(sign in str(error) for sign in _SIGNS_OF_EPOCHS):
            raise
    if path.suffix.lower() == ".set":
        return mne.read_epochs_eeglab(path, verbose="warning", **options)
    return mne.read_epochs(path, proj=False, preload=True, verbose="warning", **options)


def _open(path: Path, options: Mapping[str, Any]) -> tuple[_Opened, list[str], int]:
    """Returns the file, notes on it, and how many of its annotations lie beyond its samples."""
    overrides = headers.renamed_companions(path) if path.suffix.lower() == ".vhdr" else {}
    notes: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught, mne.utils.catch_logging():
        try:
            opened = _raw_or_epochs(
                path, {**options, **({"overrides": overrides} if overrides else {})}, notes
            )
        except (TypeError, ValueError) as error:
            if not options:
                raise
            raise InputError(
                f"MNE's reader fails with `options` = {options} ({error}). Check them."
            ) from error
    messages = " ".join(str(warning.message) for warning in caught)
    cut_short = any(sign in messages for sign in _SIGNS_OF_TRUNCATION)
    require(not cut_short, "its length differs from what its header says, so it was cut short. Restore it.")
    if overrides:
        notes.append("its header names other files, so those beside it with its own name are read.")
    return opened, notes, sum(map(int, _OMITTED.findall(messages)))


def _picks(opened: _Opened, manifest: Manifest) -> Picks:
    kinds = opened.get_channel_types()
    names = [
        as_eog(name) if kind == "eog" else name for name, kind in zip(opened.ch_names, kinds, strict=True)
    ]
    marker = find_name("markers", manifest.markers, opened.ch_names) if manifest.markers else None
    others = {row for row, kind in enumerate(kinds) if kind not in ("eeg", "eog")}
    names = ["" if kind == "stim" else name for name, kind in zip(names, kinds, strict=True)]
    return pick_electrodes(names, manifest, marker=marker, others=others)


def read_layout(path: Path, manifest: Manifest) -> Layout:
    """Returns a file's rate and channels, from its header where it is continuous."""
    opened, _, _ = _open(path, manifest.options)
    return Layout(opened.info["sfreq"], tuple(_picks(opened, manifest).names.values()))


def read(path: Path, manifest: Manifest) -> Recording:
    """Returns a file's samples and events."""
    opened, notes, omitted = _open(path, manifest.options)
    if isinstance(opened, mne.io.BaseRaw):
        recording = from_raw(opened, manifest, str(path))
    else:
        recording = from_epochs(opened, manifest, str(path))
    if omitted and not any(each.lost for each in recording.breaks):
        notes.append(f"{omitted} of its events lie beyond its samples, and are not used. Was it cut short?")
    return dataclasses.replace(recording, notes=(*notes, *recording.notes))


def _samples(opened: _Opened, manifest: Manifest, origin: str) -> Recording:
    """Returns a recording with no events yet. The manifest's `unit` says what MNE's volts really are."""
    picks = _picks(opened, manifest)
    require_size(len(picks.names) * len(opened.times))
    signals = opened.get_data(list(picks.names), verbose="error")
    signals *= manifest.microvolts("V")
    bads = tuple(name for row, name in picks.names.items() if opened.ch_names[row] in opened.info["bads"])
    segments = signals.reshape(-1, *signals.shape[-2:])
    channels = tuple(picks.names.values())
    sfreq = opened.info["sfreq"]
    return Recording(
        origin, segments, sfreq, channels, (), bads, notes=picks.notes, reference=picks.reference
    )


def from_raw(raw: mne.io.BaseRaw, manifest: Manifest, origin: str) -> Recording:
    """Converts an MNE recording. Events are those of `markers`, or else annotations or a trigger channel."""
    codes, sfreq = set(manifest.codes), raw.info["sfreq"]
    source = Path(raw.filenames[0] or "")
    suffix = source.suffix.lower()
    annotations, start = raw.annotations, raw.first_time
    pauses = _pauses(raw, source) if suffix in (".edf", ".bdf") else ()
    if pauses:  # MNE has dropped the annotations that the pauses put beyond the last sample
        annotations, start = mne.read_annotations(source), 0.0
    onsets, durations = (annotations.onset - start).tolist(), annotations.duration.tolist()
    timed = (
        Event(onset, _as_listed(text, codes), duration=duration)
        for onset, duration, text in zip(onsets, durations, annotations.description, strict=True)
    )
    recording = dataclasses.replace(
        _samples(raw, manifest, origin),
        events=on_samples(timed, pauses, sfreq),
        breaks=pauses or _counted_breaks(raw, manifest) or _flagged_pauses(raw),
        first_sample=raw.first_samp,
    )
    recording = with_marks_applied(recording, codes, suffix)
    if manifest.markers:
        events, notes = _triggers(raw, find_name("markers", manifest.markers, raw.ch_names), codes)
    elif any(event.code in codes for event in recording.events):
        return recording
    else:
        events, notes = likeliest([_triggers(raw, row, codes) for row in _trigger_rows(raw)], codes)
        events = tuple(sorted(recording.events + events))
    return dataclasses.replace(recording, events=events, notes=recording.notes + notes)


def _pauses(raw: mne.io.BaseRaw, source: Path) -> tuple[Break, ...]:
    untouched = len(raw.filenames) == 1 and raw.first_samp == 0 and source.is_file()
    pauses = headers.edf_pauses(source, raw.info["sfreq"]) if untouched else ()
    return tuple(pause for pause in pauses if pause.sample < raw.n_times)


def _counted_breaks(raw: mne.io.BaseRaw, manifest: Manifest) -> tuple[Break, ...]:
    row = clocks.counter_index(raw.ch_names, skipped(raw.ch_names, manifest))
    if row is None:
        return ()
    return clocks.read_clocks(None, raw.get_data([row], verbose="error")[0], raw.info["sfreq"]).breaks


def _flagged_pauses(raw: mne.io.BaseRaw) -> tuple[Break, ...]:
    if "Status" not in raw.ch_names or raw.get_channel_types(["Status"]) != ["stim"]:
        return ()
    status = np.nan_to_num(raw.get_data(["Status"], verbose="error")[0]).astype(np.int64)
    return tuple(Break(sample + 1) for sample in np.flatnonzero(np.diff(status & _NEW_EPOCH) > 0).tolist())


def _as_listed(annotation: str, listed: Collection[str]) -> str:
    """Lets `S 1` or 1 in the manifest stand for what MNE calls `Stimulus/S  1` in a BrainVision file."""
    whole = event_code(annotation)
    shorter = (re.sub(prefix, "", whole) for prefix in ("^(stimulus|comment)/", "^stimulus/s"))
    return next((code for code in (whole, *map(event_code, shorter)) if code in listed), whole)


def _trigger_rows(raw: mne.io.BaseRaw) -> list[int]:
    typed = [row for row, kind in enumerate(raw.get_channel_types()) if kind == "stim"]
    return typed or [row for row, name in enumerate(raw.ch_names) if is_trigger(name)]


def _triggers(raw: mne.io.BaseRaw, row: int, codes: Collection[str]) -> Triggers:
    values = np.nan_to_num(raw.get_data([row], verbose="error")[0])
    if raw.get_channel_types()[row] != "stim" and np.abs(values).max() < 0.1:
        values = values * 1e6  # MNE took the markers for microvolts
    values = np.rint(values).astype(np.int64)
    if raw.ch_names[row] == "Status":
        values &= 0xFFFF  # BioSemi keeps amplifier flags in the higher bits
    return trigger_events(values, raw.info["sfreq"], codes)


def _epoch_code(name: str, number: int | None, listed: Collection[str]) -> str:
    """Returns an epoch's name, its tag (`left` in `cue/left`) or its number: the first that a class lists."""
    whole = _as_listed(name, listed)
    tags = {event_code(tag) for tag in name.split("/")}.intersection(listed)
    if whole not in listed and len(tags) == 1:
        return tags.pop()
    return str(number) if whole not in listed and str(number) in listed else whole


def epoch_times(epochs: mne.BaseEpochs) -> np.ndarray | None:
    """Returns each event's time in the recording that the epochs were cut from, if they keep it."""
    samples = epochs.events[:, 0]
    if len(samples) > 1 and np.all(np.diff(samples) == 1):  # numbered by EpochsArray, not timed
        return None
    return samples / float(np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0])


def from_epochs(epochs: mne.BaseEpochs, manifest: Manifest, origin: str) -> Recording:
    """Converts trials that are already cut."""
    listed = set(manifest.codes)
    numbered = not origin.lower().endswith(".set")  # MNE makes up the numbers of EEGLAB's events
    codes = {
        number: _epoch_code(name, number if numbered else None, listed)
        for name, number in epochs.event_id.items()
    }
    onset = manifest.onset or -float(epochs.tmin)
    events = tuple(Event(onset, codes[number], row) for row, number in enumerate(epochs.events[:, 2]))
    times = epoch_times(epochs)
    cut_at = () if times is None else tuple(times.tolist())
    return dataclasses.replace(_samples(epochs, manifest, origin), events=events, cut_at=cut_at)
