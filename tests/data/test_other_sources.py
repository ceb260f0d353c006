"""Another lab's recordings as sources: at another rate, in another unit, with other names and channels."""

import numpy as np
import pandas as pd
import pytest
from recordings import CHANNELS, MANIFEST, as_raw, imagery, study, write_cohort, write_subject

from jaxeeg import Decoder, InputError, load_cohort, load_config, write_report
from jaxeeg.cli import main
from jaxeeg.report.ranking import finding

THEIRS = ("Fz", "F8", "c3", "Cz", "C4", "Pz")
RENAMING = "lh=left,rh=right"


def write_lab(folder, average=False, classes='rh = "T2"\nfeet = "T3"\nlh = "T1"'):
    folder.mkdir()
    (folder / "dataset.toml").write_text(
        f'files = "S{{subject}}_raw.fif"\ntrial = [0.25, 1.5]\n[classes]\n{classes}'
    )
    for subject in (1, 2):
        signals, onsets, labels = imagery(10 + subject, sfreq=128.0)
        signals += average * 40 * np.random.default_rng(subject).normal(size=signals.shape[1])
        write_subject(folder, f"{subject:02}", as_raw(100 * signals, onsets, labels, THEIRS, 128.0))
    return folder


@pytest.fixture
def keys(tmp_path):
    folders = {
        "data.root": write_cohort(tmp_path / "ours"),
        "data.other_sources": write_lab(tmp_path / "lab"),
    }
    return folders | {"data.other_classes": RENAMING, "data.band": (5, 25), "methods": "tangent_unlabelled"}


def test_rates_windows_units_classes_and_channels_are_brought_together(keys):
    cohort = load_cohort(load_config("resTL:files", keys))
    info, trials, told = cohort.info, cohort.trials, " ".join(cohort.matching)
    assert cohort.targets == ("01", "02", "03") and cohort.others == ("lab/01", "lab/02")
    assert (info.sfreq, info.start, info.duration, info.channels) == (64, 0.25, 0.75, CHANNELS[1:])
    for subject in cohort.subjects:
        rows = cohort.rows(subject)
        deviations = trials.signals[rows].std(-1)
        assert (deviations.argmax(1) == 1 + 2 * trials.labels[rows]).all() and 10 < deviations.max() < 20
    for part in ("F7 is left out", "lh as left, rh as right, and not feet", "by 0.01", "No rest is used"):
        assert part in told


def test_channels_are_interpolated_on_request(keys):
    cohort = load_cohort(load_config("resTL:files", keys | {"data.other_channels": "interpolate"}))
    assert cohort.info.channels == CHANNELS and "F7 by interpolation" in " ".join(cohort.matching)


def test_references_that_differ_are_replaced_by_the_average(keys, tmp_path):
    for lab, differs in ((keys["data.other_sources"], False), (write_lab(tmp_path / "far", True), True)):
        cohort = load_cohort(load_config("resTL:files", keys | {"data.other_sources": lab}))
        assert (np.abs(cohort.trials.signals.mean(1)).max() < 1e-3) == differs == bool(cohort.plan.reference)


@pytest.mark.long
def test_their_people_are_only_sources_and_our_labels_move_no_decision(keys, tmp_path):
    results, before = study("resTL:files", tmp_path / "run", keys | {"protocol.sources": "same,other,all"})
    assert len(results) == 9 and results["accuracy"].min() > 0.9
    caveats = " ".join(finding(write_report(tmp_path / "run")).caveats)
    assert "the people of lab alone give 100.0%, above chance" in caveats
    assert str(tmp_path) not in (tmp_path / "run/report.html").read_text()
    swapped = MANIFEST.replace("T1", "T0").replace("T2", "T1").replace("T0", "T2")
    (keys["data.root"] / "dataset.toml").write_text(swapped)
    results, after = study("resTL:files", tmp_path / "swapped", keys | {"protocol.sources": "other"})
    assert results["accuracy"].max() < 0.1
    np.testing.assert_allclose(
        before.query("variant == 'sources=other'")["score_left"], after["score_left"], atol=1e-6
    )


def test_one_person_gets_a_decoder_from_another_lab(keys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = [f"--config.{key}={str(value).strip('()')}" for key, value in keys.items()]
    alone = ["--config.data.subjects=1", "--config.protocol.sources=other"]
    assert main(["train", "--config=resTL:files", *flags, *alone, "--out=decoder"]) == 0
    assert Decoder.load("decoder").sources == ("lab/01", "lab/02")
    assert main(["adapt", "decoder", "ours/S02_raw.fif", "--out=adapted"]) == 0
    assert main(["predict", "adapted", "ours/S02_raw.fif", "--out=table.csv"]) == 0
    table = pd.read_csv("table.csv")
    assert (table["label"] == table["predicted"]).all()


def test_a_preset_stands_for_its_recordings():
    config = load_config("resTL:files", {"data.other_sources": "bciiv2a,resTL:physionet_motor@/data"})
    assert config.data.other_sources == ("moabb:BNCI2014_001", "physionet@/data")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data.other_classes": ""}, "fewer than two classes.*lab has rh, feet, lh"),
        ({"data.other_classes": "left=lh"}, "takes THEIRS=OURS"),
        ({"data.other_sources": "nowhere"}, "'nowhere', which is no folder"),
        ({"data.other_sources": "ours", "data.other_classes": ""}, "no other people"),
        ({"data.channels": "F7"}, "no channel in common"),
        ({"data.other_sources": "", "protocol.sources": "other"}, "needs other recordings"),
    ],
)
def test_what_cannot_be_matched_is_named(changes, message, keys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        study("resTL:files", tmp_path / "run", keys | changes)
