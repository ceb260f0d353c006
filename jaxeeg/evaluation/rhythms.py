"""The rhythms of imagery recordings, for the report: each trial's band power, and each class's changes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
from jaxtyping import Float

from jaxeeg.data.cohort import Cohort
from jaxeeg.data.settings import data_settings

_BANDS = {"mu power": (8.0, 13.0), "beta power": (13.0, 30.0)}
_SLOW = 4.0  # Hz; a pass band that starts above this leaves no slow shift
_SHOWN = (4.0, 40.0)
_WINDOW, _HOP = 0.5, 0.1  # seconds
_HANDS = ("C3", "C4")

_Trials = Float[np.ndarray, "trial channel time"]


def _features(trials: _Trials, sfreq: float, band: tuple[float, ...]) -> dict[str, np.ndarray]:
    """Returns for each trial and channel the slow shift and the log band powers that the band leaves."""
    hz, power = scipy.signal.periodogram(trials, sfreq, "hann")
    # Where a trial's mean has been filtered away, a step at its start shows as a tilt.
    early, late = np.array_split(trials, 2, -1)
    features = {"slow shift": early.mean(-1) - late.mean(-1)} if band[0] < _SLOW else {}
    for name, (low, high) in _BANDS.items():
        if (within := (hz >= max(low, band[0])) & (hz < min(high, band[1]))).any():
            features[name] = np.log(power[..., within].sum(-1) + 1e-30)
    return features


def describe_rhythms(cohort: Cohort, config: Mapping[str, Any]) -> dict[str, Any]:
    """Returns each trial's `features`, and the `change` in dB by class, channel, frequency and time."""
    info, trials, band = cohort.info, cohort.trials, data_settings(config).band or (0.0, np.inf)
    channels = [info.channels.index(name) for name in _HANDS if name in info.channels]
    channels = channels or sorted({0, len(info.channels) - 1})
    shortest = min(info.n_times, info.n_times if trials.rest is None else trials.rest.shape[-1])
    size = int(np.clip(round(_WINDOW * info.sfreq), 1, shortest))
    overlap = size - int(np.clip(round(_HOP * info.sfreq), 1, size))
    features, changes = [], []
    for rows in map(cohort.rows, cohort.subjects):
        signals, labels = trials.signals[rows], trials.labels[rows]
        features.append(_features(signals, info.sfreq, band))
        hz, times, power = scipy.signal.spectrogram(signals[:, channels], info.sfreq, "hann", size, overlap)
        baseline = power
        if trials.rest is not None:
            rest = trials.rest[rows][:, channels]
            baseline = scipy.signal.spectrogram(rest, info.sfreq, "hann", size, overlap)[2]
        # Means of logarithms, so that no artefact decides the figure.
        decibels = 10 * (np.log10(power + 1e-30) - np.log10(baseline + 1e-30).mean((0, 3))[..., None])
        members = np.eye(len(info.classes))[labels]
        changes.append(np.tensordot((members / np.maximum(members.sum(0), 1)).T, decibels, 1))
    shown, kinds = (hz >= max(band[0], _SHOWN[0])) & (hz <= min(band[1], _SHOWN[1])), list(features[0])
    by_kind = [np.concatenate([of_subject[kind] for of_subject in features]) for kind in kinds]
    return {
        "kinds": kinds,
        "features": np.stack(by_kind, 1, dtype=np.float32) if kinds else (),
        "subjects": np.array(cohort.subjects)[cohort.owners],
        "trials": trials.numbers,
        "change": np.mean(changes, 0)[:, :, shown],
        "channels": channels,
        "frequencies": hz[shown],
        "times": info.start + times,
        "against_rest": trials.rest is not None,
    }
