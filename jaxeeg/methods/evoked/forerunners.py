"""What CSSSTN is compared with: the two style transfers before it, and its own CNNs with no generator."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxeeg.info import Info
from jaxeeg.methods.evoked.cssstn import (
    GeneratorSettings,
    Style,
    StyleSettings,
    divergence,
    golden_subject,
    squared_error,
    style_transfer,
)
from jaxeeg.methods.evoked.networks import ScalogramSettings, own_training, scalogram_classifier
from jaxeeg.methods.evoked.voting import Votes, VoteSettings, voting_method
from jaxeeg.methods.interface import Method, Scope, Stage, State
from jaxeeg.methods.parts.classifier import Classifier, Signals
from jaxeeg.training.examples import Examples, in_chunks
from jaxeeg.training.loop import TrainSettings


def _of_random_trials(classifier: Classifier, distance: Callable[[Array, Array], Array]) -> Style:
    return Style(
        lambda golden: classifier.inputs(golden["variables"], golden["bank"]),
        lambda key, labels, count: jax.random.randint(key, labels.shape, 0, count),
        distance,
    )


def ssstn(
    info: Info,
    *,
    scalogram: ScalogramSettings,
    train: TrainSettings,
    generator: GeneratorSettings,
    vote: VoteSettings,
) -> Method:
    """Scalograms restyled at all layers towards random trials of a golden subject. Two SE-CNNs vote."""
    classifier = scalogram_classifier(info, scalogram, squeeze=True)
    style, terms = _of_random_trials(classifier, divergence), StyleSettings(layer="all")
    return style_transfer(classifier, style, terms, scalogram, generator, train, vote)


def stnn(
    info: Info,
    *,
    scalogram: ScalogramSettings,
    train: TrainSettings,
    generator: GeneratorSettings,
    vote: VoteSettings,
) -> Method:
    """Scalograms restyled towards random trials of a golden subject, whose CNN decides alone."""
    classifier = scalogram_classifier(info, scalogram, squeeze=False)
    style, terms = _of_random_trials(classifier, squared_error), StyleSettings(content_weight=0, layer="all")
    return style_transfer(classifier, style, terms, scalogram, generator, train, vote, target_votes=False)


def cnn_ensemble(
    info: Info, *, scalogram: ScalogramSettings, train: TrainSettings, vote: VoteSettings
) -> Method:
    """CSSSTN's two classifiers with no generator: the control for style transfer."""
    classifier = scalogram_classifier(info, scalogram, squeeze=False)

    def join(_: PRNGKeyArray, __: Examples, golden: State, target: State) -> State:
        source = golden["variables"] | {"scaling": target["variables"]["scaling"]}
        return {"source": source, "target": target["variables"]}

    def votes(state: State, trials: Signals) -> Votes:
        def of_chunk(chunk: Signals) -> Votes:
            return jnp.stack([classifier.logits(state[voter], chunk) for voter in ("target", "source")], 1)

        return in_chunks(of_chunk, trials)

    needs = (golden_subject(classifier, train), own_training(classifier, train))
    return voting_method(Stage("joining", Scope.TARGET, join, needs), votes, vote)
