"""A line on the latest samples, for whoever sits beside the participant."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxeeg.data.quality import faults
from jaxeeg.data.quality.spectra import Spectra

_MOST_LISTED = 16  # channels
_FEWEST_SAMPLES = 16


def quality_line(samples: Float[np.ndarray, "channel time"], sfreq: float, channels: Sequence[str]) -> str:
    """Returns the channels' amplitudes from 4 to 40 Hz, and what is wrong with them."""
    if samples.shape[1] < _FEWEST_SAMPLES or not len(channels):
        return "no samples"
    windows, is_whole = np.nan_to_num(samples, posinf=0, neginf=0)[None], np.isfinite(samples).all(1)
    amplitudes = Spectra.of(windows, sfreq).amplitudes
    sizes = " ".join(f"{name} {size:.3g}" for name, size in zip(channels, amplitudes, strict=True))
    if len(channels) > _MOST_LISTED:
        sizes = f"{amplitudes.min():.3g} to {amplitudes.max():.3g}, median {np.median(amplitudes):.3g}"
    problems = [
        each.what.format(f"{each.size:.2g}") for each in faults.findings_in(windows, sfreq, channels, "")
    ]
    for what, mask in (
        ("flat", is_whole & (np.ptp(windows[0], axis=1) == 0)),
        ("missing samples", ~is_whole),
    ):
        problems += [f"{what}: {', '.join(np.array(channels)[mask])}"] if mask.any() else []
    return "; ".join([f"{sizes} µV", *(problems or ["no fault seen"])])
