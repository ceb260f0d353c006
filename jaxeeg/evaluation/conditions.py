"""From a config to its conditions: each method at each sweep point and seed, checked before any training."""

import dataclasses
import functools
import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxeeg._internal.fields import read_section
from jaxeeg._internal.nested import Config, choices, with_values
from jaxeeg.config.sections import ProtocolSettings, StudySettings, network_keys
from jaxeeg.config.sweeps import Variant, variant_name, variants
from jaxeeg.data import sessions
from jaxeeg.data.cohort import Cohort
from jaxeeg.data.selections import for_spelling
from jaxeeg.data.settings import SWEPT_KEYS, swept_settings
from jaxeeg.data.splits import has_recorded_order
from jaxeeg.engine.decoding import with_dynamic_stopping
from jaxeeg.engine.inputs import Split, calibration_rows
from jaxeeg.errors import InputError, NotApplicable, require, unknown
from jaxeeg.evaluation.augmentation_notices import augmentation_notices
from jaxeeg.evaluation.contrasts import against_rest
from jaxeeg.evaluation.descriptions import wanted_descriptions
from jaxeeg.evaluation.idle import IdleGate
from jaxeeg.evaluation.protocols import Division, divide
from jaxeeg.info import Info
from jaxeeg.methods.interface import Access, Method, Scope
from jaxeeg.methods.registry import build_method, sections_of


class Point(NamedTuple):
    """What tells one condition from another, under the names of the result columns."""

    method: str
    variant: str
    seed: int
    window_s: float | None
    calibration_blocks: int | None

    def __str__(self) -> str:
        window = f"{self.window_s:g} s" if self.window_s else ""
        blocks = f"{self.calibration_blocks} blocks" if self.calibration_blocks else ""
        return ", ".join(filter(None, (self.method, self.variant, window, blocks)))


class Condition(NamedTuple):
    """A method at one point, with the splits that it is to be scored on.

    Attributes:
        cohort: The trials as the method takes them.
        whole: The trials as they are scored. Only here is there an idle class.
        gate: What answers with that class, if there is one.
    """

    point: Point
    variant: Variant
    cohort: Cohort
    method: Method
    splits: Sequence[Split]
    division: Division
    whole: Cohort
    gate: IdleGate | None


def check_settings(config: Config) -> None:
    """Refuses what is wrong with a complete config whatever the data, so that none need be loaded first."""
    StudySettings(**{field.name: config[field.name] for field in dataclasses.fields(StudySettings)})
    wanted_descriptions(config)
    swept_settings(config)
    protocols = choices(config["protocol"]["name"])
    require(
        len(protocols) == 1 or "selections" not in protocols,
        "protocol.name=selections scores symbols, so it cannot go with another protocol. Run them apart.",
    )
    require(
        len(choices(config["protocol"]["tune"])) == 1, "protocol.tune cannot be swept. Give true or false."
    )
    for key in (f"model.{key}" for key in config.get("model", ()) if key != "name"):
        if key not in network_keys(config):
            raise unknown("config key", key, ["model.name", *network_keys(config)])
    for method in config["methods"]:
        for variant in variants(config, method):
            for section, kind in {"protocol": ProtocolSettings, **sections_of(method)}.items():
                read_section(variant.config, section, kind)


def plan(
    config: Config, cohort: Cohort, methods: Sequence[str], required: Collection[str] | None = None
) -> tuple[list[Condition], list[str]]:
    """Returns the conditions that can run, and a notice for each that cannot.

    A method that is not among the `required`, by default all, gets a notice in the place of an error.
    """
    conditions: list[Condition] = []
    notices, protocols = [], choices(config["protocol"]["name"])
    windows = dict.fromkeys(map(float, config["protocol"]["windows"])) or (None,)
    block_counts = dict.fromkeys(config["protocol"]["calibration_blocks"]) or (None,)
    seeds = range(config["seed"], config["seed"] + config["n_seeds"])
    splits_of, most_shots = functools.cache(divide), max(choices(config["protocol"]["shots"]))
    require(
        len(swept_settings(config)) == 1 or (cohort.forms and cohort.plan),
        "data.band and data.trial cannot be swept over a cohort that was handed over as trials. Give one.",
    )

    require(
        cohort.info.symbols or "selections" not in protocols,
        "protocol.name=selections needs `[symbols]` in the manifest. data.root may name another manifest.",
    )

    @functools.cache
    def cohort_for(form: tuple, task: str) -> Cohort:
        trials = cohort.forms.get(form, cohort)
        if not task.startswith("stimulus"):
            return trials
        return against_rest(trials, task.endswith("late"), centred="uncentred" not in task)

    taken_by = functools.cache(as_taken)

    def conditions_of(name: str, variant: Variant, window: float | None) -> Iterator[Condition]:
        protocol = read_section(variant.config, "protocol", ProtocolSettings)
        streams = protocol.name == "stream"
        at_window = with_values(variant.config, {"protocol.windows": (window,) if window else ()})
        # One Method for all block counts and seeds, so that it is traced once.
        method_of = functools.cache(functools.partial(method_for, name, config=at_window))
        for blocks, seed in itertools.product((None,) if streams or protocol.shots else block_counts, seeds):
            point = Point(name, variant_name(variant.values), seed, window, blocks)
            try:
                trials = cohort_for(tuple(variant.config["data"][key] for key in SWEPT_KEYS), protocol.task)
                method = method_of(trials.info)
                if mismatch := _mismatch(method, protocol.name):
                    if len(protocols) > 1 and "stream" in protocols:
                        continue  # it runs under another of the protocols
                    raise NotApplicable(mismatch)
                division = Division(protocol, blocks or 0, seed, method.access, most_shots)
                splits = splits_of(trials, division)
                gate = IdleGate.of(trials.info, at_window)
                taken = taken_by(trials, gate, method.spells, method.access is Access.STREAM)
                method = _checked(name, taken, method, splits)
                yield Condition(point, variant, taken, method, splits, division, trials, gate)
            except NotApplicable as reason:
                notices.append(f"Skipped {point}: {reason}.")

    for window, name in itertools.product(windows, methods):
        try:
            for variant in variants(config, name):
                conditions += conditions_of(name, variant, window)
        except InputError as error:
            if required is None or name in required:
                raise
            notices.append(f"Skipped {name}: {error}")
    if "stream" in protocols:
        notices += _order_notices(cohort)
    if "sessions" in protocols:
        notices += sessions.order_notices(cohort, config["protocol"]["session_order"])
    if config["protocol"]["tune"] and not any(each.variant.settings for each in conditions):
        notices.append("protocol.tune has nothing to choose: give several values for some method's key.")
    notices += augmentation_notices(config, cohort, methods)
    notices = list(dict.fromkeys(notices + _stopping_notices(config)))
    require(conditions, f"No method can run. {' '.join(notices[:1])}")
    return conditions, notices


def method_for(name: str, info: Info, config: Config) -> Method:
    """Returns a method as one point of a study runs it."""
    if gate := IdleGate.of(info, config):
        gate.surprises(np.zeros((1, len(info.channels), info.n_times)))  # which refuses a window too short
        info = gate.stimuli
    return with_dynamic_stopping(build_method(name, info, config), config["protocol"]["stop_at"])


def as_taken(cohort: Cohort, gate: IdleGate | None, spells: bool, learns: bool) -> Cohort:
    """Returns a cohort as a method takes it. One that `learns` online gets no trial that seems idle."""
    if spells:
        return dataclasses.replace(cohort, trials=for_spelling(cohort.trials))
    if gate is None:
        return cohort
    trials = gate.for_method(cohort.trials)
    if learns:
        surprises = gate.surprises(trials.signals)
        signals, trainable = (
            gate.gated(trials.signals, surprises),
            trials.trainable & (gate.margins(surprises) > 0),
        )
        trials = dataclasses.replace(trials, signals=signals, trainable=trainable)
    return dataclasses.replace(cohort, trials=trials)


def _mismatch(method: Method, protocol: str) -> str:
    """Says why a method cannot run under a protocol, if so."""
    access, streams = method.access, protocol == "stream"
    if protocol == "selections":
        return ""
    if method.spells:
        return "it scores symbols, which needs protocol.name=selections"
    if access is Access.STREAM and not streams:
        return "it adapts online, which needs protocol.name=stream"
    if streams and access not in (Access.STREAM, Access.NONE):
        return f"it needs the person's {access.value} data beforehand, and a stream has none"
    return ""


def _stopping_notices(config: Config) -> list[str]:
    data = config["data"]
    filters = {"filter": data["filter"] and data["band"], "notch": data["notch"], "sfreq": data["sfreq"]}
    keys = ", ".join(f"data.{key}" for key, is_set in filters.items() if is_set)
    if (
        not (keys and any(choices(config["protocol"]["stop_at"])))
        or config["protocol"]["name"] == "selections"
    ):
        return []
    return [f"Through {keys}, an early decision sees later samples of its trial, which flatters its time."]


def _order_notices(cohort: Cohort) -> list[str]:
    numbers = cohort.session_numbers
    sessions = (np.flatnonzero(numbers == number) for number in np.unique(numbers))
    unknown = [cohort.owners[rows[0]] for rows in sessions if not has_recorded_order(cohort, rows)]
    if not unknown:
        return []
    who = ", ".join(cohort.subjects[owner] for owner in dict.fromkeys(unknown))
    return [f"The trials of subject {who} are stored by class, so the stream shuffles them within blocks."]


def _checked(name: str, cohort: Cohort, method: Method, splits: Sequence[Split]) -> Method:
    """Returns the method, or its form without sources, once it is known to have what it needs."""
    if not splits[0].sources:
        method = method.without_sources or method
    require(
        len(cohort.subjects) > 1 or not method.uses_sources,
        f"The cohort has one subject ({cohort.subjects[0]}), and {name} learns from other people. "
        "Give two subjects or more, or other recordings in data.other_sources.",
    )
    if method.uses_sources and not splits[0].sources:
        raise NotApplicable("it learns from other people, and this protocol leaves none")
    for split in splits:
        check_split(cohort, name, method, split)
    return method


def check_split(cohort: Cohort, name: str, method: Method, split: Split, adapting: bool = True) -> None:
    """Refuses a split in which a method lacks the rest, or the trials of some class, that it needs."""
    stages = [stage for stage in method.stages if adapting or stage.scope is not Scope.TARGET]
    if cohort.trials.rest is None and any(stage.reads_rest for stage in stages):
        raise NotApplicable("it needs rest windows; give `rest = [start, end]` in dataset.toml, or data.rest")
    if method.uses_sources and split.sources:
        counts = cohort.class_counts[[cohort.subjects.index(source) for source in split.sources]]
        _require_classes(cohort, counts.sum(0), f"{name} cannot learn from {', '.join(split.sources[:5])}")
    if method.access is Access.LABELLED and adapting:
        rows = calibration_rows(cohort, method, split)
        if np.isin(rows, split.test).any():
            raise NotApplicable(
                "it needs labelled calibration trials, and this protocol tests on all trials; give "
                "protocol.shots, or protocol.name=folds"
            )
        counts = np.bincount(cohort.trials.labels[rows], minlength=len(cohort.info.classes))
        where = f"subject {split.subject}" + (f", fold {split.fold}" if split.fold is not None else "")
        problem = f"{name} cannot be calibrated for {where}"
        if method.needs_every_class:
            # A method that states its need is skipped where only the protocol withholds a class.
            recorded = cohort.class_counts[cohort.subjects.index(split.subject)]
            _require_classes(cohort, recorded if method.fewest_per_class else counts, problem)
        require(len(rows), f"{problem}: no trial is fit to learn from. Give more trials.")
        if counts.min() < (fewest := method.fewest_per_class):
            raise NotApplicable(f"it needs {fewest} calibration trial{'s' * (fewest > 1)} of each class")


def _require_classes(cohort: Cohort, counts: np.ndarray, problem: str) -> None:
    if missing := [name for name, count in zip(cohort.info.classes, counts, strict=True) if not count]:
        raise InputError(
            f"{problem}: there is no trial of class {', '.join(missing)}. "
            "Check its code in [classes], use more trials, or leave the subject out."
        )
