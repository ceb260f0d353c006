"""The values of `data.source`. Ours are registered as a user's are."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import mne

from jaxeeg._internal.registry import Registry
from jaxeeg._internal.user_code import blamed
from jaxeeg.data.cohort import Cohort
from jaxeeg.data.dataset import Dataset
from jaxeeg.data.datasets.physionet import physionet_dataset
from jaxeeg.data.datasets.through_moabb import moabb_dataset
from jaxeeg.data.datasets.tsinghua import tsinghua_dataset
from jaxeeg.data.folders.listing import folder_dataset
from jaxeeg.data.folders.manifest import parse_manifest
from jaxeeg.data.readers import require_onset_used
from jaxeeg.data.readers.mne_formats import from_epochs, from_raw
from jaxeeg.data.recording import Recording
from jaxeeg.data.settings import DataSettings
from jaxeeg.data.simulation.colour import colour_dataset
from jaxeeg.data.simulation.imagery import imagery_dataset
from jaxeeg.data.simulation.rsvp import rsvp_dataset
from jaxeeg.data.simulation.ssvep import ssvep_dataset
from jaxeeg.errors import require, unknown

_Source = Callable[[DataSettings], Dataset | Cohort]

SOURCES = Registry[_Source]("data source")


def register_source(name: str, factory: _Source) -> None:
    """Makes recordings available as `data.source`. docs/your-own.md has an example.

    Args:
        name: What configs call it.
        factory: From the section `data` to what `dataset_from_mne` returns, which is preprocessed as that
            section says; or to a `Cohort`, which is used as it is.
    """
    require(callable(factory), f"The data source {name!r} needs a factory: a function of the section `data`.")
    SOURCES.add(name, factory)


def dataset_from_mne(
    subjects: Iterable[Any], read: Callable[[Any], Any], classes: Mapping[str, Any], **keys: Any
) -> Dataset:
    """Returns recordings that a function reads, for `register_source`.

    Args:
        subjects: Their names or numbers.
        read: From one of those to an `mne.io.Raw` or `mne.Epochs`, to several, or to a dictionary of either
            by the name of their session.
        classes: Each class's event code or codes.
        keys: Further keys of a dataset.toml, such as `trial`, `rest` and `frequencies`.
    """
    manifest = parse_manifest({"files": "{subject}", "classes": classes, **keys})
    by_name = {str(subject): subject for subject in subjects}
    require(by_name, "dataset_from_mne needs one subject or more.")

    def recordings(subject: str) -> Iterator[Recording]:
        with blamed(f"Reading subject {subject}"):
            given = read(by_name[subject])
            sessions = given if isinstance(given, Mapping) else {"": given}
            runs = [(str(session), run) for session, runs in sessions.items() for run in _several(runs)]
        for number, (session, run) in enumerate(runs, 1):
            convert = from_raw if isinstance(run, mne.io.BaseRaw) else from_epochs
            recording = convert(run, manifest, f"Subject {subject}, recording {number}")
            require_onset_used(recording, manifest)
            yield dataclasses.replace(recording, session=session)

    def survey(subject: str) -> list[Any]:
        return [recording.layout for recording in recordings(subject)]

    facts = (manifest.trial, manifest.rest, manifest.frequencies, manifest.phases)
    return Dataset("", tuple(by_name), manifest.classes, recordings, survey, *facts, manifest=manifest)


def _several(given: Any) -> Sequence[Any]:
    kinds = mne.io.BaseRaw | mne.BaseEpochs
    runs = [given] if isinstance(given, kinds) or not isinstance(given, Iterable) else list(given)
    are_mne = runs and all(isinstance(run, kinds) for run in runs)
    require(are_mne, f"`read` must give mne.io.Raw or mne.Epochs, and gives {type(given).__name__}.")
    return runs


def open_source(settings: DataSettings) -> Dataset | Cohort:
    """Returns what `data.source` names."""
    if settings.source.startswith("moabb:"):
        return moabb_dataset(settings.source.removeprefix("moabb:"), settings.root)
    if settings.source not in SOURCES:
        raise unknown("data.source", settings.source, [*SOURCES, "moabb:CLASS"])
    if settings.source not in SOURCES.built_in:
        with blamed(f"The data source {settings.source}"):
            opened = SOURCES[settings.source](settings)
        require(
            isinstance(opened, Dataset | Cohort),
            f"The data source {settings.source} gives a {type(opened).__name__}. It must give a Cohort, or "
            "what dataset_from_mne returns.",
        )
        return dataclasses.replace(opened, name=settings.source)
    require(
        not (settings.root and settings.source.startswith("simulated")),
        "data.root is set, but this config simulates its data. Add the preset `:files` to --config.",
    )
    dataset = SOURCES[settings.source](settings)
    if isinstance(dataset, Dataset) and dataset.simulated:
        return dataclasses.replace(dataset, stamp=lambda _: repr(dataclasses.astuple(settings)))
    return dataset


register_source("files", lambda data: folder_dataset(data.root, asked_for=data.channels))
register_source("physionet", lambda data: physionet_dataset(data.root, data.subjects))
register_source("tsinghua", lambda data: tsinghua_dataset(data.root))
register_source("simulated_rsvp", lambda data: rsvp_dataset(data.n_subjects, data.n_trials, data.seed))
register_source("simulated_imagery", lambda data: imagery_dataset(data.n_subjects, data.n_trials, data.seed))
register_source("simulated_colour", lambda data: colour_dataset(data.n_subjects, data.n_trials, data.seed))
register_source(
    "simulated_ssvep",
    lambda data: ssvep_dataset(data.n_subjects, data.n_classes, data.n_blocks, data.seed, data.phase_locked),
)
SOURCES.seal()
