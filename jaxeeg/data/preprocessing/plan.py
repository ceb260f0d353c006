"""How recordings become trials, and the choices that settle it."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass, replace

from jaxeeg.data import channels as names
from jaxeeg.data.dataset import Dataset
from jaxeeg.data.drop_log import some_of
from jaxeeg.data.folders.manifest import Manifest, parse_window
from jaxeeg.data.recording import Layout, Window
from jaxeeg.data.selections import stimuli_of
from jaxeeg.data.settings import DataSettings
from jaxeeg.errors import InputError, require, unknown
from jaxeeg.info import Info

AVERAGE = ("average",)

_IDLE = "nothing"


@dataclass(frozen=True)
class Preprocessing:
    """Everything that decides what a trial holds, with no choice left open.

    Attributes:
        info: The layout of the trials to make.
        codes: The event codes of each class of `info`.
        rest: The rest window in seconds from each event.
        band: Pass band in Hz; a lower edge of 0 means none.
        notch: Line frequency to remove.
        continuous: Whether task windows are cut after filtering. Rest windows never are.
        blinks: Whether to project blinks out, and keep trials with one at onset out of training.
        interpolate: Whether to estimate missing, flat and bad channels from the others.
        reject_uv: Trials with a larger peak-to-peak amplitude are dropped.
        causal: Whether a trial and its rest may depend on no sample after the trial's end.
        clean: Whether the faults that a recording is found to have are removed.
        method_band: The pass band, where the method's own filter bank applies it.
        reference: `average`, or the electrodes whose mean is subtracted; empty to keep the recording's.
        stimuli: For a speller, the codes of each stimulus of `info.flashes`.
        pause: The seconds without a flash that end a selection, or 0.
        boundary: The code of a marker between selections, or empty.
    """

    info: Info
    codes: tuple[tuple[str, ...], ...]
    rest: Window | None = None
    band: tuple[float, float] | None = None
    notch: float | None = None
    continuous: bool = False
    blinks: bool = False
    interpolate: bool = True
    reject_uv: float | None = None
    causal: bool = False
    clean: bool = False
    method_band: tuple[float, float] | None = None
    reference: tuple[str, ...] = ()
    stimuli: tuple[tuple[str, ...], ...] = ()
    pause: float = 0.0
    boundary: str = ""

    @property
    def windows(self) -> dict[str, Window]:
        """The task window and any rest window, by the field of `Trials` that each fills."""
        task = (self.info.start, self.info.start + self.info.duration)
        return {"signals": task, "rest": self.rest} if self.rest else {"signals": task}


def make_plan(
    dataset: Dataset, subject: str, layouts: Sequence[Layout], settings: DataSettings, notes: list[str]
) -> Preprocessing:
    """Settles what the settings leave open, from the layouts and one subject's files. Adds to `notes`."""
    sfreq = settings.sfreq or collections.Counter(layout.sfreq for layout in layouts).most_common(1)[0][0]
    trial = parse_window("data.trial", settings.trial) if settings.trial else dataset.trial
    trial = trial or _stored_window(dataset, subject)
    rest = parse_window("data.rest", settings.rest) if settings.rest else dataset.rest
    rest = rest or ((-settings.fallback_rest, 0.0) if settings.fallback_rest else None)
    rest = rest if settings.use_rest else None
    if rest and max(rest[0], min(trial[0], 0.0)) < min(rest[1], trial[1]):
        notes.append(f"The rest window {rest} s reaches past the cue or into the task window {trial} s.")
    require(
        not (settings.causal and rest and rest[1] > trial[1]),
        f"With data.causal, the rest window {rest} s must not end after the trial {trial} s. Move it before.",
    )
    n_times = round((trial[1] - trial[0]) * sfreq)
    require(n_times >= 2, f"The trial window {trial} s holds {n_times} samples at {sfreq:g} Hz. Lengthen it.")
    channels = _channels(layouts, settings.channels, notes)
    require(
        settings.reference != AVERAGE or len(channels) > 1,
        "data.reference=average leaves nothing of a single channel. Name a reference electrode, or none.",
    )
    classes, band = tuple(dataset.classes), _band(settings.band, sfreq, notes)
    plan = Preprocessing(
        Info(float(sfreq), channels, classes, n_times, trial[0], dataset.frequencies, dataset.phases),
        codes=tuple(dataset.classes.values()),
        rest=rest,
        band=band if settings.filter else None,
        notch=settings.notch if settings.notch and settings.notch < _highest_edge(sfreq) else None,
        continuous=settings.continuous,
        blinks=settings.blinks,
        interpolate=settings.interpolate,
        reject_uv=settings.reject_uv or None,
        causal=settings.causal,
        clean=settings.clean,
        method_band=None if settings.filter else band,
        reference=settings.reference,
    )
    if dataset.manifest and dataset.manifest.symbols:
        plan = _with_symbols(plan, dataset.manifest)
    return _with_idle_class(plan) if settings.idle and 0 not in dataset.frequencies else plan


def _with_symbols(plan: Preprocessing, manifest: Manifest) -> Preprocessing:
    stimuli = stimuli_of(manifest.symbols)
    info = replace(
        plan.info, symbols=tuple(manifest.symbols), flashes=tuple(stimuli), repetitions=manifest.repetitions
    )
    return replace(
        plan, info=info, stimuli=tuple(stimuli.values()), pause=manifest.pause, boundary=manifest.boundary
    )


def _with_idle_class(plan: Preprocessing) -> Preprocessing:
    info = plan.info
    require(info.frequencies, "data.idle needs the stimulus `frequencies` in dataset.toml.")
    require(
        _IDLE not in info.classes, f"data.idle would add a second class {_IDLE}. Give that the frequency 0."
    )
    phases = info.phases and (*info.phases, 0.0)
    info = replace(info, classes=(*info.classes, _IDLE), frequencies=(*info.frequencies, 0.0), phases=phases)
    return replace(plan, info=info, codes=(*plan.codes, (_IDLE,)))


def _stored_window(dataset: Dataset, subject: str) -> Window:
    recording = next(iter(dataset.read(subject)))
    if len(recording.signals) != len(recording.events):
        raise InputError(f"{recording.origin} is continuous, so dataset.toml needs `trial = [start, end]`.")
    return 0.0, recording.signals.shape[-1] / recording.sfreq - recording.events[0].onset


def _channels(layouts: Sequence[Layout], wanted: Sequence[str], notes: list[str]) -> tuple[str, ...]:
    """Returns the wanted channels, or else the EEG channels that half of the recordings have."""
    spellings: dict[str, str] = {}
    counts: collections.Counter[str] = collections.Counter()
    for layout in layouts:
        for name in layout.channels:
            spellings.setdefault(names.channel_key(name), names.standard_name(name))
            counts[names.channel_key(name)] += 1
    for name in wanted:
        if names.channel_key(name) not in spellings:
            raise unknown("channel", name, spellings.values())
    if wanted:
        return tuple(dict.fromkeys(spellings[names.channel_key(name)] for name in wanted))
    eeg = {name: 2 * counts[key] >= len(layouts) for key, name in spellings.items() if names.is_eeg(name)}
    if rare := [name for name, common in eeg.items() if not common]:
        notes.append(f"Most recordings lack {some_of(rare)}, so these channels are not used.")
    require(any(eeg.values()), "The recordings share no EEG channel. Name some in data.channels.")
    return tuple(name for name, common in eeg.items() if common)


def _highest_edge(sfreq: float) -> float:
    from jaxeeg.signal.filter_bank import HIGHEST_EDGE  # which brings scipy.signal

    return HIGHEST_EDGE * sfreq


def _band(band: tuple[float, ...], sfreq: float, notes: list[str]) -> tuple[float, float] | None:
    if not band:
        return None
    highest = _highest_edge(sfreq)
    require(band[0] < highest, f"data.band starts at {band[0]:g} Hz, too high for a rate of {sfreq:g} Hz.")
    if band[1] > highest:
        notes.append(f"The pass band ends at {highest:g} Hz, not {band[1]:g} Hz, to fit {sfreq:g} Hz.")
    return float(band[0]), float(min(band[1], highest))
