"""The SSVEP methods that learn while they are used: `ssvep_online` and `oacca`."""

import jax
import literal_ssvep as literal
import numpy as np
import pytest
import scipy.stats
from recordings import study
from streaming import accuracies_after_disturbances, check_stream, stepped

from jaxeeg import Cohort, Decoder, load_config
from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.linear.ssvep.bayes import evidence, prior, slips, zero_shot
from jaxeeg.linear.ssvep.bayes.design import Design

WINDOW, N_CLASSES = 0.4, 4
SETTINGS = {"protocol.windows": WINDOW, "ssvep.harmonics": 2, "bayes.refresh": 0, "devices": 1}


def simulated(n_subjects, n_blocks, n_classes=N_CLASSES, **settings):
    data = DataSettings(
        "simulated_ssvep", n_subjects=n_subjects, n_classes=n_classes, n_blocks=n_blocks, **settings
    )
    return load_cohort(data)


def accuracy(scores, trials):
    return np.mean(scores.argmax(1) == trials.labels)


@pytest.fixture(scope="module")
def cohort():
    return simulated(3, 4)


@pytest.fixture(scope="module")
def session():
    """Another person's trials, enough for 20 of one class before the last 100."""
    return simulated(1, 21 + 120 // N_CLASSES, seed=1).trials


@pytest.fixture(scope="module")
def trained(cohort):
    sources = Cohort.from_trials(
        (name, cohort.trials.take(cohort.rows(name))) for name in cohort.subjects[:-1]
    )
    config = load_config("itrca", SETTINGS)
    return {method: Decoder.train(config, method, sources) for method in ("ssvep_online", "oacca")}


def test_oacca_equals_the_literal_one(trained, session):
    trials = session.take(np.arange(24))
    waves = literal.references(trials.info.frequencies, trials.info.phases, round(250 * WINDOW), 250, 2)
    expected = literal.oacca(literal.bands(trials.signals, 250, WINDOW), waves)
    np.testing.assert_allclose(stepped(trained["oacca"], trials)[0], expected, atol=2e-3)


@pytest.mark.parametrize("method", [pytest.param("ssvep_online", marks=pytest.mark.exhaustive), "oacca"])
def test_scores_come_from_earlier_trials_alone_and_a_decoder_gives_them_too(method, cohort, tmp_path):
    check_stream("itrca", method, SETTINGS, cohort, tmp_path, atol=0.02)


@pytest.mark.parametrize("method", ["ssvep_online", "oacca"])
def test_trouble_does_not_cost_the_rest_of_the_session(method, trained, session):
    accuracies = accuracies_after_disturbances(trained[method], session)
    assert accuracies["none"] > 2 / N_CLASSES
    assert min(accuracies.values()) >= accuracies["none"] - 0.05, accuracies


def test_ssvep_online_starts_well_and_learns_even_after_a_flat_start_and_artefacts(trained, session, rng):
    decoder, tests = trained["ssvep_online"], session.take(np.arange(60, 100))
    unlearnt = np.stack([decoder.step(signal)[0] for signal in tests.signals])
    early = session.take(np.arange(50))
    signals = early.signals.copy()
    signals[:2] = 0
    signals[25:40] = 1e3 * rng.normal(size=signals[25:40].shape)
    for signal in signals:
        decoder = decoder.step(signal)[1]
    learnt = stepped(decoder, tests)[0]
    assert 2 / N_CLASSES < accuracy(unlearnt, tests) < accuracy(learnt, tests) - 0.05


def test_the_prior_alone_scores_as_a_gaussian_does(rng):
    design = Design(100.0, (9.0, 11.0, 14.0), (0.0, 0.5, 1.0), 10, 40, (8.0, 40.0), 2, 0.0)
    filtered = rng.normal(size=(2, 3, 31)).astype(np.float32)
    ours = jax.jit(lambda x: zero_shot.prior_scores(design, zero_shot.spans(design, None), np.eye(6, 3), x))
    courses = np.array(jax.jit(lambda: prior.prior_basis(design, 0.13, None).courses)(), float)
    kernels = 3 * 8 * 0.3 * np.einsum("fks,fkt->kst", courses, courses)
    densities = [
        scipy.stats.multivariate_normal(cov=np.eye(30) + kernel).logpdf(filtered[..., 1:]).sum(1)
        for kernel in (*kernels, 0)
    ]
    np.testing.assert_allclose(ours(filtered).T, np.array(densities[:-1]) - densities[-1], atol=1e-3)


def test_labels_that_slipped_together_or_alone_are_moved_back(rng):
    hz = np.array([12.0, 9, 11, 14, 10, 13])
    design = Design(100.0, tuple(hz), (), 10, 70, (8.0, 40.0), 2, 0.0)
    trials = np.sin(2 * np.pi * hz[:, None, None] * np.arange(61) / 100 + 1) + rng.normal(size=(6, 3, 61))

    @jax.jit
    def corrected(labels):
        members = jax.nn.one_hot(labels, 6)
        moves = slips.corrections(design, evidence.gather(design, trials, members), np.eye(6, 3))
        return (members @ moves).argmax(1)

    one_higher, swapped = [5, 4, 0, -1, 2, 3], [0, 4, 2, 3, 1, 5]
    assert corrected(np.array(one_higher)).tolist() == [0, 1, 2, 0, 4, 5]  # the fourth has no label
    assert corrected(np.array(swapped)).tolist() == corrected(np.arange(6)).tolist() == list(range(6))


@pytest.mark.exhaustive
def test_ssvep_online_is_not_trapped_by_a_latency_that_mimics_the_next_class():
    config = load_config("itrca", {"protocol.windows": 0.4, "devices": 1})
    decoder = Decoder.train(config, "ssvep_online", simulated(4, 4, 12))
    people = simulated(3, 31, 12, seed=1)
    accuracies = accuracies_after_disturbances(decoder, people.trials.take(people.rows("03")))
    assert min(accuracies.values()) >= max(0.9, accuracies["none"] - 0.05), accuracies


@pytest.mark.exhaustive
def test_real_recordings_are_decoded_with_no_labels(real_data, tmp_path):
    settings = {"protocol.name": "stream", "protocol.windows": 0.6, "data.root": real_data / "nakanishi"}
    means = study("itrca:files", tmp_path, settings)[0].groupby("method")["accuracy"].mean()
    assert means["ssvep_online"] >= 0.85 and means.idxmax() == "ssvep_online"
    assert means["oacca"] > means["fbcca"]
