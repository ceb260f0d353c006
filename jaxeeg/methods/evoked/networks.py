"""Networks that learn from one person's own trials: the scalogram CNNs, EEGNet and DeepConvNet."""

import functools
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxeeg._internal.fields import setting
from jaxeeg.errors import require
from jaxeeg.info import Info
from jaxeeg.methods.evoked.voting import Votes, VoteSettings, voting_method
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State
from jaxeeg.methods.parts.classifier import FEWEST_PER_CLASS, Classifier, Signals
from jaxeeg.methods.parts.scaling import Scaler, average
from jaxeeg.models.catalogue import ModelSettings, plain_network
from jaxeeg.models.scalogram_cnn import Maps, ScalogramCNN
from jaxeeg.signal import wavelets
from jaxeeg.signal.filter_bank import HIGHEST_EDGE
from jaxeeg.training.examples import Examples, in_chunks
from jaxeeg.training.loop import TrainSettings, Variables

_AUTHORS_SCALES = np.arange(2.0, 30.0)
_BAND = (2.0, 30.0)  # Hz
_RANGE = 3.0  # deviations that fit within the generator's ±1


@dataclass(frozen=True)
class ScalogramSettings:
    """The scalograms and their CNN."""

    size: int = setting(16, "the side of a map")
    width: int = setting(16, "the CNN's features")
    scales: str = setting("band", "`band` for 2 to 30 Hz, or the `authors`'")

    def __post_init__(self) -> None:
        require(8 <= self.size <= 128 and self.size % 4 == 0, "size must be a multiple of 4, from 8 to 128.")
        require(self.width >= 1, "width must be 1 or more.")
        require(self.scales in ("band", "authors"), f"scales must be band or authors, not {self.scales!r}.")

    def wavelet_scales(self, sfreq: float) -> Float[np.ndarray, " scale"]:
        """Returns the scales, highest frequency first."""
        if self.scales == "authors":
            return _AUTHORS_SCALES
        band = (_BAND[0], min(_BAND[1], HIGHEST_EDGE * sfreq))
        return wavelets.scales_for(band, sfreq, len(_AUTHORS_SCALES))


@functools.lru_cache(maxsize=8)  # as below, so that the methods that share a stage trace it once
def scalogram_classifier(info: Info, settings: ScalogramSettings, squeeze: bool) -> Classifier:
    """Returns the CNN with its transform. Maps are large, so they are made a batch at a time."""
    transform = wavelets.square_maps(info.n_times, settings.wavelet_scales(info.sfreq), settings.size)

    def maps(trials: Signals) -> Maps:
        return jnp.moveaxis(transform(trials), 1, -1)

    def fit(examples: Examples) -> PyTree:
        power = average(examples, lambda batch: jnp.mean(maps(batch.signals) ** 2, (1, 2)))
        return {"scale": _RANGE * jnp.sqrt(jnp.where(power > 0, power, 1))}

    def apply(scaling: PyTree, trials: Signals) -> Array:
        return jnp.clip(maps(trials) / scaling["scale"], -1, 1)

    network = ScalogramCNN(len(info.classes), settings.width, squeeze)
    return Classifier(info, network, Scaler(fit, apply))


def layers(classifier: Classifier, variables: Variables, maps: Maps) -> list[Float[Array, "trial feature"]]:
    """Returns the scalogram CNN's activations, a layer at a time. The last are its logits."""
    activations: Any = classifier.network.apply(variables, maps, False, method="layers")
    return [h.reshape(len(h), -1) for h in activations]


@functools.lru_cache(maxsize=8)
def own_training(classifier: Classifier, train: TrainSettings) -> Stage:
    """Returns the stage that trains on the target's trials, once for all methods that need it."""
    return classifier.from_scratch("training", Scope.TARGET, train)


def _alone(classifier: Classifier, train: TrainSettings) -> Method:
    final = own_training(classifier, train)
    return Method(Access.LABELLED, final, classifier.predict, fewest_per_class=FEWEST_PER_CLASS)


def _scalograms_alone(classifier: Classifier, train: TrainSettings, vote: VoteSettings) -> Method:
    def votes(state: State, trials: Signals) -> Votes:
        return in_chunks(lambda chunk: classifier.logits(state["variables"], chunk), trials)[:, None]

    return voting_method(own_training(classifier, train), votes, vote)


def cnn(info: Info, *, scalogram: ScalogramSettings, train: TrainSettings, vote: VoteSettings) -> Method:
    """A CNN on wavelet scalograms, trained on the target alone."""
    return _scalograms_alone(scalogram_classifier(info, scalogram, squeeze=False), train, vote)


def se_cnn(info: Info, *, scalogram: ScalogramSettings, train: TrainSettings, vote: VoteSettings) -> Method:
    """The scalogram CNN with squeeze and excitation over the electrodes."""
    return _scalograms_alone(scalogram_classifier(info, scalogram, squeeze=True), train, vote)


def eegnet(info: Info, *, train: TrainSettings) -> Method:
    """EEGNet on the samples themselves."""
    return _alone(Classifier(info, plain_network(info, ModelSettings("eegnet"))), train)


def deepconvnet(info: Info, *, train: TrainSettings) -> Method:
    """DeepConvNet on the samples themselves."""
    return _alone(Classifier(info, plain_network(info, ModelSettings("deepconvnet"))), train)
