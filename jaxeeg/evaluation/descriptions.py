"""What a report shows of the recordings themselves. These use all trials, and no method sees them."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxeeg._internal.fields import read_section
from jaxeeg.data.cohort import Cohort
from jaxeeg.errors import unknown
from jaxeeg.evaluation.rhythms import describe_rhythms
from jaxeeg.methods.evoked.networks import ScalogramSettings
from jaxeeg.methods.parts.augmentation import AugmentSettings, recombined
from jaxeeg.signal import wavelets
from jaxeeg.signal.emd import empirical_modes
from jaxeeg.signal.similarity import pairwise_correlations
from jaxeeg.training.examples import Examples

_Config = Mapping[str, Any]
_Arrays = dict[str, Any]

_MOST_TRIALS = 150
_MODES = 5
_SPECTROGRAM_WINDOW, _SPECTROGRAM_HOP = 200 / 256, 10 / 256  # seconds


def _class_means(cohort: Cohort, values: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Returns the mean of something over each subject's trials of each class; 0 where there are none."""
    means = []
    for rows in map(cohort.rows, cohort.subjects):
        members = np.eye(len(cohort.info.classes), dtype=np.float32)[cohort.trials.labels[rows]]
        means.append(np.tensordot((members / np.maximum(members.sum(0), 1)).T, values(rows), 1))
    return np.stack(means)


def _shown_channel(cohort: Cohort) -> int:
    channels = cohort.info.channels
    return next((channels.index(name) for name in ("Oz", "O1", "Pz") if name in channels), len(channels) - 1)


def _evoked(cohort: Cohort, config: _Config) -> _Arrays:
    averages = _class_means(cohort, lambda rows: cohort.trials.signals[rows])
    return {"averages": averages, "correlations": jax.jit(pairwise_correlations)(averages)}


def _recombination(cohort: Cohort, config: _Config) -> _Arrays:
    trials = cohort.trials.take(cohort.rows(cohort.subjects[0])[:_MOST_TRIALS])
    settings = read_section(config, "augment", AugmentSettings)
    picks = np.arange(-(-len(trials) // 3))

    @jax.jit
    def make(signals: jax.Array, labels: jax.Array) -> jax.Array:
        examples = Examples.of(signals, labels, jnp.asarray(len(labels)), 1)
        return recombined(jax.random.key(0), examples, jnp.asarray(picks), cohort.info, settings)

    return {"original": trials.signals, "new": make(trials.signals, trials.labels)}


def _decomposition(cohort: Cohort, config: _Config) -> _Arrays:
    info, traces = cohort.info, cohort.trials.signals[:, _shown_channel(cohort)]
    size = max(min(round(_SPECTROGRAM_WINDOW * info.sfreq), info.n_times // 2), 2)
    hop = int(np.clip(round(_SPECTROGRAM_HOP * info.sfreq), 1, size))
    transform = scipy.signal.ShortTimeFFT.from_window("hann", info.sfreq, size, size - hop, scale_to="psd")
    spectra = _class_means(cohort, lambda rows: scipy.signal.periodogram(traces[rows], info.sfreq, "hann")[1])
    spectrograms = _class_means(cohort, lambda rows: transform.spectrogram(traces[rows], padding="even"))
    return {
        "spectra": spectra.mean(0),
        "spectrograms": spectrograms.mean(0),
        "times": info.start + transform.t(info.n_times),
        "frequencies": transform.f,
        "modes": jax.jit(empirical_modes, static_argnums=1)(traces[0], _MODES),
    }


def _scalograms(cohort: Cohort, config: _Config) -> _Arrays:
    info, rows = cohort.info, cohort.rows(cohort.subjects[0])
    scales = read_section(config, "scalogram", ScalogramSettings).wavelet_scales(info.sfreq)
    traces = cohort.trials.signals[:, _shown_channel(cohort)]
    first = [rows[np.argmax(cohort.trials.labels[rows] == label)] for label in range(len(info.classes))]
    shown = np.stack([traces[first], _class_means(cohort, lambda rows: traces[rows])[0]])
    maps = np.tensordot(shown, wavelets.morlet_matrix(info.n_times, scales), 1)
    return {"maps": maps, "frequencies": wavelets.CENTER_FREQUENCY * info.sfreq / scales}


_DESCRIBERS = {
    "scalograms": _scalograms,
    "evoked": _evoked,
    "recombination": _recombination,
    "decomposition": _decomposition,
    "rhythms": describe_rhythms,
}


def wanted_descriptions(config: _Config) -> tuple[str, ...]:
    """Returns `report.describe`, checked."""
    names = config.get("report", {}).get("describe", ())
    for name in names:
        if name not in _DESCRIBERS:
            raise unknown("report.describe", name, _DESCRIBERS)
    return names


def describe(cohort: Cohort, config: _Config) -> dict[str, np.ndarray]:
    """Returns the wanted descriptions as `cohort/DESCRIPTION/NAME`, of the study's own recordings."""
    cohort = cohort.of_subjects(cohort.targets) if wanted_descriptions(config) else cohort
    return {
        f"cohort/{name}/{part}": np.asarray(values)
        for name in wanted_descriptions(config)
        for part, values in (_DESCRIBERS[name](cohort, config) | {"channel": _shown_channel(cohort)}).items()
    }
