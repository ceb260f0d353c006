"""What was done, in words fit for a paper's methods section."""

import collections
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxeeg.config.sweeps import TUNED
from jaxeeg.data.settings import pairs_in
from jaxeeg.report.run import Run, stopped_early
from jaxeeg.report.style import counted, listed
from jaxeeg.training.loop import TrainSettings

_MOST_NAMED_CHANNELS, _MOST_NAMED_CLASSES = 24, 6
_PROTOCOLS = {
    "subjects": "Each subject in turn was left out and tested on all their trials",
    "sessions": "Each session of a subject {sessions}",
    "blocks": "Each block of each subject was tested in turn, after calibration on {blocks} of their others",
    "folds": "Each subject was tested by {folds}-fold cross-validation, with calibration on the other folds",
    "stream": "Each subject in turn was left out, and their sessions were decoded trial by trial, in order",
    "selections": "Each selection was spelt in order; methods that take labels had those of the subject's "
    "other selections, in up to {folds} folds",
}
_TASKS = {
    "classes": "the classes within a subject",
    "pooled": "the classes pooled over subjects",
    "stimulus": "stimulus and rest",
    "stimulus_late": "stimulus and rest without the evoked response",
    "stimulus_uncentred": "uncentred stimulus and rest",
    "stimulus_uncentred_late": "uncentred stimulus and rest without the evoked response",
}
_AUGMENTATIONS = {
    "shift": "circular shifts in time",
    "flip": "sign flips",
    "mirror": "mirroring, where electrodes and classes pair up",
    "channel_dropout": "channel dropout",
    "recombine": "recombination of bands",
}
_ACCESS = {
    "none": "Saw nothing of the tested person",
    "rest": "Saw the person's rest{count}",
    "unlabelled": "Saw the person's test trials without labels{count}",
    "labelled": "Saw the person's labelled calibration{count}",
    "stream": "Saw the person's earlier trials and rest, without labels",
}


def _values(setting: Any) -> str:
    return listed(f"{value:g}" if isinstance(value, float) else value for value in np.ravel(setting).tolist())


def _cohort(run: Run) -> str:
    cohort, classes = run.record["cohort"], run.info["classes"]
    n_methods = run.results["method"].nunique()
    verb = "were compared" if n_methods > 1 else "was tested"
    names = f" ({', '.join(classes)})" if len(classes) <= _MOST_NAMED_CLASSES else ""
    trials, answers = ("flashes", "symbols") if run.spells else ("trials", "classes")
    kind = "simulated data set" if cohort["simulated"] else "data set"
    return (
        f"{counted(n_methods, 'method')} {verb} on the {kind} "
        f"{cohort['name']}: {counted(len(cohort['subjects']), 'subject')}, and {cohort['trials']:,} {trials} "
        f"of {len(classes)} {answers}{names}."
    )


def _trials(run: Run) -> Iterator[str]:
    """Only a method that reads `ssvep` takes its channels, and is cut to the protocol's windows."""
    windows, ssvep = sorted(run.results["window_s"].dropna().unique()), run.record.get("ssvep", {})
    start, groups = run.info["start"], collections.defaultdict(list)
    for method in run.results["method"].unique():
        channels, sections = run.info["channels"], run.sections_of(method)
        span = f"from {start:.3g} to {start + run.info['n_times'] / run.info['sfreq']:.3g} s after each event"
        if "ssvep" in sections and isinstance(count := ssvep.get("n_channels"), int):
            channels = channels[: count or None]
        if "ssvep" in sections and windows and "latency" in ssvep:
            span = f"in windows of {_values(windows)} s from {_values(ssvep['latency'])} s after onset"
        names = f" ({', '.join(channels)})" if len(channels) <= _MOST_NAMED_CHANNELS else ""
        groups[f"{counted(len(channels), 'channel')}{names} at {run.info['sfreq']:g} Hz, {span}"].append(
            method
        )
    for text, methods in groups.items():
        yield f"{listed(methods) if len(groups) > 1 else 'Decoders'} used {text}."


def _preprocessing(run: Run) -> str:
    if run.has_given_cohort or not run.record["cohort"].get("preprocessed", True):
        return "The trials were handed over from Python, as their caller had prepared them."
    data = run.record["data"]
    how = "continuously (FIR)" if data["continuous"] else "window by window (Butterworth)"
    how = how if data["filter"] else "by each method's filter bank"
    band = ", or ".join(" to ".join(f"{edge:g}" for edge in pair) for pair in pairs_in(data["band"]))
    steps = {
        f"filtered from {band} Hz {how}": band,
        f"notched at {data['notch']:g} Hz": data["notch"],
        "cleaned of blinks where an eye channel allowed": data["blinks"],
        f"dropped if they exceeded {data['reject_uv']:g} µV peak to peak": data["reject_uv"],
        f"thinned to a ratio of classes of at most {data['thin']:g} to 1": data["thin"],
        "made from no sample after their end": data["causal"]
        or {"stream", "selections"} & set(run.results["protocol"]),
    }
    taken = [step for step, is_on in steps.items() if is_on]
    return f"Trials were {listed(taken)}." if taken else "No filter was applied."


def _protocol(run: Run) -> Iterator[str]:
    protocol, names = run.record["protocol"], run.results["protocol"].unique()
    counts = sorted(run.results["calibration_blocks"].dropna().unique())
    blocks = f"the first {_values(counts)}" if counts else "all"
    shots, sessions = (
        protocol.get("shots", 0),
        "but the first was tested, after calibration on the earlier ones",
    )
    if np.any(protocol.get("later_sessions", False)):
        sessions = "was tested, after calibration on all their others, later ones included"
    for name in names:
        text = _PROTOCOLS.get(name, name).format(
            blocks=blocks, folds=_values(protocol["folds"]), sessions=sessions
        )
        if name == "subjects" and np.any(shots):
            text = f"Each subject was tested on the trials after their first {np.max(shots)} of each class"
        yield f"Under {name}, {text[0].lower()}{text[1:]}." if len(names) > 1 else f"{text}."
    calibrated = run.results[
        run.results["protocol"].isin(("blocks", "folds")) & (run.results["access"] != "none")
    ]
    has_sessions = run.record["cohort"].get("sessions", 0) > len(run.record["cohort"]["subjects"])
    if len(calibrated) and (has_sessions or calibrated.groupby("subject")["session"].nunique().max() > 1):
        yield "A subject's sessions were pooled, so a test's calibration could come from other sessions."
    if golden := protocol["golden"]:
        yield f"The only source was subject {_values(golden)}{', in turn' if np.ndim(golden) else ''}."
    elif len(run.record["cohort"]["subjects"]) > 1 or run.record["cohort"].get("others"):
        yield from _sources(run)
    if (tasks := np.ravel(protocol["task"]).tolist()) != ["classes"]:
        yield f"Decoders had to tell apart {'; '.join(_TASKS[task] for task in tasks)}."
    if (share := protocol["calibration_fraction"]) != 1:
        order = _values(protocol["calibration_order"])
        yield f"The {order} {_values(100.0 * np.array(share))}% of the calibration were used."
    if np.any(shots):
        order = _values(protocol["calibration_order"])
        yield f"Methods that take labels had the {order} {_values(shots)} calibration trials of each class."
    if stopped_early(run.results).any() or (run.spells and np.any(protocol["stop_at"])):
        levels = _values([level for level in np.ravel(protocol["stop_at"]) if level])
        yield f"Methods with calibrated probabilities decided as soon as a class passed {levels}."


def _sources(run: Run) -> Iterator[str]:
    """Says who learnt from other people, and who chose among them."""
    fitting, who = _fitting(run), "Any method that learns from other people"
    if fitting:
        users = [method for method, facts in fitting.items() if any(facts["uses_sources"])]
        if not users:
            return
        who = listed(
            name + " (in some variants)" * (not all(fitting[name]["uses_sources"])) for name in users
        )
        who = f"Only {who}" if len(users) < len(fitting) else who
    same = "all other subjects"
    if np.any(groups := run.record["protocol"].get("groups", 0)):
        yield f"Subjects were dealt to {_values(groups)} groups."
        same = "the other groups"
    if others := run.record["cohort"].get("others"):
        names = listed(dict.fromkeys(name.partition("/")[0] for name in others))
        same, other = f"{same} of this data set", f"{counted(len(others), 'subject')} of {names}"
        kinds = {"same": same, "other": other, "all": f"{same} together with {other}"}
        first, *further = (kinds[kind] for kind in np.ravel(run.record["protocol"]["sources"]))
        yield f"{who} had {first} as candidate sources."
        yield from (f"Another variant had {sources}." for sources in further)
    else:
        yield f"{who} had {same} as candidate sources."
    choices = {method: "selected among them" for method, *_ in run.diagnostics_of("selection")}
    choices |= {method: "chose one of them" for method, *_ in run.diagnostics_of("golden")}
    counts = collections.defaultdict(set)
    for method, _, _, arrays in run.diagnostics_of("sources"):
        counts[method].update(arrays["ranking/chosen"].sum(1).tolist())
    choices |= {name: f"pretrained on the {_values(sorted(n))} most typical" for name, n in counts.items()}
    yield from _together(choices)


def _fitting(run: Run) -> dict[str, Any]:
    """Returns the record's facts of each method that has results, unless it lacks some."""
    facts, methods = run.record.get("fitting", {}), run.results["method"].unique()
    return {method: facts[method] for method in methods} if facts.keys() >= set(methods) else {}


def _together(deeds: dict[str, str]) -> Iterator[str]:
    """Yields a sentence for each thing that some methods did."""
    for deed in dict.fromkeys(deeds.values()):
        yield f"{listed(method for method in deeds if deeds[method] == deed)} {deed}."


def _epochs(stages: dict[str, list[int]]) -> str:
    counts = {name: _values(values) for name, values in stages.items()}
    if len(set(counts.values())) == 1:
        return f" for {counts.popitem()[1]} epochs" + " in each stage" * (len(stages) > 1)
    return f" for {listed(f'{count} epochs ({name})' for name, count in counts.items())}" if counts else ""


def _networks(run: Run) -> Iterator[str]:
    """Says which network each method trained, for how long, and by which recipe."""
    fitting, deeds, readers = _fitting(run), {}, []
    for method in run.results["method"].unique():
        sections, stages = run.sections_of(method), fitting[method]["epochs"] if fitting else {}
        readers += [method] if "train" in sections else []
        if stages or "train" in sections:
            model = run.record.get("model", {}).get("name") if "model" in sections else None
            network = _values(model) if model else "the method's own network"
            deeds[method] = f"trained {network}{_epochs(stages)}"
    yield from _together(deeds)
    if readers and (train := run.record.get("train")):
        defaults = vars(TrainSettings())
        keys = ("optimizer", "weight_decay", "schedule", "warmup", "label_smoothing", "clip_norm")
        unusual = [
            f"{key} {_values(train[key])}" for key in keys if train.get(key, defaults[key]) != defaults[key]
        ]
        recipe = f" with {listed(unusual).replace('_', ' ')}" if unusual else ""
        whose = f" in {listed(readers)}" if len(readers) < len(deeds) else ""
        length = "" if fitting else f" for {_values(train['epochs'])} epochs"
        kept = "the last epoch was kept" if train.get("select") == "last" else "validation chose the epoch"
        yield f"Where networks{whose} were trained from scratch{length}{recipe}, {kept}."
        yield from _augmentation(train)
    aligned = [method for method in deeds if "align" in run.sections_of(method)]
    if aligned and (by := run.record["align"].get("by", "none")) not in ("none", "auto"):
        yield f"Where a method's name leaves it open, sessions were aligned by: {_values(by)}."


def _augmentation(train: dict[str, Any]) -> Iterator[str]:
    if used := [words for key, words in _AUGMENTATIONS.items() if np.any(train.get(key, False))]:
        yield f"Training trials were augmented by {listed(used)}."


def _settings(run: Run) -> Iterator[str]:
    yield from _networks(run)
    swept: dict[str, dict[Any, None]] = {}
    for values in run.results.drop_duplicates("variant")["swept"]:
        for key, value in values.items():
            swept.setdefault(key, {})[value] = None
    for key in ("protocol", "task", "fraction", "order", "golden", "stop_at", "model", "shots", "sources"):
        swept.pop(key, None)  # named above
    if swept.pop(TUNED, None):
        yield "In the variant tuned, each split chose its settings on its sources or its calibration alone."
    if swept:
        ranges = [
            f"{key} ({('; ' if key in ('band', 'trial') else ', ').join(map(_values, choices))})"
            for key, choices in swept.items()
        ]
        yield f"The study varied {listed(ranges)}."


def paragraph(run: Run) -> str:
    """Returns the data, preprocessing, protocol and measure of a run."""
    version = run.record.get("versions", {}).get("jaxeeg", "")
    score = "the share of symbols right" if run.spells else "balanced accuracy"
    measure = (
        f"The score is {score}, averaged first within each subject; "
        f"{counted(run.results['seed'].nunique(), 'seed')}, jaxeeg {version}".rstrip()
    )
    sentences = (_cohort(run), *_trials(run), _preprocessing(run), *_protocol(run), *_settings(run), measure)
    return " ".join(sentences) + "."


def method_lines(run: Run) -> dict[str, dict[str, str]]:
    """Returns each method's line, under what it saw of the tested person."""
    lines: dict[str, dict[str, str]] = {}
    for part in run.parts.values() or [run]:
        for access, rows in part.results.groupby("access", sort=False):
            counts = rows.groupby(["method", "point"])["n_calibration"].mean().round()
            amount = " to ".join(dict.fromkeys(f"{count:,.0f}" for count in (counts.min(), counts.max())))
            heading = _ACCESS[access].format(
                count=f" ({amount} {'windows' if access == 'rest' else 'trials'})"
            )
            lines.setdefault(heading, {}).update(
                {name: part.meaning_of(name) for name in rows["method"].unique()}
            )
    return lines
