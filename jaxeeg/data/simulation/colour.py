"""Colour: a screen turns from grey to red, green or blue, which evokes a P100, a P200 and a P300."""

import functools

import numpy as np

from jaxeeg.data.dataset import Dataset
from jaxeeg.data.recording import Event, Layout
from jaxeeg.data.simulation.head import Head, cues, rhythm, simulated_dataset

_LAYOUT = Layout(
    256.0, ("Fp1", "Fp2", "Fz", "C3", "Cz", "C4", "P1", "Pz", "P2", "PO7", "POz", "PO8", "O1", "Oz", "O2")
)
_CLASSES = ("red", "green", "blue")
_SITES = ("PO7", "PO8", "Oz", "Pz", "POz")
_COLOUR, _PERIOD, _JITTER = 2.0, 3.4, 0.3  # seconds
_LINE_NOISE_HZ, _LINE_NOISE_UV = 50.0, 3.0
# Site, latency and width in seconds, and microvolts for red, green and blue.
_COMPONENTS = (
    ("PO7", 0.100, 0.016, (12.0, 10.0, 3.0)),
    ("PO8", 0.100, 0.016, (12.0, 10.0, 3.0)),
    ("Oz", 0.125, 0.016, (17.0, 3.0, 12.0)),
    ("Oz", 0.200, 0.022, (17.0, 7.0, 7.0)),
    ("Pz", 0.300, 0.045, (10.0, 5.0, 17.0)),
)


def _simulate(rng: np.random.Generator, n_trials: int) -> tuple[np.ndarray, list[Event]]:
    sfreq = _LAYOUT.sfreq
    head = Head(rng, _LAYOUT.channels, _SITES)
    labels = rng.permutation(np.arange(n_trials) % 3)
    seconds = (np.arange(n_trials) + 0.5) * _PERIOD + rng.uniform(0, _JITTER, n_trials)
    onsets = np.rint(seconds * sfreq).astype(int)
    length, times = round((n_trials + 1) * _PERIOD * sfreq), np.arange(round(_COLOUR * sfreq)) / sfreq

    sources = np.zeros((len(_SITES), length))
    sources[-1] = rng.uniform(4.0, 10.0) * rhythm(rng, 1, length, sfreq, rng.uniform(9.0, 11.5))[0]
    blocking = 1 - rng.uniform(0.3, 0.7) * np.clip((times - 0.1) / 0.2, 0, 1)  # of alpha, by any colour
    gains = rng.lognormal(0, 0.25) * rng.lognormal(0, 0.2, (len(_COMPONENTS), 3))
    delay = rng.normal(1, 0.06)
    for onset, label in zip(onsets, labels, strict=True):
        during = sources[:, onset : onset + len(times)]
        during[-1] *= blocking
        for (site, latency, width, heights), gain in zip(_COMPONENTS, gains, strict=True):
            wave = np.exp(-0.5 * ((times - latency * rng.normal(delay, 0.04)) / width) ** 2)
            during[_SITES.index(site)] += heights[label] * gain[label] * rng.uniform(0.7, 1.3) * wave
    line_noise = _LINE_NOISE_UV * np.sin(2 * np.pi * _LINE_NOISE_HZ * np.arange(length) / sfreq)
    return head.record(rng, sources, sfreq, rng.uniform(3.5, 6.0)) + line_noise, cues(labels, onsets, sfreq)


def colour_dataset(n_subjects: int, n_trials: int, seed: int) -> Dataset:
    """Returns people who see two seconds of colour after a second or more of grey."""
    simulate = functools.partial(_simulate, n_trials=n_trials)
    return simulated_dataset(
        "simulated_colour", simulate, _LAYOUT, _CLASSES, (0.0, _COLOUR), n_subjects, seed, rest=(-1.0, 0.0)
    )
