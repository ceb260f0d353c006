"""Sines and cosines at the harmonics of SSVEP stimuli."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

_Waves = Float[np.ndarray, "label wave time"]


def sinusoids(
    frequencies: Sequence[float], phases: Sequence[float], harmonics: int, length: int, sfreq: float
) -> _Waves:
    """Returns each stimulus's centred references; harmonics at or above Nyquist are zero. Phases are in π."""
    orders = np.arange(1, harmonics + 1)[:, None]
    hz = np.array(frequencies)[:, None, None]
    angles = np.pi * orders * (2 * hz * np.arange(length) / sfreq + np.array(phases or [0.0])[:, None, None])
    waves = np.concatenate([wave(angles) * (orders * hz < sfreq / 2) for wave in (np.sin, np.cos)], 1)
    return (waves - waves.mean(-1, keepdims=True)).astype(np.float32)


def orthonormal(waves: _Waves) -> _Waves:
    """Returns rows that are an orthonormal basis of each stimulus's references, or zero."""
    _, strengths, basis = np.linalg.svd(waves, full_matrices=False)
    return basis * (strengths > 1e-3 * strengths[:, :1])[..., None]
