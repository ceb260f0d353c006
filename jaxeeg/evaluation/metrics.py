"""Scores of one split's predictions."""

import math

import numpy as np
from jaxtyping import Float, Int
from scipy.special import logsumexp
from scipy.stats import rankdata

from jaxeeg.methods.interface import Method

GAZE_SHIFT = 0.5  # seconds between SSVEP selections
_OFF_ONE = 0.1  # an estimator's winner is raised where its probabilities disagree with its decision


def information_transfer_rate(accuracy: float, n_classes: int, seconds: float) -> float:
    """Returns Wolpaw's bits per minute; 0 at or below chance."""
    if accuracy <= 1 / n_classes:
        return 0.0
    errors = (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1)) if accuracy < 1 else 0.0
    return (math.log2(n_classes) + accuracy * math.log2(accuracy) + errors) * 60 / seconds


def kind_of_scores(method: Method, scores: Float[np.ndarray, "trial label"] | None = None) -> str:
    """Returns `probability`, `log_probability` or `margin`.

    A user's method may declare nothing and give logits, so some of its scores decide, if they are given.
    """
    if method.calibrated or method.margins:
        return "log_probability" if method.calibrated else "margin"
    if scores is None or (scores.min() >= 0 and np.abs(scores.sum(1) - 1).max() < _OFF_ONE):
        return "probability"
    return "log_probability" if np.abs(logsumexp(scores, 1)).max() < 1e-3 else "margin"


def _area_under_curve(positive: np.ndarray, scores: np.ndarray) -> float:
    hits, others = positive.sum(), (~positive).sum()
    if not hits or not others:
        return math.nan
    return (rankdata(scores)[positive].sum() - hits * (hits + 1) / 2) / (hits * others)


def score(
    labels: Int[np.ndarray, " trial"], scores: Float[np.ndarray, "trial label"], window: float | None = None
) -> dict[str, float]:
    """Returns the metrics of results.csv, over the classes that occur. They equal scikit-learn's.

    A sweep scores thousands of splits, on which scikit-learn's input checks would take minutes.
    """
    n_classes, predicted = scores.shape[1], scores.argmax(1)
    truths, calls = np.bincount(labels, minlength=n_classes), np.bincount(predicted, minlength=n_classes)
    hits = np.bincount(labels[predicted == labels], minlength=n_classes)
    accuracy, seen = hits.sum() / len(labels), truths + calls > 0
    by_chance = truths @ calls / len(labels) ** 2
    return {
        "accuracy": accuracy,
        "kappa": (accuracy - by_chance) / (1 - by_chance) if by_chance < 1 else math.nan,
        "balanced_accuracy": np.mean(hits[truths > 0] / truths[truths > 0]),
        "f1": np.mean(2 * hits[seen] / (truths + calls)[seen]),
        "auc": _area_under_curve(labels == 1, scores[:, 1] - scores[:, 0]) if n_classes == 2 else math.nan,
        "itr": information_transfer_rate(accuracy, n_classes, window + GAZE_SHIFT) if window else math.nan,
    }
