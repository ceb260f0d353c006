import dataclasses

import jax
import numpy as np
import pytest
import pywt
import scipy.io
import skimage.transform
from recordings import study

from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.evaluation import splits
from jaxeeg.evaluation.protocols import ProtocolSettings, make_lanes
from jaxeeg.evaluation.runner import Runner
from jaxeeg.linear.jacobi import positive_eigh
from jaxeeg.methods.interface import Scope
from jaxeeg.methods.registry import build_method
from jaxeeg.methods.rsvp import ScalogramSettings
from jaxeeg.models.generator import Generator
from jaxeeg.models.scalogram_cnn import ScalogramCNN
from jaxeeg.report.page import write_report
from jaxeeg.settings import load_config, plain
from jaxeeg.signal import wavelets
from jaxeeg.training.examples import TRAIN, VALIDATE

SMALL = {
    "methods": "cnn,cnn_ensemble,cssstn,xdawn_riemann",
    "protocol.folds": 2,
    "train.epochs": 8,
    "scalogram.size": 8,
    "generator.epochs": 4,
    "generator.width": 4,
}


@pytest.fixture(scope="module")
def cohort():
    return load_cohort(DataSettings(**plain(load_config("cssstn"))["data"])).cohort


@pytest.fixture(scope="module")
def finished(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rsvp")
    study("cssstn", folder, SMALL, cohort)
    return folder, write_report(folder)


@pytest.mark.parametrize(("scales", "lowest", "highest"), [("band", 2, 30), ("authors", 7, 101.6)])
def test_scalograms_equal_pywavelets_resized(scales, lowest, highest, rng):
    x, scales = rng.normal(size=250), ScalogramSettings(scales=scales).wavelet_scales(250)
    coefficients, hz = pywt.cwt(x, scales, "morl", 1 / 250)
    np.testing.assert_allclose(hz[[-1, 0]], [lowest, highest], atol=0.05)
    np.testing.assert_allclose(
        wavelets.scalograms(x, wavelets.morlet_matrix(250, scales)), coefficients, atol=1e-4
    )
    for size in (16, 64):
        ours = wavelets.scalograms(x, wavelets.scalogram_matrix(250, scales, size))
        np.testing.assert_allclose(ours, skimage.transform.resize(coefficients, (size, size)), atol=1e-4)


@pytest.mark.parametrize("size", [2, 8, 16])
def test_jacobi_equals_lapack(size, rng):
    factors = rng.normal(size=(50, size, 2 * size)) * np.geomspace(1, 100, size)[:, None]
    matrices = np.concatenate([factors @ factors.mT, np.eye(size)[None]])
    values, vectors = jax.jit(positive_eigh)(matrices)
    np.testing.assert_allclose(np.sort(values), np.linalg.eigvalsh(matrices), rtol=1e-2)
    np.testing.assert_allclose(vectors * values[:, None] @ vectors.mT, matrices, atol=1e-5 * matrices.max())


def test_xdawn_riemann_equals_pyriemann_on_the_same_folds(cohort, finished):
    from pyriemann.estimation import XdawnCovariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    lane = make_lanes(cohort, ProtocolSettings("folds", folds=2), 0, 0)[0]
    x = cohort.trials.signals.astype(float)
    peer = make_pipeline(
        XdawnCovariances(2), TangentSpace(), LogisticRegression(class_weight="balanced", tol=1e-8)
    )
    expected = peer.fit(x[lane.calibration], cohort.trials.labels[lane.calibration]).predict_proba(
        x[lane.test]
    )
    ours = finished[1].predictions.query("method == 'xdawn_riemann' and subject == '01' and fold == 0")
    np.testing.assert_allclose(ours["score_target"], expected[:, 1], atol=5e-3)


def test_no_training_epoch_overlaps_a_test_or_validation_epoch(cohort, rng):
    def gap(rows, others):
        return np.abs(cohort.trials.onsets[rows, None] - cohort.trials.onsets[others]).min()

    for lane in make_lanes(cohort, ProtocolSettings("folds"), 0, 0):
        assert np.ptp(lane.test) == len(lane.test) - 1 and gap(lane.calibration, lane.test) == pytest.approx(
            1
        )
        roles = splits.inner_roles(cohort, lane.calibration, rng)[:, 0]
        assert gap(lane.calibration[roles == TRAIN], lane.calibration[roles == VALIDATE]) > 0.999


def test_each_loss_falls_and_the_report_shows_the_transfer(finished):
    folder, run = finished
    curves = next(arrays for method, *_, arrays in run.found("curves") if method == "cssstn")
    for term in ("loss", "style_loss", "content_loss"):
        assert curves[f"restyling/{term}"][:, -1].mean() < curves[f"restyling/{term}"][:, 0].mean()
    assert run.results.groupby("method")["auc"].mean().min() > 0.6
    assert {"gains", "restyling", "scalograms"} < {path.stem for path in (folder / "figures").iterdir()}


def test_the_classifiers_stay_frozen_while_the_generator_trains(cohort):
    method = build_method("cssstn", cohort.info, plain(load_config("cssstn", SMALL)))
    runner, lane = Runner(jax.devices()), make_lanes(cohort, ProtocolSettings("folds", folds=2), 0, 0)[0]
    fitted = runner.fit(cohort, method, lane, 0, list(Scope))
    made, golden, own = (
        runner.journal.done[fitted[s][0].name]["output"] for s in (method.final, *method.final.needs)
    )
    jax.tree.map(np.testing.assert_array_equal, made["variables"]["source"], golden["variables"])
    jax.tree.map(np.testing.assert_array_equal, made["variables"]["target"], own["variables"])
    assert made["variables"]["params"]["attention1"]["gain"] != 0


def test_a_prediction_depends_on_no_test_label_and_no_other_test_trial(cohort, finished, tmp_path):
    trials = cohort.trials.take(np.arange(len(cohort.trials)))
    trials.labels[:275] = trials.labels[:275][::-1]
    trials.signals[100:275] *= -3
    after = study("cssstn", tmp_path, SMALL, dataclasses.replace(cohort, trials=trials))[1]
    before, after = (t.query("subject == '01' and trial < 100") for t in (finished[1].predictions, after))
    assert (before["label"] != after["label"]).any()
    np.testing.assert_array_equal(before["score_target"], after["score_target"])


def test_a_named_golden_subject_is_the_only_source_and_no_target(cohort):
    lanes = make_lanes(cohort, ProtocolSettings("folds", golden="2"), 0, 0)
    assert {(lane.subject, lane.sources) for lane in lanes} == {("01", ("02",)), ("03", ("02",))}


def test_the_papers_sizes_have_the_papers_shapes_and_learn(rng):
    config, x = load_config("cssstn:tsinghua"), rng.uniform(-1, 1, (1, 64, 64, 62)).astype(np.float32)
    cnn, generator = ScalogramCNN(2, config.scalogram.width), Generator(config.generator.width)
    shapes = jax.eval_shape(lambda: cnn.init_with_output(jax.random.key(0), x, False, method="layers")[0])
    assert [shape.shape[1:] for shape in shapes] == [(32, 32, 64), (8, 8, 64), (2, 2, 64), (2,)]
    variables = jax.jit(generator.init, static_argnums=2)(jax.random.key(0), x, False)

    @jax.jit
    @jax.value_and_grad
    def error(params):
        return ((generator.apply(variables | {"params": params}, x, True, mutable=True)[0] - x) ** 2).mean()

    params, errors = variables["params"], []
    for _ in range(3):
        value, slopes = error(params)
        params = jax.tree.map(lambda p, slope: p - 0.1 * slope, params, slopes)
        errors.append(value)
    assert errors[2] < errors[1] < errors[0]


def test_tsinghua_files_are_read_by_their_layout_and_thinned(tmp_path, rng):
    places, labels = np.tile(251 + 25 * np.arange(60), (2, 1)), np.full((2, 60), 2)
    labels[:, [7, 40]] = 1
    for group in "AB":
        blocks = rng.normal(size=(2, 64, 2500))
        blocks[:, 47, places[0, [7, 40]] - 1 + 75] = 500  # Pz, 0.3 s after each target
        content = {
            "EEGdata1": blocks[0],
            "EEGdata2": blocks[1],
            "class_labels": labels,
            "trigger_positions": places,
        }
        scipy.io.savemat(tmp_path / f"sub10{group}.mat", content)
    cohort = load_cohort(
        DataSettings(**plain(load_config("cssstn:tsinghua", {"data.root": tmp_path}))["data"])
    ).cohort
    assert cohort.subjects == ("10",) and cohort.class_counts.tolist() == [[80, 8]]
    average = cohort.trials.signals[cohort.trials.labels == 1].mean(0)
    assert average.shape == (62, 250) and divmod(average.argmax(), 250) == (
        cohort.info.channels.index("Pz"),
        75,
    )
