"""Whether a person's recordings are like other people's: in reference, in layout and in their responses."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxeeg.data import storage
from jaxeeg.data.cohort import Trials
from jaxeeg.data.quality.spectra import spread, trends_of

_BAND = (3.0, 30.0)  # Hz
_FEWEST_PEOPLE = 3
_FEWEST_CHANNELS, _FEWEST_LAYOUTS = 6, 5  # to tell a usual layout
_FEWEST_TRIALS = 100  # for the response to any stimulus
_FEWEST_WINDOWS = 8  # for the channels' correlations
OTHER_REFERENCE = 0.35  # in the mean correlation between channels
_ALIKE, _UNLIKE = 0.6, 0.2  # cosines between layouts, or between rhythms
_PERMUTED = 0.1
_AGREEING, _OPPOSED = 0.2, -0.1  # cosines between responses


class Profile(NamedTuple):
    """What trials show with no label.

    Attributes:
        correlations: Between the channels; zeros from too few trials.
        rhythm: The power spectrum of their mean, at unit length; likewise.
    """

    correlations: Float[np.ndarray, "channel channel"]
    rhythm: Float[np.ndarray, " frequency"]


def _unit(values: np.ndarray) -> np.ndarray:
    return values / max(np.linalg.norm(values), np.finfo(float).tiny)


def _spectra(windows: np.ndarray, sfreq: float) -> np.ndarray:
    """Returns the real and imaginary parts within the band, side by side."""
    length = windows.shape[-1]
    tapered = (windows - trends_of(windows)) * np.hanning(length + 2)[1:-1]
    hz = np.fft.rfftfreq(length, 1 / sfreq)
    spectra = np.fft.rfft(np.nan_to_num(tapered))[..., (_BAND[0] <= hz) & (hz <= _BAND[1])]
    return np.concatenate([spectra.real, spectra.imag], -1)


def describe(trials: Trials) -> tuple[Profile, Float[np.ndarray, " feature"]]:
    """Returns one person's profile, and how their classes' mean responses differ, at unit length."""
    info = trials.info
    spectra = _spectra(np.asarray(trials.signals[spread(len(trials))], float), info.sfreq)
    products = np.mean([_unit(window @ window.T) for window in spectra], 0)
    scales = 1 / np.sqrt(np.maximum(np.diag(products), 1e-30))
    members = trials.labels == np.arange(len(info.classes) + 1)[:, None]  # the last is of no class
    chunks = storage.chunks(np.arange(len(trials)), trials.signals[0].nbytes)
    sums = np.sum([np.tensordot(members[:, rows], trials.signals[rows], 1) for rows in chunks], 0)
    sums, counts = _spectra(np.asarray(sums, float), info.sfreq) * scales[:, None], members.sum(1)
    rhythm = np.sum(sums.sum(0).reshape(2 * len(scales), -1) ** 2, 0) * (len(trials) >= _FEWEST_TRIALS)
    means = sums[:-1] / np.maximum(counts[:-1], 1)[:, None, None]
    correlations = products * scales * scales[:, None] * (len(trials) >= _FEWEST_WINDOWS)
    return Profile(correlations, _unit(rhythm)), _unit(means - means.mean(0)).ravel() * counts[:-1].all()


def _pairs(correlations: Float[np.ndarray, "channel channel"]) -> Float[np.ndarray, " pair"]:
    return correlations[np.triu_indices(len(correlations), 1)]


def _layout(correlations: Float[np.ndarray, "channel channel"]) -> Float[np.ndarray, " pair"]:
    """Returns which channels go together, apart from all that a reference adds."""
    centring = np.eye(len(correlations)) - 1 / len(correlations)
    pairs = _pairs(centring @ correlations @ centring)
    return _unit(pairs - pairs.mean())


def typical(profiles: Sequence[Profile]) -> dict[str, Any]:
    """Returns what `differences` needs of some people, as plain numbers. It holds only what they agree on."""
    usual: dict[str, Any] = {}
    matrices = [each.correlations for each in profiles if each.correlations.any()]
    if matrices and len(matrices[0]) > 2:
        usual["common"] = round(float(np.median([_pairs(matrix).mean() for matrix in matrices])), 3)
    shapes = {"rhythm": [each.rhythm for each in profiles]}
    if len(matrices) >= _FEWEST_LAYOUTS and len(matrices[0]) >= _FEWEST_CHANNELS:
        shapes["layout"] = list(map(_layout, matrices))
    for name, of_people in shapes.items():
        middle = _unit(np.median(of_people, 0))
        if np.quantile(np.array(of_people) @ middle, 0.25) > _ALIKE:
            usual[name] = middle.round(4).tolist()
    return usual


def differences(profile: Profile, usual: Mapping[str, Any]) -> Iterator[str]:
    """Yields a sentence for each way in which a person is unlike the `typical` one."""
    if "common" in usual and profile.correlations.any():
        common = _pairs(profile.correlations).mean()
        if abs(common - usual["common"]) > OTHER_REFERENCE:
            yield (
                f"the channels correlate by {common:.2f} on average, and the others' by "
                f"{usual['common']:.2f}, so the reference may differ. The recordings are used as they are; "
                "a study or training with data.reference=average gives everyone the same."
            )
        elif "layout" in usual and (likeness := _layout(profile.correlations) @ usual["layout"]) < _PERMUTED:
            yield (
                f"other channels go together than in the others' recordings (cosine {likeness:.2f}), so "
                "the layout may differ. Nothing is changed; check the channels' names and order."
            )
    if (
        "rhythm" in usual
        and profile.rhythm.any()
        and (likeness := profile.rhythm @ usual["rhythm"]) < _UNLIKE
    ):
        yield (
            f"there is no sign of the others' response to the stimuli (cosine {likeness:.2f}), as at "
            "another pace or with wrong markers. A decoder without this person's labels may be at chance."
        )


def notes_on(people: Mapping[str, tuple[Profile, np.ndarray]]) -> Iterator[str]:
    """Names those who are unlike the rest, from what `describe` gave for each."""
    if len(people) < _FEWEST_PEOPLE:
        return
    profiles, responses = zip(*people.values(), strict=True)
    usual, total = typical(profiles), sum(responses)
    agreements = [response @ _unit(total - response) for response in responses]
    # One who opposes the rest also lowers their agreement, so the upper ones say whether there is any.
    is_shared = np.quantile(agreements, 0.75) > _AGREEING or min(agreements) < 3 * _OPPOSED
    for subject, profile, agreement in zip(people, profiles, agreements, strict=True):
        yield from (f"Subject {subject}: {text}" for text in differences(profile, usual))
        if is_shared and agreement < _OPPOSED:
            yield (
                f"Subject {subject}: the responses oppose the others' (correlation {agreement:.2f}), as with "
                "swapped codes, inverted polarity or late markers. The recordings are used as they are."
            )
