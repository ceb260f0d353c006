"""One set of trials under several bands or windows."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from jaxeeg.data.cohort import Cohort
from jaxeeg.errors import require


def _identities(cohort: Cohort, subjects: tuple[str, ...]) -> np.ndarray:
    """Returns a number for each trial, which is the same however that trial is cut."""
    owners = np.array([subjects.index(name) if name in subjects else -1 for name in cohort.subjects])
    return owners[cohort.owners] * 2**32 + cohort.trials.numbers


def on_common_trials(cohorts: Mapping[tuple, Cohort]) -> Cohort:
    """Returns the first cohort with all as its `forms`, on the trials that all have.

    They share a `span`, so that every protocol divides them alike, and no form's calibration overlaps
    another's test.
    """
    first = next(iter(cohorts.values()))
    identities = {key: _identities(cohort, first.subjects) for key, cohort in cohorts.items()}
    common = functools.reduce(np.intersect1d, identities.values())
    require(
        len(np.unique(common // 2**32)) == len(first.subjects),
        "Some subject has no trial that fits every window of data.trial. Sweep windows that lie closer.",
    )
    infos = [cohort.info for cohort in cohorts.values()]
    span = max(info.start + info.duration for info in infos) - min(info.start for info in infos)
    forms = {}
    for key, cohort in cohorts.items():
        if not (kept := np.isin(identities[key], common)).all():
            cohort = dataclasses.replace(cohort, trials=cohort.trials.take(kept), owners=cohort.owners[kept])
        forms[key] = dataclasses.replace(cohort, span=span)
    notes = list(dict.fromkeys(note for cohort in cohorts.values() for note in cohort.notes))
    if lost := max(map(len, identities.values())) - len(common):
        notes.append(f"{lost} trials are left out, since not every swept band and window keeps them.")
    return dataclasses.replace(next(iter(forms.values())), forms=forms, notes=tuple(notes))
