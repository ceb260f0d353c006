"""What earlier releases stored. Each folder under stored/ is frozen: a new format adds one, by `write`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from recordings import CHANNELS, SFREQ, study

from jaxeeg import (
    Decoder,
    Info,
    InputError,
    cohort_from_arrays,
    decoder_files,
    load_config,
    run_study,
    write_report,
)
from jaxeeg._internal import files
from jaxeeg.engine import lanes, workdir
from jaxeeg.evaluation.conditions import at_window
from jaxeeg.methods.registry import METHODS, build_method, experiment_of
from jaxeeg.settings import plain

STORED = Path(__file__).with_name("stored")
SETTINGS = {"methods": "baseline,tangent_rest", "train.epochs": 3, "restl.steps": 3, "restl.epochs": 1}

each_format = pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=lambda path: path.name)


def cohort():
    labels = np.arange(48) % 2
    rest, signals = np.random.RandomState(0).normal(size=(2, 48, 6, 64))  # a stream that NumPy never changes
    signals[labels == 1, 2] *= 3
    return cohort_from_arrays(signals, labels, np.repeat(["a", "b", "c"], 16), SFREQ, CHANNELS, rest=rest)


def write(folder):
    people = cohort()
    study("resTL", folder / "study", SETTINGS, people)
    decoder = Decoder.train(load_config("resTL", SETTINGS), "restl", people)
    decoder = decoder.adapt(people.trials.take(people.rows("c")))
    decoder.save(folder / "decoder")
    np.savetxt(folder / "scores.txt", decoder.scores(people.trials.signals[:8]), "%.7f")
    stages = {}
    for experiment in dict.fromkeys(map(experiment_of, METHODS)):
        config = plain(load_config(experiment))
        names = [name for name in METHODS if experiment_of(name) == experiment]
        stages[experiment] = {
            "config": config,
            "methods": {name: stage_names(name, config) for name in names},
        }
    (folder / "stages.json").write_text(json.dumps(stages, indent=1) + "\n")


def stage_names(name, config):
    info = Info(128.0, ("F7", "F8", "C3", "C4"), ("left", "right"), 192, 0.0, (10.0, 12.0), (0.0, 0.5))
    method = build_method(name, info, at_window(config, None))
    return " ".join(
        [stage.fingerprint for stage in method.stages] + ([method.encoder.name] if method.encoder else [])
    )


def test_the_current_formats_are_stored():
    for record, version in (
        ("study/config.json", workdir.FORMAT_VERSION),
        ("decoder/decoder.json", decoder_files.FORMAT_VERSION),
    ):
        assert version in [
            files.read_record(own / record, version)["format_version"] for own in STORED.iterdir()
        ]


@each_format
def test_a_work_folder_reports_and_goes_on_with_nothing_recomputed(folder, tmp_path, monkeypatch):
    copy = shutil.copytree(folder / "study", tmp_path / "study")
    assert len(write_report(copy).results) == 6
    monkeypatch.setattr(lanes.Program, "__call__", lambda *_: pytest.fail("Stored work was done again."))
    for name, table in zip(("results", "predictions"), study("resTL", copy, SETTINGS, cohort()), strict=True):
        before = files.read_csv(folder / "study" / f"{name}.csv")
        pd.testing.assert_frame_equal(table[before.columns], before)


def test_a_folder_keeps_the_behaviour_that_it_was_made_with(tmp_path, monkeypatch, caplog):
    """Format 1 whitened without shrinkage. Its folder is found under the name that it then had."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(lanes.Program, "__call__", lambda *_: pytest.fail("It computed."))
    copy = shutil.copytree(STORED / "format-1/study", Path("runs/resTL-0a1b2c"))
    for _ in range(2):
        (copy / "results.csv").unlink()
        assert run_study(load_config("resTL", SETTINGS), cohort=cohort()) == copy
        assert json.loads((copy / "config.json").read_text())["align"]["shrinkage"] == 0
    assert "keeps the behaviour that it was made with: align." in caplog.text
    with pytest.raises(InputError, match=r"align\.shrinkage was 0\.0 and is 0\.3"):
        run_study(load_config("resTL", SETTINGS | {"align.shrinkage": 0.3}), copy, cohort())
    with pytest.raises(
        pytest.fail.Exception, match="It computed"
    ):  # once it is finished, the new default runs
        run_study(load_config("resTL", SETTINGS), cohort=cohort())


def test_data_that_is_now_read_otherwise_is_refused_with_the_reason(tmp_path):
    copy, people = shutil.copytree(STORED / "format-1/study", tmp_path / "study"), cohort()
    people.trials.trainable[0] = False
    with pytest.raises(InputError, match=r"differs in subject a \(loading now says: A trial spans a gap\.\)"):
        run_study(load_config("resTL", SETTINGS), copy, people.with_notes(["A trial spans a gap."]))


@each_format
def test_a_decoder_gives_its_scores(folder):
    scores = Decoder.load(folder / "decoder").scores(cohort().trials.signals[:8])
    np.testing.assert_allclose(scores, np.loadtxt(folder / "scores.txt"), atol=1e-5)


@each_format
def test_stored_settings_give_the_stages_that_they_gave(folder):
    """Stored work is found by these names, so a folder that was left half done depends on them."""
    for experiment in plain(json.loads((folder / "stages.json").read_text())).values():
        for name, expected in experiment["methods"].items():
            assert stage_names(name, experiment["config"]) == expected, name
