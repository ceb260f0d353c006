"""Small recordings that tests write, and short studies on them."""

import mne
import numpy as np

from jaxeeg._internal import files
from jaxeeg.evaluation.study import run_study
from jaxeeg.settings import load_config

CHANNELS = ("F7", "F8", "C3", "Cz", "C4", "Pz")
SFREQ = 64.0
MANIFEST = """
files = "S{subject}_raw.fif"
trial = [0.0, 1.0]
rest = [-1.0, 0.0]

[classes]
left = "T1"
right = "T2"
"""
QUICK = {"train.epochs": 2, "restl.steps": 3, "restl.epochs": 1, "data.band": (1, 25)}


def imagery(seed, n_trials=20, sfreq=SFREQ):
    """Returns microvolts, cue times and labels. A 10 Hz burst at C3 or C4 gives the label."""
    rng = np.random.default_rng(seed)
    signals = 5 * rng.normal(size=(len(CHANNELS), round((3 * n_trials + 2) * sfreq)))
    onsets, labels = 2.0 + 3 * np.arange(n_trials), rng.permutation(np.arange(n_trials) % 2)
    burst = 20 * np.sin(2 * np.pi * 10 * np.arange(round(sfreq)) / sfreq)
    for onset, label in zip(onsets, labels, strict=True):
        signals[2 + 2 * label, round(onset * sfreq) :][: len(burst)] += burst
    return signals, onsets, labels


def as_raw(signals, onsets, labels, channels=CHANNELS, sfreq=SFREQ):
    raw = mne.io.RawArray(signals * 1e-6, mne.create_info(list(channels), sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, [f"T{label + 1}" for label in labels]))


def write_subject(folder, subject, raw):
    raw.save(folder / f"S{subject}_raw.fif", overwrite=True, verbose="error")


def write_cohort(folder, n_subjects=3):
    folder.mkdir(exist_ok=True)
    (folder / "dataset.toml").write_text(MANIFEST)
    for subject in range(1, n_subjects + 1):
        write_subject(folder, f"{subject:02}", as_raw(*imagery(subject)))
    return folder


def study(spec, folder, overrides, cohort=None):
    """Runs a study, and returns its results and predictions."""
    run_study(load_config(spec, overrides), folder, cohort)
    return files.read_csv(folder / "results.csv"), files.read_csv(folder / "predictions.csv")
