"""The Bayesian SSVEP model against planted truth and dense Gaussian formulas."""

import functools

import jax
import numpy as np
import pytest
import scipy.signal
import scipy.stats

from jaxeeg import InputError, linear
from jaxeeg.linear.ssvep.bayes import evidence, likelihood, posterior, prior, variances
from jaxeeg.linear.ssvep.bayes.design import Design

HZ, PHASES = np.arange(9, 15.0), np.arange(6) % 4 / 2
DESIGN = Design(128.0, tuple(HZ), tuple(PHASES), 18, 82, (8.0, 56.0), 2, 60.0)
TIMES, CLASSES = np.arange(DESIGN.end) / 128, np.arange(6)
MANY = np.tile(CLASSES, 100)


def responses(delay=0.13, offset=0):
    return np.sin(np.pi * (2 * (HZ[:, None] - offset) * (TIMES - delay) + PHASES[:, None]))


def record(rng, ssveps):
    """Returns three channels of coloured, mixed noise on an offset, with the ssveps in one direction."""
    noise = scipy.signal.lfilter([1], [1, -0.7], rng.normal(size=(len(ssveps), 3, DESIGN.end)))
    sources = noise + np.array([1.2, 0, 0])[:, None] * ssveps[:, None]
    return (np.array([[1, 3, 0.5], [0.5, 3, 0], [0, 2, 1]]) @ sources + 500).astype(np.float32)


@jax.jit
def gather(trials, members):
    return evidence.gather(DESIGN, DESIGN.filter(trials), members)


def gathered(trials, labels):
    """Pads to one size, so that one program serves all tests."""
    rows = np.arange(60)
    return gather(
        trials[rows % len(trials)], np.eye(6)[labels[rows % len(trials)]] * (rows < len(trials))[:, None]
    )


fit = jax.jit(functools.partial(posterior.fit, DESIGN))


@jax.jit
def decode(model, trials, end=DESIGN.end):
    return likelihood.log_probabilities(DESIGN, model, DESIGN.filter(trials), end)


def accuracy(model, trials):
    return np.mean(np.argmax(decode(model, trials), 1) == MANY)


def test_evidence_adds_over_trials_with_soft_labels(rng):
    trials, members = record(rng, responses()[MANY[:60]]), rng.dirichlet(np.ones(6), 60)
    one_by_one = [gather(trials, members * (np.arange(60) == row)[:, None]) for row in range(60)]
    for summed, whole in zip(evidence.combined(*one_by_one), gather(trials, members), strict=True):
        np.testing.assert_allclose(summed, whole, atol=1e-4 * np.abs(whole).max())


def test_whitening_gives_the_unit_innovations_of_a_regression_on_the_past(rng):
    trials = record(rng, np.zeros((60, DESIGN.end)))
    to_white = jax.jit(functools.partial(evidence.whitening, DESIGN))(gathered(trials, MANY))
    high_pass = scipy.signal.butter(2, 6, "high", fs=128, output="sos")
    low_pass = scipy.signal.butter(4, 56, "low", fs=128, output="sos")
    filtered = scipy.signal.sosfilt(np.vstack([high_pass, low_pass]), trials - trials[..., :1])
    samples = np.hstack(np.concatenate([filtered[..., 18:], filtered[..., 17:-1]], 1))
    covariance = samples @ samples.T / samples.shape[1]
    covariance += 0.2 * np.kron(np.eye(2), covariance[:3, :3])  # the white floor
    np.testing.assert_allclose(to_white.T @ covariance @ to_white, np.eye(3), atol=0.01)
    np.testing.assert_allclose(to_white.T @ covariance[:, 3:], 0, atol=0.02)


def test_the_posterior_is_that_of_the_dense_gaussian_model(rng, monkeypatch):
    """With one step of each kind, the variances are still the first guess."""
    monkeypatch.setattr(variances, "_GROUP_STEPS", 1)
    monkeypatch.setattr(variances, "_SPATIAL_STEPS", 1)
    courses, labels = rng.normal(size=(4, 3, 5)), np.array([0, 0, 2])
    trials = rng.normal(size=(3, 2, 5)) + np.array([[2], [1]]) * courses[0, labels, None]
    sums = np.tensordot(np.eye(3)[labels].T, trials, 1)
    ours = jax.jit(
        lambda: variances.fit_shared(prior.Basis(courses, np.arange(4)), np.bincount(labels), sums)
    )()

    seen, observed = courses[:, labels].reshape(4, -1), trials.swapaxes(0, 1).reshape(2, -1)
    spatial = observed @ seen.T @ seen @ observed.T / np.sum((seen @ seen.T) ** 2)
    covariance = np.kron(spatial, seen.T @ seen) + np.eye(30)
    mean = np.kron(spatial, courses.reshape(4, -1).T @ seen) @ np.linalg.solve(covariance, observed.ravel())
    np.testing.assert_allclose(
        ours.directions @ ours.templates, mean.reshape(2, 3, 5).swapaxes(0, 1), atol=1e-3
    )
    with_signal, without = (scipy.stats.multivariate_normal(cov=c) for c in (covariance, np.eye(30)))
    expected = with_signal.logpdf(observed.ravel()) - without.logpdf(observed.ravel())
    assert float(ours.log_evidence) == pytest.approx(expected, abs=1e-2)


@pytest.mark.parametrize(
    ("delay", "offset"), [(0.13, 0), (0.3, 0), (0.13, 60)], ids=["plain", "late", "beat"]
)
def test_classes_without_a_trial_get_their_templates_from_the_others(delay, offset, rng):
    ssveps, labels = responses(delay, offset), np.tile([0, 1, 3, 5], 6)
    model, source = fit(gathered(record(rng, ssveps[labels]), labels))
    right = np.argmax(decode(model, record(rng, ssveps[MANY])), 1) == MANY
    assert right[np.isin(MANY, [2, 4])].mean() > 0.9 and model.locking > 3
    assert float(source.delay) == pytest.approx(delay, abs=0.04)


def test_sources_lend_responses_that_no_harmonic_holds_and_unlike_sources_do_no_harm(rng):
    def sources_with(ssveps):
        each = [fit(gathered(record(rng, ssveps[MANY[:60]]), MANY))[1] for _ in range(3)]
        return jax.tree.map(lambda *values: np.stack(values), *each)

    shared, other = 0.5 * responses() + 0.5 * rng.normal(size=(2, 6, DESIGN.end))
    calibration, tests = gathered(record(rng, shared), CLASSES), record(rng, shared[MANY])
    alone, helped, misled = (
        accuracy(fit(calibration, sources)[0], tests)
        for sources in (None, sources_with(shared), sources_with(other))
    )
    assert helped > max(alone, misled) + 0.05 and misled > alone - 0.05


def test_free_running_flickers_are_noticed_and_decoded(rng):
    def free(labels):
        return record(
            rng, 1.5 * np.sin(2 * np.pi * (HZ[labels, None] * TIMES + rng.random((len(labels), 1))))
        )

    model = fit(gathered(free(MANY[:12]), MANY))[0]
    assert model.locking < -3 and accuracy(model, free(MANY)) > 0.7


@pytest.mark.parametrize("end", [36, 50, DESIGN.end])
def test_probabilities_hold_for_every_prefix_and_use_no_later_sample(end, rng):
    ssveps = 0.7 * responses()
    model, tests = fit(gathered(record(rng, ssveps[MANY[:18]]), MANY))[0], record(rng, ssveps[MANY])
    probabilities = np.exp(decode(model, tests, end))
    assert probabilities.max(1).mean() == pytest.approx(np.mean(probabilities.argmax(1) == MANY), abs=0.07)
    tests[..., end:] = 1e4
    np.testing.assert_allclose(np.exp(decode(model, tests, end)), probabilities, atol=1e-5)


def test_a_burst_of_noise_is_not_taken_for_certainty(rng):
    model = fit(gathered(record(rng, responses()[MANY[:18]]), MANY))[0]
    assert np.exp(decode(model, 100 * record(rng, np.zeros((600, DESIGN.end))))).max() < 0.3


@pytest.mark.parametrize("fault", ["flat channel", "average reference", "volts", "one trial", "no trial"])
def test_awkward_calibrations_give_probabilities(fault, rng):
    trials = record(rng, 2 * responses()[np.r_[CLASSES, MANY]])
    trials[:, 2] *= fault != "flat channel"
    trials -= trials.mean(1, keepdims=True) * (fault == "average reference")
    trials *= 1e-6 if fault == "volts" else 1
    weights = {"one trial": np.arange(60) == 2, "no trial": np.zeros(60)}.get(fault, np.arange(60) < 6)
    model = fit(gather(trials[:60], np.eye(6)[MANY[:60]] * weights[:, None]))[0]
    np.testing.assert_allclose(np.exp(decode(model, trials[6:])).sum(1), 1, atol=1e-4)
    assert fault == "no trial" or accuracy(model, trials[6:]) > 0.7


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"phases": [0, 1]}, "2 phases for 6 frequencies"),
        ({"latency": 2}, "samples after a latency"),
        ({"band": (70, 90)}, "the band"),
        ({"frequencies": HZ + 90}, "no stimulus is between"),
        ({"frequencies": HZ[:2]}, "labels must be from 0 to 1"),
    ],
)
def test_wrong_settings_are_named(settings, message, rng):
    with pytest.raises(InputError, match=message):
        linear.fit_ssvep_bayes(record(rng, responses()), CLASSES, 128, **{"frequencies": HZ} | settings)


def test_other_peoples_models_serve_as_sources_if_fitted_alike(rng):
    def fitted(trials, sources=(), **settings):
        return linear.fit_ssvep_bayes(trials, CLASSES, 128, HZ, PHASES, sources, **settings)

    trials = record(rng, responses())
    sources = [jax.eval_shape(fitted, trials), jax.eval_shape(fitted, trials[:, :1])]
    assert jax.eval_shape(
        linear.apply_ssvep_bayes, jax.eval_shape(fitted, trials, sources), trials
    ).shape == (6, 6)
    with pytest.raises(InputError, match="other settings"):
        fitted(trials, sources, latency=0.1)
