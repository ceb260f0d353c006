"""Evoked responses learnt in use, against planted truth."""

import jax
import numpy as np
import pytest
import scipy.linalg
from recordings import study
from streaming import accuracies_after_disturbances, check_stream

from jaxeeg import Cohort, Decoder, InputError, load_cohort, load_config
from jaxeeg.info import Info
from jaxeeg.linear.erp.bayes import decoder as evoked_bayes
from jaxeeg.linear.erp.bayes import mixture as evoked_mixture
from jaxeeg.linear.erp.bayes import online as evoked_online
from jaxeeg.methods.registry import build_method

MEMORY = 256
LABELS = np.random.default_rng(0).choice(3, 1000, p=[0.6, 0.2, 0.2])
LAST = slice(-300, None)


def person(seed, delay=0.0, labels=LABELS):
    """Two of three classes evoke a wave each, in noise that the channels share."""
    rng = np.random.default_rng(seed)
    waves = np.exp(-0.5 * ((np.arange(16) - np.array([[4], [10]]) - delay) / 1.2) ** 2)
    patterns = rng.normal([[2, 1, -1], [0, 2, 2]], 0.2)
    responses = np.concatenate([np.zeros((1, 3, 16)), patterns[..., None] * waves[:, None]])
    noise = rng.normal(size=(len(labels), 3, 16)) + 0.5 * rng.normal(size=(len(labels), 1, 16))
    return np.float32(responses[labels] + noise)


@pytest.fixture(scope="module")
def decode():
    @jax.jit
    def start(people):
        def summarize(trials):
            return evoked_online.summarize(*evoked_bayes._observe_arrays(trials, LABELS, 3, 50))

        return evoked_online.start(jax.vmap(summarize)(people), memory=MEMORY)

    @jax.jit
    def session(state, trials):
        return jax.lax.scan(lambda state, trial: evoked_online.step(state, trial)[::-1], state, trials)

    state = start(np.stack([person(seed, delay) for seed, delay in enumerate((-0.5, 0, 0.5))]))

    def decode(trials):
        last, scores = session(state, trials)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(last))
        return np.asarray(scores)

    decode.first_model = state["model"]
    return decode


def late_accuracy(scores):
    right = scores[LAST].argmax(1) == LABELS[LAST]
    return np.mean([right[LABELS[LAST] == label].mean() for label in range(3)])


def test_a_person_who_responds_later_than_the_sources_is_learnt_without_labels(decode):
    trials = person(7, delay=1.5)
    fixed = jax.jit(evoked_bayes.apply_evoked_bayes)(decode.first_model, trials)
    assert late_accuracy(decode(trials)) > late_accuracy(np.asarray(fixed)) + 0.05


def test_trouble_within_the_memory_or_longer_than_it_does_not_last(decode):
    trials, order = person(7, delay=1.5), np.arange(len(LABELS))[:, None, None]
    usual = late_accuracy(decode(trials))
    troubles = {
        "bursts": np.where(order % 100 < 30, 100 * trials, trials),
        "overflow from the start": np.where(order < 20, 1e30 * trials, trials),
        "silence": np.where(order < 300, 0, trials),
        "one class": np.where(order < 300, person(7, 1.5, np.full(len(LABELS), 2)), trials),
        "another gain and offset": np.where(order < 300, trials, 50 * trials + 400),
    }
    for name, troubled in troubles.items():
        troubled[LAST] = trials[LAST] if name == "bursts" else troubled[LAST]
        assert late_accuracy(decode(troubled)) > usual - 0.03, name


def test_a_loud_trial_teaches_nothing(decode):
    trials, loud = person(7), np.arange(len(LABELS)) % 5 == 4
    first, second = (np.where(loud[:, None, None], 1000 * person(seed), trials) for seed in (8, 9))
    np.testing.assert_allclose(*(np.exp(decode(each))[~loud][LAST] for each in (first, second)), atol=0.1)


def test_a_channel_that_goes_flat_does_not_decide(decode):
    trials = person(7)
    trials[50:, 0] = 0
    assert late_accuracy(decode(trials)) > 0.75


def test_the_class_means_are_those_of_the_joint_normal_model(rng):
    points, members = rng.normal(size=(30, 1)), rng.dirichlet(np.ones(3), 30)
    expected, variance = rng.normal(size=(3, 1)), 0.3
    design = np.hstack([np.ones((3, 1)), np.eye(3)])  # the common part, and each class's departure
    precision = design.T * members.sum(0) @ design + scipy.linalg.block_diag(0, np.eye(3) / variance)
    pull = design.T @ members.T @ points + np.vstack([0, expected / variance])
    means = jax.jit(evoked_mixture._posterior_means)(points, members, expected, np.array([variance]))
    np.testing.assert_allclose(means, design @ np.linalg.solve(precision, pull), atol=1e-4)


@pytest.mark.parametrize("shares", [(0.1,), (1, 0), (1, -1), ((1, 2), 3)])
def test_shares_that_do_not_fit_the_classes_are_refused(shares):
    info = Info(100, ("Pz",), ("nontarget", "target"), 80)
    with pytest.raises(InputError, match=r"online\.shares .* \(nontarget, target\)"):
        build_method("evoked_online", info, {"online": {"shares": shares}})


@pytest.mark.exhaustive
def test_a_stream_is_causal_blind_to_labels_and_recovers(tmp_path):
    settings = {
        "data.n_subjects": 3,
        "data.n_trials": 210,
        "data.channels": "PO7,Oz,PO8",
        "data.causal": True,
        "report.describe": (),
    }
    cohort = load_cohort(load_config("color_transfer", settings))
    decoder = check_stream("color_transfer", "evoked_online", settings, cohort, tmp_path)
    accuracies = accuracies_after_disturbances(decoder, cohort.trials.take(cohort.rows(cohort.subjects[-1])))
    assert accuracies["none"] > 0.55
    assert min(accuracies.values()) >= accuracies["none"] - 0.05


@pytest.mark.exhaustive
def test_rare_targets_are_found_after_trouble_and_the_key_sets_their_share():
    settings = {"protocol.name": "stream", "online.shares": "10,1"}
    cohort = load_cohort(load_config("cssstn", settings | {"data.n_subjects": 4}))
    sources = Cohort.from_trials(
        (name, cohort.trials.take(cohort.rows(name))) for name in cohort.subjects[:-1]
    )
    decoder = Decoder.train(load_config("cssstn", settings), "evoked_online", sources)
    trials = cohort.trials.take(cohort.rows(cohort.subjects[-1]))
    for lead in (20, 200):
        accuracies = accuracies_after_disturbances(decoder, trials, lead)
        assert round(accuracies["none"] - min(accuracies.values()), 6) <= 0.05
    np.testing.assert_allclose(decoder._state["prior"]["shares"], [10 / 11, 1 / 11], rtol=1e-5)


@pytest.mark.exhaustive
def test_p300_sessions_are_decoded_with_no_label(real_data, tmp_path):
    settings = {"protocol.name": "stream", "data.root": str(real_data / "gtec_p300")}
    means = study("cssstn:files", tmp_path, settings)[0].groupby("method")["balanced_accuracy"].mean()
    assert means["evoked_online"] > max(0.785, means["evoked_sources"] + 0.05)
