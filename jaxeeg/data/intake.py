"""How a decoder takes in a person's files, trials and arrays, so that they match its cohort's."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxeeg.data import drop_log, in_memory, readers
from jaxeeg.data.cohort import Trials
from jaxeeg.data.folders.listing import matched_fields
from jaxeeg.data.folders.manifest import Manifest, find_manifest, read_manifest
from jaxeeg.data.preprocessing.cutting import prepare_subject
from jaxeeg.data.preprocessing.plan import Preprocessing
from jaxeeg.data.quality import faults, likeness
from jaxeeg.data.readers.mne_formats import from_raw
from jaxeeg.data.recording import Event, Recording, event_code
from jaxeeg.data.selections import UNLABELLED
from jaxeeg.data.sizes import amplitude_of, unit_warning
from jaxeeg.errors import InputError, require
from jaxeeg.info import Info

Source: TypeAlias = str | Path | mne.io.BaseRaw
Recordings: TypeAlias = Source | Sequence[Source]

_log = logging.getLogger(__name__)

_FOLDERS_UP = 5  # how far above a file its dataset.toml is looked for


@dataclass(frozen=True, eq=False)
class Intake:
    """The training cohort's layout, preprocessing, manifest and typical amplitude in µV.

    A cohort that came as arrays has no `plan` and no `manifest`. `typical` is how its people's signals look.
    """

    info: Info
    plan: Preprocessing | None
    manifest: Manifest | None
    amplitude: float
    typical: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Intake":
        """Rebuilds an Intake from its part of decoder.json."""
        info = Info(**record["info"])
        plan = record["preprocessing"] and Preprocessing(info, **record["preprocessing"])
        manifest = record["manifest"] and Manifest(**record["manifest"])
        return cls(info, plan, manifest, record["amplitude"], record.get("typical", {}))

    def record(self) -> dict[str, Any]:
        """Returns its part of decoder.json."""
        plan = self.plan and {key: value for key, value in vars(self.plan).items() if key != "info"}
        return {
            "info": dataclasses.asdict(self.info),
            "preprocessing": plan,
            "manifest": self.manifest and dataclasses.asdict(self.manifest),
            "amplitude": self.amplitude,
            "typical": self.typical,
        }

    def marked(
        self, recordings: Recordings, manifest: str | Path | None, cues: Sequence[str], with_rest: bool = True
    ) -> Trials:
        """Returns a trial for each event of a class or of `cues`."""
        read, plan = self.read(recordings, manifest)
        return _marked_trials(read, plan if with_rest else replace(plan, rest=None), cues)

    def resting(self, recordings: Recordings, manifest: str | Path | None, cues: Sequence[str]) -> Trials:
        """Returns trials for a method that reads only their rest. The recordings may lack all markers."""
        read, plan = self.read(recordings, manifest, maybe_rest=True)
        has_cues = any(event.code in codes for each in read for event in each.events for codes in plan.codes)
        if cues or has_cues or not plan.rest:
            return _marked_trials(read, plan, cues)
        return _rest_trials(read, plan, plan.rest[1] - plan.rest[0])

    def conformed(self, trials: Trials, labelled: bool) -> Trials:
        """Orders channels and classes as the cohort does. Unless `labelled`, other classes become unknown."""
        require(
            not self.info.symbols or trials.info.flashes == self.info.flashes,
            "This decoder spells, so it needs recordings, or trials that were loaded with its `[symbols]`.",
        )
        trials = in_memory.with_channel_order(trials, self.info.channels, "The calibration")
        given, wanted = trials.info, self.info
        require(
            (given.sfreq, given.n_times) == (wanted.sfreq, wanted.n_times),
            f"Trials have {given.n_times} samples at {given.sfreq:g} Hz, "
            f"and the decoder takes {wanted.n_times} at {wanted.sfreq:g} Hz.",
        )
        require(
            not labelled or set(given.classes) <= set(wanted.classes),
            f"The classes are {', '.join(given.classes)}, and the decoder's {', '.join(wanted.classes)}.",
        )
        for note in faults.notes_on({"These trials": faults.findings_in_trials(trials)}, heading=""):
            _log.warning(note)
        label_of = {name: label for label, name in enumerate(wanted.classes)}
        unknown = len(label_of)  # the label after the last, as for an event of `cues`
        labels = np.array([*(label_of.get(name, unknown) for name in given.classes), unknown])
        return replace(trials, info=wanted, labels=labels[trials.labels])

    def windows(
        self, name: str, signals: ArrayLike, finite: bool = True
    ) -> Float[np.ndarray, "trial channel time"]:
        """Returns preprocessed trials as an array, once they are known to have the cohort's shape."""
        windows = in_memory.as_windows(name, signals, len(self.info.channels), finite)
        n_times = windows.shape[-1]
        require(
            n_times == self.info.n_times,
            f"Trials have {n_times} samples, and the decoder takes {self.info.n_times}.",
        )
        return windows

    def check_unit(self, trials: Trials, remedy: str = "Set `unit` or `scale` in dataset.toml.") -> None:
        """Warns of trials that seem to be in another unit than the cohort's."""
        if warning := unit_warning(amplitude_of(trials), self.amplitude, remedy):
            _log.warning(f"These recordings: {warning}")

    def check(self, trials: Trials) -> None:
        """Warns of trials that are far larger or smaller than the cohort's, or otherwise unlike them."""
        self.check_unit(trials)
        for text in likeness.differences(likeness.describe(trials)[0], self.typical):
            _log.warning(f"These recordings, beside the sources': {text}")

    def check_new_person(self, recordings: Recordings, sources: Sequence[str]) -> None:
        """Warns of files that the training manifest's pattern would give to one of the `sources`."""
        pattern = self.manifest.files if self.manifest else ""
        for source in [recordings] if isinstance(recordings, Source) else recordings:
            if isinstance(source, mne.io.BaseRaw):
                continue
            path = Path(source).absolute()
            matches = (matched_fields(pattern, path.relative_to(above)) for above in path.parents)
            if (subject := next(filter(None, matches), {}).get("subject")) in sources:
                _log.warning(
                    f"{source} is named as a file of subject {subject}, whom the decoder was trained on. "
                    "If it is that person's, its scores say nothing of a new one."
                )

    def read(
        self, recordings: Recordings, manifest: str | Path | None, maybe_rest: bool = False
    ) -> tuple[list[Recording], Preprocessing]:
        """Returns recordings with the decoder's codes, and how they become trials."""
        if self.plan is None or self.manifest is None:
            raise InputError("This decoder was trained on arrays, so it cannot preprocess. Give it trials.")
        given = read_manifest(Path(manifest)) if manifest else None
        channels = self.plan.info.channels
        read = []
        for source in [recordings] if isinstance(recordings, Source) else recordings:
            if isinstance(source, mne.io.BaseRaw):
                reading = given or Manifest("", self.manifest.classes)
                recording = from_raw(source, replace(reading, asked_for=channels), "The recording")
            else:
                path = Path(source)
                require(path.exists(), f"{path} does not exist. Check the path.")
                require(path.suffix or not path.is_dir(), f"{path} is a folder. Name the recordings in it.")
                reading, fields = (given, {}) if given else _manifest_for(path, self.manifest)
                # The folder's own manifest may describe the same files, but not as a speller's.
                is_alike = not reading.symbols and reading.markers == self.manifest.markers
                stimuli = self.manifest.stimuli if is_alike else reading.stimuli
                keys = replace(
                    reading,
                    asked_for=channels,
                    stimuli=stimuli,
                    symbols=reading.symbols or self.manifest.symbols,
                )
                recording = _read_file(path, keys, fields, maybe_rest)
                if reading is self.manifest:
                    recording = replace(recording, notes=(*_assumptions(path, reading), *recording.notes))
            if reading is not self.manifest:  # whose `onset` was meant for the training files
                readers.require_onset_used(recording, reading.for_file(Path(recording.origin)))
            read.append(_with_decoder_codes(recording, reading, self.plan))
        return read, self.plan


def _manifest_for(path: Path, training: Manifest) -> tuple[Manifest, dict[str, str]]:
    """Returns the nearest dataset.toml that matches a file and the fields matched, or else the training's."""
    whole = path.absolute()
    for folder in whole.parents[:_FOLDERS_UP]:
        try:
            manifest_path = find_manifest(folder)
            manifest = read_manifest(manifest_path) if manifest_path else None
        except (OSError, InputError):
            if folder == whole.parent:
                raise
            continue
        if manifest and (fields := matched_fields(manifest.files, whole.relative_to(folder))) is not None:
            return manifest, fields
    pattern = Path(training.files)
    same_reader = readers.reader_of(path) is readers.reader_of(pattern) and not training.options
    same_format = same_reader or path.suffix.lower() == pattern.suffix.lower()
    return training if same_format else Manifest("", training.classes), {}


def _assumptions(path: Path, training: Manifest) -> list[str]:
    """Returns a note on the facts that come from the training files' manifest, and not from the file."""
    manifest, facts = training.for_file(path), []
    if readers.reader_of(path) in (readers.arrays, readers.tables):
        names = manifest.columns or manifest.channels
        if not isinstance(manifest.sfreq, str):
            facts.append(f"at {manifest.sfreq:g} Hz")
        if names and not isinstance(names, str):
            facts.append(f"with the channels {drop_log.some_of(list(filter(None, names)))}")
    if manifest.unit:
        facts.append(f"in {manifest.unit}")
    if manifest.scale != 1:
        facts.append(f"scaled by {manifest.scale:g}")
    if not facts:
        return []
    return [
        f"no dataset.toml describes it, so it is read as the training files were, {' and '.join(facts)}. "
        "If it differs, give one with --manifest."
    ]


def _with_decoder_codes(recording: Recording, manifest: Manifest, plan: Preprocessing) -> Recording:
    """Gives events the decoder's codes, by the names of their classes."""
    code_of = {name: codes[0] for name, codes in zip(plan.info.classes, plan.codes, strict=True)}
    by_frequency = dict(zip(plan.info.frequencies, code_of.values(), strict=False))
    for name, hz in zip(manifest.classes, manifest.frequencies, strict=False):
        if hz in by_frequency and len(by_frequency) == len(plan.info.classes):
            code_of.setdefault(name, by_frequency[hz])
    shared = [name for name in manifest.classes if name in code_of]
    require(
        shared,
        f"{recording.origin}: its dataset.toml has the classes {', '.join(manifest.classes)}, "
        f"and the decoder {', '.join(code_of)}. Use the decoder's names.",
    )
    codes = {code: code_of[name] for name in shared for code in manifest.classes[name]}
    taken = {code for listed in plan.codes for code in listed}
    events = (
        event._replace(code=codes.get(event.code, event.code))
        for event in recording.events
        if event.code in codes or event.code not in taken
    )
    stimuli = recording.stimuli or (recording.events if plan.stimuli else ())
    return replace(recording, events=tuple(events), stimuli=stimuli)


def _read_file(path: Path, manifest: Manifest, fields: Mapping[str, str], maybe_rest: bool) -> Recording:
    """Reads a file. With `maybe_rest`, it may lack the markers that the manifest names."""
    try:
        return readers.read_recording(path, manifest, fields)
    except InputError:
        if manifest.stimuli and manifest.markers and not manifest.labels:  # free spelling has no targets
            recording = readers.read_recording(path, replace(manifest, markers=manifest.stimuli), fields)
            return replace(recording, events=())
        if not maybe_rest or not (manifest.markers or manifest.events):
            raise
    recording = readers.read_recording(path, replace(manifest, markers=None, events=None))
    _log.warning(f"{path}: its markers cannot be read, so all of it is taken as rest.")
    return recording


def _marked_trials(recordings: Sequence[Recording], plan: Preprocessing, cues: Sequence[str] = ()) -> Trials:
    """Returns a trial for each event of a class. Those of `cues` get the label after the last."""
    codes = (*plan.codes, (*map(event_code, cues), UNLABELLED))
    prepared = prepare_subject("to decode", recordings, replace(plan, codes=codes))
    unused = drop_log.unused_codes([prepared.events])
    seen = faults.notes_on({"These recordings": prepared.findings}, heading="")
    for note in (*drop_log.grouped(prepared.notes), *seen, *drop_log.misspellings(unused, sum(codes, ()))):
        _log.warning(note)
    return prepared.trials


def _rest_trials(recordings: Sequence[Recording], plan: Preprocessing, seconds: float) -> Trials:
    """Cuts recordings without cues into consecutive rest windows. The trials' task windows are zeros."""
    info = plan.info

    def windowed(recording: Recording) -> Recording:
        count = int(recording.signals.shape[-1] / recording.sfreq / seconds)
        require(count, f"{recording.origin} is shorter than one rest window of {seconds:g} s. Record more.")
        segments = range(len(recording.signals))
        events = (Event(n * seconds, plan.codes[0][0], segment) for segment in segments for n in range(count))
        return replace(recording, events=tuple(events))

    layout = replace(info, start=0.0, n_times=round(seconds * info.sfreq))
    alone = replace(plan, info=layout, rest=None, continuous=False)
    resting = _marked_trials(list(map(windowed, recordings)), alone)
    _log.warning(f"No cue was found, so the recordings are taken as rest: {len(resting)} windows.")
    blank = np.zeros((len(resting), len(info.channels), info.n_times), np.float32)
    return replace(resting, info=info, signals=blank, rest=resting.signals)
