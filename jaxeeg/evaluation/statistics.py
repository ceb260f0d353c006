"""Tests over subjects. A subject's folds, sessions and seeds are averaged first: they are not independent."""

import itertools

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.stats
from jaxtyping import Float


def holm(p_values: Float[np.ndarray, " test"]) -> Float[np.ndarray, " test"]:
    """Returns Holm's step-down correction for multiple comparisons."""
    order = np.argsort(p_values)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)


def paired_tests(scores: pd.DataFrame) -> pd.DataFrame:
    """Returns Wilcoxon's signed-rank test for each pair of columns, over the subjects that both have.

    The effect size is the rank-biserial correlation, from −1 to 1.
    """
    rows = []
    for first, second in itertools.combinations(scores.columns, 2):
        differences = (scores[first] - scores[second]).dropna().round(12).to_numpy()
        if not len(differences):
            continue
        unequal = differences[differences != 0]
        ranks = scipy.stats.rankdata(np.abs(unequal))
        effect = np.sign(unequal) @ ranks / max(ranks.sum(), 1)
        rows.append(
            (first, second, len(differences), differences.mean(), effect, _signed_rank_p(unequal, ranks))
        )
    table = pd.DataFrame(rows, columns=["first", "second", "subjects", "difference", "effect", "p"])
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
            p = scipy.stats.f.sf(f, freedom, freedom * (subjects - 1))
            name = " × ".join(factors[axis] for axis in axes)
            rows.append((name, freedom, freedom * (subjects - 1), f, p, explained / (explained + error)))
    return pd.DataFrame(rows, columns=["effect", "df", "error df", "F", "p", "partial η²"])
