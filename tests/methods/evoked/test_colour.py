import dataclasses

import numpy as np
import pytest
import scipy.stats
from recordings import study

from jaxeeg.data import splits
from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.evaluation.contrasts import against_rest
from jaxeeg.evaluation.protocols import ProtocolSettings, make_splits
from jaxeeg.methods.evoked import color_transfer
from jaxeeg.methods.registry import methods_of
from jaxeeg.report import evoked
from jaxeeg.report.page import write_report
from jaxeeg.settings import load_config, plain

TRANSFER = {
    "data.n_subjects": 4,
    "data.channels": "Fz,C3,C4,Pz,PO7,Oz",
    "data.sfreq": 64,
    "data.blinks": False,
    "protocol.folds": 2,
    "model.name": "eegnet",
    "train.epochs": 12,
    "train.drops": (),
    "train.learning_rate": 1e-2,
    "transfer.epochs": 4,
    "transfer.n_sources": 2,
    "methods": "augmented,zero_shot,transfer_augmented",
}
EMD = {"data.n_subjects": 2, "data.n_trials": 60, "protocol.folds": 2}


def simulated(spec, overrides):
    return load_cohort(DataSettings(**plain(load_config(spec, overrides))["data"]))


def changed(cohort, **arrays):
    return dataclasses.replace(cohort, trials=dataclasses.replace(cohort.trials, **arrays))


@pytest.fixture(scope="module")
def cohort():
    """Subject 04 is wired backwards, and so resembles nobody."""
    cohort = simulated("color_transfer", TRANSFER)
    return changed(
        cohort, signals=cohort.trials.signals * np.float32([1, 1, 1, -1])[cohort.owners, None, None]
    )


@pytest.fixture(scope="module")
def finished(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("colour")
    study("color_transfer", folder, TRANSFER, cohort)
    return folder, write_report(folder)


@pytest.mark.long
def test_transfer_decodes_from_the_typical_sources(finished):
    folder, run = finished
    means = run.results.query("subject != '04'").groupby("method")["accuracy"].mean()
    assert means.drop("augmented").min() > 0.48
    _, _, subjects, arrays = next(run.diagnostics_of("sources"))
    assert arrays["ranking/chosen"][subjects != "04"].tolist() == [[True, True, False]] * 6
    drawn = {path.stem for path in (folder / "figures").iterdir()}
    assert {"evoked", "scalp-maps", "saliency", "class-saliency", "recombination"} < drawn


@pytest.mark.long
def test_saliency_peaks_where_the_responses_were_planted(finished):
    run = finished[1]
    heat = next(arrays for method, *_, arrays in run.diagnostics_of("saliency") if method == "zero_shot")[
        "test/map"
    ].mean(0)
    channel, sample = np.unravel_index(heat.argmax(), heat.shape)
    assert run.info["channels"][channel] in ("PO7", "Oz", "Pz") and 0.07 < run.times[sample] < 0.37


@pytest.mark.long
def test_peaks_and_consistency_equal_scipys_tests(finished):
    run = finished[1]
    averages = np.float64(run.described("evoked")["averages"])
    table = next(evoked.consistency(run)).table
    r = np.corrcoef(averages[:, 1, 2])[np.triu_indices(4, 1)]
    p = scipy.stats.ttest_1samp(r, 0, alternative="greater").pvalue
    assert table.loc[2, ["mean r, green", "p (Bonferroni), green"]].tolist() == pytest.approx(
        [r.mean(), min(6 * p, 1)]
    )

    planted = averages.copy()
    planted[:, 0] += 1000
    run = dataclasses.replace(run, diagnostics=run.diagnostics | {"cohort/evoked/averages": planted})
    table = next(evoked.peaks(run)).table
    heights = planted[:, :, -1][..., (run.times >= 0.08) & (run.times <= 0.15)].max(-1)
    p = scipy.stats.ttest_rel(heights[:, 0], heights[:, 1]).pvalue
    assert 10 * p < table.loc[0, "p (Holm), red − green"] < 18.01 * p
    assert table["p (Holm)"].min() == pytest.approx(table["p"].count() * table["p"].min())


@pytest.mark.long
def test_the_classes_saliencies_make_up_the_whole_and_their_spectra_need_no_fft(finished, rng):
    arrays = next(finished[1].diagnostics_of("saliency"))[-1]
    shares = arrays["test/class_count"] / arrays["test/class_count"].sum(1, keepdims=True)
    np.testing.assert_allclose(
        np.einsum("lk,lkct->lct", shares, arrays["test/class_map"]), arrays["test/map"], rtol=1e-3
    )
    x = np.float32(rng.normal(size=(2, 51)))
    np.testing.assert_allclose(color_transfer._power_spectrum(x), np.abs(np.fft.rfft(x)) ** 2, atol=1e-3)


def test_a_shift_of_the_mean_is_found_only_in_uncentred_windows_with_their_residue(tmp_path):
    settings = {
        **EMD,
        "methods": "emd_bayes",
        "data.source": "simulated_colour",
        "data.channels": "Oz",
        "data.sfreq": 64,
        "data.reject_uv": 0,
        "data.use_rest": True,
        "emd.features": "mean",
        "report.describe": (),
    }
    cohort = simulated("color_emd:table1", settings)
    cohort = changed(cohort, signals=cohort.trials.signals + np.float32(60) * (np.arange(192) >= 64))
    settings |= {"protocol.task": "stimulus_late,stimulus_uncentred_late", "emd.residue": "false,true"}
    means = study("color_emd:table1", tmp_path, settings, cohort)[0].groupby("variant")["accuracy"].mean()
    assert means.pop("task=stimulus_uncentred_late residue=True") > 0.95 and means.max() < 0.7


@pytest.mark.long
@pytest.mark.parametrize(
    "methods", [TRANSFER["methods"], pytest.param("scratch,transfer", marks=pytest.mark.exhaustive)]
)
def test_shuffled_labels_leave_transfer_at_chance(methods, cohort, rng, tmp_path):
    shuffled = changed(cohort, labels=rng.permutation(cohort.trials.labels))
    results = study("color_transfer", tmp_path, TRANSFER | {"methods": methods}, shuffled)[0]
    np.testing.assert_allclose(results.groupby("method")["balanced_accuracy"].mean(), 1 / 3, atol=0.06)


@pytest.mark.long
def test_emd_finds_blocked_alpha_and_nothing_in_shuffled_colours(rng, tmp_path):
    cohort = simulated("color_emd", EMD)
    shuffled = changed(cohort, labels=rng.permutation(cohort.trials.labels))
    keys = {"protocol.task": "stimulus_late,pooled", "methods": methods_of("color_emd")}
    results = study("color_emd", tmp_path, EMD | keys, shuffled)[0]
    means = results.pivot_table("balanced_accuracy", "method", "variant")
    assert len(means) == 6 and means["task=stimulus_late"].min() > 0.6
    np.testing.assert_allclose(means["task=pooled"], 1 / 3, atol=0.12)
    assert "50% for a stimulus" in write_report(tmp_path).chance_text
    assert (tmp_path / "figures/modes.png").exists()


@pytest.mark.parametrize("task", ["classes", "pooled", "stimulus"])
def test_folds_test_each_trial_once_and_never_part_an_event(task):
    cohort = simulated("color_emd", EMD)
    cohort = against_rest(cohort, late=False) if task == "stimulus" else cohort
    lanes = make_splits(cohort, ProtocolSettings("folds", task=task), 0, 0)
    assert sorted(np.concatenate([lane.test for lane in lanes])) == list(range(len(cohort.trials)))
    for lane in lanes:
        assert not splits.overlapping(cohort, lane.calibration, lane.test).any()
        assert not set(cohort.timeline[lane.test]) & set(cohort.timeline[lane.calibration])
        assert len(set(cohort.owners[lane.calibration])) == 1 + (task == "pooled")


def test_blinks_and_mains_are_removed_and_onset_blinks_kept_from_training():
    raw, clean = (
        simulated("color_transfer", {"data.n_subjects": 1, "data.sfreq": 0, "data.band": (0.1, 70), **more})
        for more in ({"data.blinks": False, "data.notch": 0, "data.reject_uv": 0, "data.clean": False}, {})
    )
    assert np.abs(clean.trials.signals[:, 0]).max() < np.abs(raw.trials.signals[:, 0]).max() / 3
    mains = [np.abs(np.fft.rfft(cohort.trials.signals[:, 4]))[:, 40].mean() for cohort in (raw, clean)]
    assert mains[1] < mains[0] / 5
    assert 0 < np.sum(~clean.trials.trainable) < 20 and "blink at onset" in " ".join(clean.notes)


@pytest.mark.long
def test_the_muse_recording_that_was_filed_twice_is_used_once(real_data):
    cohort = load_cohort(DataSettings(root=str(real_data / "muse_n170")))
    assert cohort.subjects == ("1", "2", "3", "11") and len(set(cohort.trials.digests)) == len(cohort.trials)
    assert any(note.startswith("Subject 3") and "duplicates" in note for note in cohort.notes)
