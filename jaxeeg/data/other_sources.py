"""Other labs' recordings as further sources: one layout for all, and then one cohort."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxeeg.data.channels import channel_key, has_position
from jaxeeg.data.cohort import Cohort, Trials, with_arrays
from jaxeeg.data.drop_log import some_of
from jaxeeg.data.preprocessing.plan import AVERAGE, Preprocessing
from jaxeeg.data.quality import likeness
from jaxeeg.data.quality.survey import Survey
from jaxeeg.data.settings import DataSettings
from jaxeeg.data.sizes import amplitude_of
from jaxeeg.data.sources import SOURCES
from jaxeeg.errors import require

_ALIKE = 5.0  # the ratio within which two labs' amplitudes lie, in one unit
_SAME_FREQUENCY = 0.01  # Hz

Plans = dict[str, Preprocessing]
"""By the name of their data set. The first is the study's own."""


def settings_for(entry: str, settings: DataSettings) -> DataSettings:
    """Returns how one entry of `data.other_sources` is opened: FOLDER, SOURCE or SOURCE@FOLDER."""
    source, _, root = entry.partition("@")
    if Path(entry).expanduser().exists():
        source, root = "files", entry
    require(
        source in SOURCES or source.startswith("moabb:"),
        f"data.other_sources holds {entry!r}, which is no folder, and no preset or data.source with "
        "recordings. Check the path.",
    )
    seed = settings.seed + source.startswith("simulated")  # or they would be the same people
    return dataclasses.replace(settings, source=source, root=root, subjects=(), channels=(), seed=seed)


def common_settings(settings: DataSettings, plans: Plans, notes: list[str]) -> DataSettings:
    """Returns the study's settings with a rate, windows and channels that all data sets can give."""
    ours, *others = plans.values()
    changes: dict[str, Any] = {"sfreq": min(plan.info.sfreq for plan in plans.values())}
    starts, ends = zip(*(plan.windows["signals"] for plan in plans.values()), strict=True)
    changes["trial"] = (max(starts), round(min(ends), 6))
    require(
        max(starts) < min(ends),
        f"The trials of {' and '.join(plans)} share no moment after their events. Give data.trial.",
    )
    if ours.rest and (lacking := [name for name, plan in plans.items() if not plan.rest]):
        notes.append(f"No rest is used, since {', '.join(lacking)} has none.")
        changes["use_rest"] = False
    elif ours.rest:
        seconds = min(plan.rest[1] - plan.rest[0] for plan in plans.values() if plan.rest)
        changes["rest"] = (ours.rest[1] - seconds, ours.rest[1])
    if settings.other_channels == "common":
        theirs = [set(map(channel_key, plan.info.channels)) for plan in others]
        common = tuple(name for name in ours.info.channels if all(channel_key(name) in t for t in theirs))
        require(
            common,
            f"{' and '.join(plans)} have no channel in common. Give theirs 10-20 names with `rename` in "
            "dataset.toml, or pass --config.data.other_channels=interpolate.",
        )
        if left_out := [name for name in ours.info.channels if name not in common]:
            notes.append(
                f"Channel {some_of(left_out)} is left out for everyone, since not all data sets have it. "
                "data.other_channels=interpolate would keep it."
            )
        changes["channels"] = common
    return dataclasses.replace(settings, **changes)


def _labels_by_name(plan: Preprocessing, ours: Preprocessing, renaming: dict[str, str]) -> dict[str, int]:
    """Returns the label that a data set gives to each of our classes that it has."""
    theirs = {renaming.get(c.casefold(), c.casefold()): label for label, c in enumerate(plan.info.classes)}
    labels = {name: theirs[name.casefold()] for name in ours.info.classes if name.casefold() in theirs}
    if not (ours.info.frequencies and plan.info.frequencies):
        return labels
    hz = dict(zip(ours.info.classes, ours.info.frequencies, strict=True))
    return {c: n for c, n in labels.items() if abs(plan.info.frequencies[n] - hz[c]) < _SAME_FREQUENCY}


def _renaming(settings: DataSettings, plans: Plans) -> dict[str, str]:
    ours, *others = ({name.casefold() for name in plan.info.classes} for plan in plans.values())
    pairs = [[part.strip().casefold() for part in entry.split("=")] for entry in settings.other_classes]
    for entry, pair in zip(settings.other_classes, pairs, strict=True):
        require(
            len(pair) == 2 and pair[0] in set().union(*others) and pair[1] in ours,
            f"data.other_classes holds {entry!r}, and takes THEIRS=OURS. {_classes_text(plans)}.",
        )
    return dict(pairs)


def _classes_text(plans: Plans) -> str:
    return "; ".join(f"{name} has {some_of(list(plan.info.classes))}" for name, plan in plans.items())


def matched_plans(common: Preprocessing, plans: Plans, settings: DataSettings, notes: list[str]) -> Plans:
    """Returns `common` on the classes that all data sets have, for each with its own codes and rest."""
    renaming, info = _renaming(settings, plans), common.info
    labels = {name: _labels_by_name(plan, common, renaming) for name, plan in plans.items()}
    labels[next(iter(plans))] = {name: label for label, name in enumerate(info.classes)}
    kept = [n for n, name in enumerate(info.classes) if all(name in each for each in labels.values())]
    require(
        len(kept) >= 2,
        f"The data sets share fewer than two classes{', by name and frequency' * bool(info.frequencies)}: "
        f"{_classes_text(plans)}. Pair them up, as in --config.data.other_classes=THEIRS=OURS,THEIRS=OURS.",
    )
    info = dataclasses.replace(
        info,
        classes=tuple(info.classes[label] for label in kept),
        frequencies=info.frequencies and tuple(info.frequencies[label] for label in kept),
        phases=info.phases and tuple(info.phases[label] for label in kept),
    )
    matched: Plans = {}
    for name, plan in plans.items():
        theirs = [labels[name][each] for each in info.classes]
        rest = common.rest and plan.rest and (plan.rest[1] - (common.rest[1] - common.rest[0]), plan.rest[1])
        codes = tuple(plan.codes[label] for label in theirs)
        interpolate = common.interpolate or settings.other_channels == "interpolate"
        # Another lab's flashes are labelled trials, whatever they lit.
        stimuli = () if matched else common.stimuli
        matched[name] = dataclasses.replace(
            common, info=info, codes=codes, rest=rest, interpolate=interpolate, stimuli=stimuli
        )
        notes.append(f"{name} gives {'; '.join(_matches(plan, matched[name], theirs))}.")
    return matched


def _matches(plan: Preprocessing, matched: Preprocessing, labels: Sequence[int]) -> Iterator[str]:
    """Yields what a data set, as it would be read alone, gives to the study and what is left out."""
    info, wanted = plan.info, matched.info
    pairs = zip((info.classes[label] for label in labels), wanted.classes, strict=True)
    unused = [name for label, name in enumerate(info.classes) if label not in labels]
    names = some_of([theirs if theirs == ours else f"{theirs} as {ours}" for theirs, ours in pairs])
    yield f"the classes {names}" + (f", and not {some_of(unused)}" if unused else "")
    if info.phases and wanted.phases and tuple(info.phases[label] for label in labels) != wanted.phases:
        yield "stimuli at other phases, which templates cannot follow"
    keys = set(map(channel_key, info.channels))
    lacking = [name for name in wanted.channels if channel_key(name) not in keys]
    require(
        all(map(has_position, lacking)),
        f"Channel {some_of(lacking)} cannot be interpolated without 10-20 names. Give those with `rename` in "
        "dataset.toml, or pass --config.data.other_channels=common.",
    )
    estimated = f", and {some_of(lacking)} by interpolation" if lacking else ""
    yield f"{len(wanted.channels) - len(lacking)} of its {len(info.channels)} channels{estimated}"
    resampled = f" from {info.sfreq:g}" if info.sfreq != wanted.sfreq else ""
    yield f"{wanted.start:g} to {wanted.start + wanted.duration:.4g} s at {wanted.sfreq:g} Hz{resampled}"


def _average_referenced(trials: Trials) -> Trials:
    arrays = trials.arrays()
    windows = {name: rows - rows.mean(1, keepdims=True) for name, rows in arrays.items() if rows.ndim == 3}
    return with_arrays(trials.info, arrays | windows)


def _references_differ(cohorts: Sequence[Cohort]) -> bool:
    """A reference adds one signal to all channels, which shows in how much they correlate."""
    shares = [Survey.of(cohort).typical().get("common") for cohort in cohorts]
    return None not in shares and np.ptp(np.array(shares)) > likeness.OTHER_REFERENCE


def joined(ours: Cohort, others: Sequence[Cohort], notes: list[str]) -> Cohort:
    """Returns one cohort in one unit and reference. The others' people are called `DATA SET/SUBJECT`."""
    assert ours.plan is not None
    plan, factors = ours.plan, {}
    for other in others:
        ratio = amplitude_of(ours.trials) / amplitude_of(other.trials)
        factors[other.name] = 1.0 if 1 / _ALIKE < ratio < _ALIKE else 10.0 ** round(np.log10(ratio))
        if factors[other.name] != 1:
            notes.append(f"{other.name} is multiplied by {factors[other.name]:g}, as if in another unit.")
    averages = not plan.reference and _references_differ([ours, *others])
    if averages:
        notes.append("The data sets' references differ, so all are referred to their channels' average.")
        plan = dataclasses.replace(plan, reference=AVERAGE)
    elif not plan.reference:
        notes.append("Each data set keeps its reference. data.reference=average would give them the same.")

    def people() -> Iterator[tuple[str, Trials]]:
        for cohort in (ours, *others):
            for subject in cohort.subjects:
                trials = cohort.trials.take(cohort.rows(subject))
                if cohort is not ours:
                    subject, trials = f"{cohort.name}/{subject}", trials.scaled(factors[cohort.name])
                if plan.stimuli and cohort is not ours:
                    zeros = np.zeros(len(trials), int)
                    trials = dataclasses.replace(trials, stimuli=zeros, selections=zeros)
                yield subject, _average_referenced(trials) if averages else trials

    whole = Cohort.from_trials(people(), ours.name, ours.simulated)
    require(
        len(whole.trials) == sum(len(cohort.trials) for cohort in (ours, *others)),
        "data.other_sources holds trials that the study already has, so those are no other people. "
        "Name other recordings.",
    )
    theirs = [f"In {other.name}: {note}" for other in others for note in other.notes]
    return dataclasses.replace(
        whole,
        notes=(*ours.notes, *theirs),
        events=ours.events | {f"{o.name}/{who}": log for o in others for who, log in o.events.items()},
        plan=plan,
        manifest=ours.manifest,
        others=whole.subjects[len(ours.subjects) :],
        matching=tuple(notes),
    )
