"""Sines and cosines at the harmonics of SSVEP stimuli."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxeeg.errors import require

_References = Float[np.ndarray, "label reference time"]


def orthonormal(references: _References) -> _References:
    """Returns rows that are an orthonormal basis of each stimulus's references, or zero."""
    _, strengths, basis = np.linalg.svd(references, full_matrices=False)
    return basis * (strengths > 1e-3 * strengths[:, :1])[..., None]


def sine_references(
    frequencies: Sequence[float], sfreq: float, n_times: int, harmonics: int = 5, phases: Sequence[float] = ()
) -> _References:
    """Makes the sines and cosines that CCA compares SSVEP trials with.

    From Lin et al. (2007), "Frequency recognition based on canonical correlation analysis for SSVEP-based
    BCIs".

    Args:
        frequencies: Each stimulus's frequency in Hz.
        sfreq: The sampling rate in Hz.
        n_times: Samples in a trial.
        harmonics: How many multiples of each frequency. Those at or above Nyquist are zero.
        phases: Each stimulus's phase in units of π, or none.

    Returns:
        For each stimulus, its sines and then its cosines, each with its mean removed.

    Example:
        >>> from jaxeeg.signal import sine_references
        >>> sine_references([10, 12], sfreq=256, n_times=128, harmonics=3).shape
        (2, 6, 128)
    """
    require(len(frequencies) and min(harmonics, n_times) >= 1, "Give frequencies, harmonics and samples.")
    require(len(phases) in (0, len(frequencies)), "Give a phase for each frequency, or none.")
    orders = np.arange(1, harmonics + 1)[:, None]
    hz = np.array(frequencies)[:, None, None]
    offsets = np.array(tuple(phases) or [0.0])[:, None, None]
    angles = np.pi * orders * (2 * hz * np.arange(n_times) / sfreq + offsets)
    references = np.concatenate([part(angles) * (orders * hz < sfreq / 2) for part in (np.sin, np.cos)], 1)
    return (references - references.mean(-1, keepdims=True)).astype(np.float32)
