"""SSVEP: visual cortex follows the stimulus frequency and its harmonics, at each person's own latency."""

import numpy as np

from jaxeeg.data.dataset import Dataset
from jaxeeg.data.recording import Event, Layout
from jaxeeg.data.simulation.head import Head, cues, rhythm, simulated_dataset
from jaxeeg.errors import require

_LAYOUT = Layout(250.0, ("Pz", "PO7", "PO3", "POz", "PO4", "PO8", "O1", "Oz", "O2"))
_STIMULUS, _PERIOD = 1.5, 2.0  # seconds
_HARMONICS = np.arange(1, 5)


def _simulate(
    rng: np.random.Generator, frequencies: np.ndarray, phases: np.ndarray, n_blocks: int, locked: bool
) -> tuple[np.ndarray, list[Event]]:
    sfreq = _LAYOUT.sfreq
    head = Head(rng, _LAYOUT.channels, sites=("Oz", "PO7", "PO8", "POz"))
    labels = np.concatenate([rng.permutation(len(frequencies)) for _ in range(n_blocks)])
    onsets = np.rint((np.arange(len(labels)) + 0.25) * _PERIOD * sfreq).astype(int)
    length = round((len(labels) + 1) * _PERIOD * sfreq)

    # The primary cortex answers first, the lateral areas later and more weakly.
    latencies = rng.normal(0.125, 0.012) + np.array([0, 0.025, 0.025]) + rng.normal(0, 0.004, 3)
    gains = rng.lognormal(1.4, 0.4) * np.array([[1], [0.4], [0.4]]) * _HARMONICS ** -rng.uniform(1.0, 1.6)
    shifts = rng.normal(0, 0.4, (len(_HARMONICS), 1))
    times = np.arange(round(_STIMULUS * sfreq)) / sfreq - latencies[:, None]

    def response(frequency: float, phase: float) -> np.ndarray:
        angles = np.pi * (2 * frequency * times + phase)
        waves = np.sum(gains[..., None] * np.sin(_HARMONICS[:, None] * angles[:, None] + shifts), 1)
        return waves * np.clip(times / 0.04, 0, 1)

    # A generator of their own leaves the person and the noise the same, locked or not.
    starts = phases[labels] if locked else rng.spawn(1)[0].uniform(0, 2, len(labels))

    sources = np.zeros((4, length))
    sources[3] = rng.uniform(3.0, 8.0) * rhythm(rng, 1, length, sfreq, rng.uniform(9.0, 11.5))[0]
    for onset, frequency, phase in zip(onsets, frequencies[labels], starts, strict=True):
        sources[:3, onset : onset + times.shape[1]] = rng.uniform(0.7, 1.3) * response(frequency, phase)
    return head.record(rng, sources, sfreq, noise_uv=rng.uniform(6.0, 10.0)), cues(labels, onsets, sfreq)


def ssvep_dataset(n_subjects: int, n_classes: int, n_blocks: int, seed: int, locked: bool = True) -> Dataset:
    """Returns people who watch SSVEP stimuli from 8 to 16 Hz, whose phases step by a quarter cycle.

    Unless `locked`, the stimuli run freely, and each marker meets its stimulus at a random phase.
    """
    require(2 <= n_classes <= 400, f"data.n_classes must be from 2 to 400, not {n_classes}.")
    frequencies = np.round(8 + 8 * np.arange(n_classes) / n_classes, 2)
    phases = np.arange(n_classes) % 4 / 2
    return simulated_dataset(
        "simulated_ssvep",
        lambda rng: _simulate(rng, frequencies, phases, n_blocks, locked),
        _LAYOUT,
        [f"{hz:g}" for hz in frequencies],
        (0.0, _STIMULUS),
        n_subjects,
        seed,
        frequencies=tuple(frequencies.tolist()),
        phases=tuple(phases.tolist()),
    )
