"""Simulated cohorts as files, which a study of ours and a peer's script both read."""

from pathlib import Path

import numpy as np

from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.data.simulation.head import Head, rhythm


def _write_manifest(folder: Path, sfreq: float, classes: tuple[str, ...], *lines: str) -> None:
    head = ('files = "S{subject}.npz"', 'signal = "x"', 'axes = ["trial", "channel", "time"]', 'labels = "y"')
    codes = (f'"{name}" = {code}' for code, name in enumerate(classes))
    (folder / "dataset.toml").write_text("\n".join([*head, f"sfreq = {sfreq}", *lines, "[classes]", *codes]))


def write_imagery(
    folder: Path, subjects: int, trials: int, channels: tuple[str, ...], times: int, sfreq: float
) -> None:
    """Writes trials in which one side's 10 Hz rhythm is weaker."""
    for subject in range(subjects):
        rng, labels = np.random.default_rng(subject), np.arange(trials) % 2
        weakened = 1 - 0.5 * np.eye(2)[:, labels.repeat(times)]
        sources = 10 * rhythm(rng, 2, trials * times, sfreq, 10.5) * weakened
        x = Head(rng, channels, ("C4", "C3")).record(rng, sources, sfreq, 8.0)[:-1]
        x = x.reshape(len(channels), trials, times).swapaxes(0, 1)
        np.savez(folder / f"S{subject}.npz", x=x.astype(np.float32), y=labels)
    _write_manifest(folder, sfreq, ("left", "right"))


def write_ssvep(folder: Path, subjects: int, classes: int, blocks: int) -> None:
    """Writes the simulator's trials of 1.5 s, a block after another and each in the order of the classes."""
    settings = DataSettings("simulated_ssvep", n_subjects=subjects, n_classes=classes, n_blocks=blocks)
    cohort = load_cohort(settings)
    for number, subject in enumerate(cohort.subjects):
        trials = cohort.trials.take(cohort.rows(subject))
        order = np.lexsort((trials.labels, trials.blocks))
        np.savez(folder / f"S{number}.npz", x=trials.signals[order], y=trials.labels[order])
    info = cohort.info
    _write_manifest(folder, info.sfreq, info.classes, f"frequencies = {list(info.frequencies)}")
