import dataclasses

import literal_ssvep as literal
import numpy as np
import pytest
from recordings import study

from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.report.page import write_report
from jaxeeg.report.run import read_run
from jaxeeg.report.sweeps import selected_sources
from jaxeeg.settings import load_config, plain

SMALL = {
    "data.n_subjects": 4,
    "data.n_classes": 4,
    "protocol.windows": (0.8,),
    "protocol.calibration_blocks": (2,),
}


def scores_of(predictions, **wanted):
    rows = predictions.loc[(predictions[list(wanted)] == list(wanted.values())).all(axis=1)]
    return rows.sort_values(["subject", "fold", "trial"]).filter(regex="^score_").to_numpy()


@pytest.fixture(scope="module")
def cohort():
    return load_cohort(DataSettings("simulated_ssvep", n_subjects=4, n_classes=4))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ssvep")
    return folder, *study("itrca", folder, SMALL | {"protocol.calibration_blocks": (1, 2)})


@pytest.mark.parametrize("method", ["trca", "etrca", "itrca", "ss_itrca", "fbcca"])
def test_scores_equal_the_literal_ones(method, finished, cohort):
    def by_class(subject):
        own = cohort.trials.take(cohort.rows(subject))
        return np.stack([own.signals[own.labels == label] for label in range(4)])

    own, *sources = (literal.bands(by_class(subject), 250, 0.8) for subject in cohort.subjects)
    angles = (
        2 * np.pi * np.multiply.outer(np.outer(cohort.info.frequencies, range(1, 6)), np.arange(200) / 250)
    )
    waves = np.concatenate([np.sin(angles), np.cos(angles)], 1)
    tests = own[:, cohort.trials.labels[:4], 0]
    expected = literal.scores(method, tests, own[:, :, 1:3], sources, waves - waves.mean(-1, keepdims=True))
    ours = scores_of(finished[2], method=method, subject="01", fold=0, calibration_blocks=2)
    np.testing.assert_allclose(ours, expected, atol=5e-3)


def test_every_method_decodes_and_those_that_need_two_blocks_are_skipped_at_one(finished):
    folder, results, _ = finished
    means = results.pivot_table("accuracy", "method", "calibration_blocks")
    assert set(means.index) == set(load_config("itrca").methods) and means[2].min() > 0.4
    assert set(means.index[means[1].isna()]) == {"trca", "itrca", "ss_itrca", "etrca", "tdca"}
    write_report(folder)
    page = (folder / "report.html").read_text()
    assert all(part in page for part in ("Skipped trca", "ITR by", "ANOVA", "Sources selected", "Harabasz"))


def test_the_threshold_spans_itrca_to_trca(finished, tmp_path):
    swept = {"methods": "ss_itrca", "selection.threshold": (0, 1), "selection.trigger": 0}
    predictions = study("itrca", tmp_path, SMALL | swept)[1]
    for variant, method in (("threshold=0", "itrca"), ("threshold=1", "trca")):
        expected = scores_of(finished[2], method=method, calibration_blocks=2)
        np.testing.assert_allclose(scores_of(predictions, variant=variant), expected, atol=1e-5)
    (block,) = selected_sources(read_run(tmp_path))
    assert block.table.iloc[:, 1:].to_numpy().tolist() == [[3, 0]] * 5


@pytest.mark.parametrize("figure", range(4, 10))
def test_a_figures_preset_is_the_same_for_all_recordings(figure):
    ours, public = (plain(load_config(f"itrca:{name}_figure{figure}")) for name in ("files", "beta"))
    assert (ours["ssvep"], ours["methods"]) == (public["ssvep"], public["methods"])


def test_scale_sign_source_order_and_later_samples_change_no_score(finished, cohort, tmp_path):
    signals = cohort.trials.signals * np.array([-1e-5, 1e3, -1, 7], np.float32)[cohort.owners, None, None]
    signals[..., round(0.94 * 250) :] = 1e6
    trials = dataclasses.replace(cohort.trials, signals=signals)
    changed = cohort.from_trials((name, trials.take(cohort.rows(name))) for name in cohort.subjects[::-1])
    methods = ("trca", "itrca", "ss_itrca", "etrca", "lst", "stcca", "fusion")
    predictions = study("itrca", tmp_path, SMALL | {"methods": methods}, changed)[1]
    for method in methods:
        expected = scores_of(finished[2], method=method, calibration_blocks=2)
        np.testing.assert_allclose(scores_of(predictions, method=method), expected, atol=5e-3)


@pytest.mark.long
def test_real_recordings_give_the_reference_scores_and_scipys_predictions(real_data, tmp_path):
    reference = {"trca": 67.1, "itrca": 78.3, "ss_itrca": 79.3, "etrca": 89.3}
    root = real_data / "nakanishi"
    swept = {"methods": tuple(reference), "protocol.windows": (0.6,), "protocol.calibration_blocks": (2,)}
    results, predictions = study("itrca:files", tmp_path, swept | {"data.root": root})
    assert dict(100 * results.groupby("method")["accuracy"].mean()) == pytest.approx(reference, abs=2.5)
    real = load_cohort(DataSettings(root=str(root)))
    people = [real.trials.take(real.rows(subject)) for subject in real.subjects]
    banded = [
        literal.bands(np.stack([p.signals[p.labels == k] for k in range(12)]), 256, 0.6) for p in people
    ]
    for method in reference:
        expected = [
            literal.scores(
                method,
                own[:, p.labels[p.blocks == 0], 0],
                own[:, :, 1:3],
                [s for s in banded if s is not own],
            )
            for p, own in zip(people, banded, strict=True)
        ]
        agreement = np.concatenate(expected).argmax(1) == scores_of(
            predictions, method=method, fold=0
        ).argmax(1)
        assert agreement.mean() >= 0.99
