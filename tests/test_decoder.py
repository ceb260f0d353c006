import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from recordings import CHANNELS, QUICK, as_raw, imagery, study, write_cohort
from running import split_scores
from tiers import exhaustive_but_for

from jaxeeg import Decoder, InputError, load_config
from jaxeeg.cli import main
from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.evaluation import conditions
from jaxeeg.methods.registry import METHODS, experiment_of, is_streaming
from jaxeeg.settings import plain

BRIEF = {
    "resTL": {"train.epochs": 1, "restl.steps": 3, "restl.epochs": 1, "fusion.groups": 2},
    "itrca": {"data.n_classes": 4, "protocol.windows": (0.8,), "protocol.calibration_blocks": (3,)},
    "color_emd": {"data.n_trials": 30, "protocol.task": "classes"},
    "color_transfer": {"train.epochs": 1, "transfer.epochs": 1, "model.name": "eegnet", "data.blinks": False},
    "cssstn": {"train.epochs": 1, "generator.epochs": 1, "scalogram.size": 8},
}
SCORES = ["score_left", "score_right"]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return write_cohort(tmp_path_factory.mktemp("recordings"))


@pytest.fixture(scope="module")
def trained(root):
    config = load_config("resTL:files", QUICK | {"data.root": root, "data.subjects": "01,02"})
    return Decoder.train(config, "tangent_rest")


@pytest.fixture(scope="module")
def adapted(trained, root):
    return trained.adapt(root / "S03_raw.fif")


def test_a_decoder_in_a_new_process_predicts_what_the_study_does(adapted, root, tmp_path):
    expected = study("resTL:files", tmp_path / "w", QUICK | {"data.root": root, "methods": "tangent_rest"})[1]
    adapted.save(tmp_path / "decoder")
    command = [
        Path(sys.executable).with_name("jaxeeg"),
        "predict",
        tmp_path / "decoder",
        root / "S03_raw.fif",
    ]
    subprocess.run([*command, f"--out={tmp_path}/p.csv"], check=True)
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "p.csv")[SCORES], expected.query("subject == '03'")[SCORES], atol=1e-4
    )


def test_a_file_of_a_training_subject_is_named(adapted, root, caplog):
    adapted.predict(root / "S03_raw.fif")
    assert "trained on" not in caplog.text
    adapted.predict([root / "S03_raw.fif", root / "S02_raw.fif"])
    assert "S02_raw.fif is named as a file of subject 02, whom the decoder was trained on" in caplog.text


def test_a_decoder_without_a_cohort_asks_for_all_that_it_lacks():
    with pytest.raises(InputError, match="Give --sfreq and --channels"):
        Decoder.new(frequencies=[9, 11])


def test_channel_order_spelling_and_format_change_no_label(adapted, root, tmp_path):
    signals, onsets, labels = imagery(3)
    respelt = [f"EEG {name.upper()}-Ref" for name in CHANNELS[::-1]]
    as_raw(signals[::-1], onsets, labels, respelt).export(tmp_path / "other.edf", verbose="error")
    before, after = adapted.predict(root / "S03_raw.fif"), adapted.predict(tmp_path / "other.edf")
    assert list(before["predicted"]) == list(after["predicted"]) == [("left", "right")[n] for n in labels]


def test_plain_rest_adapts_and_unlabelled_cues_are_decoded(trained, rng, caplog):
    signals, onsets, labels = imagery(4)
    decoder = trained.adapt(as_raw(5 * rng.normal(size=(6, 2000)), [], []))
    unlabelled = as_raw(signals, onsets, np.full(20, 8))
    table = decoder.predict(unlabelled, cues=["T9"])
    assert list(table["predicted"] == "right") == list(labels == 1) and set(table["label"]) == {""}
    with pytest.raises(InputError, match="Codes found: t9"):
        decoder.predict(unlabelled)
    decoder.predict(as_raw(1e6 * signals, onsets, labels))
    assert "off by a factor of 1e+06" in caplog.text


def test_saving_never_destroys_what_is_there(trained, adapted, tmp_path, monkeypatch):
    trained.save(tmp_path / "decoder")
    with pytest.raises(InputError, match="holds a decoder"):
        adapted.save(tmp_path / "decoder")
    with pytest.raises(InputError, match="holds other files"):
        adapted.save(tmp_path, overwrite=True)
    with monkeypatch.context() as patched, pytest.raises(TypeError):
        patched.setattr("jaxeeg._internal.files.write_text", None)
        adapted.save(tmp_path / "decoder", overwrite=True)
    assert not Decoder.load(tmp_path / "decoder").ready
    adapted.save(tmp_path / "decoder", overwrite=True)
    assert Decoder.load(tmp_path / "decoder").ready and [path.name for path in tmp_path.iterdir()] == [
        "decoder"
    ]


def test_misuse_gives_one_message(trained, root, tmp_path, capsys):
    trained.save(tmp_path / "raw")
    trained.save(tmp_path / "new")
    record = tmp_path / "new/decoder.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format_version": 99}))
    for arguments, named in (
        (f"predict {tmp_path}/raw {root}/S03_raw.fif", "Adapt it first"),
        (f"predict {tmp_path}/new {root}/S03_raw.fif", "Upgrade jaxeeg"),
        (f"adapt {tmp_path}/raw nowhere.edf --out={tmp_path}/x", "does not exist"),
        (f"train --config=resTL --out={tmp_path}/x", "Choose it with --method"),
    ):
        assert main(arguments.split()) == 2 and named in capsys.readouterr().err


@pytest.mark.long
@pytest.mark.parametrize(
    "method",
    exhaustive_but_for(
        ["ss_itrca", "fbcca", "emd_tree"], [name for name in METHODS if not is_streaming(name)]
    ),
)
def test_a_saved_decoder_equals_the_study(method, tmp_path):
    experiment = experiment_of(method)
    settings = BRIEF[experiment] | {"data.n_subjects": 3, "methods": method}
    config = plain(load_config(experiment, settings))
    cohort = load_cohort(DataSettings(**config["data"]))
    (condition,), _ = conditions.plan(config, cohort, [method])
    lane = next(split for split in condition.splits if split.subject == "03")
    (expected,) = split_scores(cohort, condition.method, [lane])

    Decoder.train(load_config(experiment, settings | {"data.subjects": "01,02"})).save(tmp_path / "a")
    Decoder.load(tmp_path / "a").adapt(cohort.trials.take(lane.calibration)).save(tmp_path / "b")
    scores = Decoder.load(tmp_path / "b").scores(cohort.trials.signals[lane.test])
    np.testing.assert_allclose(scores, expected, atol=1e-3)


def test_a_decoder_of_a_loaded_cohort_reads_files(root):
    config = load_config("resTL:files", QUICK | {"data.root": root, "data.subjects": "01,02"})
    decoder = Decoder.train(config, "tangent_rest", load_cohort(config))
    assert len(decoder.adapt(root / "S03_raw.fif").predict(root / "S03_raw.fif")) == 20


def test_an_online_decoder_learns_only_rest_from_a_resting_recording(root, rng):
    config = load_config("resTL:files", QUICK | {"data.root": root, "fusion.groups": 2})
    decoder = Decoder.train(config, "tangent_online").adapt(as_raw(5 * rng.normal(size=(6, 640)), [], []))
    assert (decoder.weights["rest"]["count"], decoder.weights["trials"]["count"]) == (10, 0)
    table, _ = decoder.learn(as_raw(*imagery(4)))
    assert (table["label"] == table["predicted"]).mean() > 0.9


@pytest.mark.long
def test_an_online_decoder_that_reads_no_rest_stays_as_it_is(root, rng, caplog):
    trained = Decoder.train(load_config("resTL:files", QUICK | {"data.root": root}), "evoked_online")
    decoder, trial = trained.adapt(as_raw(5 * rng.normal(size=(6, 640)), [], [])), rng.normal(size=(6, 64))
    np.testing.assert_allclose(decoder.step(trial)[0], trained.step(trial)[0])
    assert "learns from trials alone" in caplog.text


def test_advice_on_lost_channels_suits_a_decoder(adapted):
    signals, onsets, labels = imagery(3)
    with pytest.raises(InputError, match="trained again"):
        adapted.predict(as_raw(signals[:2], onsets, labels, CHANNELS[:2]))
    with pytest.raises(InputError, match="leaves no channel") as raised:
        adapted.predict(as_raw(0 * signals, onsets, labels))
    assert "data.channels" not in str(raised.value)


def test_a_decoder_and_a_study_say_what_their_scores_are(adapted, root, tmp_path, capsys):
    adapted.save(tmp_path / "decoder")
    assert json.loads((tmp_path / "decoder/decoder.json").read_text())["scores"] == "probability"
    assert main(["predict", str(tmp_path / "decoder"), str(root / "S03_raw.fif")]) == 0
    assert "Each score is a probability." in capsys.readouterr().err
    settings = BRIEF["itrca"] | {"data.n_subjects": 2, "methods": "fbcca"}
    assert set(study("itrca", tmp_path / "study", settings)[0]["scores"]) == {"margin"}


def test_a_method_brings_its_sections_into_another_experiment(root, tmp_path):
    settings = {"data.root": root, "methods": "toeplitz_lda,tangent_rest", "align.shrinkage": 0.2}
    config = load_config("itrca:files", settings)
    assert config.align.shrinkage == 0.2 and "align" not in load_config("itrca:files")
    config = load_config("cssstn:files", {"data.root": root, "data.use_rest": True, "data.sfreq": 64})
    assert "shrinkage" in Decoder.train(config, "tangent_unlabelled").config["align"]
