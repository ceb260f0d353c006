import json

import numpy as np
import pandas as pd
import pytest
from recordings import QUICK, as_raw, imagery, study, write_cohort, write_subject

from jaxeeg.cli import main
from jaxeeg.methods.interface import Access
from jaxeeg.methods.registry import METHODS, example_of, experiment_of, is_streaming
from jaxeeg.report.page import write_report

SETTINGS = QUICK | {
    "train.epochs": 12,
    "train.batch_size": 8,
    "train.learning_rate": 5e-3,
    "fusion.groups": 2,
}
METHOD_NAMES = tuple(name for name in METHODS if experiment_of(name) == "resTL" and not is_streaming(name))
METHOD_NAMES = tuple(name for name in METHOD_NAMES if example_of(name).access is not Access.LABELLED)
SLOWEST = ("min2net", "jeon")
OTHERS = tuple(name for name in METHOD_NAMES if name not in SLOWEST)

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    root = write_cohort(tmp_path_factory.mktemp("recordings"))
    folder = tmp_path_factory.mktemp("work")
    return folder, *study("resTL:files", folder, SETTINGS | {"data.root": root, "methods": OTHERS})


def test_networks_find_the_planted_rhythm_and_the_ocular_control_does_not(finished):
    scores = finished[1].groupby("method")["accuracy"].mean()
    assert set(scores.index) == set(OTHERS)
    assert scores.drop("ocular").min() > 0.8 > scores["ocular"]


def assert_blind_to_labels(methods, predictions, folder):
    root = write_cohort(folder / "swapped")
    signals, onsets, labels = imagery(2)
    write_subject(root, "02", as_raw(signals, onsets, 1 - labels))
    swapped = study("resTL:files", folder / "again", SETTINGS | {"data.root": root, "methods": methods})[1]
    before, after = (table[table["subject"] == "02"] for table in (predictions, swapped))
    assert (before["label"] != after["label"]).all()
    pd.testing.assert_frame_equal(before.drop(columns="label"), after.drop(columns="label"), check_exact=True)
    assert not np.allclose(predictions["score_left"], swapped["score_left"])


def test_swapping_a_subjects_labels_changes_none_of_their_predictions(finished, tmp_path):
    assert_blind_to_labels(OTHERS, finished[2], tmp_path)


@pytest.mark.exhaustive
def test_the_slowest_networks_find_the_rhythm_too_and_see_no_test_label(tmp_path):
    settings = SETTINGS | {"data.root": write_cohort(tmp_path / "recordings"), "methods": SLOWEST}
    results, predictions = study("resTL:files", tmp_path / "work", settings)
    assert results.groupby("method")["accuracy"].mean().min() > 0.8
    assert_blind_to_labels(SLOWEST, predictions, tmp_path)


def test_the_work_folder_holds_what_it_promises(finished):
    folder, results, predictions = finished
    write_report(folder)
    assert " ".join(results.columns).startswith(
        "dataset method variant access subject session fold seed window_s calibration_blocks "
        "n_calibration n_test accuracy balanced_accuracy"
    )
    assert " ".join(predictions.columns) == (
        "method variant subject session fold seed window_s calibration_blocks trial label predicted "
        "score_left score_right"
    )
    row = results.set_index(["method", "subject"]).loc["restl", "01"]
    own = predictions.query("method == 'restl' and subject == '01'")
    assert (row["access"], row["n_calibration"], list(own["trial"])) == ("rest", 20, list(range(20)))
    assert row["accuracy"] == pytest.approx((own["label"] == own["predicted"]).mean())
    assert {"format_version", "versions", "fingerprint", "train"} < set(
        json.loads((folder / "config.json").read_text())
    )
    page = (folder / "report.html").read_text()
    assert "Wilcoxon" in page and "http" not in page.split("base64")[0]
    assert page.count("data:image/png") == len(list((folder / "figures").glob("*.png"))) >= 4


def test_rest_statistics_change_the_shared_network(finished):
    scores = finished[2].pivot_table("score_left", ["subject", "trial"], "method")
    assert not np.allclose(scores["rest_statistics"], scores["disentangled"])


def test_the_report_warns_when_the_eyes_give_the_label_away(tmp_path, capsys):
    root = write_cohort(tmp_path / "recordings")
    for subject in (1, 2, 3):
        signals, onsets, labels = imagery(subject)
        for onset, label in zip(onsets, labels, strict=True):
            signals[label, round(onset * 64) + 16 :][:24] += 60
        write_subject(root, f"{subject:02}", as_raw(signals, onsets, labels))
    flags = [f"--config.{key}={value}" for key, value in (SETTINGS | {"data.root": root}).items()]
    assert (
        main(
            [
                "run",
                "--config=resTL:files",
                "--config.methods=baseline,ocular",
                f"--workdir={tmp_path}/w",
                *flags,
            ]
        )
        == 0
    )
    assert "Eye movements may explain" in capsys.readouterr().out
    assert "Eye movements may explain" in (tmp_path / "w/report.html").read_text()
