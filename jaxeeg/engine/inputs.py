"""Which trials a stage gets, and what it sees of them. This is where access levels are enforced."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxeeg.data import splits
from jaxeeg.data.cohort import Cohort
from jaxeeg.methods.interface import Access, Method
from jaxeeg.training.examples import LARGE, TRAIN, UNUSED, VALIDATE

INNER_FOLDS = 5

Rows = Int[np.ndarray, " row"]


class Split(NamedTuple):
    """One evaluation: whom to learn from, and which rows of the cohort to calibrate and test on.

    `sources` holds subject names. `fold` is None where the protocol has no folds.
    """

    subject: str
    session: str
    fold: int | None
    sources: tuple[str, ...]
    calibration: Rows
    test: Rows


class Visible(NamedTuple):
    """Which parts of its trials a stage is given."""

    signals: bool
    rest: bool
    labels: bool


VISIBLE_AT = {
    Access.NONE: Visible(signals=False, rest=False, labels=False),
    Access.STREAM: Visible(signals=False, rest=False, labels=False),
    Access.REST: Visible(signals=False, rest=True, labels=False),
    Access.UNLABELLED: Visible(signals=True, rest=True, labels=False),
    Access.LABELLED: Visible(signals=True, rest=True, labels=True),
}


def calibration_rows(cohort: Cohort, method: Method, split: Split) -> Rows:
    """Returns the target's rows that a method gets. With labels, they exclude those unfit to train on."""
    if method.access in (Access.NONE, Access.STREAM):
        return split.calibration[:0]
    if method.access is Access.LABELLED:
        return split.calibration[cohort.trials.trainable[split.calibration]]
    return split.calibration


def source_rows(cohort: Cohort, subjects: Sequence[str]) -> Rows:
    """Returns some subjects' rows that are fit to train on."""
    rows = np.concatenate([cohort.rows(subject) for subject in subjects])
    return rows[cohort.trials.trainable[rows]]


class Shape(NamedTuple):
    """The sizes that a job's trials are padded to, and a power of two that their count is known to reach."""

    length: int
    n_subjects: int
    n_sessions: int
    at_least: int = 1


def common_shape(cohort: Cohort, *row_sets: Iterable[Rows]) -> Shape:
    """Returns the smallest shape that holds each set of rows."""

    def sizes(rows: Rows) -> tuple[int, ...]:
        groups = (cohort.owners[rows], cohort.session_numbers[rows])
        return len(rows), *(int(np.count_nonzero(np.bincount(numbers))) for numbers in groups)

    return Shape(*np.max([*map(sizes, itertools.chain(*row_sets)), (1, 1, 1)], axis=0).tolist())


def at_least(count: int) -> int:
    """Returns the largest power of two that a count reaches, which bounds the batch size."""
    return min(1 << max(count.bit_length() - 1, 0), LARGE)


def inner_roles(cohort: Cohort, rows: Rows, rng: np.random.Generator) -> Int[np.ndarray, "row fold"]:
    """Returns each row's role in each inner fold. Contiguous folds start with the latest trials."""
    folds = INNER_FOLDS - 1 - splits.assign_folds(cohort, rows, INNER_FOLDS, rng)
    roles = np.full((len(rows), INNER_FOLDS), TRAIN, np.int8)
    for fold in range(INNER_FOLDS):
        roles[splits.overlapping(cohort, rows, rows[folds == fold]), fold] = UNUSED
        roles[folds == fold, fold] = VALIDATE
    return roles


class TrialIndex(NamedTuple):
    """All of a job's `Examples` but the samples, in the order of that class's fields."""

    rows: Rows
    n_trials: Int[np.ndarray, ""]
    labels: Int[np.ndarray, " row"] | None
    subjects: Int[np.ndarray, " row"]
    sessions: Int[np.ndarray, " row"]
    roles: Int[np.ndarray, "row fold"] | None


def trial_index(cohort: Cohort, rows: Rows, inner_seed: tuple[int, ...] | None, length: int) -> TrialIndex:
    """Indexes some rows, and repeats them up to a length. With no seed for inner folds, labels are hidden."""

    def padded(values: np.ndarray, dtype: type = np.int32) -> np.ndarray:
        return np.resize(values, (length, *values.shape[1:])).astype(dtype)

    def numbered(groups: np.ndarray) -> np.ndarray:
        return padded(np.unique(groups[rows], return_inverse=True)[1])

    labels = roles = None
    if inner_seed:
        labels = padded(cohort.trials.labels[rows])
        roles = padded(inner_roles(cohort, rows, np.random.default_rng(inner_seed)), np.int8)
    subjects, sessions = numbered(cohort.owners), numbered(cohort.session_numbers)
    return TrialIndex(padded(rows), np.array(len(rows), np.int32), labels, subjects, sessions, roles)
