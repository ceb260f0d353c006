"""Small labs of each paradigm, as files, for the live decoder."""

import mne
import numpy as np
from recordings import CHANNELS, as_raw, imagery

HZ = (9, 11, 14)
GRID = ("abc", "def")
SSVEP_MANIFEST = """
files = "S{subject}_raw.fif"
trial = [0.0, 1.5]
frequencies = [9, 11, 14]

[classes]
9 = 9
11 = 11
14 = 14
"""
EVOKED_MANIFEST = """
files = "S{subject}_raw.fif"
trial = [0.0, 0.8]
%s
[classes]
nontarget = [1, 2, 3, 4, 5]
target = [11, 12, 13, 14, 15]
"""
# A target's code is its stimulus's plus 10.
SYMBOLS = "[symbols]\n" + "".join(
    f"{symbol} = [{column + 1}, {column + 11}, {row + 4}, {row + 14}]\n"
    for row, text in enumerate(GRID)
    for column, symbol in enumerate(text)
)


def raw_of(signals, sfreq, onsets, codes):
    raw = mne.io.RawArray(signals * 1e-6, mne.create_info(list(CHANNELS), sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(np.rint(onsets * sfreq) / sfreq, 0, list(map(str, codes))))


def noise(rng, seconds, sfreq):
    return 5 * rng.normal(size=(len(CHANNELS), round(seconds * sfreq))) + 100 * rng.normal(
        size=(len(CHANNELS), 1)
    )


def motor(seed, sfreq=64.0):
    return as_raw(*imagery(seed, sfreq=sfreq), sfreq=sfreq)


def flicker(seed, sfreq=128.0, stimuli=HZ, repeats=5, size=3.0, hum=0.0):
    """A stimulus of 0 Hz is a trial in which nothing is looked at."""
    rng = np.random.default_rng(seed)
    codes = rng.permutation(np.tile(stimuli, repeats))
    onsets, signals = 2 + 2.0 * np.arange(len(codes)), noise(rng, 2 * len(codes) + 3, sfreq)
    times = np.arange(round(1.5 * sfreq)) / sfreq
    for onset, hz in zip(onsets, codes, strict=True):
        signals[3:, round(onset * sfreq) :][:, : len(times)] += size * np.sin(2 * np.pi * hz * times)
    signals += hum * np.sin(2 * np.pi * 50 * np.arange(signals.shape[1]) / sfreq)
    return raw_of(signals, sfreq, onsets, codes)


def spelling(seed, sfreq=64.0, word="fade", repetitions=6, size=6.0, pause=2.5, boundary=False):
    """Flashes come 0.125 s apart, so that their responses overlap."""
    rng, onsets, codes, now = np.random.default_rng(seed), [], [], 2.0
    signals = noise(rng, 4 + len(word) * (5 * repetitions / 8 + pause), sfreq)
    times = np.arange(round(0.8 * sfreq)) / sfreq
    any_flash, p300 = (np.exp(-0.5 * ((times - peak) / 0.05) ** 2) for peak in (0.15, 0.35))
    for symbol in word:
        row, column = divmod("".join(GRID).index(symbol), 3)
        for code in np.concatenate([rng.permutation(5) + 1 for _ in range(repetitions)]):
            is_target = code in (column + 1, row + 4)
            signals[3:, round(now * sfreq) :][:, : len(times)] += 8 * any_flash + size * is_target * p300
            onsets.append(now), codes.append(code + 10 * is_target)
            now += 0.125
        if boundary:
            onsets.append(now - 0.06), codes.append("next")
        now += pause
    return raw_of(signals, sfreq, np.array(onsets), codes)


def write_lab(folder, manifest, record, count=3):
    folder.mkdir()
    (folder / "dataset.toml").write_text(manifest)
    for subject in range(1, count + 1):
        record(subject).save(folder / f"S{subject}_raw.fif", verbose="error")
    return folder


def samples_and_markers(raw):
    return 1e6 * raw.get_data(), list(zip(raw.annotations.onset, raw.annotations.description, strict=True))
