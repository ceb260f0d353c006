"""What all SSVEP methods share: the window, the filter bank, the references and the sum over bands."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeeg._internal.fields import setting, taken_from
from jaxeeg.errors import NotApplicable, require
from jaxeeg.info import Info
from jaxeeg.linear.cca import inverse_norm
from jaxeeg.linear.eigen import center, gram
from jaxeeg.linear.ssvep.trca import Banded, Correlations, Moments
from jaxeeg.methods.interface import Access, Encoder, Method, Scope, Stage, State
from jaxeeg.signal import filter_bank, references
from jaxeeg.training.examples import Examples

_FEWEST_SAMPLES = 8
_MOST_MULTIPLES = 200  # of a frequency, as harmonics or sub-bands
_DRIFTING = 4.0  # times the deviation above the corner, for that below it
_CORNER = 1.25  # times the band's lower edge


@dataclass(frozen=True)
class SsvepSettings:
    """The window and the filter bank."""

    window: float = taken_from("protocol.windows", 1.0, max)
    latency: float = setting(0.14, "seconds from onset to the window's start")
    band: tuple[float, ...] = taken_from("data.band", (8.0, 88.0))
    n_bands: int = setting(3, "sub-bands of the filter bank, 200 at most")
    harmonics: int = setting(5, "harmonics in the references, 200 at most")
    n_channels: int = setting(0, "use the first so many channels; 0 for all")
    tilts: bool = taken_from("data.clean", False)

    def __post_init__(self) -> None:
        require(self.window > 0 and self.latency >= 0, "window must be above 0 s, and latency 0 s or more.")
        require(len(self.band) == 2 and self.band[0] > 0, "band (data.band) must start above 0 Hz.")
        for key, count in (("n_bands", self.n_bands), ("harmonics", self.harmonics)):
            require(1 <= count <= _MOST_MULTIPLES, f"{key} must be from 1 to {_MOST_MULTIPLES}, not {count}.")
        require(self.n_channels >= 0, "n_channels must be 0, for all, or more.")


class Ssvep:
    """The view of a cohort at one window length."""

    def __init__(self, info: Info, settings: SsvepSettings) -> None:
        self.info, self.settings, self.n_classes = info, settings, len(info.classes)
        self.length = round(settings.window * info.sfreq)
        self.onset = max(round(-info.start * info.sfreq), 0)
        first = round((settings.latency - info.start) * info.sfreq)
        self.end = first + self.length
        if first < 0 or self.end > info.n_times or self.length < _FEWEST_SAMPLES:
            raise NotApplicable(
                f"a window of {settings.window:g} s after a latency of {settings.latency:g} s must hold "
                f"{_FEWEST_SAMPLES} samples within {info.start:g} to {info.start + info.duration:g} s"
            )
        if settings.n_channels > len(info.channels):
            raise NotApplicable(f"there are only {len(info.channels)} channels")
        self._bands = filter_bank.sub_bands(info.sfreq, settings.band, settings.n_bands)
        self.weights = filter_bank.band_weights(len(self._bands))
        self.encoder = Encoder("filter bank", self.encode)

    def cut(self, trials: Float[Array, "trial channel time"]) -> Float[Array, "trial channel time"]:
        """Returns the channels in use, from the onset to the window's end."""
        return trials[:, : self.settings.n_channels or None, self.onset : self.end]

    def encode(self, trials: Float[Array, "trial channel time"]) -> Banded:
        """Filters from the onset to the window's end, so that no later sample enters, and cuts the window."""
        samples = center(self.cut(trials))
        samples = self._tilted_if_drifting(samples) if self.settings.tilts else samples
        return center(filter_bank.in_bands(samples, self.info.sfreq, self._bands, self.length)).swapaxes(1, 2)

    def _tilted_if_drifting(
        self, samples: Float[Array, "trial channel time"]
    ) -> Float[Array, "trial channel time"]:
        """Strong drift has a tail within the band, and that would favour the slowest stimulus."""
        corner = _CORNER * self.settings.band[0]
        tilted = filter_bank.tilted(samples, self.info.sfreq, corner)
        slow, fast = (jnp.sum(part**2, (1, 2), keepdims=True) for part in (samples - tilted, tilted))
        return jnp.where(slow > _DRIFTING**2 * fast, tilted, samples)

    def sinusoids(self, harmonics: int = 0) -> Float[np.ndarray, "label harmonic time"]:
        """Returns each class's references, without the harmonics of which the recordings lack any."""
        if not self.info.frequencies:
            raise NotApplicable("it needs the stimulus `frequencies` in dataset.toml")
        info, count = self.info, harmonics or self.settings.harmonics
        if info.low_pass:  # all classes keep equally many, or the slow ones would be favoured
            count = min(count, max(int(info.low_pass / max(info.frequencies)), 1))
        return references.sine_references(info.frequencies, info.sfreq, self.length, count, info.phases)

    def bases(self, harmonics: int = 0) -> Float[np.ndarray, "label harmonic time"]:
        """Returns an orthonormal basis of each class's references."""
        return references.orthonormal(self.sinusoids(harmonics))

    def moments(self, examples: Examples) -> Moments:
        """Returns the class moments of labelled trials."""
        return examples.class_sums(
            lambda batch: Moments(batch.weights, batch.signals, gram(batch.signals)), self.n_classes
        )

    @functools.cached_property
    def source_moments(self) -> Stage:
        """The stage that gives each source's `Moments` at unit power, so that no amplifier dominates."""

        def fit(_: Array, examples: Examples) -> State:
            counts, sums, grams = self.moments(examples)
            scale = inverse_norm(jnp.trace(grams.sum((0, 1))) / counts.sum())
            return Moments(counts, sums * scale, grams * scale**2)._asdict()

        return Stage("source moments", Scope.SUBJECT, fit)

    def method(
        self, final: Stage, scores: Callable[[State, Banded], Correlations], fewest: int = 0
    ) -> Method:
        """Returns the method that sums `scores` over weighted bands, given `fewest` calibration blocks."""

        def predict(state: State, trials: Banded) -> Float[Array, "trial label"]:
            return jnp.sum(self.weights[:, None] * scores(state, trials), 1)

        access = Access.LABELLED if fewest else Access.NONE
        return Method(access, final, predict, self.encoder, fewest_per_class=fewest, margins=True)
