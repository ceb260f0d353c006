"""The variant `tuned`: for each split, the swept settings that do best on trials outside its test.

A network has validated while it trained, and that serves. Anything else is fitted again on inner splits:
folds of the calibration where it has labels enough, and otherwise groups of the sources, held out in turn.
"""

import collections
import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from jaxeeg.config.sweeps import TUNED, Variant, variant_name
from jaxeeg.data.splits import assign_folds, overlapping
from jaxeeg.engine.inputs import INNER_FOLDS, Split, calibration_rows
from jaxeeg.errors import InputError, NotApplicable
from jaxeeg.evaluation import protocols
from jaxeeg.evaluation.answers import as_answered
from jaxeeg.evaluation.conditions import Condition, Point, check_split
from jaxeeg.evaluation.parts import Part
from jaxeeg.methods.interface import Access, Stage

_GROUPS = 4  # of sources
_BY_WIDTH = (Access.NONE, Access.STREAM, Access.REST, Access.UNLABELLED, Access.LABELLED)


def _tuned_variant(variant: Variant) -> Variant:
    values = {name: value for name, value in variant.values.items() if name not in variant.settings}
    return variant._replace(values=values | {TUNED: True})


def candidates_by_point(parts: Iterable[Part]) -> dict[Point, list[Part]]:
    """Returns the point of each `tuned` that a study asks for, with the parts that it chooses among."""
    groups = collections.defaultdict(list)
    for part in parts:
        point, variant = part.condition.point, part.condition.variant
        if variant.config["protocol"]["tune"] and variant.settings:
            groups[point._replace(variant=variant_name(_tuned_variant(variant).values))].append(part)
    return groups


def _validated_stages(candidates: Sequence[Part]) -> list[Stage]:
    """Returns of each candidate the last stage that validates, among those that tell all candidates apart."""
    graphs, validating = [part.graph for part in candidates if part.graph], []
    if len(graphs) < len(candidates) or any(graph.method.on_host for graph in graphs):
        return []
    for graph in graphs:
        jobs = [graph.jobs_of(stage, 0)[0] for stage in reversed(graph.method.stages) if stage.steps]
        validating.append([job for job in jobs if "validation" in job.program.output.get("diagnostics", ())])
    for alike in zip(*validating, strict=False):
        if len({job.name for job in alike}) == len(alike):
            return [job.stage for job in alike]
    return []


def _calibration_folds(condition: Condition, split: Split) -> list[Split]:
    """Returns folds of a split's calibration, unless they would leave too little of some class."""
    cohort, method = condition.cohort, condition.method
    rows = calibration_rows(cohort, method, split)
    fewest = np.bincount(cohort.trials.labels[rows], minlength=len(cohort.info.classes)).min()
    if (count := min(INNER_FOLDS, fewest)) < 2:
        return []
    folds = assign_folds(cohort, rows, count, np.random.default_rng([condition.point.seed, split.fold or 0]))
    splits = []
    for fold in np.unique(folds):
        training, test = rows[folds != fold], rows[folds == fold]
        splits.append(split._replace(calibration=training[~overlapping(cohort, training, test)], test=test))
        counts = np.bincount(cohort.trials.labels[splits[-1].calibration], minlength=len(cohort.info.classes))
        if counts.min() < max(method.fewest_per_class, 1):
            return []
    return splits


def _source_splits(condition: Condition) -> dict[str, list[Split]]:
    """Returns the protocol's own splits of each source who is fit to be tested."""
    cohort, splits = condition.cohort, {}
    for subject in dict.fromkeys(source for split in condition.splits for source in split.sources):
        with contextlib.suppress(InputError, NotApplicable):
            tests = list(protocols.splits_of(condition.whole, [subject], condition.division))
            for split in tests:
                check_split(cohort, condition.point.method, condition.method, split._replace(sources=()))
            splits[subject] = tests
    return splits


def _held_out_sources(splits: Mapping[str, list[Split]], sources: tuple[str, ...]) -> list[Split]:
    """Returns the splits of each source, who learns from the other groups of the sources."""
    inner = []
    for index, subject in enumerate(sources if len(sources) > 1 else ()):
        others = tuple(name for n, name in enumerate(sources) if (n - index) % _GROUPS)
        inner += [split._replace(sources=others) for split in splits.get(subject, ())]
    return inner


def _inner_splits(candidates: Sequence[Condition]) -> Iterator[tuple[Condition, list[list[int]]]]:
    """Yields each candidate on its inner splits, with the indices of those that serve each outer split."""
    needy = max(candidates, key=lambda condition: condition.method.fewest_per_class)
    are_labelled = all(condition.method.access is Access.LABELLED for condition in candidates)
    folds = [_calibration_folds(needy, split) if are_labelled else [] for split in needy.splits]
    for condition in candidates:
        of_each = {} if all(folds) else _source_splits(condition)
        of_sources = functools.cache(functools.partial(_held_out_sources, of_each))
        distinct: dict[int, tuple[int, Split]] = {}  # targets with the same sources share inner splits
        indices = []
        for split, of_calibration in zip(condition.splits, folds, strict=True):
            if not (inner := of_calibration or of_sources(split.sources)):
                raise NotApplicable(
                    f"subject {split.subject} has too little calibration and too few sources to hold any out"
                )
            indices.append([distinct.setdefault(id(each), (len(distinct), each))[0] for each in inner])
        point = condition.point._replace(variant=f"{condition.point.variant}, held out")
        yield condition._replace(point=point, splits=[split for _, split in distinct.values()]), indices


def _held_out_score(condition: Condition, results: Sequence[PyTree], indices: Sequence[int]) -> float:
    """Returns the balanced accuracy of some splits: over each subject's trials, and then over subjects."""
    chosen = condition._replace(splits=[condition.splits[index] for index in indices])
    chosen, results = as_answered(chosen, [results[index] for index in indices])
    n_classes = len(chosen.cohort.info.classes)
    counts: dict[str, np.ndarray] = collections.defaultdict(lambda: np.zeros((2, n_classes)))
    for split, result in zip(chosen.splits, results, strict=True):
        labels, scores = chosen.cohort.trials.labels[split.test], result["scores"][: len(split.test)]
        if not np.isfinite(scores).all():
            return np.nan
        counts[split.subject] += [
            np.bincount(labels, w, n_classes) for w in (scores.argmax(1) == labels, None)
        ]
    recalls = [np.mean(hits[trials > 0] / trials[trials > 0]) for hits, trials in counts.values()]
    return float(np.mean(recalls)) if recalls else np.nan


class Tuning(NamedTuple):
    """How one point's `tuned` is chosen: by the candidates' `validated` stages, or by their `inner` parts."""

    condition: Condition
    candidates: Sequence[Part]
    validated: Sequence[Stage] = ()
    inner: Sequence[Part] = ()
    inner_indices: Sequence[list[list[int]]] = ()

    @classmethod
    def of(cls, point: Point, candidates: Sequence[Part], part_of: Callable[[Condition], Part]) -> "Tuning":
        """Raises NotApplicable if nothing can be held out."""
        conditions = [part.condition for part in candidates]
        if len({tuple(split.test.tobytes() for split in each.splits) for each in conditions}) > 1:
            raise NotApplicable("its settings are not tested on the same trials")
        widest = max(conditions, key=lambda condition: _BY_WIDTH.index(condition.method.access))
        tuned = widest._replace(point=point, variant=_tuned_variant(widest.variant))
        if len(candidates) == 1:
            return cls(tuned, candidates)
        if stages := _validated_stages(candidates):
            return cls(tuned, candidates, stages)
        inner, indices = zip(*_inner_splits(conditions), strict=True)
        return cls(tuned, candidates, (), list(map(part_of, inner)), indices)

    def choices(self, done: Mapping[str, PyTree]) -> list[int]:
        """Returns for each split the candidate of the highest balanced accuracy; of equal ones, the first."""
        merits = np.zeros((len(self.candidates), len(self.condition.splits)))
        for number, (part, stage) in enumerate(zip(self.candidates, self.validated, strict=False)):
            assert part.graph is not None
            for split in range(merits.shape[1]):
                entries = (done[job.name]["diagnostics"] for job in part.graph.jobs_of(stage, split))
                merits[number, split] = np.mean([entry["validation"]["accuracy"] for entry in entries])
        for number, (part, indices) in enumerate(zip(self.inner, self.inner_indices, strict=True)):
            results = part.results(done)
            merits[number] = [_held_out_score(part.condition, results, each) for each in indices]
        return np.nan_to_num(merits, nan=-1).round(6).argmax(0).tolist()

    def results(self, done: Mapping[str, PyTree]) -> list[PyTree]:
        """Returns each split's result under its choice, which it names as `chosen`."""
        results, chosen = [part.results(done) for part in self.candidates], []
        for split, number in enumerate(self.choices(done)):
            values = self.candidates[number].condition.variant.values
            name = variant_name(values, *self.condition.variant.values)
            chosen.append(results[number][split] | {"chosen": name, "diagnostics": {}})
        return chosen
