"""Checks on the amplitude of recordings and trials, which tell a wrong unit."""

import json
import math
import re
import statistics
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from jaxeeg.data.channels import channel_key
from jaxeeg.data.cohort import Trials
from jaxeeg.data.folders.manifest import MICROVOLTS_PER_UNIT, Manifest
from jaxeeg.data.recording import Recording

TYPICAL_UV = 10.0
_BAND = (2.0, 40.0)  # above drift, and below line noise
_SAMPLED_SECONDS = 12
_ALIKE = 5.0  # the ratio within which people's amplitudes lie


def amplitude_of(trials: Trials) -> float:
    """Returns the median standard deviation of a channel within a window: of rest, if the trials have it."""
    windows = trials.signals if trials.rest is None else trials.rest
    return float(np.median(windows[:: max(len(windows) // 50, 1)].std(-1)))


def in_band_amplitude(recording: Recording, channels: Sequence[str] = ()) -> float:
    """Returns the median RMS from 2 to 40 Hz of some channels, or of all. It is 0 if none varies."""
    keys = set(map(channel_key, channels or recording.channels))
    rows = [row for row, name in enumerate(recording.channels) if channel_key(name) in keys]
    n_segments, _, n_times = recording.signals.shape
    length = min(max(round(recording.sfreq), 8), n_times)
    if length < 4:
        return 0.0
    per_segment = n_times // length
    indices = np.unique(np.linspace(0, n_segments * per_segment - 1, _SAMPLED_SECONDS).astype(int))
    segments, seconds = np.divmod(indices, per_segment)
    starts = zip(segments, seconds * length, strict=True)
    samples = np.concatenate([recording.signals[segment, rows, at : at + length] for segment, at in starts])
    samples = samples[np.isfinite(samples).all(1)]
    samples = samples[np.ptp(samples, axis=1) > 0]
    ramp, taper = np.linspace(-1, 1, length), np.hanning(length)
    samples = samples - samples.mean(1, keepdims=True) - np.outer(samples @ ramp / (ramp @ ramp), ramp)
    hz = np.fft.rfftfreq(length, 1 / recording.sfreq)
    spectra = np.fft.rfft(samples * taper)[:, (_BAND[0] <= hz) & (hz <= _BAND[1])]
    powers = 2 * np.sum(np.abs(spectra) ** 2, axis=1) / (length * (taper @ taper))
    return float(np.sqrt(np.median(powers))) if len(powers) else 0.0


def unit_error(amplitude: float, usual: float = TYPICAL_UV) -> float:
    """Returns amplitude / usual, rounded to a power of 1,000. A result of 1 means that the unit is right."""
    known = 0 < amplitude < math.inf and 0 < usual < math.inf
    return 1000.0 ** round(math.log10(amplitude / usual) / 3) if known else 1.0


def unit_warning(
    amplitude: float, usual: float, remedy: str = "Set `unit` or `scale` in dataset.toml."
) -> str:
    """Returns a warning if an amplitude is off by a power of a thousand, and otherwise nothing."""
    if (factor := unit_error(amplitude, usual)) == 1:
        return ""
    return (
        f"amplitudes are about {amplitude:.3g} µV where {usual:.3g} is usual, so the unit is likely off by a "
        f"factor of {factor:g}. {remedy}"
    )


def unit_correction(amplitude: float, manifest: Manifest, stored_unit: str) -> dict[str, str | float]:
    """Returns the key of dataset.toml that brings an amplitude into the usual range, if it needs one."""
    if (factor := unit_error(amplitude)) == 1:
        return {}
    for unit, microvolts in MICROVOLTS_PER_UNIT.items():
        if math.isclose(microvolts, MICROVOLTS_PER_UNIT[manifest.unit or stored_unit] / factor):
            return {"unit": unit}
    return {"scale": float(f"{manifest.scale / factor:.6g}")}


def odd_subjects(amplitudes: Mapping[str, float]) -> dict[str, float]:
    """Returns by which power of a thousand each subject is off, where the subjects' units differ."""
    measured = {subject: amplitude for subject, amplitude in amplitudes.items() if amplitude > 0}
    typical = statistics.median_low(measured.values() or [0])
    if all(unit_error(amplitude, typical) == 1 for amplitude in measured.values()):
        return {}
    usual = _likeliest(measured.values())
    errors = {subject: unit_error(amplitude, usual) for subject, amplitude in measured.items()}
    return {subject: factor for subject, factor in errors.items() if factor != 1}


def plainly_odd_subjects(amplitudes: Mapping[str, float]) -> dict[str, float]:
    """Returns those of `odd_subjects` that no loud or faint recording explains, as only a unit would."""
    usual, odd = _likeliest(amplitudes.values()), odd_subjects(amplitudes).items()
    return {s: factor for s, factor in odd if 1 / _ALIKE < amplitudes[s] / factor / usual < _ALIKE}


def unit_notes(
    amplitudes: Mapping[str, float], manifest: Manifest | None, rescaled: Collection[str] = ()
) -> Iterator[str]:
    """Warns of a wrong unit: once if all subjects share it, and else of each subject who is off."""
    typical = statistics.median_low([amplitude for amplitude in amplitudes.values() if amplitude > 0] or [0])
    if odd := odd_subjects(amplitudes):
        for subject, factor in odd.items():
            remedy = _subject_remedy(subject, factor, manifest)
            done = " Meanwhile their trials are divided by that." if subject in rescaled else ""
            warning = unit_warning(amplitudes[subject], _likeliest(amplitudes.values()), remedy)
            yield f"Subject {subject}: {warning}{done}"
    elif (factor := unit_error(typical)) != 1:
        scale = (manifest.scale if manifest else 1) / factor
        remedy = f"If so, set scale = {scale:g} above [classes] in dataset.toml." if manifest else ""
        yield f"All subjects: {unit_warning(typical, TYPICAL_UV, remedy)}".strip()


def _likeliest(amplitudes: Iterable[float]) -> float:
    measured = [amplitude for amplitude in amplitudes if amplitude > 0]
    return min(measured, key=lambda amplitude: abs(math.log(amplitude / TYPICAL_UV)), default=0)


def _subject_remedy(subject: str, factor: float, manifest: Manifest | None) -> str:
    if not manifest or manifest.files in ("", "{subject}"):  # no folder of files
        return "Give all recordings in one unit."
    pattern = re.sub(
        r"\{(\w*)\}", lambda field: subject if field[1].lower() == "subject" else "*", manifest.files
    )
    scale = manifest.overrides.get(pattern, {}).get("scale", manifest.scale) / factor
    line = f"overrides.{json.dumps(pattern, ensure_ascii=False)}.scale = {scale:g}"
    return f"If so, set {line} above [classes] in dataset.toml."


def odd_units(amplitudes: Mapping[str, float]) -> Iterator[str]:
    """Warns of the files whose amplitude is far from the likeliest among them."""
    usual = _likeliest(amplitudes.values())
    for name, amplitude in amplitudes.items():
        if warning := unit_warning(
            amplitude, usual, "Give it its own `unit` under `overrides` in dataset.toml."
        ):
            yield f"{name}: {warning}"
