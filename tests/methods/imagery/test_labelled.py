import mne
import numpy as np
import pytest
import scipy.signal
from recordings import CHANNELS, SFREQ, study
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

from jaxeeg import InputError, cohort_from_arrays, load_cohort, load_config

LABELS = np.arange(120) % 2
PEOPLE = np.repeat(list("abc"), 40)


def scores_of(folder, overrides, signals):
    cohort = cohort_from_arrays(signals, LABELS, PEOPLE, SFREQ, CHANNELS)
    results, _ = study("resTL", folder, {"protocol.shots": 10} | overrides, cohort)
    return results.groupby("method")["balanced_accuracy"].mean()


def test_only_a_filter_bank_finds_classes_that_differ_in_frequency(tmp_path, rng):
    signals = rng.normal(size=(120, 6, 64))
    hz = np.where(LABELS, 10, 22)[:, None]
    signals[:, 2] += 2 * np.sin(2 * np.pi * hz * np.arange(64) / SFREQ + rng.uniform(0, 7, (120, 1)))
    scores = scores_of(tmp_path, {"methods": "csp,fbcsp"}, signals)
    assert scores["fbcsp"] > 0.95 and scores["csp"] < 0.7


@pytest.mark.long
def test_labels_teach_what_the_sources_cannot(tmp_path, rng):
    """Each person's class shows at a channel of their own."""
    signals = scipy.signal.lfilter([1], [1, -0.3], rng.normal(size=(120, 6, 64)))
    signals[np.arange(120), np.arange(120) // 40] *= 1 + 2 * LABELS[:, None]
    methods = {"methods": "csp,tangent,fine_tuned,unlabelled_aligned", "fine_tune.learning_rate": 0.01}
    signals[np.arange(120), 3 + np.arange(120) // 40] *= 3 - 2 * LABELS[:, None]
    scores = scores_of(tmp_path, methods | {"train.epochs": 3}, signals)
    assert scores.drop("unlabelled_aligned").min() > 0.9 and scores["unlabelled_aligned"] < 0.75


def test_without_labels_the_notice_says_how_to_give_some(tmp_path, rng):
    with pytest.raises(InputError, match=r"give protocol\.shots"):
        scores_of(tmp_path, {"methods": "csp", "protocol.shots": 0}, rng.normal(size=(120, 6, 64)))


def test_csp_decides_as_mne_with_scikit_learn_does_on_riken(real_data, tmp_path):
    keys = {
        "data.root": real_data / "riken",
        "data.band": (8, 30),
        "methods": "csp",
        "protocol.name": "folds",
    }
    cohort = load_cohort(load_config("resTL:files", keys))
    _, predictions = study("resTL:files", tmp_path, keys, cohort)
    agreed = []
    for (subject, _), tested in predictions.groupby(["subject", "fold"]):
        trials = cohort.trials.take(cohort.rows(subject))
        is_test, signals = np.isin(trials.numbers, tested["trial"]), trials.signals.astype(float)
        # One subject has an interpolated channel. MNE would take that direction's rounding for a signal.
        rank = np.linalg.matrix_rank(np.hstack(trials.signals))
        with mne.use_log_level("error"):
            peer = make_pipeline(mne.decoding.CSP(rank={"eeg": int(rank)}), LinearDiscriminantAnalysis())
            theirs = peer.fit(signals[~is_test], trials.labels[~is_test]).predict(signals[is_test])
        agreed.extend(np.array(cohort.info.classes)[theirs] == tested["predicted"])
    assert np.mean(agreed) >= 0.99
