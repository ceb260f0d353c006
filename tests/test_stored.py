"""What earlier releases stored. Each folder under stored/ is frozen: a new format adds one, by `write`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from recordings import CHANNELS, SFREQ, study

from jaxeeg import Decoder, InputError, cohort_from_arrays, load_config, run_study, upgrades, write_report
from jaxeeg._internal import files
from jaxeeg.cli import main
from jaxeeg.engine import waves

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


def test_the_current_format_is_stored():
    for record in ("study/config.json", "decoder/decoder.json"):
        stored = [json.loads((folder / record).read_text())["format_version"] for folder in STORED.iterdir()]
        assert upgrades.FORMAT_VERSION in stored


@pytest.mark.long
@each_format
def test_a_work_folder_reports_and_goes_on_with_nothing_recomputed(folder, tmp_path, monkeypatch):
    """Results that can be checked were made by other code, so it takes --reuse to keep those."""
    copy = shutil.copytree(folder / "study", tmp_path / "study")
    assert len(write_report(copy).results) == 6
    monkeypatch.setattr(waves.Waves, "_run", lambda *_: pytest.fail("Stored work was done again."))
    unchecked = folder.name in ("format-1", "format-2")
    assert ("cannot be checked against the code" in (copy / "report.html").read_text()) == unchecked
    for _ in range(2):
        run_study(load_config("resTL", SETTINGS), copy, cohort(), reuse=not unchecked)
        for name in ("results.csv", "predictions.csv"):
            before = files.read_csv(folder / "study" / name)
            pd.testing.assert_frame_equal(files.read_csv(copy / name)[before.columns], before)
    assert ("cannot be checked" in " ".join(write_report(copy).record["notes"])) == unchecked


def test_folders_of_all_formats_are_compared(tmp_path):
    assert (
        main(
            ["report", *(str(folder / "study") for folder in STORED.iterdir()), f"--out={tmp_path}/all.html"]
        )
        == 0
    )


def test_an_earlier_folder_computes_what_it_lacks_with_the_settings_that_it_began_with(tmp_path):
    copy, more = (
        shutil.copytree(STORED / "format-1/study", tmp_path / "old"),
        {"methods": "tangent_rest", "n_seeds": 2},
    )
    predictions = study("resTL", copy, SETTINGS | more, cohort())[1]
    assert predictions.groupby(["method", "seed"]).ngroups == 3
    fresh = study("resTL", tmp_path / "new", SETTINGS | more | {"align.shrinkage": 0}, cohort())[1]
    np.testing.assert_allclose(
        predictions.query("method == 'tangent_rest'")["score_0"], fresh["score_0"], atol=1e-3
    )


@pytest.mark.long
def test_a_folder_keeps_the_behaviour_that_it_was_made_with(tmp_path, monkeypatch, caplog):
    """Format 1 whitened without shrinkage. Its folder is found under the name that it then had."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(waves.Waves, "_run", lambda *_: pytest.fail("It computed."))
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


def test_a_folder_whose_methods_train_nothing_is_not_bound_to_a_recipe(tmp_path):
    copy = shutil.copytree(STORED / "format-2/study", tmp_path / "study")
    record = json.loads((copy / "config.json").read_text())
    (copy / "config.json").write_text(json.dumps(record | {"methods": ["tangent_rest"]}))
    assert len(study("resTL", copy, SETTINGS | {"methods": "tangent_rest"}, cohort())[0]) == 3


def test_data_that_is_now_read_otherwise_is_refused_with_the_reason(tmp_path):
    copy, people = shutil.copytree(STORED / "format-1/study", tmp_path / "study"), cohort()
    people.trials.trainable[0] = False
    with pytest.raises(InputError, match=r"differs in subject a \(loading now says: A trial spans a gap\.\)"):
        run_study(load_config("resTL", SETTINGS), copy, people.with_notes(["A trial spans a gap."]))


@each_format
def test_a_decoder_gives_its_scores(folder):
    scores = Decoder.load(folder / "decoder").scores(cohort().trials.signals[:8])
    np.testing.assert_allclose(scores, np.loadtxt(folder / "scores.txt"), atol=1e-5)


@pytest.mark.long
@each_format
def test_a_decoder_adapts_again_as_it_did(folder):
    people = cohort()
    decoder = Decoder.load(folder / "decoder").adapt(people.trials.take(people.rows("c")))
    np.testing.assert_allclose(
        decoder.scores(people.trials.signals[:8]), np.loadtxt(folder / "scores.txt"), atol=1e-3
    )


def test_what_the_released_manuals_import_is_there():
    from jaxeeg.evolution import added
    from jaxeeg.linear.eigen import eigh
    from jaxeeg.methods.interface import Access, Method, Scope, Stage, learns_in_use, streaming, trained
    from jaxeeg.methods.registry import METHODS
    from jaxeeg.settings import make_config
    from jaxeeg.training.loop import TrainSettings

    assert all((eigh, Access, Method, Scope, Stage, streaming, trained, make_config, TrainSettings))
    assert added(3).default == 3 and learns_in_use(METHODS["oacca"]) is METHODS["oacca"]
