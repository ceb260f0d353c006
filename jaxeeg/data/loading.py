"""From the `data` section of a config to a cohort."""

import dataclasses
import functools
import itertools
import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from jaxeeg.data import cache, drop_log, storage
from jaxeeg.data.cohort import Cohort, Trials, repetitions
from jaxeeg.data.dataset import Dataset
from jaxeeg.data.datasets.physionet import physionet_dataset
from jaxeeg.data.datasets.through_moabb import moabb_dataset
from jaxeeg.data.datasets.tsinghua import tsinghua_dataset
from jaxeeg.data.folders.listing import folder_dataset
from jaxeeg.data.folders.manifest import Manifest
from jaxeeg.data.preprocessing.cutting import Prepared, prepare_subject
from jaxeeg.data.preprocessing.plan import Preprocessing, make_plan
from jaxeeg.data.recording import Layout
from jaxeeg.data.settings import DataSettings
from jaxeeg.data.simulation.colour import colour_dataset
from jaxeeg.data.simulation.imagery import imagery_dataset
from jaxeeg.data.simulation.rsvp import rsvp_dataset
from jaxeeg.data.simulation.ssvep import ssvep_dataset
from jaxeeg.data.sizes import unit_notes
from jaxeeg.errors import require, unknown
from jaxeeg.workers import shared_map

_log = logging.getLogger(__name__)


class Loaded(NamedTuple):
    """A cohort, with what a decoder needs to read and preprocess a new person's files alike."""

    cohort: Cohort
    plan: Preprocessing
    manifest: Manifest


_SOURCES = {
    "files": lambda data: folder_dataset(data.root, asked_for=data.channels),
    "physionet": lambda data: physionet_dataset(data.root, data.subjects),
    "tsinghua": lambda data: tsinghua_dataset(data.root),
    "simulated_rsvp": lambda data: rsvp_dataset(data.n_subjects, data.n_trials, data.seed),
    "simulated_imagery": lambda data: imagery_dataset(data.n_subjects, data.n_trials, data.seed),
    "simulated_colour": lambda data: colour_dataset(data.n_subjects, data.n_trials, data.seed),
    "simulated_ssvep": lambda data: ssvep_dataset(
        data.n_subjects, data.n_classes, data.n_blocks, data.seed, data.phase_locked
    ),
}


def _open_dataset(settings: DataSettings) -> Dataset:
    if settings.source.startswith("moabb:"):
        return moabb_dataset(settings.source.removeprefix("moabb:"), settings.root)
    if settings.source not in _SOURCES:
        raise unknown("data.source", settings.source, [*_SOURCES, "moabb:CLASS"])
    require(
        not (settings.root and settings.source.startswith("simulated")),
        "data.root is set, but this config simulates its data. Add the preset `:files` to --config.",
    )
    dataset = _SOURCES[settings.source](settings)
    if dataset.simulated:
        return dataclasses.replace(dataset, stamp=lambda _: repr(dataclasses.astuple(settings)))
    return dataset


def load_cohort(settings: DataSettings) -> Loaded:
    """Reads and preprocesses a cohort, one subject at a time."""
    dataset = _open_dataset(settings)
    subjects = choose_subjects(dataset.subjects, settings.subjects)
    notes = list(dataset.notes)
    surveyed = subjects[:1] if dataset.uniform else subjects
    layouts = [layout for subject in surveyed for layout in _layouts(dataset, subject, settings.cache)]
    plan = make_plan(dataset, subjects[0], layouts, settings, notes)
    trial_cache = cache.TrialCache(plan.info)
    accounts, amplitudes = {}, {}

    def people() -> Iterator[tuple[str, Trials]]:
        for subject in tqdm(subjects, "loading", unit="subject", leave=False, disable=None):
            prepare = functools.partial(_prepare, dataset, subject, plan, settings)
            if settings.cache and dataset.stamp:
                prepared = trial_cache.subject(_identity(dataset, subject, plan, settings), prepare)
            else:
                prepared = prepare()
            notes.extend(prepared.notes)
            accounts[subject], amplitudes[subject] = prepared.events, prepared.amplitude
            if subject == subjects[0]:
                storage.require_room(
                    len(subjects) * sum(rows.nbytes for rows in prepared.trials.arrays().values())
                )
            yield subject, prepared.trials

    cohort = Cohort.from_trials(people(), dataset.name, dataset.simulated)
    # Gathering has dropped the duplicates.
    events = {subject: accounts[subject] | gathered for subject, gathered in cohort.events.items()}
    notes += [*unit_notes(amplitudes, dataset.manifest), *_code_notes(events, dataset.classes)]
    if absent := [name for label, name in enumerate(plan.info.classes) if label not in cohort.trials.labels]:
        notes.append(f"No trial has the class {', '.join(absent)}. Check its codes under [classes].")
    cohort = dataclasses.replace(cohort, events=events).with_notes(drop_log.grouped(notes))
    for note in cohort.notes:
        _log.warning(note)
    return Loaded(cohort, plan, dataset.manifest or Manifest("", dict(dataset.classes)))


def fill_cache(settings: DataSettings, processes: int) -> None:
    """Has forks of this process put a cohort's subjects into the cache, where `load_cohort` finds them.

    MOABB's data sets are left out, as it downloads and unpacks them while they are read.
    """
    if not settings.cache or settings.source.startswith("moabb:"):
        return
    dataset = _open_dataset(settings)
    subjects = choose_subjects(dataset.subjects, settings.subjects)
    survey = functools.partial(_layouts, dataset, cached=True)
    layouts = survey(subjects[0])  # alone, so that the forks need not each import the reader
    if not dataset.uniform:
        layouts += itertools.chain(*shared_map(survey, subjects[1:], _processes_that_fit(processes)))
    plan = make_plan(dataset, subjects[0], layouts, settings, [])
    trial_cache = cache.TrialCache(plan.info)
    identities = {subject: _identity(dataset, subject, plan, settings) for subject in subjects}
    missing = [subject for subject in subjects if not trial_cache.holds(identities[subject])]

    def keep(subject: str) -> None:
        trial_cache.subject(identities[subject], lambda: _prepare(dataset, subject, plan, settings))

    if missing:
        keep(missing[0])  # alone too, and it shows how much room a subject needs
        fitting = set(subjects[: trial_cache.room_for(identities[missing[0]])])
        others = [subject for subject in missing[1:] if subject in fitting]
        shared_map(keep, others, _processes_that_fit(processes), "loading")


def _processes_that_fit(wanted: int) -> int:
    """Together they may take half of the memory, if each needs as much as this one has so far."""
    import resource  # Windows lacks it

    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return min(wanted, storage.memory_bytes() // 2 // peak)


def _identity(dataset: Dataset, subject: str, plan: Preprocessing, settings: DataSettings) -> object:
    assert dataset.stamp
    return subject, dataset.stamp(subject), plan, settings.thin and (settings.thin, settings.seed)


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


def _layouts(dataset: Dataset, subject: str, cached: bool) -> list[Layout]:
    if not (cached and dataset.stamp):
        return list(dataset.survey(subject))
    stored = cache.remembered(
        ("layouts", subject, dataset.stamp(subject)), lambda: [*dataset.survey(subject)]
    )
    return [Layout(sfreq, tuple(channels)) for sfreq, channels in stored]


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
