"""The `data` section of a config."""

import itertools
import math
from dataclasses import dataclass

from jaxeeg._internal.fields import read_section, setting
from jaxeeg._internal.nested import Config, choices, with_values
from jaxeeg.errors import require, unknown

SWEPT_KEYS = ("band", "trial")

_MATCHINGS = ("common", "interpolate")
_LOWEST_EDGE = 0.01  # Hz; its FIR filter already lasts five minutes
_HIGHEST_RATE = 10_000
_MOST_SIMULATED = 20_000
_MOST_SIMULATED_TRIALS = 2_000_000


@dataclass(frozen=True)
class DataSettings:
    """Where recordings come from and how they become trials."""

    source: str = setting(
        "files", "the recordings: `files`, `physionet`, `tsinghua`, `moabb:CLASS` or a simulator"
    )
    root: str = setting("", "the recordings' folder, or a manifest in it")
    subjects: tuple[str, ...] = setting((), "names, or empty for all; `1` finds `001`")
    channels: tuple[str, ...] = setting((), "names, or empty for all")
    trial: tuple[float, ...] = setting(
        (), "a trial's window in seconds from its event, in place of the manifest's"
    )
    rest: tuple[float, ...] = setting((), "the window of rest, likewise")
    use_rest: bool = setting(True, "whether to cut rest windows")
    fallback_rest: float = setting(
        0.0, "the seconds before each event to take as rest, if no window is named"
    )
    sfreq: float = setting(0.0, "resample to this rate, 10,000 Hz at most")
    band: tuple[float, ...] = setting((), "the pass band in Hz, from 0 or from 0.01 upwards")
    filter: bool = setting(True, "if false, the band is left to the method")
    notch: float = setting(0.0, "the frequency of line noise in Hz")
    continuous: bool = setting(
        False,
        "filter whole recordings with MNE's FIR filters; "
        "otherwise each window alone, with a Butterworth filter",
    )
    blinks: bool = setting(
        False,
        "where there is an eye channel: remove blinks by SSP, "
        "and keep trials with one within 0.1 s of the event out of training",
    )
    interpolate: bool = setting(True, "repair missing, flat and bad channels")
    reject_uv: float = setting(0.0, "drop trials that exceed this peak to peak, from testing too")
    thin: float = setting(
        0.0, "drop trials at random until no class has more than this many times the smallest"
    )
    cache: bool = setting(False, "keep preprocessed trials between runs")
    n_subjects: int = setting(6, "simulated subjects")
    n_trials: int = setting(60, "simulated trials of each subject, outside SSVEP")
    n_classes: int = setting(12, "simulated SSVEP stimuli")
    n_blocks: int = setting(4, "simulated SSVEP blocks")
    seed: int = setting(0, "the seed of the simulated cohort, and of `thin`")
    causal: bool = setting(
        False,
        "let no sample after a trial's end reach the trial or its rest; `stream` and `selections` turn it on",
    )
    phase_locked: bool = setting(
        True, "if false, simulated stimuli run freely: each trial starts at a random phase"
    )
    clean: bool = setting(
        True, "remove line noise and odd gains where they are found, and in SSVEP drift and pops"
    )
    reference: tuple[str, ...] = setting((), "`average`, or the electrodes whose mean is subtracted")
    idle: bool = setting(False, "SSVEP: add the class `nothing`, where no class is without a frequency")
    other_sources: tuple[str, ...] = setting(
        (), "further recordings to learn from: folders, presets or values of `source`, or `PRESET@FOLDER`"
    )
    other_classes: tuple[str, ...] = setting((), "pairs `THEIRS=OURS`, where their classes have other names")
    other_channels: str = setting(
        "common", "keep the channels in `common`, or `interpolate` those that the other sources lack"
    )

    def __post_init__(self) -> None:
        if self.other_channels not in _MATCHINGS:
            raise unknown("data.other_channels", self.other_channels, _MATCHINGS)
        is_pair = len(self.band) == 2 and all(isinstance(edge, int | float) for edge in self.band)
        require(
            not self.band or (is_pair and 0 <= self.band[0] < self.band[1]),
            f"data.band must be a pair of rising frequencies such as (8, 30), not {self.band}.",
        )
        for key in ("sfreq", "notch", "reject_uv", "fallback_rest", "seed"):
            require(getattr(self, key) >= 0, f"data.{key} must not be negative.")
        require(
            not self.band or (self.band[0] or self.band[1]) >= _LOWEST_EDGE,
            f"data.band has an edge below {_LOWEST_EDGE} Hz, the lowest that is filtered. Start it at 0 for "
            "no high-pass.",
        )
        require(
            self.sfreq <= _HIGHEST_RATE,
            f"data.sfreq must be at most {_HIGHEST_RATE:,} Hz, not {self.sfreq:g}. 0 resamples nothing.",
        )
        require(self.thin == 0 or self.thin >= 1, "data.thin must be 0, to keep all trials, or 1 or more.")
        for key in ("n_subjects", "n_trials", "n_blocks"):
            require(
                1 <= getattr(self, key) <= _MOST_SIMULATED,
                f"data.{key} must be from 1 to {_MOST_SIMULATED:,}.",
            )
        per_subject = ("n_blocks", "n_classes") if self.source.endswith("ssvep") else ("n_trials",)
        keys = ("n_subjects", *per_subject)
        total = math.prod(getattr(self, key) for key in keys)
        require(
            total <= _MOST_SIMULATED_TRIALS or not self.source.startswith("simulated"),
            f"data.{' × data.'.join(keys)} makes {total:,} trials, "
            f"and at most {_MOST_SIMULATED_TRIALS:,} are simulated. Lower one.",
        )


def pairs_in(value: tuple) -> tuple[tuple, ...]:
    """Returns the values of `data.band` or `data.trial`: several pairs, or the one."""
    return tuple(value) if value and all(isinstance(entry, tuple) for entry in value) else (value,)


def swept_settings(config: Config) -> list[DataSettings]:
    """Returns how a config's study loads its cohort, at each band and window that it sweeps."""
    if {"stream", "selections"} & set(choices(config.get("protocol", {}).get("name"))):
        config = with_values(config, {"data.causal": True})  # a decoder that is online has no later samples
    keys = [f"data.{key}" for key in SWEPT_KEYS]
    points = itertools.product(*(pairs_in(config.get("data", {}).get(key, ())) for key in SWEPT_KEYS))
    configs = (with_values(config, dict(zip(keys, values, strict=True))) for values in points)
    return [read_section(each, "data", DataSettings) for each in configs]


def data_settings(config: Config) -> DataSettings:
    """Returns the first of `swept_settings`. Keys that the config lacks keep their defaults."""
    return swept_settings(config)[0]
