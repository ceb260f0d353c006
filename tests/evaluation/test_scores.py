import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as sklearn_metrics

from jaxeeg.evaluation import metrics, statistics
from jaxeeg.methods.registry import example_of


@given(st.integers(0, 1000), st.integers(2, 5))
def test_metrics_equal_scikit_learns(seed, n_classes):
    rng = np.random.default_rng(seed)
    labels = np.r_[np.arange(n_classes), rng.integers(n_classes, size=30)]
    scores = rng.integers(5, size=(len(labels), n_classes)).astype(float)
    ours, predicted = metrics.score(labels, scores), scores.argmax(1)
    assert ours["balanced_accuracy"] == pytest.approx(
        sklearn_metrics.balanced_accuracy_score(labels, predicted)
    )
    assert ours["f1"] == pytest.approx(sklearn_metrics.f1_score(labels, predicted, average="macro"))
    if n_classes == 2:
        assert ours["auc"] == pytest.approx(
            sklearn_metrics.roc_auc_score(labels, scores[:, 1] - scores[:, 0])
        )


def test_information_transfer_rate():
    assert metrics.information_transfer_rate(1.0, 32, 1.5) == pytest.approx(200)
    assert metrics.information_transfer_rate(0.89, 2, 60) == pytest.approx(0.5, abs=1e-3)
    assert metrics.information_transfer_rate(0.1, 4, 1) == 0


@given(st.lists(st.integers(-4, 4).filter(bool), min_size=3, max_size=7))
def test_signed_rank_test_equals_scipys_permutation_test(differences):
    row = statistics.paired_tests(pd.DataFrame({"a": differences, "b": 0.0})).iloc[0]
    expected = scipy.stats.wilcoxon(differences, method=scipy.stats.PermutationMethod())
    assert row["p"] == pytest.approx(expected.pvalue)
    total = len(differences) * (len(differences) + 1) / 2
    assert abs(row["effect"]) == pytest.approx(1 - 2 * expected.statistic / total)


def test_holm():
    np.testing.assert_allclose(statistics.holm(np.array([0.04, 0.01, 0.03, 0.5])), [0.09, 0.04, 0.09, 0.5])


def test_repeated_measures_equals_paired_t_tests_at_two_levels(rng):
    values = rng.normal(size=(9, 2, 2)) + np.array([[0, 1], [0.5, 0]])
    table = statistics.repeated_measures(values, ["a", "b"]).set_index("effect")
    contrasts = {"a": [1, 1, -1, -1], "b": [1, -1, 1, -1], "a × b": [1, -1, -1, 1]}
    for effect, contrast in contrasts.items():
        expected = scipy.stats.ttest_1samp(values.reshape(9, 4) @ contrast, 0)
        assert table.loc[effect, ["F", "p"]].tolist() == pytest.approx(
            [expected.statistic**2, expected.pvalue]
        )


def test_repeated_measures_equals_the_sums_of_squares(rng):
    values = rng.normal(size=(8, 4))
    error = np.sum((values - values.mean(0) - values.mean(1, keepdims=True) + values.mean()) ** 2)
    expected = (8 * np.sum((values.mean(0) - values.mean()) ** 2) / 3) / (error / 21)
    assert statistics.repeated_measures(values, ["a"])["F"].item() == pytest.approx(expected)


@pytest.mark.parametrize("counts", [[[20, 20]], [[15, 105], [40, 280], [10, 70]], [[5] * 12] * 7])
def test_guessing_stays_in_its_range_19_times_in_20(counts, rng):
    chance = 1 / len(counts[0])
    guessed = (rng.binomial(counts, chance, (20_000, *np.shape(counts))) / counts).mean((1, 2))
    expected = np.quantile(guessed, [0.025, 0.975])
    np.testing.assert_allclose(statistics.guessing_range(np.array(counts), chance), expected, atol=0.008)


@given(st.integers(1, 300), st.integers(2, 12))
def test_guessing_equal_classes_gives_scipys_binomial_interval(count, n_classes):
    expected = (
        np.array(scipy.stats.binom.interval(0.95, count * n_classes, 1 / n_classes)) / count / n_classes
    )
    assert statistics.guessing_range(np.full((1, n_classes), count), 1 / n_classes) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("method", "scores", "kind"),
    [
        ("ssvep_bayes", None, "log_probability"),
        ("trca", [[0.5, 0.5]], "margin"),
        ("ocular", [[0.2, 0.8]], "probability"),
        ("ocular", np.log([[0.2, 0.8]]), "log_probability"),
        ("ocular", [[-1.0, 2.0]], "margin"),
    ],
)
def test_scores_are_known_by_what_a_method_declares_or_else_gives(method, scores, kind):
    assert metrics.kind_of_scores(example_of(method), None if scores is None else np.array(scores)) == kind
