"""What all simulated people share: a head, background rhythms and blinks."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import mne
import numpy as np
from jaxtyping import Float

from jaxeeg.data.channels import HEAD_CENTER, positioned_info
from jaxeeg.data.dataset import Dataset
from jaxeeg.data.recording import Event, Layout, Recording, Window, event_code

_HEAD_RADIUS = 0.09  # metres, as are the next two
_CORTEX_RADIUS = 0.06
_FOLDING = 0.006
_BACKGROUND_SOURCES = 40
_BLINKS_PER_SECOND = 0.15
_BLINK_UV = 120.0
_EYES = np.array([0.0, 0.1, 0.02])


@functools.cache
def _positions(names: tuple[str, ...]) -> Float[np.ndarray, "electrode 3"]:
    return np.array([channel["loc"][:3] for channel in positioned_info(names)["chs"]])


@functools.cache
def _sphere() -> mne.bem.ConductorModel:
    return mne.make_sphere_model(HEAD_CENTER, _HEAD_RADIUS, verbose="error")


def _unit(vectors: Float[np.ndarray, "*batch 3"]) -> Float[np.ndarray, "*batch 3"]:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


class Head:
    """One person: dipoles in a four-shell sphere, each placed and tilted a little differently."""

    def __init__(self, rng: np.random.Generator, channels: tuple[str, ...], sites: Sequence[str]) -> None:
        """Places a source under each of the `sites`, which are electrode names, and many at random."""
        self.channels = channels
        scattered = rng.normal(size=(_BACKGROUND_SOURCES, 3))
        scattered[:, 2] = np.abs(scattered[:, 2]) - 0.3
        outward = _unit(np.vstack([_positions(tuple(sites)) - HEAD_CENTER, scattered]))
        directions = _unit(outward + rng.normal(size=outward.shape) * _FOLDING / _CORTEX_RADIUS)
        tilts = _unit(directions + 0.25 * rng.normal(size=outward.shape))
        space = mne.setup_volume_source_space(
            pos={"rr": HEAD_CENTER + _CORTEX_RADIUS * directions, "nn": tilts}, verbose="error"
        )
        forward = mne.make_forward_solution(
            positioned_info(channels), None, space, _sphere(), meg=False, verbose="error"
        )
        fields = np.einsum("csx,sx->cs", forward["sol"]["data"].reshape(len(channels), -1, 3), tilts)
        # In these units a source's amplitude is about what the electrode above it reads.
        fields *= rng.uniform(0.85, 1.15, (len(channels), 1)) / np.abs(fields[:, : len(sites)]).max()
        self._sites, self._background = fields[:, : len(sites)], fields[:, len(sites) :]

    def record(
        self, rng: np.random.Generator, sources: Float[np.ndarray, "site time"], sfreq: float, noise_uv: float
    ) -> Float[np.ndarray, "channel_and_eog time"]:
        """Returns the electrodes' mix of sources, background and blinks; last, an eye channel."""
        length = sources.shape[-1]
        background = self._background @ pink_noise(rng, _BACKGROUND_SOURCES, length, sfreq)
        signals = self._sites @ sources + noise_uv * background / background.std()
        pulses = np.where(rng.random(length) < _BLINKS_PER_SECOND / sfreq, rng.uniform(0.7, 1.3, length), 0)
        blinks = _BLINK_UV * np.convolve(pulses, np.hanning(round(0.3 * sfreq)), "same")
        reach = (0.035 / np.linalg.norm(_positions(self.channels) - _EYES, axis=1)) ** 2
        signals = np.vstack([signals + reach[:, None] * blinks, 2 * blinks])
        return signals + rng.normal(size=signals.shape)


def _shaped_noise(
    rng: np.random.Generator, count: int, length: int, sfreq: float, gain: Callable[[np.ndarray], np.ndarray]
) -> Float[np.ndarray, "count time"]:
    padded = 1024 * -(-length // 1024)
    gains = gain(np.fft.rfftfreq(padded, 1 / sfreq))
    spectra = gains * rng.normal(size=(count, 2 * len(gains))).view(complex)
    noise = np.fft.irfft(spectra)[:, :length]
    return noise / noise.std(-1, keepdims=True)


def pink_noise(rng: np.random.Generator, count: int, length: int, sfreq: float) -> np.ndarray:
    """Returns traces of unit variance whose power falls as 1/f."""
    return _shaped_noise(rng, count, length, sfreq, lambda hz: np.maximum(hz, 0.5) ** -0.5)


def rhythm(rng: np.random.Generator, count: int, length: int, sfreq: float, peak: float) -> np.ndarray:
    """Returns waxing and waning oscillations of unit variance around a frequency."""
    return _shaped_noise(rng, count, length, sfreq, lambda hz: np.exp(-0.5 * (10 * (hz / peak - 1)) ** 2))


Simulator = Callable[[np.random.Generator], tuple[Float[np.ndarray, "channel_and_eog time"], list[Event]]]


def simulated_dataset(
    name: str,
    simulate: Simulator,
    layout: Layout,
    classes: Sequence[str],
    trial: Window,
    n_subjects: int,
    seed: int,
    **fields: Any,
) -> Dataset:
    """Returns a Dataset with these further `fields`. A subject depends only on the seed and their number."""
    layout = Layout(layout.sfreq, (*layout.channels, "EOG"))

    def read(subject: str) -> Iterator[Recording]:
        signals, events = simulate(np.random.default_rng([seed, int(subject)]))
        yield Recording(f"Subject {subject}", signals[None], layout.sfreq, layout.channels, tuple(events))

    return Dataset(
        name=name,
        subjects=tuple(f"{number:02}" for number in range(1, n_subjects + 1)),
        classes={name: (event_code(label),) for label, name in enumerate(classes)},
        read=read,
        survey=lambda _: [layout],
        trial=trial,
        simulated=True,
        **fields,
    )


def cues(labels: np.ndarray, samples: np.ndarray, sfreq: float) -> list[Event]:
    """Returns the events of labels shown at the given samples."""
    return [Event(sample / sfreq, event_code(label)) for sample, label in zip(samples, labels, strict=True)]
