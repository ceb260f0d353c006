import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.covariance import oas
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from jaxeeg.linear import apply_csp, fit_csp, lda, logistic


def mixed_sources(seed, n_classes=2):
    """Class k strengthens source k, each by another factor."""
    rng, labels = np.random.default_rng(seed), np.arange(30) % n_classes
    sources = rng.normal(size=(30, 6, 100))
    sources[np.arange(30), labels] *= 2.0 + labels[:, None]
    mixing = np.eye(6) + 0.3 * rng.normal(size=(6, 6))
    return mixing @ sources, labels, mixing


@settings(max_examples=8)
@given(st.integers(0, 1000), st.booleans())
def test_the_features_are_mnes_up_to_a_constant(seed, average_reference):
    trials, labels, _ = mixed_sources(seed)
    trials -= average_reference * trials.mean(1, keepdims=True)
    with mne.use_log_level("error"):
        theirs = mne.decoding.CSP(2).fit(trials, labels).transform(trials)
    ours = np.asarray(apply_csp(fit_csp(trials, labels, 2, 2), trials))
    np.testing.assert_allclose(ours - ours.mean(0), theirs - theirs.mean(0), atol=5e-3)


def test_each_of_three_classes_gets_the_filter_of_its_source():
    trials, labels, mixing = mixed_sources(0, 3)
    assert np.abs(fit_csp(trials, labels, 3, 1)["filters"] @ mixing).argmax(1).tolist() == [0, 1, 2]


def test_filters_beyond_the_rank_give_constant_features():
    trials, labels, _ = mixed_sources(0)
    trials -= trials.mean(1, keepdims=True)
    features = apply_csp(fit_csp(trials, labels, 2, 6), trials)
    assert np.isfinite(features).all() and not features[:, -1].any()


@pytest.mark.parametrize("shrunk", [False, True])
def test_the_discriminant_is_scikit_learns(shrunk, rng):
    labels = np.minimum(np.arange(40) % 4, 2)
    features = (rng.normal(size=(40, 4)) + np.eye(4)[labels]) @ rng.normal(size=(4, 4)) + 9
    padded = np.vstack([np.eye(3)[labels], np.zeros((5, 3))])
    model = lda.fit(np.vstack([features, features[:5]]), padded, shrunk)
    ours = np.asarray(logistic.logits(model, features))
    theirs = LinearDiscriminantAnalysis().fit(features, labels)
    expected = theirs.decision_function(features)
    if shrunk:
        residuals = features - theirs.means_[labels]
        scales = residuals.std(0)
        covariance = oas(residuals / scales)[0] * scales * scales[:, None]
        weights = np.linalg.solve(covariance, theirs.means_.T)
        expected = features @ weights - np.sum(theirs.means_.T * weights, 0) / 2 + np.log(theirs.priors_)
    np.testing.assert_allclose(ours - ours[:, :1], expected - expected[:, :1], atol=1e-3)
