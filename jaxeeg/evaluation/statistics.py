"""Tests over subjects. A subject's folds, sessions and seeds are averaged first: they are not independent."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.special
from jaxtyping import Float, Int
from scipy.stats import rankdata

ALPHA = 0.05

_Pairs = Iterable[tuple[str, str]]


def holm(p_values: Float[np.ndarray, " test"]) -> Float[np.ndarray, " test"]:
    """Returns Holm's step-down correction for multiple comparisons."""
    order = np.argsort(p_values)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)


def mean_interval(values: Float[np.ndarray, " subject"]) -> tuple[float, float]:
    """Returns Student's 95% confidence interval of the mean, which one subject does not have."""
    if len(values) < 2:
        return math.nan, math.nan
    margin = scipy.special.stdtrit(len(values) - 1, 1 - ALPHA / 2) * values.std(ddof=1) / len(values) ** 0.5
    return values.mean() - margin, values.mean() + margin


def guessing_range(
    counts: Int[np.ndarray, "subject label"], chance: float, alpha: float = ALPHA
) -> tuple[float, float]:
    """Returns the range that the subjects' mean balanced accuracy leaves with probability α, if all guess.

    It is binomial, with the number of trials that gives the right variance: exact where classes are equal.
    """
    weights = (counts > 0) / (counts > 0).sum(1, keepdims=True) / len(counts)
    n_trials = round(1 / np.sum(weights**2 / np.maximum(counts, 1)))
    at_most = scipy.special.bdtr(np.arange(n_trials + 1), n_trials, chance)
    low, high = np.searchsorted(at_most, [alpha / 2, 1 - alpha / 2])
    return low / n_trials, high / n_trials


def smallest_p(n_subjects: int, n_tests: int = 1) -> float:
    """Returns the p that the signed-rank test gives after Holm's correction if all subjects agree."""
    return min(n_tests * 2.0 ** (1 - n_subjects), 1.0)


def subjects_needed(n_tests: int) -> int:
    """Returns the fewest subjects with whom one of so many signed-rank tests can succeed."""
    return next(count for count in itertools.count(2) if smallest_p(count, n_tests) < ALPHA)


def _differences(scores: pd.DataFrame, pairs: _Pairs | None) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yields the differences of each pair of columns that have subjects in common."""
    columns = dict(zip(scores.columns, scores.to_numpy(float).T, strict=True))
    for first, second in itertools.combinations(columns, 2) if pairs is None else pairs:
        differences = (columns[first] - columns[second]).round(12)
        if (present := ~np.isnan(differences)).any():
            yield first, second, differences[present]


def paired_tests(scores: pd.DataFrame, pairs: _Pairs | None = None) -> pd.DataFrame:
    """Returns Wilcoxon's signed-rank test for pairs of columns, by default all, over their common subjects.

    The effect size is the rank-biserial correlation, from −1 to 1. `low` and `high` bound the difference's
    confidence interval, and `higher` and `lower` count the subjects in whom the first is so.
    """
    rows = []
    for first, second, differences in _differences(scores, pairs):
        unequal = differences[differences != 0]
        ranks = rankdata(np.abs(unequal))
        effect = np.sign(unequal) @ ranks / max(ranks.sum(), 1)
        test = (first, second, len(differences), differences.mean(), effect, _signed_rank_p(unequal, ranks))
        rows.append((*test, *mean_interval(differences), np.sum(unequal > 0), np.sum(unequal < 0)))
    names = ["first", "second", "subjects", "difference", "effect", "p", "low", "high", "higher", "lower"]
    table = pd.DataFrame(rows, columns=names)
    return table.assign(p_holm=holm(table["p"].to_numpy(float)))


def paired_t_tests(scores: pd.DataFrame) -> pd.DataFrame:
    """Returns the paired t-test for each pair of columns whose difference varies between subjects."""
    rows = []
    for first, second, differences in _differences(scores, None):
        if np.ptp(differences):
            t = differences.mean() / differences.std(ddof=1) * len(differences) ** 0.5
            p = 2 * scipy.special.stdtr(len(differences) - 1, -abs(t))
            rows.append((first, second, differences.mean(), t, p))
    table = pd.DataFrame(rows, columns=["first", "second", "difference", "t", "p"])
    return table.assign(p_holm=holm(table["p"].to_numpy(float)))


def _signed_rank_p(differences: np.ndarray, ranks: np.ndarray) -> float:
    """Returns the exact two-sided p, ties included. With ties SciPy permutes slowly or approximates."""
    chances = np.zeros(round(2 * ranks.sum()) + 1)
    chances[0] = 1
    for doubled in np.rint(2 * ranks).astype(int):
        chances = (chances + np.roll(chances, doubled)) / 2
    smaller = min(ranks[differences > 0].sum(), ranks[differences < 0].sum())
    return min(2 * chances[: round(2 * smaller) + 1].sum(), 1.0)


def repeated_measures(values: Float[np.ndarray, " subject *level"], factors: list[str]) -> pd.DataFrame:
    """Returns a repeated-measures ANOVA of every effect, with Greenhouse-Geisser's correction."""
    rows, subjects = [], len(values)
    for size in range(1, len(factors) + 1):
        for axes in itertools.combinations(range(len(factors)), size):
            contrasts = np.ones((1, 1))
            for axis, levels in enumerate(values.shape[1:]):
                basis = scipy.linalg.helmert(levels) if axis in axes else np.full((1, levels), levels**-0.5)
                contrasts = np.kron(contrasts, basis)
            effects = values.reshape(subjects, -1) @ contrasts.T
            residuals = effects - effects.mean(0)
            explained, error = subjects * np.sum(effects.mean(0) ** 2), np.sum(residuals**2)
            if not len(contrasts) or subjects < 2 or error < 1e-20:
                continue
            freedom = error**2 / np.sum((residuals.T @ residuals) ** 2)
            f = explained / error * (subjects - 1)
            p = scipy.special.fdtrc(freedom, freedom * (subjects - 1), f)
            name = " × ".join(factors[axis] for axis in axes)
            rows.append((name, freedom, freedom * (subjects - 1), f, p, explained / (explained + error)))
    return pd.DataFrame(rows, columns=["effect", "df", "error df", "F", "p", "partial η²"])
