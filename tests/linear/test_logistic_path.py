import jax
import numpy as np
import pytest
import scipy.special
from sklearn.linear_model import LogisticRegression

from jaxeeg._internal.hardware import accelerator_paths
from jaxeeg.linear import logistic, logistic_path

PENALTIES = (1000.0, 100.0, 10.0, 1.0)
N_GROUPS = 3


def literal(features, labels, usages, groups):
    """Returns the best candidate's probabilities: from the model of all groups, and held out."""

    def fitted(usage, penalty):
        return LogisticRegression(tol=1e-8, max_iter=1000).fit(features, labels, usage / penalty)

    def held_out(usage, penalty):
        each = [fitted(usage * (groups != g), penalty).predict_proba(features) for g in range(N_GROUPS)]
        return np.array(each)[groups, np.arange(len(labels))]

    tried = [(usage, penalty, held_out(usage, penalty)) for penalty in PENALTIES for usage in usages]
    usage, penalty, best = max(tried, key=lambda t: usages[0] @ np.log(t[2][np.arange(len(labels)), labels]))
    assert penalty != PENALTIES[0] and usage is not usages[0], "The case must need a choice."
    return fitted(usage, penalty).predict_proba(features), best


@pytest.mark.long
@pytest.mark.parametrize(
    ("n_features", "n_classes", "accelerator"),
    [(8, 3, False), (8, 2, False), (200, 2, False), (200, 3, True), (8, 2, True)],
)
def test_validated_fits_equal_scikit_learns(n_features, n_classes, accelerator, rng, monkeypatch):
    monkeypatch.setattr(logistic_path, "_BLOCK", 50)
    labels, groups = np.arange(120) % n_classes, np.arange(120) // 6 % N_GROUPS
    features = rng.normal(size=(120, n_features)) + 0.3 * rng.normal(size=(n_classes, n_features))[labels] + 2
    weights = rng.uniform(0.5, 2, 120) * (np.arange(120) < 110)
    usages = [weights * (np.arange(120) < 50), weights]
    with accelerator_paths(accelerator):
        fit = jax.jit(lambda *inputs: logistic_path.fit_validated(*inputs, N_GROUPS, n_classes, PENALTIES))
        model, held_out = fit(features, labels, np.array(usages), groups)
    expected = literal(features, labels, usages, groups)
    for logits, theirs in zip((logistic.logits(model, features), held_out), expected, strict=True):
        np.testing.assert_allclose(scipy.special.softmax(logits, 1), theirs, atol=5e-3)


def test_features_that_separate_the_classes_widely_give_finite_fits(rng):
    labels = np.arange(120) % 2
    features = 30 * (rng.normal(size=(120, 8)) + 5 * labels[:, None])
    fit = jax.jit(logistic_path.fit_validated, static_argnums=(4, 5))
    _, held_out = fit(features, labels, np.ones((1, 120)), np.arange(120) % 3, N_GROUPS, 2)
    assert (scipy.special.softmax(held_out, 1)[np.arange(120), labels] > 0.95).all()
