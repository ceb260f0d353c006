"""Public data sets through MOABB, with time counted from the cue or the stimulus onset."""

import contextlib
import dataclasses
import importlib.metadata
import logging
import os
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import mne

from jaxeeg.data import cache
from jaxeeg.data.dataset import Dataset
from jaxeeg.data.folders.listing import existing_folder, file_stamp
from jaxeeg.data.folders.manifest import Manifest
from jaxeeg.data.readers.mne_formats import from_raw
from jaxeeg.data.recording import Recording, event_code
from jaxeeg.errors import InputError, unknown


def _tsinghua_phase(hz: float) -> float:
    return round((hz - 8) / 0.2) % 4 / 2


_PROVIDER = "MOABB_DOWNLOAD_PROVIDER"

# What MOABB does not say about its data sets.
_OPTIONS = {"Lee2019_MI": {"test_run": True}}  # both runs make the paper's 200 trials a session
_DELAYS = {"Liu2020BETA": 0.5}  # seconds from MOABB's annotation to the stimulus
_PHASE_OF_FREQUENCY: dict[str, Callable[[float], float]] = {
    "Wang2016": _tsinghua_phase,
    "Liu2020BETA": _tsinghua_phase,
    "Nakanishi2015": lambda hz: (hz - 9.25) % 2,
}


def _folder_settings() -> dict[str, str]:
    """Returns MNE's settings that say where data sets lie. That of a single set outranks MNE_DATA."""
    settings = {**mne.get_config(), **os.environ}
    return {key: settings[key] for key in sorted(settings) if re.fullmatch(r"MNE_DATA(SETS_.*_PATH)?", key)}


@contextlib.contextmanager
def _quietly_in(root: str) -> Iterator[None]:
    """Points MOABB at a folder."""
    wanted = {}
    if root:
        wanted = dict.fromkeys(["MNE_DATA", *_folder_settings()], str(existing_folder(root).absolute()))
    with (
        mock.patch.dict(os.environ, wanted),
        contextlib.ExitStack() as stack,
        warnings.catch_warnings(action="ignore"),
        mne.use_log_level("error"),
    ):
        log = logging.getLogger("moabb")
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.ERROR)
        yield


@contextlib.contextmanager
def _served_from_disk(source: Any) -> Iterator[None]:
    """Lets MOABB find what lies in its folder, from the authors' site or from the NEMAR mirror.

    `download()` fills a store of mirrored files, which `data_path` does not look into by itself. Where there
    is none, MOABB would turn to the mirror although the authors' files are here.
    """
    from moabb.datasets.download import active_sourcedata_store, nemar_store

    store = source.nemar_id and nemar_store(source.code, source.nemar_id) / "sourcedata"
    store = store if store and store.is_dir() else None
    provider = mne.get_config(_PROVIDER) or ("auto" if store else "upstream")
    with mock.patch.dict(os.environ, {_PROVIDER: provider}), active_sourcedata_store(store):
        yield


def _open(name: str) -> Any:
    try:
        import moabb.datasets
    except ImportError as error:
        raise InputError(
            f"{name} is loaded through MOABB. Install the extra: pip install '.[moabb]'."
        ) from error
    kinds = {key: kind for key, kind in vars(moabb.datasets).items() if hasattr(kind, "get_data")}
    if name not in kinds:
        raise unknown("MOABB data set", name, kinds)
    return kinds[name](**_OPTIONS.get(name, {}))


def _frequencies(source: Any) -> tuple[float, ...]:
    with contextlib.suppress(ValueError):  # a class such as "rest" has none
        return tuple(map(float, source.event_id)) if source.paradigm == "ssvep" else ()
    return ()


def moabb_dataset(name: str, root: str) -> Dataset:
    """Returns the data set of a MOABB class. Its files are kept under `root`, or MNE's data folder."""
    with _quietly_in(root):
        source = _open(name)
    delay, phase_of = _DELAYS.get(name, 0.0), _PHASE_OF_FREQUENCY.get(name)
    classes = {str(label): (event_code(label),) for label in source.event_id}
    numbers = {str(number): number for number in source.subject_list}

    def fetched(subject: str, load: Callable[[int], Any]) -> Any:
        with _quietly_in(root), _served_from_disk(source):
            try:
                return load(numbers[subject])
            except Exception as error:
                raise InputError(
                    f"Subject {subject} of {name} could not be fetched or read ({type(error).__name__}: "
                    f"{' '.join(str(error).split())[:120]}). Connect to the network, or point data.root at a "
                    "folder that MOABB has filled."
                ) from error

    def read(subject: str) -> Iterator[Recording]:
        manifest = Manifest("", classes, asked_for=("*",))
        for session, runs in fetched(subject, lambda number: source.get_data([number])[number]).items():
            for run in list(runs):
                recording = from_raw(runs.pop(run), manifest, f"{name} {subject}/{session}/{run}")
                events = tuple(event._replace(onset=event.onset + delay) for event in recording.events)
                yield dataclasses.replace(recording, events=events, session=session)

    def located(subject: str) -> list[str]:
        answer = fetched(subject, source.data_path)
        paths = answer if isinstance(answer, list | tuple) else [answer]
        return [os.path.abspath(str(path)) for path in paths]

    def stamp(subject: str) -> str:
        release = (name, importlib.metadata.version("moabb"))
        with _quietly_in(root):
            folders = _folder_settings()
        # MOABB hashes every file that it is asked to locate, so it is asked only once.
        names = cache.remembered(
            (release, subject, folders),
            lambda: located(subject),
            holds=lambda names: all(map(os.path.exists, names)),
        )
        paths = map(Path, names)
        files = [file for path in paths for file in (sorted(path.rglob("*")) if path.is_dir() else [path])]
        return repr((release, [file_stamp(file) for file in files if file.exists()]))

    frequencies = _frequencies(source)
    return Dataset(
        name=name,
        subjects=tuple(numbers),
        classes=classes,
        read=read,
        survey=lambda subject: [recording.layout for recording in read(subject)],
        trial=(0.0, float(source.interval[1] - source.interval[0] - delay)),
        frequencies=frequencies,
        phases=tuple(map(phase_of, frequencies)) if phase_of else (),
        stamp=stamp,
        uniform=True,  # only a whole load tells a layout
    )
