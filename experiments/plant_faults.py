"""Copies a folder of MAT or FIF recordings, and plants faults in the copy.

python experiments/plant_faults.py FOLDER OUT --drift=10 --pops=60 [--only=PATTERN]
"""

import argparse
import re
import shutil
import sys
import tomllib
from pathlib import Path
from typing import Any

import mne
import numpy as np
import scipy.io
import scipy.signal
from jaxtyping import Float

Signals = Float[np.ndarray, "stretch channel time"]

_MARK = "planted.txt"
_DRIFT_HZ, _SWELL_HZ = 0.7, 0.5
_POP_SECONDS, _SECONDS_BETWEEN_POPS = 0.05, 20.0
_SETTLING_SECONDS = 15


def _slow_noise(rng: np.random.Generator, shape: tuple[int, ...], sfreq: float, corner: float) -> Signals:
    """Returns noise of unit deviation, whose power falls as 1/f⁴ above a corner frequency."""
    white = rng.standard_normal((*shape[:-1], shape[-1] + round(_SETTLING_SECONDS * sfreq)))
    settled = scipy.signal.lfilter(*scipy.signal.butter(2, corner, fs=sfreq), white)[..., -shape[-1] :]
    return settled / settled.std()


def _line_noise(rng: np.random.Generator, shape: tuple[int, ...], sfreq: float, hertz: float) -> Signals:
    """Returns a line a little off its frequency, with a harmonic, that swells apart in each channel."""
    stretches, channels, times = shape
    cycles = (hertz + rng.uniform(-0.05, 0.05)) * np.arange(times) / sfreq + rng.random((stretches, 1, 1))
    angles = 2 * np.pi * (cycles + rng.uniform(-0.05, 0.05, (channels, 1)))
    swell = 1 + _slow_noise(rng, shape, sfreq, _SWELL_HZ) / 50
    return rng.uniform(0.5, 1.5, (channels, 1)) * swell * (np.cos(angles) + np.cos(2 * angles) / 50)


def _pops(rng: np.random.Generator, shape: tuple[int, ...], sfreq: float) -> Signals:
    """Returns steps of 1 that fade, each in a single channel."""
    starts = rng.random(shape) < 1 / (_SECONDS_BETWEEN_POPS * sfreq * shape[1])
    return scipy.signal.lfilter([1.0], [1.0, -np.exp(-1 / (_POP_SECONDS * sfreq))], starts)


def _noise_like(rng: np.random.Generator, signals: Signals) -> Signals:
    """Returns noise with the signals' mean spectrum and their correlations, and so with no response."""
    spectra = np.fft.rfft(signals - signals.mean(-1, keepdims=True))
    power = scipy.signal.medfilt(np.mean(np.abs(spectra) ** 2, (0, 1)), 31)
    coloured = np.fft.irfft(np.fft.rfft(rng.standard_normal(signals.shape)) * power**0.5, signals.shape[-1])
    return np.linalg.cholesky(np.cov(np.hstack(list(signals)))) @ coloured / coloured.std()


def with_faults(signals: Signals, sfreq: float, faults: argparse.Namespace, seed: int) -> Signals:
    """Returns the signals with every fault that the flags ask for."""
    rng, shape = np.random.default_rng(seed), signals.shape
    deviation, delay = signals.std(-1).mean(), round(faults.late * sfreq)
    signals = _noise_like(rng, signals) if faults.noise else signals
    signals = np.pad(signals, ((0, 0), (0, 0), (delay, 0)), "reflect")[..., : shape[-1]]
    signals = signals + deviation * (
        faults.line * _line_noise(rng, shape, sfreq, faults.line_hz)
        + faults.drift * _slow_noise(rng, shape, sfreq, _DRIFT_HZ)
        + faults.pops * _pops(rng, shape, sfreq)
    )
    signals[:, shape[1] // 2] *= faults.loud
    if faults.average_reference:
        signals -= signals.mean(1, keepdims=True)
    return -signals if faults.invert else signals


def _plant_in_mat(path: Path, manifest: dict[str, Any], faults: argparse.Namespace, seed: int) -> None:
    variables = {name: value for name, value in scipy.io.loadmat(path).items() if not name.startswith("_")}
    axes = [manifest["axes"].index(name) for name in ("channel", "time")]
    stored = np.moveaxis(variables[manifest["signal"]], axes, (-2, -1))
    changed = with_faults(stored.reshape(-1, *stored.shape[-2:]), manifest["sfreq"], faults, seed)
    variables[manifest["signal"]] = np.moveaxis(changed.reshape(stored.shape), (-2, -1), axes)
    scipy.io.savemat(path, variables)


def _plant_in_fif(path: Path, faults: argparse.Namespace, seed: int) -> None:
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
    sfreq = raw.info["sfreq"]
    raw.apply_function(lambda eeg: with_faults(eeg[None], sfreq, faults, seed)[0], "eeg", channel_wise=False)
    raw.save(path, overwrite=True, verbose="error")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, epilog="A SIZE is in deviations of the recording.")
    parser.add_argument("folder", type=Path, help="recordings with a dataset.toml")
    parser.add_argument("out", type=Path, help="a new folder, or one that this script wrote")
    parser.add_argument("--only", default="*", metavar="PATTERN", help="the files to change")
    parser.add_argument("--line", type=float, default=0, metavar="SIZE", help="line noise")
    parser.add_argument("--line-hz", type=float, default=50, metavar="HZ", help="its frequency")
    parser.add_argument("--drift", type=float, default=0, metavar="SIZE", help="slow waves")
    parser.add_argument("--pops", type=float, default=0, metavar="SIZE", help="a channel pops every 20 s")
    parser.add_argument("--loud", type=float, default=1, metavar="FACTOR", help="one channel's gain")
    parser.add_argument("--late", type=float, default=0, metavar="SECONDS", help="the signal's delay")
    parser.add_argument("--average-reference", action="store_true")
    parser.add_argument("--invert", action="store_true", help="reverse the polarity")
    parser.add_argument("--noise", action="store_true", help="replace the signal by noise of its spectrum")
    return parser


def main(arguments: list[str]) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    folder, out = options.folder, options.out
    if not (folder / "dataset.toml").is_file():
        parser.error(f"{folder} has no dataset.toml. `jaxeeg inspect` drafts one.")
    if out.exists() and (not (out / _MARK).exists() or folder.resolve().is_relative_to(out.resolve())):
        parser.error(f"{out} exists, and would be replaced. Name a new folder.")
    manifest = tomllib.loads((folder / "dataset.toml").read_text("utf-8"))
    recordings = sorted(folder.glob(re.sub(r"\{\w+\}", "*", manifest["files"])))
    chosen = [path for path in recordings if path.match(options.only)]
    if not chosen or any(path.suffix not in (".mat", ".fif") for path in chosen):
        parser.error(f"--only={options.only} must match recordings in {folder}, and only MAT or FIF files.")

    shutil.rmtree(out, ignore_errors=True)
    for path in (path for path in folder.rglob("*") if path.is_file()):
        copy = out / path.relative_to(folder)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)  # not its mode, which may forbid writing
    (out / _MARK).write_text(" ".join(arguments) + "\n")
    for path in chosen:
        copy, seed = out / path.relative_to(folder), recordings.index(path)
        if path.suffix == ".mat":
            _plant_in_mat(copy, manifest, options, seed)
        else:
            _plant_in_fif(copy, options, seed)


if __name__ == "__main__":
    main(sys.argv[1:])
