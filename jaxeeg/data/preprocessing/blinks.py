"""Blinks, found in the eye channels and taken out of the EEG."""

import mne
import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from jaxeeg.data.channels import is_eog
from jaxeeg.data.recording import Recording

_Samples = Float[np.ndarray, "channel time"]

_MARGIN = 0.1  # seconds around an event in which a blink hides the stimulus
_BAND = (1.0, 10.0)
_STANDING_OUT = 5.0  # times the eye channel's mean size so far
_RINGING = 0.5  # seconds for which the filter rings after a blink


def eye_channels(recording: Recording) -> _Samples | None:
    """Returns the eye channels, or None if there are none, or the trials are already cut."""
    rows = [row for row, name in enumerate(recording.channels) if is_eog(name)]
    return np.nan_to_num(recording.signals[0, rows]) if rows and len(recording.signals) == 1 else None


def _without_steps(samples: _Samples, recording: Recording) -> _Samples:
    """Lines up the stretches, so that the step at a break is not taken for a blink."""
    if not recording.breaks:
        return samples
    joints = np.array([each.sample for each in recording.breaks])
    steps = np.zeros_like(samples)
    steps[:, joints] = samples[:, joints] - samples[:, joints - 1]
    return samples - np.cumsum(steps, axis=1)


def project_out(
    recording: Recording, signals: _Samples, eyes: _Samples, onsets: Float[np.ndarray, " event"]
) -> tuple[_Samples, Bool[np.ndarray, " event"]]:
    """Returns the signals after a signal-space projection, and which events have a blink at onset."""
    count = len(signals)
    info = mne.create_info(count + len(eyes), recording.sfreq, ["eeg"] * count + ["eog"] * len(eyes))
    raw = mne.io.RawArray(1e-6 * _without_steps(np.vstack([signals, eyes]), recording), info, verbose="error")
    projections, blinks = mne.preprocessing.compute_proj_eog(
        raw, n_grad=0, n_mag=0, n_eeg=1, reject=None, no_proj=True, verbose="error"
    )
    direction = projections[0]["data"]["data"] if projections else np.zeros((1, count))
    distances = np.abs(onsets[:, None] - blinks[:, 0] / recording.sfreq)
    return (np.eye(count) - direction.T @ direction) @ signals, np.any(distances <= _MARGIN, axis=1)


def regress_so_far(
    recording: Recording,
    signals: _Samples,
    eyes: _Samples,
    onsets: Float[np.ndarray, " event"],
    ends: Int[np.ndarray, " event"],
) -> tuple[Float[np.ndarray, "event channel eye"], Bool[np.ndarray, " event"]]:
    """Regresses the EEG on the eye channels for each event, using no sample after its window's end.

    Returns the weights, and which events have a blink at onset.
    A projection would take out brain signal until the first blinks had come. A regression takes out little.
    """
    rate = recording.sfreq
    both = _without_steps(np.vstack([signals, eyes]), recording)
    sections = scipy.signal.butter(
        2, (_BAND[0], min(_BAND[1], 0.4 * rate)), "bandpass", fs=rate, output="sos"
    )
    both = scipy.signal.sosfilt(sections, both - both[:, :1])
    ocular, count = both[len(signals) :], len(signals)
    weights, blinked = np.zeros((len(ends), count, len(eyes))), np.zeros(len(ends), bool)
    products, sizes, seen = np.zeros((len(both), len(eyes))), np.zeros(len(eyes)), 0
    for event in np.argsort(ends, kind="stable"):
        new = slice(seen, ends[event])
        products += both[:, new] @ ocular[:, new].T
        sizes += np.abs(ocular[:, new]).sum(axis=1)
        seen = ends[event]
        weights[event] = products[:count] @ np.linalg.pinv(products[count:], 1e-8, hermitian=True)
        edges = onsets[event] + np.array([-_RINGING, -_MARGIN, _MARGIN])
        earlier, first, end = np.rint(edges * rate).astype(int).clip(0, seen)
        before, at_onset = (
            np.abs(ocular[:, a:b]).max(1, initial=0) for a, b in ((earlier, first), (first, end))
        )
        blinked[event] = np.any(at_onset > np.maximum(before, _STANDING_OUT * sizes / seen))
    return weights, blinked
