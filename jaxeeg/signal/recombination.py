"""Augmentation by recombination of frequency slices, and Gaussian noise.

It is section 2.4 of Öztürk and Göksel Duru (2026); see `recombine_trials`. The STFT (Eq. 1), a band's mask
(Eq. 2) and the inverse STFT (Eq. 3) are linear, so each band is one matrix, applied as two low-rank factors.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxeeg._internal.checks import Axes
from jaxeeg.errors import require
from jaxeeg.signal.noise import gaussian, random_words

_TINY = 1e-30
_NEGLIGIBLE = 1e-5  # a singular value, where the pass band's are 1


class Bands(NamedTuple):
    """The factors: x @ analyses[n] gives band n's coordinates, and all of those @ synthesis a trace."""

    analyses: tuple[Float[np.ndarray, "time rank"], ...]
    synthesis: Float[np.ndarray, "ranks time"]


@functools.lru_cache(maxsize=4)
def band_filters(length: int, sfreq: float, edges: tuple[float, ...], window: int) -> Bands:
    """Returns Eqs. 1 to 3 for the bands between `edges`, under a Hann `window` with half overlap."""
    transform = scipy.signal.ShortTimeFFT.from_window("hann", sfreq, window, window // 2)
    spectra, bands = transform.stft(np.eye(length)), np.digitize(transform.f, edges) - 1  # Eq. 1
    analyses, syntheses = [], []
    for band in range(len(edges) - 1):
        masked = spectra * (bands == band)[:, None]  # Eq. 2
        left, strengths, right = np.linalg.svd(transform.istft(masked, k1=length))  # Eq. 3
        kept = strengths > _NEGLIGIBLE
        analyses.append((left * strengths)[:, kept].astype(np.float32))
        syntheses.append(right[kept].astype(np.float32))
    return Bands(tuple(analyses), np.concatenate(syntheses))


def bands_for(length: int, sfreq: float, edges: Sequence[float], seconds: float) -> Bands:
    """Returns `band_filters` for a window in seconds, which is kept within the trial."""
    return band_filters(length, sfreq, tuple(edges), int(np.clip(round(seconds * sfreq), 2, length)))


def check_edges(edges: Sequence[float]) -> None:
    """Refuses anything but two or more rising frequencies."""
    numbers = len(edges) >= 2 and all(isinstance(edge, int | float | np.number) for edge in edges)
    rising = numbers and all(low < high for low, high in itertools.pairwise(edges))
    require(rising, f"edges must be two or more rising frequencies, not {edges}.")


def draw_donors(
    key: PRNGKeyArray, parents: Int[Array, " new"], eligible: Bool[Array, "new trial"], n_bands: int
) -> Int[Array, "band new"]:
    """Returns each band's trial: the parent for the lowest, and a random eligible one for each other."""
    # The candidates' axis comes first, so that padding, which other subjects decide, changes no draw.
    shape = (eligible.shape[1], len(parents), n_bands - 1)
    lots = random_words(key, math.prod(shape)).reshape(shape) | 1
    winners = (lots * eligible.T[..., None]).argmax(0)
    return jnp.concatenate([parents[None], winners.T])


def _rms(x: Float[Array, "*batch time"]) -> Float[Array, "*batch 1"]:
    return jnp.sqrt(jnp.mean(x * x, -1, keepdims=True))


def recombine(
    key: PRNGKeyArray,
    donors: Sequence[Float[Array, "*batch channel time"]],
    bands: Bands,
    noise: float = 0.01,
) -> Float[Array, "*batch channel time"]:
    """Takes band n from donor n and matches the donors' mean RMS (2.4.1), then adds noise (2.4.2)."""
    traces = [jnp.reshape(donor, (-1, donor.shape[-1])) for donor in donors]
    coordinates = [trace @ analysis for trace, analysis in zip(traces, bands.analyses, strict=True)]
    mixed, wanted = jnp.concatenate(coordinates, -1) @ bands.synthesis, sum(map(_rms, traces)) / len(traces)
    noisy = mixed * (wanted / (_rms(mixed) + _TINY)) + wanted * noise**0.5 * gaussian(key, mixed.shape)
    return noisy.reshape(donors[0].shape)


def recombine_trials(
    key: PRNGKeyArray,
    trials: Float[Array, "trial channel time"],
    labels: Int[Array, " trial"],
    sfreq: float,
    edges: Sequence[float] = (0.0, 8.0, 15.0, 45.0),
    window: float = 0.32,
    noise: float = 0.01,
) -> Float[Array, "trial channel time"]:
    """Makes a new trial of each: its own lowest band, with the other bands of random trials of its class.

    From Öztürk and Göksel Duru (2026), "Leveraging cross-subject transfer learning and signal augmentation
    for enhanced RGB color decoding from EEG data". Give it training trials only.

    Args:
        key: Decides the donors and the noise.
        trials: The trials to draw from.
        labels: Each trial's class. Trials mix only with those of the same number.
        sfreq: The sampling rate in Hz.
        edges: The bands' edges in Hz. What lies outside them is dropped.
        window: The length of the STFT's Hann window, in seconds.
        noise: The power of added white noise, as a share of the trial's.

    Returns:
        Trials in the order of `labels`. Each channel has the mean RMS of its donors.

    Example:
        >>> import jax
        >>> import numpy as np
        >>> from jaxeeg.signal import recombine_trials
        >>> trials = np.random.default_rng(0).normal(size=(6, 4, 128))
        >>> recombine_trials(jax.random.key(0), trials, np.arange(6) % 2, sfreq=128).shape
        (6, 4, 128)
    """
    axes = Axes()
    trials = axes.floats("trials", trials, "trial channel time")
    labels = axes.integers("labels", labels, "trial")
    check_edges(edges)
    require(window > 0, f"window must be above 0 s, not {window}.")
    donor_key, noise_key = jax.random.split(key)
    donors = draw_donors(donor_key, jnp.arange(len(trials)), labels[:, None] == labels, len(edges) - 1)
    bands = bands_for(trials.shape[-1], sfreq, edges, window)
    return recombine(noise_key, [trials[rows] for rows in donors], bands, noise)
