"""The keys that every experiment has, and a config completed with the defaults of all that it reads."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxeeg._internal.fields import is_plain, setting, settings_of, unread_keys
from jaxeeg._internal.nested import Config, choices, flatten, plain, with_values
from jaxeeg.data.settings import DataSettings
from jaxeeg.engine.digests import digest
from jaxeeg.errors import require, unknown
from jaxeeg.methods.registry import METHODS, methods_of, sections_of
from jaxeeg.models.catalogue import fields_of
from jaxeeg.training import optimizers

_MOST_SEEDS = 1000
_WIDEST_CHUNK = 10_000
_PROTOCOLS = ("subjects", "sessions", "blocks", "folds", "stream", "selections")
_SOURCES = ("same", "other", "all")
_ORDERS = ("earliest", "latest", "random")
_TASKS = ("classes", "pooled", "stimulus", "stimulus_late", "stimulus_uncentred", "stimulus_uncentred_late")


@dataclass(frozen=True)
class StudySettings:
    """The keys that stand outside any section."""

    name: str = setting("study", "the experiment and preset, for titles and folders")
    methods: tuple[str, ...] = setting((), "the methods to compare; the first is the report's reference")
    seed: int = setting(0, "the first seed")
    n_seeds: int = setting(1, "how many seeds to run, 1,000 at most")
    devices: int = setting(0, "how many devices to use; 0 for all")
    chunk: int = setting(0, "lanes that a device runs at once, 10,000 at most; 0 for a rule")
    device_memory: float = setting(0.0, "GiB that a study may use on each device; 0 for all")
    checkpoint_seconds: float = setting(60.0, "the time between checkpoints")
    keep_weights: bool = setting(False, "keep every split's weights for `load_weights`, however large")

    def __post_init__(self) -> None:
        require(self.methods, "methods is empty. Name one or more.")
        for key in ("seed", "devices", "chunk", "checkpoint_seconds"):
            require(getattr(self, key) >= 0, f"{key} must be 0 or more, not {getattr(self, key)}.")
        require(self.chunk <= _WIDEST_CHUNK, f"chunk must be at most {_WIDEST_CHUNK:,}. 0 chooses one.")
        require(self.n_seeds >= 1, f"n_seeds must be 1 or more, not {self.n_seeds}.")
        require(self.device_memory >= 0, "device_memory must be 0, for all of a device's, or GiB above 0.")
        require(self.n_seeds <= _MOST_SEEDS, f"n_seeds must be at most {_MOST_SEEDS}. Did you mean seed?")


@dataclass(frozen=True)
class ReportSettings:
    """What the report shows besides the scores."""

    describe: tuple[str, ...] = setting(
        (), "figures of the recordings: `rhythms`, `evoked`, `recombination`, `decomposition`, `scalograms`"
    )


@dataclass(frozen=True)
class ProtocolSettings:
    """How trials are divided."""

    name: str = setting(
        "subjects",
        "how trials are divided: `subjects`, `sessions`, `blocks`, `folds`, `stream` or `selections`",
    )
    calibration_fraction: float = setting(1.0, "the share of the calibration that is kept")
    calibration_order: str = setting("earliest", "which share: `earliest`, `latest` or `random`")
    folds: int = setting(5, "how many folds each subject has")
    windows: tuple[float, ...] = setting((), "the lengths of SSVEP windows to sweep, in seconds")
    calibration_blocks: tuple[int, ...] = setting((), "the numbers of calibration blocks to sweep")
    task: str = setting(
        "classes",
        "`classes`; `pooled` over subjects; or against rest `stimulus`, `stimulus_late`, "
        "`stimulus_uncentred` or `stimulus_uncentred_late`",
    )
    groups: int = setting(
        0, "above 0, leave people out in so many groups, whose members share their sources' training"
    )
    golden: str = setting("", "the only source, who is then no target; empty for all others")
    stop_at: float = setting(
        0.0, "decide as soon as a class passes this probability; 0 waits for the window's end"
    )
    false_starts: float = setting(
        0.05, "where an SSVEP class is idle, the share of its trials that may start a command"
    )
    shots: int = setting(0, "above 0, the labelled calibration trials of each class")
    sources: str = setting("all", "whom to learn from: the `same` data set's people, `other` ones', or `all`")
    session_order: tuple[str, ...] = setting((), "the sessions' names, earliest first; empty to infer that")
    later_sessions: bool = setting(False, "under `sessions`, test each one and calibrate on later ones too")
    tune: bool = setting(
        False, "add the variant `tuned`: the swept settings that validate best for each split"
    )

    def __post_init__(self) -> None:
        named = {"name": _PROTOCOLS, "calibration_order": _ORDERS, "task": _TASKS, "sources": _SOURCES}
        for key, names in named.items():
            if getattr(self, key) not in names:
                raise unknown(f"protocol.{key}", getattr(self, key), names)
        share = self.calibration_fraction
        require(0 < share <= 1, f"calibration_fraction must be above 0 and at most 1, not {share}.")
        seconds = all(isinstance(window, int | float) and window > 0 for window in self.windows)
        require(seconds, f"windows must be seconds above 0, not {self.windows}.")
        whole = all(isinstance(count, int) and count > 0 for count in self.calibration_blocks)
        require(whole, f"calibration_blocks must be whole numbers above 0, not {self.calibration_blocks}.")
        require(self.task == "classes" or self.name == "folds", f"task {self.task} needs the protocol folds.")
        require(0 <= self.stop_at < 1, f"stop_at must be a probability below 1, or 0, not {self.stop_at}.")
        require(self.groups == 0 or self.groups >= 2, f"groups must be 0, or 2 or more, not {self.groups}.")
        require(not (self.groups and self.golden), "groups cannot go with golden, the only source.")
        require(0 <= self.false_starts < 1, f"false_starts must be a share below 1, not {self.false_starts}.")
        require(self.shots >= 0, f"shots must be 0, for all calibration trials, or more, not {self.shots}.")
        require(not self.shots or share == 1, "shots cannot go with calibration_fraction. Give one of them.")
        require(self.folds >= 2, f"folds must be 2 or more, not {self.folds}.")


def experiment_name(config: Config) -> str:
    """Returns a config's name without its preset."""
    return config.get("name", "").partition(":")[0]


def section_kinds(config: Config) -> dict[str, list[type]]:
    """Returns the dataclasses that read each section: those of the config's methods and its experiment's."""
    common = {"report": ReportSettings, "data": DataSettings, "protocol": ProtocolSettings}
    kinds: dict[str, list[type]] = {section: [kind] for section, kind in common.items()}
    for method in (*choices(config.get("methods", ())), *methods_of(experiment_name(config))):
        if method in METHODS:
            for section, kind in sections_of(method).items():
                kinds.setdefault(section, []).append(kind)
    for section in [key for key, value in config.items() if isinstance(value, dict) and key not in kinds]:
        # A config may hold the section of a method that it does not run.
        readers = map(sections_of, METHODS)
        if first := next((read[section] for read in readers if section in read), None):
            kinds[section] = [first]
    return kinds


def declared(config: Config) -> dict[str, Any]:
    """Returns the field of each dotted key that a config reads. All readers of a section must know a key."""
    fields = settings_of(StudySettings)
    for section, kinds in section_kinds(config).items():
        readers = {kind: settings_of(kind) for kind in kinds}
        for key, field in (item for known in readers.values() for item in known.items()):
            if all(key in known or key in unread_keys(kind) for kind, known in readers.items()):
                fields.setdefault(f"{section}.{key}", field)
    return fields


def completed(config: Config) -> dict[str, Any]:
    """Returns a config with every key that it reads, at its default where the config has no value."""
    whole = {key: dict(value) if isinstance(value, dict) else value for key, value in config.items()}
    for dotted, field in declared(config).items():
        section, _, key = dotted.rpartition(".")
        (whole.setdefault(section, {}) if section else whole).setdefault(key, field.default)
    return whole


def network_keys(config: Config) -> dict[str, Any]:
    """Returns the fields of a config's networks as dotted keys. They stand in it only once they are set."""
    names = choices(config.get("model", {}).get("name", ()))
    return {f"model.{key}": value for name in names for key, value in fields_of(name).items()}


def storable(config: Config) -> dict[str, Any]:
    """Returns a config that its record can hold: paths and NumPy's numbers plain, an optimiser by name."""
    changes: dict[str, Any] = {}
    for key, value in flatten(config):
        if key == "train.optimizer" and not is_plain(value):
            changes[key] = optimizers.remember(value, digest(value))
        elif key in ("data.subjects", "data.reference"):
            changes[key] = tuple(map(str, choices(plain(np.asarray(value).tolist()))))
        elif key in ("data.other_sources", "data.other_classes", "protocol.session_order"):
            changes[key] = tuple(str(entry) for entry in choices(value) if entry != "")
        elif isinstance(value, os.PathLike):
            changes[key] = os.fspath(value)
        elif isinstance(value, np.ndarray | np.generic):
            changes[key] = plain(value.tolist())
        else:
            require(
                is_plain(value),
                f"{key} holds {value!r}. A config holds numbers, text and lists of those, so that its work "
                "folder can record it. Give that object to your factory directly.",
            )
    return with_values(config, changes)
