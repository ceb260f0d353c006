"""Motor imagery: imagining a hand weakens the mu and beta rhythms over the opposite hemisphere."""

import functools

import numpy as np

from jaxeeg.data.dataset import Dataset
from jaxeeg.data.recording import Event, Layout
from jaxeeg.data.simulation.head import Head, cues, rhythm, simulated_dataset

_LAYOUT = Layout(128.0, ("F7", "Fz", "F8", "FC3", "FC4", "C5", "C3", "Cz", "C4", "C6", "CP3", "CP4", "Pz"))
_CLASSES = ("left", "right")
_PERIOD = 6.0  # seconds from cue to cue
_IMAGERY = 2.5
_OWN_SIDE = 0.15  # share of the effect that the hemisphere on the hand's own side shows


def _simulate(rng: np.random.Generator, n_trials: int) -> tuple[np.ndarray, list[Event]]:
    sfreq = _LAYOUT.sfreq
    head = Head(rng, _LAYOUT.channels, sites=("C4", "C3", "POz"))
    labels = rng.permutation(np.arange(n_trials) % 2)
    onsets = np.rint((np.arange(n_trials) + 0.5) * _PERIOD * sfreq).astype(int)
    length = round((n_trials + 0.5) * _PERIOD * sfreq)

    peak, depth = rng.uniform(9.5, 12.0), rng.uniform(0.35, 0.7)
    sources = rhythm(rng, 3, length, sfreq, peak) + 0.5 * rhythm(rng, 3, length, sfreq, 2 * peak)
    sources *= rng.uniform(7.0, 13.0) * rng.uniform(0.85, 1.15, (3, 1))
    times = np.arange(round(_IMAGERY * sfreq)) / sfreq
    course = np.clip(np.minimum(times - 0.1, _IMAGERY - times) / 0.3, 0, 1)
    for onset, label in zip(onsets, labels, strict=True):
        effect = min(depth * rng.uniform(0.6, 1.4), 0.95) * course
        sources[label, onset : onset + len(times)] *= 1 - effect
        sources[1 - label, onset : onset + len(times)] *= 1 - _OWN_SIDE * effect
    return head.record(rng, sources, sfreq, noise_uv=rng.uniform(6.0, 10.0)), cues(labels, onsets, sfreq)


def imagery_dataset(n_subjects: int, n_trials: int, seed: int) -> Dataset:
    """Returns people who imagine their left or right hand, with rest before each cue."""
    simulate = functools.partial(_simulate, n_trials=n_trials)
    return simulated_dataset(
        "simulated_imagery", simulate, _LAYOUT, _CLASSES, (0.5, 2.5), n_subjects, seed, rest=(-2.0, 0.0)
    )
