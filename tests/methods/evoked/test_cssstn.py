import dataclasses

import jax
import numpy as np
import pytest
from recordings import study
from running import stage_outputs

from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.engine.inputs import inner_roles
from jaxeeg.evaluation.protocols import ProtocolSettings, make_splits
from jaxeeg.methods.registry import build_method
from jaxeeg.report.page import write_report
from jaxeeg.settings import load_config, plain
from jaxeeg.training.examples import TRAIN, VALIDATE

SMALL = {
    "methods": "cnn,cnn_ensemble,cssstn,xdawn_riemann,xdawn_mdm",
    "protocol.folds": 2,
    "train.epochs": 8,
    "scalogram.size": 8,
    "generator.epochs": 10,
    "generator.width": 4,
    "vote.validated": False,
}


@pytest.fixture(scope="module")
def cohort():
    return load_cohort(DataSettings(**plain(load_config("cssstn"))["data"]))


@pytest.fixture(scope="module")
def finished(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rsvp")
    study("cssstn", folder, SMALL, cohort)
    return folder, write_report(folder)


@pytest.mark.long
@pytest.mark.parametrize("name", ["xdawn_riemann", "xdawn_mdm"])
def test_the_xdawn_decoders_equal_pyriemann_on_the_same_folds(cohort, finished, name):
    from pyriemann.classification import MDM
    from pyriemann.estimation import XdawnCovariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    split = make_splits(cohort, ProtocolSettings("folds", folds=2), 0, 0)[0]
    x = cohort.trials.signals.astype(float)
    regression = [TangentSpace(), LogisticRegression(class_weight="balanced", tol=1e-8)]
    peer = make_pipeline(XdawnCovariances(2), *(regression if name == "xdawn_riemann" else [MDM()]))
    expected = peer.fit(x[split.calibration], cohort.trials.labels[split.calibration]).predict_proba(
        x[split.test]
    )
    ours = finished[1].predictions.query("method == @name and subject == '01' and fold == 0")
    np.testing.assert_allclose(ours["score_target"], expected[:, 1], atol=5e-3)


def test_no_training_epoch_overlaps_a_test_or_validation_epoch(cohort, rng):
    def gap(rows, others):
        return np.abs(cohort.trials.onsets[rows, None] - cohort.trials.onsets[others]).min()

    for split in make_splits(cohort, ProtocolSettings("folds"), 0, 0):
        assert np.ptp(split.test) == len(split.test) - 1 and gap(
            split.calibration, split.test
        ) == pytest.approx(1)
        roles = inner_roles(cohort, split.calibration, rng)[:, 0]
        assert gap(split.calibration[roles == TRAIN], split.calibration[roles == VALIDATE]) > 0.999


@pytest.mark.long
def test_each_loss_falls_and_the_report_shows_the_transfer(finished):
    folder, run = finished
    curves = next(arrays for method, *_, arrays in run.diagnostics_of("curves") if method == "cssstn")
    for term in ("loss", "style_loss", "content_loss"):
        assert curves[f"restyling/{term}"][:, -1].mean() < curves[f"restyling/{term}"][:, 0].mean()
    assert run.results.groupby("method")["auc"].mean().min() > 0.6
    assert {"gains", "restyling", "scalograms"} < {path.stem for path in (folder / "figures").iterdir()}


@pytest.mark.long
def test_the_golden_subject_decodes_restyled_trials_and_adds_that_vote(finished):
    from sklearn.metrics import roc_auc_score

    rows = finished[1].predictions.query("subject != '02'")  # who is simulated with a faint response
    rows = rows.assign(odds=np.log(rows["score_target"] / rows["score_nontarget"]))
    odds = rows.pivot_table("odds", ["subject", "fold", "trial", "label"], "method").reset_index()
    odds["vote"] = odds["cssstn"] - odds["cnn"]
    splits = [split for _, split in odds.groupby(["subject", "fold"])]
    assert odds["vote"].std() > 0.1
    # Guessing gives 0.5 ± 0.03, and rounding moves so short a training by some hundredths.
    assert np.mean([roc_auc_score(split["label"] == "target", split["vote"]) for split in splits]) > 0.55
    assert (odds["cssstn"] - odds["cnn_ensemble"]).abs().mean() > 0.1


@pytest.mark.long
@pytest.mark.parametrize("name", ["ssstn", pytest.param("stnn", marks=pytest.mark.exhaustive)])
def test_the_classifiers_stay_frozen_while_the_generator_learns(cohort, name):
    method = build_method(name, cohort.info, plain(load_config("cssstn", SMALL | {"vote.validated": True})))
    (restyling,) = method.final.needs
    split = make_splits(cohort, ProtocolSettings("folds", folds=2), 0, 0)[0]
    decided, made, golden, own = map(
        stage_outputs(cohort, method, split).get, (method.final, restyling, *restyling.needs)
    )
    jax.tree.map(np.testing.assert_array_equal, made["variables"]["source"], golden["variables"])
    jax.tree.map(np.testing.assert_array_equal, made["variables"]["target"], own["variables"])
    assert made["variables"]["params"]["attention1"]["gain"] != 0
    assert ("squeeze" in own["variables"]["params"]) == (name == "ssstn")
    style_loss = made["diagnostics"]["curves"]["style_loss"]
    assert style_loss[-1] < style_loss[0]

    held_out = split.calibration[inner_roles(cohort, split.calibration, None)[:, 0] == VALIDATE]
    chances = jax.jit(method.predict)(decided, cohort.trials.signals[held_out])
    odds, labels = np.log(chances[:, 1] / chances[:, 0]), cohort.trials.labels[held_out]
    assert odds[labels == 1].mean() == pytest.approx(-odds[labels == 0].mean(), abs=1e-3)


@pytest.mark.long
def test_a_prediction_depends_on_no_test_label_and_no_other_test_trial(cohort, finished, tmp_path):
    trials = cohort.trials.take(np.arange(len(cohort.trials)))
    trials.labels[:275] = trials.labels[:275][::-1]
    trials.signals[100:275] *= -3
    after = study("cssstn", tmp_path, SMALL, dataclasses.replace(cohort, trials=trials))[1]
    before, after = (t.query("subject == '01' and trial < 100") for t in (finished[1].predictions, after))
    assert (before["label"] != after["label"]).any()
    np.testing.assert_array_equal(before["score_target"], after["score_target"])


def test_a_named_golden_subject_is_the_only_source_and_no_target(cohort):
    splits = make_splits(cohort, ProtocolSettings("folds", golden="2"), 0, 0)
    assert {(split.subject, split.sources) for split in splits} == {("01", ("02",)), ("03", ("02",))}
