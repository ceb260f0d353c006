"""A new person's recordings, prepared as a decoder's cohort was."""

import dataclasses
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np

from jaxeeg.data import account, readers
from jaxeeg.data.cohort import Trials
from jaxeeg.data.folders.listing import matched_fields
from jaxeeg.data.folders.manifest import Manifest, find_manifest, read_manifest
from jaxeeg.data.preprocessing.cutting import prepare_subject
from jaxeeg.data.preprocessing.plan import Preprocessing
from jaxeeg.data.readers.mne_formats import from_raw
from jaxeeg.data.recording import Event, Recording, event_code
from jaxeeg.errors import InputError, require

Source: TypeAlias = str | Path | mne.io.BaseRaw

_log = logging.getLogger(__name__)

_FOLDERS_UP = 5
_NAME = "to decode"


def _manifest_for(path: Path, learnt: Manifest) -> tuple[Manifest, dict[str, str]]:
    """Returns the dataset.toml that describes a file, or else what training knew."""
    whole = path.absolute()
    for folder in whole.parents[:_FOLDERS_UP]:
        try:
            found = find_manifest(folder)
            manifest = read_manifest(found) if found else None
        except (OSError, InputError):
            if folder == whole.parent:
                raise
            continue
        if manifest and (fields := matched_fields(manifest.files, whole.relative_to(folder))) is not None:
            return manifest, fields
    alike = readers.reader_of(path) is readers.reader_of(Path(learnt.files))
    return learnt if alike else Manifest("", learnt.classes), {}


def _renamed(recording: Recording, manifest: Manifest, plan: Preprocessing) -> Recording:
    """Gives events the decoder's codes, by the names of their classes."""
    own = {name: codes[0] for name, codes in zip(plan.info.classes, plan.codes, strict=True)}
    require(
        set(own) & set(manifest.classes),
        f"{recording.origin}: its dataset.toml has the classes {', '.join(manifest.classes)}, "
        f"and the decoder {', '.join(own)}. Use the decoder's names.",
    )
    codes = {code: own[name] for name, listed in manifest.classes.items() if name in own for code in listed}
    taken = {code for listed in plan.codes for code in listed}
    events = (
        event._replace(code=codes.get(event.code, event.code))
        for event in recording.events
        if event.code in codes or event.code not in taken
    )
    return dataclasses.replace(recording, events=tuple(events))


def read_person(
    sources: Sequence[Source],
    plan: Preprocessing,
    learnt: Manifest,
    manifest: str | Path | None,
    maybe_rest: bool = False,
) -> Iterator[Recording]:
    """Reads each recording. With `maybe_rest`, one may lack the markers that the manifest names."""
    given = read_manifest(Path(manifest)) if manifest else None
    for source in sources:
        if isinstance(source, mne.io.BaseRaw):
            own = dataclasses.replace(given or Manifest("", learnt.classes), asked_for=plan.info.channels)
            yield _renamed(from_raw(source, own, "The recording"), own, plan)
            continue
        path = Path(source)
        require(path.exists(), f"{path} does not exist. Check the path.")
        require(path.suffix or not path.is_dir(), f"{path} is a folder. Name the recordings in it.")
        own, fields = (given, {}) if given else _manifest_for(path, learnt)
        own = dataclasses.replace(own, asked_for=plan.info.channels)
        try:
            recording = readers.read_recording(path, own, fields)
        except InputError:
            if not maybe_rest or not (own.markers or own.events):
                raise
            recording = readers.read_recording(path, dataclasses.replace(own, markers=None, events=None))
            _log.warning(f"{path}: its markers cannot be read, so all of it is taken as rest.")
        yield _renamed(recording, own, plan)


def marked_trials(recordings: Sequence[Recording], plan: Preprocessing, cues: Sequence[str] = ()) -> Trials:
    """Returns a trial for each event of a class. Those of `cues` get the label after the last."""
    codes = (*plan.codes, tuple(map(event_code, cues)))
    prepared = prepare_subject(_NAME, recordings, dataclasses.replace(plan, codes=codes))
    unused = account.unused_codes([prepared.events])
    for note in (*account.grouped(prepared.notes), *account.misspellings(unused, sum(codes, ()))):
        _log.warning(note)
    return prepared.trials


def rest_trials(recordings: Sequence[Recording], plan: Preprocessing, cues: Sequence[str] = ()) -> Trials:
    """Returns the rest before each cue. Recordings with no cue at all are cut into windows, end to end."""
    if cues or any(event.code in codes for own in recordings for event in own.events for codes in plan.codes):
        return marked_trials(recordings, plan, cues)
    assert plan.rest is not None
    seconds, info = plan.rest[1] - plan.rest[0], plan.info

    def windowed(recording: Recording) -> Recording:
        count = int(recording.signals.shape[-1] / recording.sfreq / seconds)
        require(count, f"{recording.origin} is shorter than one rest window of {seconds:g} s. Record more.")
        events = (
            Event(n * seconds, plan.codes[0][0], part)
            for part in range(len(recording.signals))
            for n in range(count)
        )
        return dataclasses.replace(recording, events=tuple(events))

    layout = dataclasses.replace(info, start=0.0, n_times=round(seconds * info.sfreq))
    alone = dataclasses.replace(plan, info=layout, rest=None, continuous=False)
    resting = marked_trials(list(map(windowed, recordings)), alone)
    _log.warning(f"No cue was found, so the recordings are taken as rest: {len(resting)} windows.")
    blank = np.zeros((len(resting), len(info.channels), info.n_times), np.float32)
    return dataclasses.replace(resting, info=info, signals=blank, rest=resting.signals)
