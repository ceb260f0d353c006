"""The discriminants of evoked responses, against dense matrices and planted truth."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from scipy.special import log_softmax, softmax
from scipy.stats import multivariate_normal

from jaxeeg import InputError, linear
from jaxeeg.linear.erp import discriminant as evoked
from jaxeeg.linear.erp import toeplitz
from jaxeeg.linear.erp.bayes import decoder as evoked_bayes
from jaxeeg.linear.erp.bayes import prior as evoked_prior
from jaxeeg.linear.erp.discriminant import Statistics

CHANNELS, BINS, SFREQ = 4, 20, 50
LABELS = np.resize([0, 0, 1, 0, 2, 1], 600)
CALIBRATION = 36

fit_bayes = jax.jit(linear.fit_evoked_bayes, static_argnums=(2, 3))
fit_lda = jax.jit(linear.fit_toeplitz_lda, static_argnums=(2, 3))
summarize = jax.jit(jax.vmap(lambda trials, labels: linear.evoked_summary(trials, labels, 3, SFREQ)))
statistics, posterior = jax.jit(Statistics.of), jax.jit(evoked_bayes.posterior)
scores = jax.jit(linear.apply_evoked_bayes)


def person(seed):
    """Two classes evoke a component each, whose latency and pattern vary a little, in coloured noise."""
    rng = np.random.default_rng(seed)
    courses = np.exp(-0.5 * ((np.arange(BINS) - rng.normal([[6], [12]], 0.5)) / 1.5) ** 2)
    patterns = rng.normal([[1, 1, 0, -1], [0, 1, 1, 1]], 0.2)
    responses = np.concatenate([np.zeros((1, CHANNELS, BINS)), patterns[..., None] * courses[:, None]])
    sources = scipy.signal.lfilter([1], [1, -0.6], rng.normal(size=(len(LABELS), CHANNELS, 2 * BINS)))
    noise = (np.eye(CHANNELS) + 0.3 * rng.normal(size=(CHANNELS, CHANNELS))) @ sources[..., BINS:]
    return np.float32(1.3 * responses[LABELS] + noise + 0.5 * np.roll(noise, (1, 1), (1, 2)))


PEOPLE = np.stack([person(seed) for seed in range(10)])
TARGETS, SOURCES = PEOPLE[:6], PEOPLE[6:]


@pytest.fixture(scope="module")
def sources():
    return summarize(SOURCES, np.tile(LABELS, (4, 1)))


def accuracy(fit, *more, targets=TARGETS):
    hits = [
        np.asarray(scores(fit(x[:CALIBRATION], LABELS[:CALIBRATION], 3, SFREQ, *more), x)).argmax(1) == LABELS
        for x in targets
    ]
    held_out = np.mean(hits, 0)[CALIBRATION:]
    return np.mean([held_out[LABELS[CALIBRATION:] == label].mean() for label in range(3)])


def flat(x):
    """With the channel varying fastest."""
    return np.float64(x).swapaxes(-1, -2).reshape(len(x), -1)


def stationary(covariance):
    """Replaces each block by the sum of the blocks at its lag, over the number of samples."""
    blocks = covariance.reshape(BINS, CHANNELS, BINS, CHANNELS)
    return np.block([[np.trace(blocks, j - i, 0, 2) / BINS for j in range(BINS)] for i in range(BINS)])


def class_means(x, labels):
    return np.stack([x[labels == label].mean(0) for label in range(3)])


def test_toeplitz_lda_equals_the_published_recipe():
    trials, labels, n = TARGETS[0, :CALIBRATION], LABELS[:CALIBRATION], CALIBRATION
    model = fit_lda(trials, labels, 3, SFREQ)
    x = flat(evoked.features(model["scaling"], trials))
    means = class_means(x, labels)
    deviations = (x - means[labels]).std(0)
    z = ((x - means[labels]) / deviations).T
    scatter = z @ z.T
    target = np.diag(scatter).mean() * np.eye(len(z))
    gamma = n * np.sum((z**2 @ z.T**2 - scatter**2 / n) / (n - 1)) / np.sum((scatter - target) ** 2)
    covariance = np.outer(deviations, deviations) * (gamma * target + (1 - gamma) * scatter) / (n - 3)
    weights = np.linalg.solve(stationary(covariance), means.T)
    expected = log_softmax(x @ weights - np.sum(means.T * weights, 0) / 2, 1)
    assert 0.05 < gamma < 0.95
    np.testing.assert_allclose(linear.apply_toeplitz_lda(model, trials), expected, atol=0.03, rtol=0.01)


def test_the_posterior_equals_dense_gaussian_conditioning(sources):
    trials, labels = TARGETS[0, :CALIBRATION], LABELS[:CALIBRATION]
    prior = jax.jit(evoked_prior.prior_from)(sources)
    model = posterior(prior, statistics(trials, np.eye(3, dtype=np.float32)[labels]))

    x, counts = flat(trials), np.bincount(labels)
    means, shrinkage = class_means(x, labels), float(model["constants"]["shrinkage"])
    raw = stationary((x - means[labels]).T @ (x - means[labels]) / (len(x) - 3))
    noise = (1 - shrinkage) * raw + shrinkage * np.diag(np.diag(raw))
    contrasts = scipy.linalg.null_space(np.ones((1, 3))).T
    remaining = np.trace(np.linalg.solve(noise, raw)) / len(raw)
    error = np.kron(contrasts / counts @ contrasts.T, remaining * noise)
    observed, expected = (contrasts @ means).ravel(), (contrasts @ flat(prior.mean)).ravel()
    centre, factors = float(prior.gain) * expected, flat(prior.factors)
    evidence, estimates = [], []
    for spread, novelty in itertools.product(2.0 ** np.arange(-8, 4), 2.0 ** np.arange(-3, 13)):
        kernel = np.kron(np.eye(2), spread * factors.T @ factors + novelty * noise / len(noise))
        kernel += float(prior.gain_variance) * np.outer(expected, expected)
        root = np.linalg.cholesky(kernel + error)
        white = scipy.linalg.solve_triangular(root, observed - centre, lower=True)
        evidence.append(-white @ white / 2 - np.log(np.diag(root)).sum() - (np.log(spread) / 1.5) ** 2 / 2)
        estimates.append(centre + kernel @ scipy.linalg.cho_solve((root, True), observed - centre))
    responses = contrasts.T @ (softmax(evidence) @ estimates).reshape(2, -1)
    templates = responses + counts @ (means - responses) / len(x)
    literal = np.stack([multivariate_normal(template, noise).logpdf(x) for template in templates], 1)
    ours = x @ flat(model["weights"]).T + np.asarray(model["bias"])
    np.testing.assert_allclose(log_softmax(ours, 1), log_softmax(literal, 1), atol=0.02, rtol=0.01)


def test_the_prior_pays_and_useless_sources_cost_nothing(sources, rng):
    lda = accuracy(fit_lda)
    shuffled = summarize(SOURCES, rng.permuted(np.tile(LABELS, (4, 1)), axis=1))
    unrelated = summarize(
        SOURCES[:, :, ::-1, ::-1] * np.float32([1, -1, 1, -1])[:, None], np.tile(LABELS, (4, 1))
    )
    useless = [accuracy(fit_bayes, others) for others in (shuffled, unrelated, None)]
    assert accuracy(fit_bayes, sources) > max(useless) + 0.03
    assert min(useless) > lda - 0.01


def test_sources_count_as_far_as_they_predict_each_other(sources, rng):
    prior_from = jax.jit(evoked_prior.prior_from)
    shuffled = summarize(SOURCES, rng.permuted(np.tile(LABELS, (4, 1)), axis=1))
    assert prior_from(sources).gain > 0.7 and abs(prior_from(shuffled).gain) < 0.35
    repeated = summarize(SOURCES[:, :150].repeat(4, 1), np.tile(LABELS[:150].repeat(4), (4, 1)))
    assert prior_from(repeated).redundancy / prior_from(sources).redundancy == pytest.approx(4, rel=0.4)


def test_statistics_add_up_a_trial_at_a_time_with_soft_labels(sources, rng):
    trials, members = TARGETS[0, :CALIBRATION], np.float32(rng.dirichlet(np.ones(3), CALIBRATION))
    seen = nothing = statistics(trials[:1], 0 * members[:1])
    for row in range(CALIBRATION):
        seen = jax.tree.map(np.add, seen, statistics(trials[row, None], members[row, None]))
    residuals = flat(trials)[:, None] - members.T @ flat(trials) / members.sum(0)[:, None]
    scatter = np.einsum("nk,nki,nkj->ij", members, residuals, residuals) / (CALIBRATION - 3)
    lags = stationary(scatter)[:CHANNELS].reshape(CHANNELS, BINS, CHANNELS).swapaxes(0, 1)
    np.testing.assert_allclose(jax.jit(Statistics.noise)(seen), lags, atol=1e-4)

    prior = jax.jit(evoked_prior.prior_from)(sources)
    beforehand = flat(posterior(prior, nothing)["weights"]).ravel()
    assert np.corrcoef(beforehand, flat(prior.mean).ravel())[0, 1] > 0.99


@pytest.mark.parametrize("fault", ["flat", "average reference", "volts", "spike"])
def test_a_faulty_recording_is_still_decoded(sources, fault):
    targets = TARGETS.copy()
    if fault == "flat":
        targets[:, :, 2] = 7
    elif fault == "average reference":
        targets -= targets.mean(2, keepdims=True)
    elif fault == "volts":
        targets *= 1e-6
    else:
        targets[:, 3, :, 5] += 100
    allowed = 0.15 if fault in ("flat", "average reference") else 0.02  # those lose part of the response
    assert accuracy(fit_bayes, sources, targets=targets) > accuracy(fit_bayes, sources) - allowed


def test_the_solver_holds_on_64_correlated_channels_without_their_dense_covariance(rng):
    mixing = rng.normal(size=(64, 64)) * np.geomspace(1, 0.01, 64)
    trials = np.float32(mixing @ scipy.signal.lfilter([1], [1, -0.9], rng.normal(size=(30, 64, 16))))
    lags, rows = jax.jit(toeplitz.lagged_products)(trials, np.ones(30)) / (30 * 16), trials[:2]
    solved = np.float64(jax.jit(toeplitz.solve)(lags, toeplitz.LEAST_SHRINKAGE, rows)[0])
    lags = np.float64(lags)
    dense = np.block([[lags[j - i] if j >= i else lags[i - j].T for j in range(16)] for i in range(16)])
    dense += toeplitz.LEAST_SHRINKAGE * (np.diag(np.diag(dense)) - dense)
    expected = np.linalg.solve(dense, flat(rows).T).T
    assert np.linalg.norm(flat(solved) - expected) < 0.02 * np.linalg.norm(expected)

    program = jax.make_jaxpr(toeplitz.solve)(jnp.zeros((50, 64, 64)), 0.1, jnp.zeros((4, 64, 50)))
    assert "3200,3200" not in str(program)


def test_wrong_arrays_are_refused(sources):
    with pytest.raises(InputError, match=r"sources.*channel=3"):
        fit_bayes(TARGETS[0, :, :3], LABELS, 3, SFREQ, sources)
    with pytest.raises(InputError, match="time=20"):
        scores(fit_lda(TARGETS[0, :CALIBRATION], LABELS[:CALIBRATION], 3, SFREQ), TARGETS[0, :, :, :9])
