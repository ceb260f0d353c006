"""Selections of symbols, and the answer "nothing"."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats
from live_sessions import (
    EVOKED_MANIFEST,
    HZ,
    SSVEP_MANIFEST,
    SYMBOLS,
    flicker,
    samples_and_markers,
    spelling,
    write_lab,
)
from recordings import CHANNELS, study

from jaxeeg import Decoder, Info, InputError, load_cohort, load_config, write_report
from jaxeeg.data.folders.manifest import parse_manifest
from jaxeeg.data.preprocessing.plan import Preprocessing
from jaxeeg.data.selections import Selector
from jaxeeg.report.answers import idle_table
from jaxeeg.signal import presence

SELECTIONS = {"protocol.name": "selections", "data.band": (2, 20)}
IDLE_MANIFEST = SSVEP_MANIFEST.replace("[9, 11, 14]", "[0, 9, 11, 14]").replace(
    "[classes]", "[classes]\nrest = 0"
)


def speller_lab(folder, ending="repetitions = 6", record=spelling, count=2):
    return {"data.root": write_lab(folder, EVOKED_MANIFEST % f"{ending}\n{SYMBOLS}", record, count)}


@pytest.mark.parametrize(
    ("ending", "options"),
    [
        ("repetitions = 6", {"pause": 0}),
        ("pause = 1", {}),
        ('boundary = "next"', {"pause": 0, "boundary": True}),
    ],
)
def test_a_selection_ends_at_a_count_a_pause_or_a_marker(ending, options, tmp_path):
    keys = speller_lab(tmp_path / "lab", ending, functools.partial(spelling, **options), 1)
    cohort = load_cohort(load_config("cssstn:files", SELECTIONS | keys))
    assert np.bincount(cohort.trials.selections).tolist() == [30] * 4
    assert len(cohort.info.flashes) == 5  # a target's code is no other stimulus


@pytest.mark.parametrize("lost", [[7], range(15, 30)], ids=["a lost marker", "an early stop"])
def test_a_short_selection_shifts_no_later_one(lost, tmp_path):
    def record(seed):
        raw = spelling(seed)
        raw.annotations.delete(list(lost))
        return raw

    cohort = load_cohort(
        load_config("cssstn:files", SELECTIONS | speller_lab(tmp_path / "lab", record=record, count=1))
    )
    assert np.bincount(cohort.trials.selections).tolist() == [30 - len(lost), 30, 30, 30]
    assert any("1 of 4 selections have fewer than 30 flashes" in note for note in cohort.notes)


def test_pauses_between_repetitions_end_no_selection():
    info = Info(64.0, ("Cz",), ("nontarget", "target"), 64, repetitions=3)
    selector = Selector(Preprocessing(info, (), stimuli=(("1",), ("2",), ("3",), ("4",))))
    onsets = [3.0 * repetition + 0.1 * flash for repetition in range(6) for flash in range(4)]
    assert np.flatnonzero([selector.begins(onset) for onset in onsets]).tolist() == [0, 12]


def test_a_table_with_no_column_of_targets_is_spelt(tmp_path):
    samples, markers = samples_and_markers(spelling(0))
    codes = np.zeros(samples.shape[1])
    codes[[round(64 * onset) for onset, _ in markers]] = [int(code) % 10 for _, code in markers]
    pd.DataFrame(np.vstack([samples, codes]).T, columns=[*CHANNELS, "code"]).to_csv(
        tmp_path / "S1.csv", index=False
    )
    keys = 'files = "S{subject}.csv"\nsfreq = 64\nmarkers = "target"\nstimuli = "code"\nrepetitions = 6\n'
    (tmp_path / "dataset.toml").write_text(f"{keys}{SYMBOLS}[classes]\nnontarget = 1\ntarget = 2")
    decoder = Decoder.new(
        channels=CHANNELS, manifest=tmp_path / "dataset.toml", overrides={"data.band": (2, 20)}
    )
    table = decoder.predict(tmp_path / "S1.csv")
    assert "".join(table["predicted"])[1:] == "ade" and not "".join(table["label"])  # the first is a guess
    keys = speller_lab(tmp_path / "lab", record=lambda _: spelling(0), count=1)
    labelled = Decoder.new(
        64, CHANNELS, manifest=keys["data.root"] / "dataset.toml", overrides={"data.band": (2, 20)}
    )
    expected = labelled.predict(next(keys["data.root"].glob("*.fif")))
    np.testing.assert_allclose(table.filter(like="score"), expected.filter(like="score"), atol=0.05)


@pytest.mark.long
def test_every_kind_of_method_spells_and_the_report_has_the_curve(tmp_path):
    keys = SELECTIONS | speller_lab(tmp_path / "lab") | {"methods": "erp_speller,evoked_sources,toeplitz_lda"}
    results, predictions = study("cssstn:files", tmp_path / "run", keys | {"protocol.stop_at": 0.99})
    assert len(results) == 6 and results["itr"].min() > 20
    assert set(predictions.groupby(["method", "subject"])["predicted"].sum()) == {"fade"}
    assert predictions["trial"].tolist() == [0, 1, 2, 3] * 6
    flashes = predictions.groupby("method")["flashes"].mean()
    assert flashes["erp_speller"] < 25 and flashes["toeplitz_lda"] == 30
    write_report(tmp_path / "run")
    assert "8 of 8" in (tmp_path / "run/tables/selections.md").read_text()


def test_the_speller_never_sees_a_label(tmp_path):
    keys = SELECTIONS | speller_lab(tmp_path / "lab", count=1) | {"methods": "erp_speller"}
    cohort = load_cohort(load_config("cssstn:files", keys))
    _, before = study("cssstn:files", tmp_path / "before", keys, cohort)
    trials = dataclasses.replace(cohort.trials, labels=np.roll(cohort.trials.labels, 3))
    _, after = study("cssstn:files", tmp_path / "after", keys, dataclasses.replace(cohort, trials=trials))
    assert "".join(before["label"]) == "fade" != "".join(after["label"])
    np.testing.assert_array_equal(before.filter(like="score_"), after.filter(like="score_"))


@pytest.mark.exhaustive
def test_the_speller_meets_its_figures_on_real_recordings(real_data, tmp_path):
    keys = {"data.root": real_data / "bnci_p300/speller.toml", "protocol.name": "selections"}
    keys |= {"methods": "erp_speller", "bayes.use_sources": False, "protocol.stop_at": (0, 0.99)}
    _, predictions = study("cssstn:files", tmp_path, keys)
    predictions["right"] = predictions["label"] == predictions["predicted"]
    whole, early = (rows for _, rows in predictions.groupby("variant"))
    assert len(whole) == 30 and min(whole["right"].sum(), early["right"].sum()) >= 22
    assert early["flashes"].mean() <= 0.8 * 180 and early.loc[early["stopped"], "right"].mean() >= 0.95


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"symbols": {"a": [1, 2], "b": [2, 1]}, "pause": 1}, "'a' and 'b' have the same codes"),
        ({"symbols": {"a": 1, "b": 2, "repetitions": 5}}, "Move it above"),
        ({"repetitions": 5}, r"needs `\[symbols\]`"),
        ({"frequencies": [-1, 2]}, "or 0 for an idle class"),
    ],
)
def test_a_manifest_that_cannot_work_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        parse_manifest({"files": "{subject}", "classes": {"nontarget": 0, "target": 1}} | keys)


@pytest.mark.parametrize(("n_channels", "seconds"), [(1, 4), (8, 2), (8, 4)])
def test_without_a_response_the_surprise_is_exponential(n_channels, seconds, rng):
    sources = scipy.signal.lfilter([1], [1, -0.9], rng.normal(size=(1500, n_channels, 256 * seconds)))
    windows = (np.eye(n_channels) + 0.3 * rng.normal(size=(n_channels,) * 2)) @ sources
    surprises = presence.surprise(windows, 256, (13, 17, 21))
    assert 0.03 < np.mean(surprises > -np.log(0.05)) < 0.08
    assert scipy.stats.kstest(surprises, "expon").statistic < 0.1


@pytest.mark.long
@pytest.mark.parametrize(("protocol", "methods"), [("folds", "fbcca,etrca"), ("stream", "ssvep_online")])
def test_any_ssvep_method_can_answer_nothing(protocol, methods, tmp_path):
    record = functools.partial(flicker, stimuli=(*HZ, 0), repeats=8, size=4)
    keys = {"data.root": write_lab(tmp_path / "lab", IDLE_MANIFEST, record, 2), "data.band": (6, 45)}
    keys |= {
        "protocol.name": protocol,
        "methods": methods,
        "protocol.windows": 1.3,
        "protocol.calibration_blocks": (),
    }
    _, predictions = study("itrca:files", tmp_path / "run", keys | {"protocol.folds": 2})
    table = idle_table(write_report(tmp_path / "run"))
    assert table["false starts %"].max() < 20 and table["hits of the right class %"].min() > 90
    if protocol == "folds":
        decoder = Decoder.train(load_config("itrca:files", keys), "etrca").adapt(record(5))
        decoder.save(tmp_path / "decoder")
        before, after = (each.predict(record(6)) for each in (decoder, Decoder.load(tmp_path / "decoder")))
        assert before.equals(after) and (after["label"] == after["predicted"]).mean() > 0.9
    assert "rest" in set(predictions["predicted"])


@pytest.mark.exhaustive
def test_idleness_is_told_from_use_on_real_recordings(real_data, tmp_path):
    lab = tmp_path / "lab"
    lab.mkdir()
    for folder in (real_data / "exoskeleton").glob("subject*"):
        (lab / folder.name).symlink_to(folder)
    manifest = (real_data / "exoskeleton/dataset.toml").read_text()
    (lab / "dataset.toml").write_text(manifest.replace("[13, 21, 17]", "[13, 21, 17, 0]") + "\nrest = 1\n")
    keys = {
        "data.root": lab,
        "methods": "fbcca",
        "protocol.name": "subjects",
        "protocol.calibration_blocks": (),
    }
    study("itrca:files", tmp_path / "run", keys | {"ssvep.latency": 1, "protocol.windows": 4})
    (row,) = idle_table(write_report(tmp_path / "run")).to_dict("records")
    assert row["AUC %"] >= 88 and row["false starts %"] <= 10
