"""The tables and diagnostics of a work folder, gathered from the journal."""

import collections
import json
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from flax import traverse_util
from jaxtyping import PyTree

from jaxeeg.engine.inputs import Split, calibration_rows
from jaxeeg.engine.jobs import OUTPUT, JobGraph
from jaxeeg.evaluation import metrics
from jaxeeg.evaluation.conditions import Condition
from jaxeeg.methods.interface import Scope

_SPLIT = ["subject", "session", "fold", "seed", "window_s", "calibration_blocks"]
IDENTIFIERS = ["method", "variant", *_SPLIT]
_COLUMNS = {
    "results": [
        *("dataset", "method", "variant", "access", *_SPLIT, "n_calibration", "n_test"),
        *("accuracy", "balanced_accuracy", "f1", "auc", "itr", "decision_s", "scores", "kappa", "chosen"),
    ],
    "timings": [*IDENTIFIERS, "pretrain_s", "adapt_s", "predict_s"],
    "failures": [*IDENTIFIERS, "cause"],
}


Finished = Sequence[tuple[Condition, Sequence[PyTree]]]
"""Conditions, each with the result of every split."""


def result_of(graph: JobGraph, split: int, done: Mapping[str, PyTree]) -> PyTree:
    """Returns a split's `scores`, with the `seconds` and the `diagnostics` of the jobs that they rest on."""
    seconds, diagnostics = dict.fromkeys(("pretrain", "adapt", "predict"), np.float32(0)), {}
    for stage in graph.stages:
        entries = [done[job.name] for job in graph.jobs_of(stage, split) if job.name in done]
        if stage is graph.decoding:
            seconds["predict"] = entries[0]["seconds"]
        elif stage in graph.method.stages:
            part = "adapt" if stage.scope is Scope.TARGET else "pretrain"
            seconds[part] += sum(entry["seconds"] for entry in entries)
        if entries and stage.scope is not Scope.SUBJECT and entries[0]["diagnostics"]:
            diagnostics[stage.name] = entries[0]["diagnostics"]
    (decoding,) = graph.jobs_of(graph.decoding, split)
    return done[decoding.name + OUTPUT] | {"seconds": seconds, "diagnostics": diagnostics}


def identifiers(condition: Condition, split: Split) -> dict[str, object]:
    """Returns the columns that say which split a row is of."""
    return condition.point._asdict() | {name: getattr(split, name) for name in ("subject", "session", "fold")}


def frame(rows: object, columns: list[str]) -> pd.DataFrame:
    """Returns rows as a table, in which a fold stays a whole number where some lack one."""
    table = pd.DataFrame(rows, columns=columns)
    return table.astype({"fold": "Int64", "calibration_blocks": "Int64", "window_s": float})


def _predictions(condition: Condition, scored: Sequence[tuple[Split, PyTree]]) -> pd.DataFrame:
    trials, classes = condition.cohort.trials, np.array(condition.cohort.info.classes)
    splits = frame([identifiers(condition, split) for split, _ in scored], IDENTIFIERS)
    rows = np.concatenate([split.test for split, _ in scored])
    decided = {
        key: np.concatenate([entry[key][: len(split.test)] for split, entry in scored])
        for key in ("scores", "decision_s", "flashes", "stopped")
        if key in scored[0][1]
    }
    scores = decided.pop("scores")
    columns = {
        "trial": trials.numbers[rows],
        "label": classes[trials.labels[rows]],
        "predicted": classes[scores.argmax(1)],
        **{f"score_{name}": values for name, values in zip(classes, scores.T, strict=True)},
        **decided,
    }
    repeated = splits.loc[splits.index.repeat([len(split.test) for split, _ in scored])]
    return repeated.reset_index(drop=True).assign(**columns)


def collect_tables(finished: Finished) -> dict[str, pd.DataFrame]:
    """Returns the results, predictions, timings and failures of the finished splits.

    A split whose scores are not finite is a failure, and appears in no other table.
    """
    rows: dict[str, list[dict[str, object]]] = {name: [] for name in _COLUMNS}
    predictions = []
    for condition, results in finished:
        cohort, scored = condition.cohort, []
        for split, result in zip(condition.splits, results, strict=True):
            which, scores = identifiers(condition, split), result["scores"][: len(split.test)]
            if not np.isfinite(scores).all():
                rows["failures"].append(which | {"cause": "diverged: its scores are not finite"})
                continue
            scored.append((split, result))
            seconds = condition.point.window_s
            if "decision_s" in result:
                seconds = float(result["decision_s"][: len(split.test)].mean())
            facts = {
                "dataset": cohort.name,
                "access": condition.method.access.value,
                "n_calibration": len(calibration_rows(cohort, condition.method, split)),
                "n_test": len(split.test),
                "decision_s": seconds,
                "scores": metrics.kind_of_scores(condition.method, scores),
                "chosen": result.get("chosen", ""),
            }
            measured = metrics.score(cohort.trials.labels[split.test], scores, seconds)
            if "flashes" in result:  # most symbols come once or never, so each selection counts the same
                measured["balanced_accuracy"] = measured["accuracy"]
            rows["results"].append(which | facts | measured)
            rows["timings"].append(which | {f"{part}_s": float(s) for part, s in result["seconds"].items()})
        if scored:
            predictions.append(_predictions(condition, scored))
    tables = {name: frame(rows[name], columns) for name, columns in _COLUMNS.items()}
    nothing = frame([], [*IDENTIFIERS, "trial", "label", "predicted"])
    return tables | {"predictions": pd.concat(predictions or [nothing], ignore_index=True)}


def collect_diagnostics(finished: Finished) -> dict[str, np.ndarray]:
    """Returns each condition's diagnostics, stacked over its sound splits, as `NUMBER/STAGE/NAME`.

    `NUMBER/point` holds the condition as JSON, and `NUMBER/subjects` each split's subject.
    """
    arrays = {}
    for number, (condition, results) in enumerate(finished):
        by_path = collections.defaultdict(list)
        for split, result in zip(condition.splits, results, strict=True):
            if result.get("diagnostics") and np.isfinite(result["scores"]).all():
                for path, value in traverse_util.flatten_dict(result["diagnostics"], sep="/").items():
                    by_path[path].append(value)
                by_path["subjects"].append(split.subject)
        if by_path:
            arrays[f"{number}/point"] = np.array(json.dumps(condition.point._asdict()))
            arrays |= {f"{number}/{path}": np.stack(values) for path, values in by_path.items()}
    return arrays
