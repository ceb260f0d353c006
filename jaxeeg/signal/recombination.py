"""New trials from the frequency bands of several, through the short-time Fourier transform.

Transform, band mask and inverse are linear, so each band is one matrix. It has low rank, and is applied as
its two factors.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.signal
from jaxtyping import Array, Float, PRNGKeyArray

from jaxeeg.signal.noise import gaussian

_TINY = 1e-30
_NEGLIGIBLE = 1e-5  # a singular value, where the pass band's are 1


class Bands(NamedTuple):
    """Each band's coordinates of a trace, and the trace that all bands' coordinates make."""

    analyses: tuple[Float[np.ndarray, "time rank"], ...]
    synthesis: Float[np.ndarray, "ranks time"]


@functools.lru_cache(maxsize=4)
def band_filters(length: int, sfreq: float, edges: tuple[float, ...], window: int) -> Bands:
    """Returns the filters that keep the bins from each edge up to the next.

    The window is Hann's, of `window` samples, and moves by half of itself.
    """
    transform = scipy.signal.ShortTimeFFT.from_window("hann", sfreq, window, window // 2)
    spectra, bands = transform.stft(np.eye(length)), np.digitize(transform.f, edges) - 1
    analyses, syntheses = [], []
    for band in range(len(edges) - 1):
        left, strengths, right = np.linalg.svd(transform.istft(spectra * (bands == band)[:, None], k1=length))
        kept = strengths > _NEGLIGIBLE
        analyses.append((left * strengths)[:, kept].astype(np.float32))
        syntheses.append(right[kept].astype(np.float32))
    return Bands(tuple(analyses), np.concatenate(syntheses))


def _rms(x: Float[Array, "*batch time"]) -> Float[Array, "*batch 1"]:
    return jnp.sqrt(jnp.mean(x * x, -1, keepdims=True))


def recombine(
    key: PRNGKeyArray,
    donors: Sequence[Float[Array, "*batch channel time"]],
    bands: Bands,
    noise: float = 0.01,
) -> Float[Array, "*batch channel time"]:
    """Takes each band from its donor, matches the donors' mean RMS, and adds `noise` times that power."""
    traces = [jnp.reshape(donor, (-1, donor.shape[-1])) for donor in donors]
    coordinates = [own @ analysis for own, analysis in zip(traces, bands.analyses, strict=True)]
    mixed, wanted = jnp.concatenate(coordinates, -1) @ bands.synthesis, sum(map(_rms, traces)) / len(traces)
    made = mixed * (wanted / (_rms(mixed) + _TINY)) + wanted * noise**0.5 * gaussian(key, mixed.shape)
    return made.reshape(donors[0].shape)
