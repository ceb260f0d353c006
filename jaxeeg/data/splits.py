"""How a protocol divides and orders trials: folds that share no sample, shares, and streams."""

import numpy as np
from jaxtyping import Bool

from jaxeeg.data.cohort import Cohort, repetitions
from jaxeeg.data.recording import Rows


def overlapping(cohort: Cohort, rows: Rows, others: Rows) -> Bool[np.ndarray, " row"]:
    """Returns which rows share a sample with any of the others."""
    if not len(others):
        return np.zeros(len(rows), bool)
    times, theirs = cohort.timeline[rows], np.sort(cohort.timeline[others])
    after = np.searchsorted(theirs, times)
    gaps = np.abs(theirs[np.clip([after - 1, after], 0, len(theirs) - 1)] - times).min(0)
    return gaps < _reach(cohort)


def _reach(cohort: Cohort) -> float:
    """Returns the seconds between two events below which their windows overlap."""
    return (cohort.span or cohort.info.duration) - 0.5 / cohort.info.sfreq


def assign_folds(cohort: Cohort, rows: Rows, count: int, rng: np.random.Generator) -> Rows:
    """Returns each row's fold. Every subject has a share in every fold.

    Folds are stratified and random, unless trials overlap: then they are contiguous in time.
    """
    folds = np.zeros(len(rows), int)
    owners = cohort.owners[rows]
    for number, owner in enumerate(np.unique(owners)):
        members = np.flatnonzero(owners == owner)
        times = cohort.timeline[rows[members]]
        if np.any(np.diff(np.sort(times)) < _reach(cohort)):
            moments, ranks = np.unique(times, return_inverse=True)
            folds[members] = ranks * count // len(moments)
        else:
            shuffled = rng.permutation(members)
            by_class = shuffled[np.argsort(cohort.trials.labels[rows[shuffled]], kind="stable")]
            folds[by_class] = (number + np.arange(len(members))) % count
    return folds


def _ordered(rows: Rows, order: str, rng: np.random.Generator) -> Rows:
    return {"earliest": rows, "latest": rows[::-1], "random": rng.permutation(rows)}[order]


def shots_of(cohort: Cohort, rows: Rows, count: int, order: str, rng: np.random.Generator) -> Rows:
    """Returns so many rows of each class that are fit to train on: the earliest, the latest or any."""
    ordered = _ordered(rows[cohort.trials.trainable[rows]], order, rng)
    return np.sort(ordered[repetitions(cohort.trials.labels[ordered]) < count])


def first_shots(cohort: Cohort, rows: Rows, count: int) -> tuple[Rows, Rows]:
    """Returns a session's rows until each class has so many shots, and the later ones apart from those."""
    first = shots_of(cohort, rows, count, "earliest", np.random.default_rng(0))
    if len(first) and has_recorded_order(cohort, rows):
        first = rows[rows <= first[-1]]
    later = np.setdiff1d(rows, first)
    return first, later[~overlapping(cohort, later, first)]


def share_of(cohort: Cohort, rows: Rows, fraction: float, order: str, rng: np.random.Generator) -> Rows:
    """Returns the earliest, the latest or a random share of each subject's rows."""
    ordered = _ordered(rows, order, rng)
    owners = cohort.owners[ordered]
    kept = np.maximum(np.rint(fraction * np.bincount(owners)), 1)
    return np.sort(ordered[repetitions(owners) < kept[owners]])


def has_recorded_order(cohort: Cohort, rows: Rows) -> bool:
    """Returns False where the order is that of a file's layout, which would give the labels away.

    Such trials are sorted by class, or were stored one by one and go through the classes in a fixed cycle.
    """
    labels = cohort.trials.labels[rows]
    n_classes = len(np.unique(labels))
    if n_classes < 2 or len(rows) < 2 * n_classes:
        return True
    is_sorted = np.count_nonzero(np.diff(labels)) == n_classes - 1
    stored_singly = len(np.unique(cohort.trials.recordings[rows])) == len(rows)
    cycles = n_classes > 2 and np.array_equal(labels[n_classes:], labels[:-n_classes])
    return not (is_sorted or (stored_singly and cycles))


def stream_order(cohort: Cohort, rows: Rows, rng: np.random.Generator) -> Rows:
    """Returns a session's rows as recorded, or else shuffled within blocks, each class spread evenly."""
    if has_recorded_order(cohort, rows):
        return rows
    labels = cohort.trials.labels[rows]
    progress = (repetitions(labels) + rng.random(len(rows))) / np.bincount(labels)[labels]
    return rows[np.argsort(progress)]
