"""The order in which a session's trials reach a decoder in online adaptation."""

import numpy as np

from jaxeeg.data.cohort import Cohort, repetitions
from jaxeeg.data.recording import Rows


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
