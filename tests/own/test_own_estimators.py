"""Anything with `fit` and `predict` as a method."""

import os
import pickle

import numpy as np
import pandas as pd
import pytest
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from recordings import CHANNELS, SFREQ
from sklearn.ensemble import RandomForestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import jaxeeg
from jaxeeg import Decoder, InputError
from jaxeeg.engine import host

pytestmark = pytest.mark.usefixtures("registries")


@pytest.fixture
def cohort(rng):
    labels, signals = np.arange(90) % 3, rng.normal(size=(90, 6, 64))
    signals[np.arange(90), labels] *= 1.15
    return jaxeeg.cohort_from_arrays(signals, labels, np.repeat(["a", "b", "c"], 30), SFREQ, CHANNELS)


def predictions(folder, cohort, **keys):
    jaxeeg.run_study(jaxeeg.load_config("resTL", {"methods": "mine", **keys}), folder, cohort)
    return pd.read_csv(folder / "predictions.csv")


def test_on_the_sources_it_equals_a_plain_loop(cohort, tmp_path):
    jaxeeg.register_estimator("mine", make_pipeline(Covariances(), MDM()), access="none")
    table = predictions(tmp_path, cohort, **{"mine.mdm__metric": "logeuclid"})
    x, y = np.asarray(cohort.trials.signals, float), cohort.trials.labels
    for owner, subject in enumerate(cohort.subjects):
        tested = cohort.owners == owner
        plain = make_pipeline(Covariances(), MDM("logeuclid")).fit(x[~tested], y[~tested])
        ours = table[table["subject"] == subject].filter(regex="^score_")
        np.testing.assert_allclose(ours, plain.predict_proba(x[tested]), atol=1e-5)


def test_on_the_calibration_it_equals_a_plain_loop_over_the_folds(cohort, tmp_path):
    pipeline = make_pipeline(Covariances(), TangentSpace(), SVC())
    jaxeeg.register_estimator("mine", pipeline)
    table = predictions(tmp_path, cohort, **{"protocol.name": "folds", "protocol.folds": 3})
    for (subject, _), fold in table.groupby(["subject", "fold"]):
        person = cohort.trials.take(cohort.rows(subject))
        x, tested = np.asarray(person.signals, float), np.isin(np.arange(30), fold["trial"])
        expected = pipeline.fit(x[~tested], person.labels[~tested]).predict(x[tested])
        assert fold["predicted"].tolist() == expected.tolist()


def test_a_decoder_keeps_its_scores_and_unpickles_nothing(cohort, tmp_path, monkeypatch, registries):
    forest = make_pipeline(Covariances(), TangentSpace(), RandomForestClassifier(5))
    jaxeeg.register_estimator("mine", forest)
    person, tests = cohort.trials.take(cohort.rows("c")), cohort.trials.signals[:30]
    decoder = Decoder.train(jaxeeg.load_config("resTL"), "mine", cohort).adapt(person)
    decoder.save(tmp_path / "decoder")
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, None)
    np.testing.assert_array_equal(Decoder.load(tmp_path / "decoder").scores(tests), decoder.scores(tests))
    registries()
    with pytest.raises(InputError, match=r"needs the method mine.*--config="):
        Decoder.load(tmp_path / "decoder")


def test_it_serves_the_scikit_learn_classifier(cohort):
    pipeline = make_pipeline(Covariances(), MDM())
    jaxeeg.register_estimator("mine", pipeline)
    x, y = np.asarray(cohort.trials.signals, float), cohort.trials.labels
    ours = jaxeeg.MethodClassifier("mine", sfreq=SFREQ, channels=CHANNELS).fit(x[:60], y[:60])
    np.testing.assert_array_equal(ours.predict(x[60:]), pipeline.fit(x[:60], y[:60]).predict(x[60:]))


class Witness:
    """Its scores tell which process fitted it."""

    def fit(self, x, y):
        self.process = os.getpid()

    def predict(self, x):
        return np.zeros(len(x), int)

    def decision_function(self, x):
        return np.tile([self.process % 2**20, -1, -1], (len(x), 1))


@pytest.mark.long
def test_long_fits_go_to_other_processes(cohort, tmp_path, monkeypatch):
    monkeypatch.setattr(host, "_SECONDS_ALONE", -1)
    jaxeeg.register_estimator("mine", Witness())
    table = predictions(tmp_path, cohort, **{"protocol.name": "folds"})
    assert set(table["score_0"]) - {os.getpid() % 2**20}


def test_a_failing_estimator_shows_its_own_line_and_the_shapes(cohort, tmp_path):
    class Broken(Witness):
        def fit(self, x, y):
            return x @ np.ones(5)

    jaxeeg.register_estimator("mine", Broken(), "none")
    with pytest.raises(InputError, match=r"(?s)fitting.*60.*6.*64.*np.ones\(5\)"):
        predictions(tmp_path, cohort)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("mine", MDM), "must be an object"),
        (("mine", MDM(), "rest"), "none or labelled"),
        (("baseline", MDM()), "comes with jaxeeg"),
        (("train", MDM()), "already have"),
        (("a,b", MDM()), "must be a word"),
    ],
)
def test_what_cannot_be_registered_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        jaxeeg.register_estimator(*arguments)
