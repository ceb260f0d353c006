import shutil

import mne
import numpy as np
import pytest
from recordings import CHANNELS, SFREQ, as_raw, imagery, write_cohort, write_subject

from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.errors import InputError


def load(root, **settings):
    return load_cohort(DataSettings(root=str(root), **settings))


def test_trials_carry_their_layout_and_hold_the_recorded_samples(tmp_path):
    cohort = load(write_cohort(tmp_path))
    signals, onsets, labels = imagery(2)
    assert (cohort.subjects, cohort.info.channels, cohort.info.classes) == (
        ("01", "02", "03"),
        CHANNELS,
        ("left", "right"),
    )
    trials, first = cohort.trials.take(cohort.rows("02")), round(onsets[3] * SFREQ)
    np.testing.assert_array_equal(trials.labels, labels)
    np.testing.assert_allclose(trials.signals[3], signals[:, first : first + 64], atol=1e-4)
    np.testing.assert_allclose(trials.rest[3], signals[:, first - 64 : first], atol=1e-4)


@pytest.mark.parametrize("settings", [{}, {"continuous": True}, {"sfreq": 48.0}])
def test_changing_task_samples_changes_no_rest_window(tmp_path, settings):
    before = load(write_cohort(tmp_path, 1), band=(0.5, 20), **settings).trials
    signals, onsets, labels = imagery(1)
    for onset in onsets:
        signals[:, round(onset * SFREQ) :][:, :128] += np.linspace(500, 900, 128)
    write_subject(tmp_path, "01", as_raw(signals, onsets, labels))
    after = load(tmp_path, band=(0.5, 20), **settings).trials
    np.testing.assert_array_equal(after.rest, before.rest)
    assert not np.allclose(after.signals, before.signals, atol=1)


def write_physionet(folder, subject, run):
    (folder / f"S{subject:03}").mkdir(parents=True, exist_ok=True)
    signals, onsets, labels = imagery(10 * subject + run, 4)
    raw = as_raw(
        np.pad(signals, ((0, 0), (128, 128)), "wrap"), onsets + 2, labels, [f"{c}.." for c in CHANNELS]
    )
    raw.export(folder / f"S{subject:03}/S{subject:03}R{run:02}.edf", verbose="error")


def test_physionet_uses_the_imagery_runs_that_are_there(tmp_path, monkeypatch):
    monkeypatch.delattr(mne.datasets.eegbci, "load_data")
    for subject, run in ((2, 4), (2, 8), (2, 3), (7, 12)):
        write_physionet(tmp_path, subject, run)
    cohort = load(tmp_path, source="physionet")
    assert (cohort.subjects, len(cohort.trials), cohort.info.channels) == (("002", "007"), 12, CHANNELS)


def test_physionet_is_fetched_through_mne(tmp_path, monkeypatch):
    def fetch(subjects, runs, path, **_):
        for subject in subjects:
            for run in runs:
                write_physionet(tmp_path / "MNE-eegbci-data/files/eegmmidb/1.0.0", subject, run)

    monkeypatch.setattr(mne.datasets.eegbci, "load_data", fetch)
    assert load(tmp_path, source="physionet", subjects=("1", "3")).subjects == ("001", "003")
    shutil.rmtree(tmp_path / "MNE-eegbci-data")

    def offline(*_, **__):
        raise ConnectionError

    monkeypatch.setattr(mne.datasets.eegbci, "load_data", offline)
    with pytest.raises(InputError, match="Connect to the network"):
        load(tmp_path, source="physionet", subjects=("1",))


def test_real_physionet_recordings_load(real_data):
    cohort = load(real_data / "eegmmidb", subjects=("1", "2"))
    assert cohort.trials.signals.shape == cohort.trials.rest.shape == (90, 64, 480)
    assert {"C3", "FCz"} < set(cohort.info.channels)


def test_physionet_leaves_out_the_subjects_whose_rest_is_short(tmp_path):
    for subject in (87, 88, 92):
        write_physionet(tmp_path, subject, 4)
    cohort = load(tmp_path, source="physionet")
    assert cohort.subjects == ("087",) and cohort.notes[0].startswith("Subject 088, Subject 092: left out")
    assert load(tmp_path, source="physionet", subjects=("88",)).subjects == ("088",)


@pytest.mark.parametrize(
    ("name", "fingerprint"),
    [("eegmmidb", "aca62246a4478cd1"), ("gtec_p300", "52e11bb2fd681093"), ("nakanishi", "00bc73361cf55f32")],
)
def test_real_recordings_give_the_trials_of_the_first_release(real_data, name, fingerprint):
    assert load(real_data / name).fingerprint == fingerprint
