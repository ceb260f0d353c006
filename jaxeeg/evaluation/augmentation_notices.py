"""Notices on an augmentation that harms a study's recordings, or does nothing to them."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxeeg._internal.nested import Config, choices
from jaxeeg.config.sections import experiment_name
from jaxeeg.data.cohort import Cohort
from jaxeeg.methods.registry import METHODS, sections_of
from jaxeeg.signal.mirror import mirror_of

_EVOKED_EXPERIMENTS = ("itrca", "cssstn", "color_transfer", "color_emd")
_MOST_SUBJECTS, _MOST_TRIALS = 8, 600
_LOCKED = 2.0  # a ratio of variances, which is 1 where the classes have one mean waveform


def _waveform_ratio(cohort: Cohort, subject: str) -> float:
    """Returns the F ratio of the classes' mean waveforms, pooled over time, at the mean channel."""
    rows = cohort.rows(subject)[:_MOST_TRIALS]
    signals, labels = cohort.trials.signals[rows], cohort.trials.labels[rows]
    classes = [signals[labels == label] for label in np.unique(labels)]
    if not 1 < len(classes) < len(rows):
        return 1.0
    grand = signals.mean(0)
    between = sum(len(trials) * (trials.mean(0) - grand) ** 2 for trials in classes) / (len(classes) - 1)
    within = sum(len(trials) * trials.var(0) for trials in classes) / (len(rows) - len(classes))
    return float(np.mean(np.sum(between, -1) / np.maximum(np.sum(within, -1), 1e-30)))


def _holds_evoked_responses(config: Config, cohort: Cohort) -> bool:
    if experiment_name(config) in _EVOKED_EXPERIMENTS:
        return True
    return bool(np.median([_waveform_ratio(cohort, s) for s in cohort.subjects[:_MOST_SUBJECTS]]) > _LOCKED)


def augmentation_notices(config: Config, cohort: Cohort, methods: Sequence[str]) -> Iterator[str]:
    """Yields what a user should know of `train.shift`, `train.flip` and `train.mirror` on this cohort."""
    if not any("train" in sections_of(method) for method in methods if method in METHODS):
        return
    used = [key for key in ("shift", "flip", "mirror") if any(choices(config["train"].get(key, False)))]
    if (harmful := [key for key in used if key != "mirror"]) and _holds_evoked_responses(config, cohort):
        keys = " and ".join(f"train.{key}" for key in harmful)
        off = " ".join(f"--config.train.{key}={'0' if key == 'shift' else 'false'}" for key in harmful)
        yield (
            "These classes differ in their mean waveform, as with an evoked response or a glance at the cue. "
            f"Networks lose that through {keys}, and learn band power alone. To keep it, pass {off}."
        )
    if "mirror" in used and not mirror_of(cohort.info).swaps:
        yield (
            "train.mirror changes nothing here: it needs classes whose names pair up by left and right, and "
            "for each electrode off the midline its counterpart, as C3 has C4."
        )
