"""The task of telling a stimulus from the rest before it."""

import dataclasses

import numpy as np

from jaxeeg.data.cohort import Cohort, with_arrays
from jaxeeg.errors import NotApplicable

_EVOKED = 1.0  # seconds after onset
_SHORTEST = 0.25


def against_rest(cohort: Cohort, late: bool) -> Cohort:
    """Returns two trials for each, of equal length: the end of its rest, and the start of its stimulus.

    `late` starts after the evoked second. Both keep the event's time, so that no split parts them.
    """
    trials, info = cohort.trials, cohort.info
    if trials.rest is None:
        raise NotApplicable("it needs rest windows; give `rest = [start, end]` in dataset.toml, or data.rest")
    first = max(round((_EVOKED * late - info.start) * info.sfreq), 0)
    length = min(trials.rest.shape[-1], info.n_times - first)
    if length < _SHORTEST * info.sfreq:
        raise NotApplicable(f"it needs {_SHORTEST} s of rest, and of the trial after {_EVOKED * late:g} s")
    pairs = np.stack([trials.rest[..., -length:], trials.signals[..., first : first + length]], 1)
    # Rest was filtered alone, which removed its mean; a stimulus must not show by having one.
    pairs -= pairs.mean(-1, keepdims=True)
    arrays = {name: rows.repeat(2, 0) for name, rows in trials.arrays().items() if rows.ndim == 1}
    arrays |= {"signals": pairs.reshape(-1, *pairs.shape[2:]), "labels": np.arange(2 * len(trials)) % 2}
    layout = dataclasses.replace(
        info, classes=("rest", "stimulus"), n_times=length, start=info.start + first / info.sfreq
    )
    span = (trials.rest.shape[-1] + first + length) / info.sfreq + max(info.start, 0)
    return dataclasses.replace(
        cohort, trials=with_arrays(layout, arrays), owners=cohort.owners.repeat(2), span=span
    )
