"""How well an adapted decoder will do, judged on its calibration alone."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jaxeeg.data import splits
from jaxeeg.data.cohort import Cohort, Trials
from jaxeeg.errors import InputError

_FOLDS = 5
_Z = 1.96

_Scores = Float[np.ndarray, "trial label"]


def held_out(trials: Trials, decode: Callable[[Trials, Trials], _Scores], once: bool) -> str:
    """Returns a sentence on folds of the calibration, each decoded after adapting on the rest; or on one."""
    cohort = Cohort.from_trials([("", trials)])
    rows = np.arange(len(cohort.trials))
    folds = splits.assign_folds(cohort, rows, min(_FOLDS, len(rows)), np.random.default_rng(0))
    labels, predicted = [], []
    for fold in np.unique(folds)[-1 if once else 0 :]:
        tested, others = rows[folds == fold], rows[folds != fold]
        others = others[~splits.overlapping(cohort, others, tested)]
        try:
            scores = decode(cohort.trials.take(others), cohort.trials.take(tested)) if len(others) else None
        except InputError:
            scores = None
        if scores is None:
            return "No estimate of its accuracy: the calibration is too short to hold any of it out."
        labels.append(cohort.trials.labels[tested])
        predicted.append(scores.argmax(1))
    how = "trials of the calibration that were held out in turn"
    return sentence(np.concatenate(labels), np.concatenate(predicted), len(trials.info.classes), how)


def sentence(labels: np.ndarray, predicted: np.ndarray, n_classes: int, how: str) -> str:
    """Returns the balanced accuracy with Wilson's interval, at the sample size that the classes allow."""
    classes, counts = np.unique(labels, return_counts=True)
    score = np.mean([np.mean(predicted[labels == label] == label) for label in classes])
    size = len(classes) ** 2 / np.sum(1 / counts)
    centre = (score * size + _Z**2 / 2) / (size + _Z**2)
    reach = _Z * np.sqrt(score * (1 - score) * size + _Z**2 / 4) / (size + _Z**2)
    doubt = " That may be no better than guessing: record more." if centre - reach <= 1 / n_classes else ""
    return (
        f"Estimated balanced accuracy: {score:.0%} (95% interval {centre - reach:.0%} to "
        f"{centre + reach:.0%}; chance is {1 / n_classes:.0%}), on {len(labels)} {how}.{doubt}"
    )
