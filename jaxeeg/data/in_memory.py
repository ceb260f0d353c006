"""Trials and cohorts from arrays and `mne.Epochs`. Samples are used as they are: filter them first."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxeeg.data.channels import channel_key, standard_name
from jaxeeg.data.cohort import Cohort, Trials, digest, repetitions
from jaxeeg.data.readers.mne_formats import epoch_times
from jaxeeg.data.storage import all_finite
from jaxeeg.errors import InputError, require
from jaxeeg.info import Info


def as_windows(
    name: str, values: ArrayLike, channels: int | None = None, finite: bool = True
) -> Float[np.ndarray, "trial channel time"]:
    """Returns a checked float32 array of windows."""
    try:
        windows = np.asarray(values, np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    fits = windows.ndim == 3 and windows.size and channels in (None, windows.shape[1])
    require(fits, f"{name} has shape {windows.shape}, and must be (trial, {channels or 'channel'}, time).")
    require(not finite or all_finite(windows), f"{name} holds NaN or infinite samples. Drop those trials.")
    return windows


def trials_from_arrays(
    signals: ArrayLike,
    labels: ArrayLike,
    sfreq: float,
    channels: Sequence[str] = (),
    *,
    classes: Sequence[str] = (),
    rest: ArrayLike | None = None,
    start: float = 0.0,
    frequencies: Sequence[float] = (),
    phases: Sequence[float] = (),
) -> Trials:
    """Returns one person's trials, which are taken not to overlap.

    Args:
        signals: Microvolts as (trial, channel, time).
        labels: Each trial's class. Its text is the class's name.
        sfreq: The sampling rate in Hz.
        channels: Names; without them, channels are numbered.
        classes: The order of the classes; without it, sorted.
        rest: A rest window for each trial.
        start: Seconds from the event to a trial's first sample.
        frequencies: SSVEP stimulus frequencies in class order.
        phases: SSVEP stimulus phases in units of pi.
    """
    windows, given = as_windows("signals", signals, len(channels) or None), np.asarray(labels)
    count, width, n_times = windows.shape
    require(given.shape == (count,), f"labels has shape {given.shape} for {count} trials.")
    require(0 < sfreq < np.inf, f"sfreq must be above 0 Hz, not {sfreq}.")
    names = tuple(map(str, classes if len(classes) else np.unique(given)))
    extra = sorted(set(map(str, given)) - set(names))
    require(not extra, f"labels holds {', '.join(extra)}, and the classes are {', '.join(names)}.")
    require(
        {len(frequencies), len(phases)} <= {0, len(names)},
        f"Give a frequency and phase for each of {len(names)} classes.",
    )
    spelt = tuple(map(standard_name, channels)) or tuple(str(row + 1) for row in range(width))
    require(len(set(map(channel_key, spelt))) == width, "Two channels spell one name. Rename one.")
    resting = None if rest is None else as_windows("rest", rest, width)
    require(resting is None or len(resting) == count, f"rest needs a window for each of {count} trials.")
    indices = np.array([names.index(str(label)) for label in given])
    frequencies, phases = tuple(map(float, frequencies)), tuple(map(float, phases))
    return Trials(
        Info(float(sfreq), spelt, names, n_times, float(start), frequencies, phases),
        windows,
        resting,
        indices,
        numbers=np.arange(count),
        sessions=np.full(count, ""),
        blocks=repetitions(indices),
        recordings=np.arange(count),
        onsets=np.zeros(count),
        trainable=np.ones(count, bool),
        digests=np.array(
            [digest(w if resting is None else np.hstack([w, resting[n]])) for n, w in enumerate(windows)]
        ),
    )


def trials_from_epochs(epochs: mne.BaseEpochs, rest: mne.BaseEpochs | None = None, **options: Any) -> Trials:
    """Returns the good EEG channels' trials, with the times by which overlapping ones are kept apart.

    `options` are those of `trials_from_arrays`.
    """
    channels = [epochs.ch_names[row] for row in mne.pick_types(epochs.info, eeg=True)]
    require(channels, "The epochs have no good EEG channel. Set the channel types.")
    signals = epochs.get_data(channels, units="uV", verbose="error")
    names = {code: name for name, code in epochs.event_id.items()}
    trials = trials_from_arrays(
        signals,
        [names[code] for code in epochs.events[:, 2]],
        epochs.info["sfreq"],
        channels,
        rest=None if rest is None else rest.get_data(channels, units="uV", verbose="error"),
        **{"start": epochs.tmin, "classes": sorted(epochs.event_id), **options},
    )
    onsets = epoch_times(epochs)
    if onsets is None:
        return trials
    return dataclasses.replace(trials, recordings=np.zeros(len(trials), int), onsets=onsets)


def with_channel_order(trials: Trials, channels: Sequence[str], owner: str) -> Trials:
    """Returns the trials on the named channels, in that order."""
    keys = list(map(channel_key, trials.info.channels))
    missing = [name for name in channels if channel_key(name) not in keys]
    require(
        not missing,
        f"{owner} lacks the channel {', '.join(missing)}. Interpolate it, or leave it out for all.",
    )
    rows = [keys.index(channel_key(name)) for name in channels]
    info = dataclasses.replace(trials.info, channels=tuple(channels))
    if rows == list(range(len(keys))):
        return dataclasses.replace(trials, info=info)
    rest = None if trials.rest is None else trials.rest[:, rows]
    return dataclasses.replace(trials, info=info, signals=trials.signals[:, rows], rest=rest)


def by_subject(trials: Trials, subjects: ArrayLike, argument: str) -> Cohort:
    """Returns the cohort in which each trial is its subject's. `argument` names `subjects` in an error."""
    owners = np.asarray(subjects).astype(str)
    require(owners.shape == (len(trials),), f"{argument} has shape {owners.shape} for {len(trials)} trials.")

    def person(name: str) -> tuple[str, Trials]:
        part = trials.take(owners == name)
        return name, dataclasses.replace(part, numbers=np.arange(len(part)), blocks=repetitions(part.labels))

    return Cohort.from_trials(map(person, dict.fromkeys(owners.tolist())))


def cohort_from_arrays(
    signals: ArrayLike,
    labels: ArrayLike,
    subjects: ArrayLike,
    sfreq: float,
    channels: Sequence[str] = (),
    **options: Any,
) -> Cohort:
    """Returns a cohort from everyone's trials, and each trial's subject. See `trials_from_arrays`."""
    return by_subject(trials_from_arrays(signals, labels, sfreq, channels, **options), subjects, "subjects")


def cohort_from_epochs(
    epochs: Mapping[str, mne.BaseEpochs], rest: Mapping[str, mne.BaseEpochs] | None = None, **options: Any
) -> Cohort:
    """Returns a cohort from each subject's epochs, on the first subject's channels."""
    require(epochs, "There are no epochs.")
    require(rest is None or set(rest) == set(epochs), "rest must name the same subjects as epochs.")
    options = {"classes": sorted({name for each in epochs.values() for name in each.event_id}), **options}
    people = {str(name): trials_from_epochs(epochs[name], rest and rest[name], **options) for name in epochs}
    channels = next(iter(people.values())).info.channels
    return Cohort.from_trials(
        (name, with_channel_order(trials, channels, f"Subject {name}")) for name, trials in people.items()
    )
