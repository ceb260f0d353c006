"""Splits of trials into folds that share no sample."""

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


def share_of(cohort: Cohort, rows: Rows, fraction: float, order: str, rng: np.random.Generator) -> Rows:
    """Returns the earliest, the latest or a random share of each subject's rows."""
    ordered = {"earliest": rows, "latest": rows[::-1], "random": rng.permutation(rows)}[order]
    owners = cohort.owners[ordered]
    kept = np.maximum(np.rint(fraction * np.bincount(owners)), 1)
    return np.sort(ordered[repetitions(owners) < kept[owners]])
