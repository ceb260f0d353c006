"""What a study scores, where that is more than its method decodes: symbols, and the answer "nothing"."""

import collections
import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import PyTree

from jaxeeg.data.cohort import with_arrays
from jaxeeg.evaluation import metrics
from jaxeeg.evaluation.conditions import Condition
from jaxeeg.evaluation.spelling import Selection, selections_of
from jaxeeg.methods.interface import Access

_Scored = tuple[Condition, Sequence[PyTree]]


def as_answered(condition: Condition, results: Sequence[PyTree]) -> _Scored:
    """Returns a condition and its splits' results, as the tables take them."""
    if condition.division.settings.name == "selections":
        return _as_symbols(condition, results)
    return _with_idle(condition, results) if condition.gate else (condition, results)


def _with_idle(condition: Condition, results: Sequence[PyTree]) -> _Scored:
    gate, cohort, answered = condition.gate, condition.whole, []
    assert gate is not None
    signals, is_idle = cohort.trials.signals, cohort.trials.labels == gate.label
    for split, result in zip(condition.splits, results, strict=True):
        known = split.calibration[is_idle[split.calibration] & (condition.method.access is Access.LABELLED)]
        personal = gate.calibrated(gate.surprises(signals[known])) if len(known) else gate
        scores = personal.answered(result["scores"][: len(split.test)], gate.surprises(signals[split.test]))
        answered.append(result | {"scores": scores})
    method = dataclasses.replace(condition.method, calibrated=False, margins=True)
    return condition._replace(cohort=cohort, method=method), answered


def _by_repetition(selections: Sequence[Selection], count: int) -> dict[str, np.ndarray]:
    """Returns the number right and the seconds after each repetition. A short selection keeps its last."""
    padded = np.array([(each.by_repetition + each.by_repetition[-1:] * count)[:count] for each in selections])
    labels = np.array([each.label for each in selections])
    right = np.sum(padded[..., 0] == labels[:, None], 0)
    return {"right": right, "seconds": padded[..., 1].sum(0), "count": np.array(len(selections))}


def _as_symbols(condition: Condition, results: Sequence[PyTree]) -> _Scored:
    """A session's folds are joined, so that its selections stand in one row of the results."""
    cohort, method, sessions = condition.cohort, condition.method, collections.defaultdict(list)
    info, stop_at = cohort.info, condition.division.settings.stop_at
    for split, result in zip(condition.splits, results, strict=True):
        scores = result["scores"][: len(split.test)]
        kind = "symbols" if method.spells else metrics.kind_of_scores(method, scores)
        spelt = selections_of(cohort.trials, split.test, scores, kind, stop_at)
        sessions[split.subject, split.session].append(
            (split, result, [s for s in spelt if s.label < len(info.symbols)])
        )
    everything = [each for folds in sessions.values() for *_, spelt in folds for each in spelt]
    most = max((len(each.by_repetition) for each in everything), default=1)
    # A selection stands in the place of its first flash.
    labels, splits, joined = cohort.trials.labels.copy(), [], []
    labels[[each.rows[0] for each in everything]] = [each.label for each in everything]
    for folds in sessions.values():
        split, result, _ = folds[0]
        if selections := [each for *_, spelt in folds for each in spelt]:
            splits.append(split._replace(fold=None, test=np.array([each.rows[0] for each in selections])))
            columns = {
                "scores": np.array([each.scores for each in selections]),
                "decision_s": np.array([each.seconds for each in selections]),
                "flashes": np.array([each.flashes for each in selections]),
                "stopped": np.array([each.stopped for each in selections]),
            }
            joined.append(
                result
                | columns
                | {"diagnostics": {"spelling": {"repetitions": _by_repetition(selections, most)}}}
            )
    arrays = cohort.trials.arrays()
    arrays |= {"labels": labels, "numbers": arrays["selections"]}
    symbols = with_arrays(dataclasses.replace(info, classes=info.symbols), arrays)
    method = method if method.spells else dataclasses.replace(method, calibrated=False, margins=True)
    return condition._replace(
        cohort=dataclasses.replace(cohort, trials=symbols), method=method, splits=splits
    ), joined
