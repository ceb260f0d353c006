import dataclasses

import jax
import numpy as np
import pytest
from recordings import study

from jaxeeg import Decoder, linear, load_cohort, load_config
from jaxeeg.estimators import MethodClassifier

SETTINGS = {"methods": "evoked_bayes", "data.n_trials": 220}


@pytest.mark.long
def test_a_decoder_and_an_estimator_give_the_librarys_probabilities(tmp_path):
    config = load_config("cssstn", SETTINGS)
    cohort = load_cohort(config)
    signals, labels = cohort.trials.signals.reshape(3, 220, 8, -1), cohort.trials.labels.reshape(3, 220)
    names, tests = np.array(cohort.info.classes), signals[0, 150:]

    @jax.jit
    def library():
        sources = jax.vmap(lambda x, y: linear.evoked_summary(x, y, 2, 100))(signals, labels)
        bayes = linear.fit_evoked_bayes(signals[0, :110], labels[0, :110], 2, 100, sources)
        lda = linear.fit_toeplitz_lda(signals[0, :110], labels[0, :110], 2, 100)
        return linear.apply_evoked_bayes(bayes, tests), linear.apply_toeplitz_lda(lda, tests)

    bayes, lda = np.exp(library())
    Decoder.train(config, cohort=cohort).save(tmp_path / "decoder")
    decoder = Decoder.load(tmp_path / "decoder").adapt(cohort.trials.take(np.arange(110)))
    np.testing.assert_allclose(decoder.scores(tests), bayes, atol=5e-3)
    estimator = MethodClassifier("toeplitz_lda", 100).fit(signals[0, :110], names[labels[0, :110]])
    np.testing.assert_allclose(estimator.predict_proba(tests), lda, atol=5e-3)


@pytest.mark.exhaustive
def test_a_study_and_an_estimator_go_without_sources_where_there_are_none(tmp_path):
    results = study(
        "cssstn", tmp_path, {"methods": "evoked_bayes", "data.n_subjects": 1, "report.describe": ()}
    )[0]
    assert results["auc"].mean() > 0.8
    trials = load_cohort(load_config("cssstn", {"data.n_subjects": 1})).trials
    estimator = MethodClassifier("evoked_bayes", 100).fit(trials.signals[:400], trials.labels[:400])
    assert estimator.score(trials.signals[410:], trials.labels[410:]) > 0.75


@pytest.mark.exhaustive
def test_a_quarter_of_the_p300_calibration_suffices_and_shuffled_sources_do_no_harm(real_data, tmp_path, rng):
    settings = {
        "methods": "evoked_bayes,toeplitz_lda",
        "data.root": str(real_data / "gtec_p300"),
        "protocol.calibration_fraction": 0.25,
    }
    cohort = load_cohort(load_config("cssstn:files", settings))
    true = study("cssstn:files", tmp_path / "true", settings, cohort)[0]
    assert true.query("method == 'evoked_bayes'")["balanced_accuracy"].mean() > 0.835

    labels, first = cohort.trials.labels.copy(), cohort.rows(cohort.subjects[0])
    labels[first] = rng.permutation(labels[first])
    cohort = dataclasses.replace(cohort, trials=dataclasses.replace(cohort.trials, labels=labels))
    results = study("cssstn:files", tmp_path / "shuffled", settings | {"protocol.golden": "1"}, cohort)[0]
    means = results.groupby("method")["auc"].mean()
    assert means["evoked_bayes"] > means["toeplitz_lda"] - 0.02


@pytest.mark.exhaustive
def test_the_prior_pays_with_fewer_trials_than_channels(real_data, tmp_path):
    settings = {
        "methods": "evoked_bayes,toeplitz_lda",
        "data.root": str(real_data / "eegmmidb"),
        "data.trial": (0, 0.8),
        "protocol.folds": 3,
    }
    means = study("color_transfer:files", tmp_path, settings)[0].groupby("method")["auc"].mean()
    assert means["evoked_bayes"] > means["toeplitz_lda"] + 0.02
