"""From the `data` section of a config to a cohort."""

import contextlib
import dataclasses
import functools
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxeeg._internal import forks
from jaxeeg._internal.nested import plain
from jaxeeg._internal.progress import tracked
from jaxeeg.data import cache, drop_log, other_sources, storage
from jaxeeg.data.cohort import Cohort, Trials, concatenate, repetitions
from jaxeeg.data.dataset import Dataset
from jaxeeg.data.folders.manifest import Manifest
from jaxeeg.data.in_memory import with_channel_order
from jaxeeg.data.preprocessing.cutting import Prepared, prepare_subject
from jaxeeg.data.preprocessing.plan import Preprocessing, make_plan
from jaxeeg.data.quality.spectra import Spectra, windows_of
from jaxeeg.data.quality.survey import Survey
from jaxeeg.data.recording import Layout
from jaxeeg.data.settings import DataSettings, swept_settings
from jaxeeg.data.sizes import plainly_odd_subjects, unit_notes
from jaxeeg.data.sources import open_source
from jaxeeg.data.sweeping import on_common_trials
from jaxeeg.errors import InputError, require, unknown
from jaxeeg.info import Info

_log = logging.getLogger(__name__)

_BYTES_A_PROCESS = 4 * 2**30  # that reading one subject is allowed


def _settings_of(source: Any) -> list[DataSettings]:
    if isinstance(source, DataSettings):
        return [source]
    if isinstance(source, str | os.PathLike):
        return [DataSettings(root=os.fspath(source), clean=False)]
    config = plain(source)
    require(
        isinstance(config, Mapping) and "data" in config,
        f"load_cohort takes a folder or a config with a `data` section, not this {type(source).__name__}.",
    )
    return swept_settings(config)


class _Reader:
    """Reads one subject at a time, through the cache. A fork opens the data set again for itself."""

    def __init__(self, settings: DataSettings, dataset: Any) -> None:
        self.settings, self.dataset, self.cache = settings, dataset, cache.TrialCache()
        self.subjects = choose_subjects(self.dataset.subjects, settings.subjects)

    def __reduce__(self) -> tuple[Any, ...]:
        return _reader_in_fork, (self.settings,)

    def plan(self, notes: list[str], each: forks.Map = map) -> Preprocessing:
        layouts = self.layouts(self.subjects[0])  # before any fork, so that none has to import its reader
        for of_subject in each(self.layouts, [] if self.dataset.uniform else self.subjects[1:]):
            layouts += of_subject
        plan = make_plan(self.dataset, self.subjects[0], layouts, self.settings, notes)
        if not (plan.clean and plan.method_band and plan.info.frequencies):
            return plan
        (low_pass,) = self._remembered("low pass", self.subjects[0], self._low_pass)
        if 0 < low_pass < plan.method_band[1]:
            notes.append(
                f"The recordings hold nothing above {low_pass:g} Hz, so references leave out such harmonics."
            )
        return dataclasses.replace(plan, info=dataclasses.replace(plan.info, low_pass=low_pass))

    def _low_pass(self, subject: str) -> list[float]:
        recording = next(iter(self.dataset.read(subject)))
        return [Spectra.of(windows_of(recording), recording.sfreq).low_pass()]

    def _remembered(self, what: str, subject: str, find: Callable[[str], Iterable[Any]]) -> list[Any]:
        stamp = self.dataset.stamp
        if not (self.settings.cache and stamp):
            return list(find(subject))
        return cache.remembered((what, subject, stamp(subject)), lambda: list(find(subject)))

    def layouts(self, subject: str) -> list[Layout]:
        stored = self._remembered("layouts", subject, self.dataset.survey)
        return [Layout(sfreq, tuple(channels)) for sfreq, channels in stored]

    def prepared(self, plan: Preprocessing, subject: str) -> Prepared:
        settings, stamp = self.settings, self.dataset.stamp
        prepare = functools.partial(_prepare, self.dataset, subject, plan, settings)
        if not (settings.cache and stamp):
            return prepare()
        identity = (subject, stamp(subject), plan, settings.thin and (settings.thin, settings.seed))
        return self.cache.subject(identity, plan.info, prepare)


@functools.cache
def _reader_in_fork(settings: DataSettings) -> _Reader:
    return _Reader(settings, open_source(settings))


def layout_of(source: Any) -> Info:
    """Returns the `info` of the cohort that `load_cohort` would give, without reading its trials."""
    opened = open_source(settings := _settings_of(source)[0])
    if isinstance(opened, Cohort):
        return _as_given(opened, settings).info
    if settings.other_sources:
        return _matched(_Reader(settings, opened), [], [])[0][1].info
    return _Reader(settings, opened).plan([]).info


@contextlib.contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {name}, of data.other_sources: {error}") from error


def _matched(ours: _Reader, notes: list[str], matching: list[str]) -> list[tuple[_Reader, Preprocessing]]:
    """Returns the reader of each data set, ours first, with a plan that gives the layout of all."""
    settings, readers, plans = ours.settings, {ours.dataset.name: ours}, {ours.dataset.name: ours.plan([])}
    for entry in settings.other_sources:
        theirs = other_sources.settings_for(entry, settings)
        with _named(entry):
            dataset = open_source(theirs)
            require(isinstance(dataset, Dataset), "it gives its own trials, which cannot be cut as ours are.")
            name = dataset.name if dataset.name not in readers else f"{dataset.name} {len(readers) + 1}"
            readers[name] = _Reader(theirs, dataclasses.replace(dataset, name=name))
            plans[name] = readers[name].plan([])
    common = _Reader(other_sources.common_settings(settings, plans, matching), ours.dataset).plan(notes)
    matched = other_sources.matched_plans(common, plans, settings, matching)
    return [(reader, matched[name]) for name, reader in readers.items()]


def _as_given(cohort: Cohort, settings: DataSettings) -> Cohort:
    """Returns the chosen subjects and channels of a source's own cohort."""
    require(
        not settings.other_sources,
        f"{cohort.name} gives its own trials, so data.other_sources cannot be matched to it. Leave that out.",
    )
    subjects = choose_subjects(cohort.subjects, settings.subjects)
    if settings.subjects or settings.channels:
        channels = settings.channels or cohort.info.channels
        people = ((name, cohort.trials.take(cohort.rows(name))) for name in subjects)
        chosen = ((name, with_channel_order(trials, channels, cohort.name)) for name, trials in people)
        cohort = Cohort.from_trials(chosen, cohort.name, cohort.simulated).with_notes(cohort.notes)
    note = f"{cohort.name} gives its own trials, so of `data`, only `subjects` and `channels` are applied."
    return cohort.with_notes([note])


def load_cohort(source: str | os.PathLike[str] | Any, *, processes: int = 1) -> Cohort:
    """Reads recordings into a cohort. Its `notes` say what was repaired, dropped or found suspect.

    Args:
        source: A folder with a dataset.toml, whose trials are cut as it says and not filtered.
            Or a config, as `load_config` returns, for the cohort that its study would use.
        processes: More than one are forked, which is safe only on Linux, before JAX has computed anything.

    Returns:
        The cohort, with each subject's drop log in `events`.
    """
    forms = {(each.band, each.trial): _load(each, processes) for each in _settings_of(source)}
    cohort = on_common_trials(forms) if len(forms) > 1 else forms.popitem()[1]
    for note in (*cohort.notes, *cohort.matching):
        _log.warning(note)
    return cohort


def _load(settings: DataSettings, processes: int) -> Cohort:
    opened = open_source(settings)
    if isinstance(opened, Cohort):
        return _as_given(opened, settings)
    if not settings.other_sources:
        return _read(_Reader(settings, opened), processes)
    notes: list[str] = []
    matching: list[str] = []
    (reader, plan), *further = _matched(_Reader(settings, opened), notes, matching)
    ours, others = _read(reader, processes, plan).with_notes(notes), []
    for reader, plan in further:
        with _named(reader.dataset.name):
            others.append(_read(reader, processes, plan))
    return other_sources.joined(ours, others, matching)


def with_findings(cohort: Cohort) -> Cohort:
    """Gives a cohort from arrays the notes on its signals that one from recordings has."""
    notes = [] if cohort.plan else [note for note in Survey.of(cohort).notes() if note not in cohort.notes]
    for note in notes:
        _log.warning(note)
    return cohort.with_notes(notes) if notes else cohort


def _read(reader: _Reader, processes: int, plan: Preprocessing | None = None) -> Cohort:
    dataset, subjects, notes = reader.dataset, reader.subjects, list(reader.dataset.notes)
    drop_logs, amplitudes, survey = {}, {}, Survey()
    processes = min(processes, len(subjects), storage.memory_bytes() // _BYTES_A_PROCESS)
    is_alone = processes < 2 or reader.settings.source.startswith("moabb:")  # which downloads as it reads

    def people(each: Iterator[Prepared]) -> Iterator[tuple[str, Trials]]:
        for subject in tracked(subjects, "loading"):
            prepared = next(each)
            notes.extend(prepared.notes)
            drop_logs[subject], amplitudes[subject] = prepared.events, prepared.amplitude
            stated = "" if reader.settings.reference else prepared.reference
            survey.add(subject, prepared.trials, prepared.findings, stated)
            if subject == subjects[0]:
                storage.require_room(
                    len(subjects) * sum(rows.nbytes for rows in prepared.trials.arrays().values())
                )
            yield subject, prepared.trials

    with forks.pool(0 if is_alone else processes) as each:
        plan = plan or reader.plan(notes, each)
        prepared = each(functools.partial(reader.prepared, plan), subjects)
        cohort = Cohort.from_trials(people(prepared), dataset.name, dataset.simulated)
    # Gathering has dropped the duplicates.
    events = {subject: drop_logs[subject] | gathered for subject, gathered in cohort.events.items()}
    notes += survey.notes()
    factors = plainly_odd_subjects(amplitudes) if plan.clean else {}
    cohort = _rescaled(cohort, factors) if factors else cohort
    notes += [*unit_notes(amplitudes, dataset.manifest, factors), *_code_notes(events, dataset.classes)]
    present = {plan.info.classes[label] for label in np.unique(cohort.trials.labels)}
    if absent := [name for name in plan.info.classes if name not in present and name in dataset.classes]:
        notes.append(f"No trial has the class {', '.join(absent)}. Check its codes under [classes].")
    manifest = dataset.manifest or Manifest("", dict(dataset.classes))
    cohort = dataclasses.replace(cohort, events=events, plan=plan, manifest=manifest)
    return cohort.with_notes(drop_log.grouped(notes))


def _rescaled(cohort: Cohort, factors: Mapping[str, float]) -> Cohort:
    """Divides some subjects' samples. Left as they are, they would set the scale of everyone's networks."""
    people = (
        cohort.trials.take(cohort.rows(subject)).scaled(1 / factors.get(subject, 1))
        for subject in cohort.subjects
    )
    return dataclasses.replace(cohort, trials=concatenate(people))


def _code_notes(
    events: Mapping[str, drop_log.DropLog], classes: Mapping[str, tuple[str, ...]]
) -> Iterator[str]:
    if unused := drop_log.unused_codes(events.values()):
        shown = drop_log.with_prefix(drop_log.of_no_class(unused), drop_log.NO_CLASS)
        yield f"Events of no class are not used ({drop_log.counted(shown)})."
        yield from drop_log.misspellings(unused, (code for codes in classes.values() for code in codes))


def _prepare(dataset: Dataset, subject: str, plan: Preprocessing, settings: DataSettings) -> Prepared:
    prepared = prepare_subject(subject, dataset.read(subject), plan)
    if not settings.thin:
        return prepared
    kept = _thinned(prepared.trials, settings)
    events = drop_log.with_dropped(prepared.events, "are thinned out", len(prepared.trials) - len(kept))
    return prepared._replace(trials=kept, events=events)


def _thinned(trials: Trials, settings: DataSettings) -> Trials:
    """Drops trials at random, until no class has more than `thin` times those of the smallest."""
    order = np.random.default_rng(settings.seed).permutation(len(trials))
    smallest = np.unique(trials.labels, return_counts=True)[1].min()
    return trials.take(np.sort(order[repetitions(trials.labels[order]) < settings.thin * smallest]))


def choose_subjects(available: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """Returns the wanted subjects in the data set's order. `1` finds `001`."""
    chosen = set()
    for name in wanted:
        matches = [name] if name in available else [s for s in available if s.lstrip("0") == name.lstrip("0")]
        if len(matches) != 1:
            raise unknown("subject", name, available)
        chosen.add(matches[0])
    return [subject for subject in available if subject in chosen or not wanted]
