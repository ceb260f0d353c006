"""`ssvep_bayes` in studies, decoders and estimators. tests/linear/test_flicker.py has its maths."""

import jax
import numpy as np
import pytest
from recordings import study

from jaxeeg import linear
from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.estimators import MethodClassifier
from jaxeeg.report.cautions import warnings_of
from jaxeeg.report.run import read_run


@pytest.mark.long
def test_one_person_with_free_running_flickers_is_decoded_as_by_fbcca_and_warned_of(tmp_path):
    settings = {
        "methods": "fbcca,same,ssvep_bayes",
        "data.n_subjects": 1,
        "data.n_classes": 8,
        "data.phase_locked": False,
        "protocol.windows": 1.0,
        "protocol.calibration_blocks": 3,
        "protocol.calibration_fraction": (0.2, 1.0),
        "devices": 1,
    }
    results = study("itrca", tmp_path, settings)[0]
    means = results.pivot_table("accuracy", "method", "variant")
    assert (means.loc["ssvep_bayes"] > means.loc["fbcca"] - 0.03).all()
    assert means.loc["same", "fraction=1"] < means.loc["ssvep_bayes", "fraction=1"] - 0.2
    # Five trials for eight classes.
    assert np.isnan(means.loc["same", "fraction=0.2"]) and results["n_calibration"].isin([0, 5, 24]).all()
    assert any("subject 01 shows no phase locking" in text for text in warnings_of(read_run(tmp_path)))


@pytest.fixture(scope="module")
def fitted():
    cohort = load_cohort(DataSettings("simulated_ssvep", n_subjects=1, n_classes=4, n_blocks=6))
    info, trials = cohort.info, cohort.trials
    estimator = MethodClassifier(
        "ssvep_bayes", info.sfreq, info.channels, {"devices": 1}, frequencies=info.frequencies
    ).fit(trials.signals[:4], trials.labels[:4])
    return estimator, trials


def test_each_moment_is_scored_from_the_samples_so_far(fitted, rng):
    estimator, trials = fitted
    method, state = estimator.decoder_._method, estimator.decoder_._state
    seconds, scores = method.unfolding
    assert seconds[0] < 0.06 and seconds[-1] == pytest.approx(1.5 - 0.14)
    arrived = np.rint((0.14 + np.array(seconds)) * 250)
    # One copy of a trial for each moment, in which all later samples are replaced.
    later = np.arange(trials.info.n_times) >= arrived[:, None, None]
    copies = np.where(later, rng.normal(500, 100, trials.signals[4].shape), trials.signals[4])
    unfolded = np.array(jax.jit(lambda x: scores(state, method.encoder.apply(x)))(copies.astype(np.float32)))
    changed = np.abs(unfolded - unfolded[-1]).max(-1) > 1e-4
    np.testing.assert_array_equal(changed, arrived[:, None] < arrived)
    np.testing.assert_allclose(unfolded[-1, -1], estimator.decoder_.scores(trials.signals[4:6])[0], atol=1e-2)


def test_an_estimator_needs_neither_sources_nor_phases_and_its_decoder_not_every_class(fitted, rng):
    estimator, trials = fitted
    probabilities = estimator.predict_proba(trials.signals[4:])
    assert probabilities[np.arange(20), trials.labels[4:]].mean() > 0.8

    decoder = estimator.decoder_
    two_classes = np.flatnonzero(trials.labels < 2)[:4]
    signals = trials.signals[two_classes]
    signals[0] += 1e4 * rng.normal(size=signals[0].shape)  # an artefact must cost no more than its trial
    calibration = estimator._trials(signals, trials.labels[two_classes])
    scores = decoder.adapt(calibration).scores(trials.signals)
    assert decoder.calibrated and np.mean(scores.argmax(1) == trials.labels) > 0.8


@pytest.mark.long
def test_real_recordings_are_decoded_from_one_block_with_honest_probabilities(real_data, tmp_path):
    settings = {"methods": "ssvep_bayes", "protocol.windows": 0.6, "protocol.calibration_blocks": 1}
    predictions = study("itrca:files", tmp_path, settings | {"data.root": real_data / "nakanishi"})[1]
    scores, right = (
        predictions.filter(regex="^score_").to_numpy(),
        predictions["label"] == predictions["predicted"],
    )
    assert right.mean() >= 0.89 and right[scores.max(1) > np.log(0.95)].mean() >= 0.92
    assert not any("phase locking" in text for text in warnings_of(read_run(tmp_path)))

    cohort = load_cohort(DataSettings(root=str(real_data / "nakanishi")))
    own, *others = (cohort.trials.take(cohort.rows(subject)) for subject in cohort.subjects)

    def fit(trials, sources=()):
        stimuli = (cohort.info.frequencies, cohort.info.phases)
        return linear.fit_ssvep_bayes(trials.signals[..., :190], trials.labels, 256, *stimuli, sources)

    model = fit(own.take(np.flatnonzero(own.blocks == 1)), [fit(other) for other in others])
    lifted = linear.apply_ssvep_bayes(model, own.signals[own.blocks == 0, :, :190])
    np.testing.assert_allclose(np.exp(lifted), np.exp(scores[:12]), atol=1e-2)


@pytest.mark.exhaustive
def test_real_recordings_are_decoded_faster_by_stopping_when_sure(real_data, tmp_path):
    settings = {"methods": "ssvep_bayes", "protocol.windows": 1.0, "protocol.calibration_blocks": 1}
    settings |= {"protocol.stop_at": 0.99, "data.root": real_data / "nakanishi"}
    results = study("itrca:files", tmp_path, settings)[0]
    assert results["accuracy"].mean() >= 0.92 and results["itr"].mean() >= 190
