"""What goes wrong with people's recordings. Faults of formats and tables are in test_formats.py."""

import shutil
import tracemalloc

import numpy as np
import pytest
from recordings import CHANNELS, MANIFEST, as_raw, imagery, study, write_cohort, write_subject

from jaxeeg import InputError
from jaxeeg.data.loading import DataSettings, load_cohort

SIGNALS, ONSETS, LABELS = imagery(2)


@pytest.fixture
def root(tmp_path):
    return write_cohort(tmp_path / "recordings")


def load(root, second=None, **settings):
    """Returns the cohort and its notes, with another recording for the second subject."""
    if second is not None:
        write_subject(root, "02", second)
    cohort = load_cohort(DataSettings(root=str(root), **settings))
    return cohort, " ".join(cohort.notes)


def test_channels_are_matched_by_name_in_any_spelling_and_order(root):
    clean = load(root)[0]
    names = ["EEG F7-Ref", "f8.", "C3..", "CZ", " c4", "Pz"]
    cohort, notes = load(root, as_raw(SIGNALS[::-1], ONSETS, LABELS, names[::-1]))
    np.testing.assert_array_equal(cohort.trials.signals, clean.trials.signals)
    assert not notes


def test_old_temporal_names_are_the_new_ones(root):
    assert (
        load(root, as_raw(SIGNALS, ONSETS, LABELS, ("T3", *CHANNELS[1:])), subjects=("2",))[0].info.channels[
            0
        ]
        == "T7"
    )


@pytest.mark.parametrize("fault", ["missing", "flat", "bad"])
def test_a_lost_channel_is_interpolated_or_named(root, fault):
    common = np.tile(SIGNALS[0], (6, 1))
    raw = as_raw(common * np.array([1, 1, 1, fault != "flat", 1, 1])[:, None], ONSETS, LABELS)
    raw.info["bads"] = ["Cz"] * (fault == "bad")
    cohort, notes = load(root, raw.drop_channels(["Cz"]) if fault == "missing" else raw)
    second = cohort.trials.signals[cohort.rows("02")]
    np.testing.assert_allclose(second[:, 3], second[:, 0], atol=1e-3)
    assert "S02_raw.fif: interpolated Cz" in notes
    with pytest.raises(InputError, match=r"S02_raw\.fif: channel Cz"):
        load(root, interpolate=False)


def test_another_rate_is_resampled_and_reported(root):
    wave = (
        np.sin(2 * np.pi * 5 * np.arange(62 * 80) / 80) * np.arange(1, 7)[:, None] + np.arange(62 * 80) * 1e-6
    )
    cohort, notes = load(root, as_raw(wave, ONSETS, LABELS, sfreq=80))
    np.testing.assert_allclose(
        cohort.trials.signals[25, 0, 8:-8], np.sin(2 * np.pi * 5 * np.arange(8, 56) / 64), atol=0.02
    )
    assert "resampled from 80 Hz to 64 Hz" in notes


def test_a_wrong_unit_and_a_low_rank_leave_the_accuracy(root, tmp_path):
    for subject in (1, 2, 3):
        signals, onsets, labels = imagery(subject)
        signals[5] = signals[3]
        write_subject(
            root,
            f"0{subject}",
            as_raw((signals - signals.mean(0)) * (1e6 if subject == 2 else 1), onsets, labels),
        )
    assert "Subject 02: amplitudes" in load(root)[1] and "1e+06" in load(root)[1]
    assert (
        study("resTL:files", tmp_path / "w", {"data.root": root, "methods": "tangent_rest"})[0][
            "accuracy"
        ].min()
        > 0.9
    )
    with pytest.raises(InputError, match=r"exceed 200 µV.*unit"):
        load(root, reject_uv=200)


def test_bands_fit_under_nyquist_and_short_windows_filter(root):
    cohort, notes = load(root, band=(8, 90), trial=(0, 0.1))
    assert "ends at 28.8 Hz" in notes and np.isfinite(cohort.trials.signals).all()


def test_codes_are_mapped_and_a_class_that_cannot_be_learnt_is_named(root, tmp_path):
    cohort = load(root, as_raw(SIGNALS, ONSETS, 0 * LABELS))[0]
    assert cohort.class_counts.tolist() == [[10, 10], [20, 0], [10, 10]]
    with pytest.raises(InputError, match="subject 02, fold 0: there is no trial of class right"):
        study("cssstn:files", tmp_path / "w", {"data.root": root, "methods": "xdawn_riemann"})
    (root / "dataset.toml").write_text(MANIFEST.replace('"T1"', "769").replace('"T2"', '"770"'))
    with pytest.raises(InputError, match="Codes found: t1, t2"):
        load(root)


def test_gaps_and_trials_off_the_end_are_dropped_and_counted(root):
    signals = SIGNALS[:, : round((ONSETS[-1] + 0.5) * 64)].copy()
    signals[1, round(ONSETS[3] * 64) + 5] = np.nan
    cohort, notes = load(root, as_raw(signals, ONSETS, LABELS), band=(1, 20), continuous=True)
    assert set(range(20)) - set(cohort.trials.numbers[cohort.rows("02")]) == {3, 19}
    assert "dropped 2 of 20" in notes and np.isfinite(cohort.trials.signals).all()


def test_a_recording_filed_twice_is_used_once(root):
    shutil.copy(root / "S01_raw.fif", root / "S04_raw.fif")
    cohort, notes = load(root)
    assert cohort.subjects == ("01", "02", "03") and "duplicates of trials of subject 01" in notes


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda whole: whole[: len(whole) // 2], lambda _: b"a,b\n1,2\n" * 99]
)
def test_a_broken_file_is_named(root, damage):
    (root / "S02_raw.fif").write_bytes(damage((root / "S02_raw.fif").read_bytes()))
    with pytest.raises(InputError, match=r"S02_raw\.fif"):
        load(root)


def test_subjects_are_loaded_one_at_a_time_into_float32(tmp_path):
    root = write_cohort(tmp_path / "many", 30)
    load(root, subjects=("1",))
    tracemalloc.start()
    cohort = load(root)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cohort.trials.signals.dtype == np.float32 and peak < 30 * SIGNALS.nbytes


@pytest.mark.parametrize(("seconds", "swinging"), [(0.02, False), (30, False), (0, True)])
def test_a_channel_at_the_rail_is_interpolated(root, seconds, swinging):
    signals = SIGNALS.copy()
    signals[3, round(64 * seconds) :] = -187_500
    signals[3] *= np.sign(SIGNALS[0]) if swinging else 1
    cohort, notes = load(root, as_raw(signals, ONSETS, LABELS))
    assert np.abs(cohort.trials.signals).max() < 200 and "interpolated Cz" in notes


def test_a_short_stay_at_the_rail_costs_its_trial_and_a_filled_dropout_is_named(root):
    signals = SIGNALS.copy()
    signals[3, round(64 * ONSETS[4]) :][:40] = 187_500
    signals[:, round(64 * ONSETS[9]) :][:, :40] = 0
    cohort, notes = load(root, as_raw(signals, ONSETS, LABELS))
    assert set(range(20)) - set(cohort.trials.numbers[cohort.rows("02")]) == {4}
    assert "in 1 trials most channels stand still" in notes


def test_the_unit_is_judged_in_band_and_the_advice_repairs_it(root):
    clean = load(root)[0]
    notes = load(root, as_raw(SIGNALS + np.linspace(90_000, 0, SIGNALS.shape[1]), ONSETS, LABELS))[1]
    assert "slow drift" in notes and "unit" not in notes
    for subject in (1, 2, 3):
        signals, onsets, labels = imagery(subject)
        write_subject(root, f"0{subject}", as_raw(signals / 1000, onsets, labels))
    assert "set scale = 1000 " in load(root)[1]
    (root / "dataset.toml").write_text("scale = 1000" + MANIFEST)
    cohort, notes = load(root)
    np.testing.assert_allclose(cohort.trials.signals, clean.trials.signals, atol=1e-4)
    assert not notes


def test_one_run_in_another_unit_is_named(root):
    (root / "dataset.toml").write_text(MANIFEST.replace("S{subject}_", "{subject}0{run}_"))
    assert load(root, as_raw(SIGNALS * 1000, ONSETS, LABELS))[1].startswith("S02_raw.fif: amplitudes")


def test_rest_that_holds_the_task_before_is_caught(root):
    assert "19 rest windows overlap" in load(root, trial=(0, 2.5))[1]
    assert not load(root, trial=(0, 2))[1]
    raw = as_raw(SIGNALS, ONSETS, LABELS)
    raw.annotations.set_durations(2.6, verbose="error")
    assert load(root, raw)[1].startswith("Subject 02: 19 rest windows overlap")


def test_sizes_given_by_mistake_are_refused_before_the_memory_is_taken(root):
    tracemalloc.start()
    with pytest.raises(InputError, match="not milliseconds"):
        load(root, trial=(0, 3000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000_000
    with pytest.raises(InputError, match="400,000,000 trials"):
        DataSettings("simulated_imagery", n_subjects=20_000, n_trials=20_000)
