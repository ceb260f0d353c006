"""What a file or folder of recordings holds, and what loading would make of it."""

import collections
import contextlib
import statistics
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxeeg.data import drop_log, readers, sizes
from jaxeeg.data.channels import channel_key, is_eog, standard_name
from jaxeeg.data.cohort import digest, without_duplicates
from jaxeeg.data.dataset import Dataset
from jaxeeg.data.folders import draft, patterns
from jaxeeg.data.folders.listing import Files, dataset_of, described_files, matched_fields, read_file
from jaxeeg.data.folders.manifest import Manifest, find_manifest, read_manifest
from jaxeeg.data.preprocessing import health
from jaxeeg.data.preprocessing.cutting import prepare_subject
from jaxeeg.data.preprocessing.plan import Preprocessing, make_plan
from jaxeeg.data.quality import faults
from jaxeeg.data.quality.spectra import Spectra, windows_of
from jaxeeg.data.quality.survey import Survey
from jaxeeg.data.recording import Event, Recording
from jaxeeg.data.settings import DataSettings
from jaxeeg.errors import InputError, require

_MOST_CODES = 40


class Glimpse(NamedTuple):
    """The spectra of a recording's electrodes, as it was read."""

    channels: tuple[str, ...]
    spectra: Spectra


class _Findings:
    """What reading each file shows. With a plan, the trials are cut as loading would cut them."""

    def __init__(
        self, folder: Path, files: Files, manifest: Manifest, plan: Preprocessing | None = None
    ) -> None:
        self.rates: collections.Counter[str] = collections.Counter()
        self.layouts: dict[tuple[str, ...], list[str]] = {}
        self.events: list[tuple[Event, ...]] = []
        self.codes: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
        self.drop_logs: dict[str, drop_log.DropLog] = {}
        self.amplitudes: dict[str, list[float]] = {}
        self.problems: list[str] = []
        self.glimpses: dict[str, Glimpse] = {}
        self.survey = Survey()
        self.continuous = True
        self._file_digests: dict[int, str] = {}
        self._trial_digests: dict[int, str] = {}
        for subject, paths in files.items():
            recordings = self._read(subject, folder, paths, manifest)
            if plan:
                self._cut(subject, recordings, plan)
            for recording in recordings:  # those that were not cut
                self._check_channels(recording)
        no_match = f"No file matches `files` = {manifest.files!r}."
        require(self.rates, self.problems[0] if self.problems else no_match)

    @property
    def amplitude(self) -> float:
        """The median over files of `sizes.in_band_amplitude`, in µV."""
        return statistics.median(amplitude for each in self.amplitudes.values() for amplitude in each)

    def _read(
        self, subject: str, folder: Path, paths: Mapping[Path, Mapping[str, str]], manifest: Manifest
    ) -> Iterator[Recording]:
        for path, fields in paths.items():
            try:
                recording = read_file(folder, path, manifest, fields)
            except InputError as error:
                self.problems.append(str(error))
                continue
            origin = recording.origin
            self.rates[f"{recording.sfreq:g} Hz"] += 1
            channels = tuple(standard_name(name) for name in recording.channels if not is_eog(name))
            self.layouts.setdefault(channels, []).append(origin)
            self.events.append(recording.events)
            self.codes[subject].update(event.code for event in recording.events)
            self.amplitudes.setdefault(subject, []).append(sizes.in_band_amplitude(recording, channels))
            self.continuous = len(recording.signals) == 1
            if subject not in self.glimpses and channels and recording.signals.shape[-1] >= 8:
                electrodes = windows_of(recording)[:, [not is_eog(name) for name in recording.channels]]
                self.glimpses[subject] = Glimpse(channels, Spectra.of(electrodes, recording.sfreq))
            if (first := self._file_digests.setdefault(digest(recording.signals), origin)) != origin:
                self.problems.append(f"{origin} is a duplicate of {first}.")
            yield recording

    def _cut(self, subject: str, recordings: Iterator[Recording], plan: Preprocessing) -> None:
        try:
            prepared = prepare_subject(subject, recordings, plan)
        except InputError as error:
            self.problems.append(str(error))
            return
        fresh = without_duplicates(subject, prepared.trials, self._trial_digests, prepared.notes)
        n_duplicates = len(prepared.trials) - len(fresh)
        self.drop_logs[subject] = drop_log.with_dropped(prepared.events, drop_log.DUPLICATES, n_duplicates)
        self.problems += prepared.notes
        self.survey.add(subject, prepared.trials, prepared.findings, prepared.reference)

    def _check_channels(self, recording: Recording) -> None:
        self.problems += (f"{recording.origin}: {note}" for note in recording.notes)
        stuck = health.Stuck(recording.signals, recording.sfreq).shares().mean(0) >= health.OFTEN_STUCK
        flat = np.array(recording.channels)[stuck | ~health.varying(recording.signals, (0, 2))]
        if faulty := [*flat, *recording.bads]:
            self.problems.append(f"{recording.origin}: channel {', '.join(faulty)} is flat or marked bad.")
        seen = faults.findings_in(windows_of(recording), recording.sfreq, recording.channels, faults.LEFT)
        self.problems += faults.notes_on({recording.origin: seen}, heading="")


def _plan(dataset: Dataset, notes: list[str]) -> Preprocessing | None:
    """Returns how loading would cut the files that can be read, or None if it could not."""
    layouts = {}
    for subject in dataset.subjects:
        with contextlib.suppress(InputError):  # reading the file will tell
            layouts[subject] = list(dataset.survey(subject))
    everything = [layout for each in layouts.values() for layout in each]
    try:
        return (
            make_plan(dataset, next(iter(layouts)), everything, DataSettings(clean=False), notes)
            if layouts
            else None
        )
    except InputError as error:
        notes.append(str(error))
        return None


def _listed(counts: Mapping[str, int]) -> str:
    shown = drop_log.counted(dict(sorted(counts.items())[:_MOST_CODES]))
    return f"{shown}, and more" if len(counts) > _MOST_CODES else shown or "none"


def _odd_layouts(layouts: Mapping[tuple[str, ...], list[str]]) -> Iterator[str]:
    """Yields a note for each group of files whose channels differ from the commonest set."""
    groups: dict[frozenset[str], list[str]] = {}
    for channels, origins in layouts.items():
        groups.setdefault(frozenset(map(channel_key, channels)), []).extend(origins)
    spelt = {channel_key(name): name for channels in layouts for name in channels}
    usual = max(groups, key=lambda keys: len(groups[keys]))
    for keys, origins in groups.items():
        differences = [
            f"{word} {drop_log.some_of([name for key, name in spelt.items() if key in odd])}"
            for word, odd in (("without", usual - keys), ("with", keys - usual))
            if odd
        ]
        if differences:
            commonest = f"the commonest layout, of {len(groups[usual])} files"
            yield f"{drop_log.some_of(origins)}: unlike {commonest}, {' and '.join(differences)}."


def _differences(findings: _Findings, manifest: Manifest) -> Iterator[str]:
    yield from _odd_layouts(findings.layouts)
    for subject, counts in findings.codes.items():
        classes = manifest.classes.items()
        if absent := [name for name, codes in classes if not any(counts[code] for code in codes)]:
            yield f"Subject {subject}: no event of class {', '.join(absent)}."
        elif not counts:
            yield f"Subject {subject}: no events."
    yield from drop_log.misspellings(drop_log.unused_codes(findings.drop_logs.values()), manifest.codes)
    amplitudes = {subject: statistics.median(each) for subject, each in findings.amplitudes.items()}
    yield from sizes.unit_notes(amplitudes, manifest)


def _unmatched(folder: Path, files: Files) -> Iterator[str]:
    matched = {path for paths in files.values() for path in paths}
    suffixes = {path.suffix.lower() for path in matched}
    others = []
    with contextlib.suppress(InputError):  # too many files to list, which loading does not mind
        others = [path for path in patterns.recording_files(folder) if path not in matched]
    if names := [path.relative_to(folder).as_posix() for path in others if path.suffix.lower() in suffixes]:
        yield f"{drop_log.some_of(names)}: not matched by `files`, so not used."


def _guess(paths: Iterable[Path]) -> dict[str, Any]:
    """Returns the reading keys of the first file that can be opened."""
    *others, last = paths
    for path in others:
        with contextlib.suppress(InputError):
            return draft.guess_reading(path)
    return draft.guess_reading(last)


def _as_manifest(keys: Mapping[str, Any], classes: Iterable[str] = ()) -> Manifest:
    values: dict[str, Any] = {
        key: tuple(value) if isinstance(value, list) else value for key, value in keys.items()
    }
    rate = values.get("sfreq") or 1.0
    values["sfreq"] = rate if isinstance(rate, str) else float(rate)
    return Manifest(classes={code: (code,) for code in classes}, **values)


def _files(path: Path, manifest: Manifest) -> Files:
    if not readers.is_file(path):
        return described_files(path, manifest)
    return {path.stem: {path: matched_fields(manifest.files, Path(path.name)) or {}}}


def _stored_unit(files: Files) -> str:
    first = next(path for paths in files.values() for path in paths)
    return "V" if readers.reader_of(first) is readers.mne_formats else "uV"


def _readable_events(
    folder: Path, path: Path, fields: Mapping[str, str], keys: Mapping[str, Any], pattern: str
) -> dict[str, Any]:
    """Returns the keys with which a recording's file of events can be read, if any."""
    for more in ({"events": pattern}, {"events": pattern, "first_sample": "first_samp"}):
        with contextlib.suppress(InputError):
            read_file(folder, path, _as_manifest({**keys, **more}), fields)
            return more
    return {}


def _draft(path: Path, folder: Path) -> tuple[dict[str, Any], list[str], list[str]]:
    """Returns the keys of a manifest, the codes of its classes, and the other codes."""
    paths = patterns.recording_files(folder) if not readers.is_file(path) else [path]
    require(paths, f"{path} holds no recording in a format that jaxeeg reads.")
    pattern = patterns.guess_pattern([each.relative_to(folder).as_posix() for each in paths])
    keys = {"files": pattern, **_guess(paths)}
    matched = _files(path, _as_manifest(keys)).values()
    fields = {each: values for group in matched for each, values in group.items() if each in paths}
    if fields and "markers" not in keys and (events := patterns.guess_events(fields)):
        keys |= _readable_events(folder, *next(iter(fields.items())), keys, events)
    manifest = _as_manifest(keys)
    files = _files(path, manifest)
    findings = _Findings(folder, files, manifest)
    classes, others = draft.guess_classes(findings.events)
    guessed = keys | sizes.unit_correction(findings.amplitude, manifest, _stored_unit(files))
    if findings.continuous:
        timed = keys.get("sfreq", True) is not None
        guessed |= draft.guess_windows(findings.events if timed else [], classes)
    return guessed, classes, others


def inspect_path(path: str | Path) -> str:
    """Describes a recording or a folder. Where no dataset.toml describes it, the text ends with a draft."""
    return inspection_of(Path(path))[0]


def inspection_of(path: Path) -> tuple[str, dict[str, Glimpse]]:
    """Returns the text of `inspect_path`, and a glimpse of each subject's first recording."""
    require(path.exists(), f"{path} does not exist. Check the path.")
    folder = path.parent if readers.is_file(path) else path
    ending, timed = [], True
    if described := find_manifest(folder):
        manifest = read_manifest(described)
    else:
        keys, classes, others = _draft(path, folder)
        manifest, timed = _as_manifest(keys, classes), keys.get("sfreq", True) is not None
        ending = ["", draft.render(keys, classes, others)]
    files, notes = _files(path, manifest), list[str]()
    plan = _plan(dataset_of(folder, files, manifest), notes) if timed and manifest.classes else None
    findings = _Findings(folder, files, manifest, plan)
    notes += [*findings.problems, *findings.survey.notes(), *_differences(findings, manifest)]
    problems = drop_log.grouped([*notes, *(_unmatched(folder, files) if not readers.is_file(path) else ())])

    commonest = max(findings.layouts, key=lambda channels: len(findings.layouts[channels]))
    channels = plan.info.channels if plan else commonest
    read_as = manifest.unit or _stored_unit(files)
    correction = sizes.unit_correction(findings.amplitude, manifest, read_as)
    scale = correction.get("scale", manifest.scale)
    unit = correction.get("unit", read_as)
    if scale != 1:
        unit = f"{unit} × {scale:g}"
    lines = [
        f"Subjects ({len(files)}): {', '.join(files)}",
        f"Channels ({len(channels)}): {', '.join(channels)}",
        f"Rates, with their files: {_listed(findings.rates) if timed else 'not stored'}",
        f"Likely unit: {unit} (the deviation from 2 to 40 Hz reads as {findings.amplitude:.3g} µV)",
        "Events:",
    ]
    for subject, counts in findings.codes.items():
        lines.append(f"  {subject}: {_listed(counts)}")
        if subject in findings.drop_logs:
            lines.append(f"    {drop_log.describe(findings.drop_logs[subject])}")
    lines += ["Problems:" if problems else "Problems: none found", *(f"  {problem}" for problem in problems)]
    return "\n".join([*lines, *ending]), findings.glimpses
