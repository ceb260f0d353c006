"""What the stimuli and the window fix: a causal filter, and the oscillations that a stimulus can evoke."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float, Int

from jaxeeg.errors import require
from jaxeeg.linear.eigen import precise

_HIGHEST_EDGE = 0.45  # of the sampling rate
_OVERSAMPLING = 2.5  # the working rate is at least this multiple of the band's end
_MEMORY = 0.008  # seconds that the noise model looks back
_MOST_LAG, _LAG_STEP = 0.064, 0.004  # seconds between a person and the sources
_LAG_DEVIATION, _LAG_SURPRISE = 0.008, 5.0  # seconds; the most nats that an unusual lag costs
_LEAST_SHIFT = 0.5  # Hz
_LOWEST_HZ = 2.0
_FEWEST_SAMPLES = 4
_DELAY_SPREAD = 0.025  # seconds over which a response is spread; the less, the more alike are nearby classes
_BEAT_POWER = 0.2  # of the fundamental's, before any data is seen
_EQUAL_PHASES = 0.1  # the weight of the guess that unknown phases are all the same
_WEAKEST_FACTOR = 2e-3  # of a component's strongest
_MOST_FACTORS = 80  # complex ones; with the sources' they stay within the 256 that a TPU solves directly


class Factors(NamedTuple):
    """A square root of the prior over the classes' amplitudes. A group's factors share a variance."""

    loadings: Float[np.ndarray, "factor label"]
    components: Int[np.ndarray, " factor"]
    groups: Int[np.ndarray, " factor"]


@dataclass(frozen=True)
class Design:
    """The stimuli, and which samples of a trial are used.

    Attributes:
        sfreq: Sampling rate in Hz.
        frequencies: Each class's stimulus frequency in Hz.
        phases: Each class's phase in units of pi, or empty if unknown.
        first: The first sample that is scored. Earlier ones only settle the filter.
        end: One past the last sample.
        band: Where responses are looked for, in Hz.
        harmonics: How many multiples of a stimulus frequency are modelled.
        refresh: The screen's rate in Hz, with which those multiples beat; 0 for none.
        start: Seconds from the onset to a trial's first sample.
        robust: Whether the person's evidence may overrule the sources' timing, and the model itself.
    """

    sfreq: float
    frequencies: tuple[float, ...]
    phases: tuple[float, ...]
    first: int
    end: int
    band: tuple[float, ...]
    harmonics: int
    refresh: float
    start: float = 0.0
    robust: bool = True

    def __post_init__(self) -> None:
        n_classes, n_phases = len(self.frequencies), len(self.phases)
        require(n_phases in (0, n_classes), f"there are {n_phases} phases for {n_classes} frequencies.")
        require(
            self.harmonics >= 1 and self.refresh >= 0, "harmonics must be 1 or more, and refresh 0 or more."
        )
        require(
            0 < self.band[0] < self._highest,
            f"the band {self.band} must rise from a start between 0 and {_HIGHEST_EDGE * self.sfreq:g} Hz.",
        )
        require(
            self.first >= 0 and len(self.samples) >= _FEWEST_SAMPLES,
            f"trials must hold {_FEWEST_SAMPLES * self.step} samples after a latency of 0 s or more.",
        )
        require(
            self.present[0].any(),
            f"no stimulus is between {_LOWEST_HZ:g} and {self.sfreq / self.step / 2:g} Hz; "
            "check the frequencies, the rate and the band.",
        )

    @property
    def _highest(self) -> float:
        return min(self.band[1], _HIGHEST_EDGE * self.sfreq)

    @property
    def step(self) -> int:
        """The decimation factor."""
        return max(int(self.sfreq / (_OVERSAMPLING * self._highest)), 1)

    @property
    def order(self) -> int:
        """The order of the noise's autoregression."""
        return max(round(_MEMORY * self.sfreq / self.step), 1)

    @property
    def samples(self) -> Int[np.ndarray, " time"]:
        """The samples that are scored."""
        return np.arange(self.first, self.end, self.step)

    @property
    def lags(self) -> Int[np.ndarray, " lag"]:
        """The scored samples by which a person's response may come after the sources'."""
        rate = self.sfreq / self.step
        stride = max(round(_LAG_STEP * rate), 1)
        most = min(round(_MOST_LAG * rate), len(self.samples) // 4) // stride
        return stride * np.arange(-most, most + 1)

    @property
    def lag_surprises(self) -> Float[np.ndarray, " lag"]:
        """The nats that each of those costs."""
        seconds = self.lags * self.step / self.sfreq
        return np.minimum(0.5 * (seconds / _LAG_DEVIATION) ** 2, _LAG_SURPRISE).astype(np.float32)

    @functools.cached_property
    def _filter(self) -> Float[np.ndarray, "sample filtered"]:
        # Gentle slopes, because the noise model does the rest, and steep ones would ring.
        high_pass = scipy.signal.butter(2, 0.75 * self.band[0], "high", fs=self.sfreq, output="sos")
        low_pass = scipy.signal.butter(4, self._highest, "low", fs=self.sfreq, output="sos")
        response = scipy.signal.sosfilt(np.vstack([high_pass, low_pass]), np.arange(self.end) == 0)
        kept = np.arange(self.first - self.order * self.step, self.end, self.step)
        ages = kept - np.arange(self.end)[:, None]
        return np.where(ages >= 0, response[np.maximum(ages, 0)], 0).astype(np.float32)

    @precise
    def filter(self, trials: Float[Array, "trial channel sample"]) -> Float[Array, "trial channel filtered"]:
        """Returns the scored samples after `order` earlier ones. None depends on a later sample."""
        return (trials[..., : self.end] - trials[..., :1]) @ self._filter

    @functools.cached_property
    def _multiples(self) -> Int[np.ndarray, " component"]:
        return np.tile(np.arange(1, self.harmonics + 1), 2 if self.refresh else 1)

    @functools.cached_property
    def hz(self) -> Float[np.ndarray, "component label"]:
        """The frequencies of the harmonics, then of their beats with the screen. Those can be negative."""
        is_beat = np.arange(len(self._multiples)) >= self.harmonics
        return np.outer(self._multiples, self.frequencies) - self.refresh * is_beat[:, None]

    @functools.cached_property
    def present(self) -> Float[np.ndarray, "component label"]:
        """1 for an oscillation that the samples can hold, else 0."""
        held = (np.abs(self.hz) > _LOWEST_HZ) & (np.abs(self.hz) < self.sfreq / self.step / 2)
        return (held & (np.array(self.frequencies) > 0)).astype(np.float32)

    @property
    def powers(self) -> Float[np.ndarray, " component"]:
        """Each component's expected power, before any data is seen."""
        is_beat = np.arange(len(self._multiples)) >= self.harmonics
        return np.where(is_beat, _BEAT_POWER, 1 / self._multiples).astype(np.float32)

    @functools.cached_property
    def references(self) -> Float[np.ndarray, "component label 2 time"]:
        """Each oscillation's cosine and sine at the stimulus's phase, of about unit length."""
        return self._oscillations(self.hz)

    @functools.cached_property
    def decoys(self) -> Float[np.ndarray, "side harmonic label 2 time"]:
        """The harmonics' `references` of stimuli just too slow, and just too fast, to be taken for ours."""
        shift = max(self.sfreq / (self.end - self.first), _LEAST_SHIFT) * self._multiples[:, None]
        return np.stack([self._oscillations(self.hz + side * shift)[: self.harmonics] for side in (-1, 1)])

    def _oscillations(self, hz: Float[np.ndarray, "component label"]) -> np.ndarray:
        phases = np.pi * np.outer(self._multiples, self.phases or np.zeros(len(self.frequencies)))
        angles = 2 * np.pi * hz[..., None] * (self.start + self.samples / self.sfreq) + phases[..., None]
        references = np.stack([np.cos(angles), np.sin(angles)], 2) * np.sqrt(2 / len(self.samples))
        return (references * self.present[..., None, None]).astype(np.float32)

    @functools.cached_property
    def _smooth_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of a Gaussian kernel over each component's frequencies."""
        gaps = self.hz[:, :, None] - self.hz[:, None]
        kernels = np.exp(-0.5 * (2 * np.pi * _DELAY_SPREAD * gaps) ** 2)
        return np.linalg.eigh(kernels * self.present[:, :, None] * self.present[:, None])

    @property
    def freedom(self) -> int:
        """The prior's degrees of freedom at the fundamental: how many arbitrary phases it could fit."""
        values = self._smooth_modes[0][0]
        return int(np.sum(values > _WEAKEST_FACTOR * values[-1])) if self.phases else len(values)

    @functools.cached_property
    def factors(self) -> Factors:
        """The strongest factors. Unknown phases may all be equal, or each class may have its own."""
        values, vectors = self._smooth_modes
        if not self.phases:
            values = np.concatenate([_EQUAL_PHASES * values, self.present])
            vectors = np.concatenate([vectors, np.broadcast_to(np.eye(vectors.shape[-1]), vectors.shape)])
        groups, columns = np.nonzero(values > _WEAKEST_FACTOR * values.max(1, keepdims=True))
        components = groups % len(self.hz)
        variances = values[groups, columns] * self.powers[components]
        # Equal factors go together, so that no class is favoured.
        most = _MOST_FACTORS * (1 if self.phases else 2)
        kept = variances > np.sort(np.pad(variances, (0, most + 1)))[-most - 1]
        loadings = vectors[groups, :, columns] * np.sqrt(variances)[:, None]
        return Factors(loadings[kept].astype(np.float32), components[kept], groups[kept])

    def delayed_references(self, delay: Float[Array, ""]) -> Float[Array, "component label 2 time"]:
        """Returns the `references` of a response that lags the stimulus by `delay` seconds."""
        angles = (2 * np.pi * self.hz.astype(np.float32) * delay)[..., None]
        cos, sin = jnp.cos(angles), jnp.sin(angles)
        even, odd = self.references[:, :, 0], self.references[:, :, 1]
        return jnp.stack([cos * even + sin * odd, cos * odd - sin * even], 2)
