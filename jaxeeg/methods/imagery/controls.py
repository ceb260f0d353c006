"""The controls that show what ResTL adds."""

import re

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxeeg.errors import NotApplicable
from jaxeeg.info import Info
from jaxeeg.linear import logistic
from jaxeeg.methods.imagery.resting import with_rest_statistics
from jaxeeg.methods.imagery.restl_paper import DisentangleSettings, disentangling
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State, trained
from jaxeeg.methods.parts.alignment import (
    RECOLOURED,
    AlignSettings,
    aligned_to_target,
    alignment,
    mixed,
    whitened,
)
from jaxeeg.methods.parts.classifier import Classifier, Signals
from jaxeeg.methods.parts.scaling import BY_CHANNEL, moments, standardize, unscaled
from jaxeeg.models.catalogue import ModelSettings, disentangled_network, plain_network
from jaxeeg.models.layers import average_pool
from jaxeeg.training.examples import Batch, Examples
from jaxeeg.training.loop import Task, TrainSettings, Variables
from jaxeeg.training.losses import trial_weights

_FRONTAL = re.compile(r"(fp|af|f)(\d+|z)", re.IGNORECASE)
_OCULAR_BIN = 0.25  # seconds; gaze shows as slow shifts
_OCULAR_PENALTY = 100.0


def baseline(info: Info, *, model: ModelSettings, train: TrainSettings) -> Method:
    """The plain network, trained on the sources."""
    classifier = Classifier.of(info, model)
    return Method(Access.NONE, classifier.from_scratch("training", Scope.SOURCES, train), classifier.predict)


def rest_statistics(
    info: Info, *, model: ModelSettings, train: TrainSettings, disentangle: DisentangleSettings
) -> Method:
    """ResTL's network with the batch-norm statistics of the target's rest, and nothing else changed."""
    classifier = Classifier(info, disentangled_network(info, model))
    final = with_rest_statistics(classifier, disentangling(classifier, train, disentangle))
    return Method(Access.REST, final, classifier.predict)


def aligned_classifier(info: Info, model: ModelSettings, align: AlignSettings) -> Classifier:
    """Returns the plain network as it takes whitened trials."""
    return Classifier(info, plain_network(info, model), RECOLOURED if align.recolour else BY_CHANNEL)


def aligned_training(
    classifier: Classifier, train: TrainSettings, align: AlignSettings, by_rest: bool
) -> Stage:
    """Returns the stage that trains an `aligned_classifier` on sessions whitened by their rest or trials."""

    def task(key: PRNGKeyArray, examples: Examples, aligned: State, colour: State | None = None) -> Task:
        def inputs(variables: Variables, batch: Batch) -> Array:
            return classifier.inputs(variables, whitened(aligned, batch))

        fresh = classifier.init(key, unscaled() if colour is None else colour)
        return classifier.task(fresh, examples, train, inputs)

    colouring = (classifier.scaling(Scope.SOURCES),) if align.recolour else ()
    needs = (alignment(Scope.SOURCES, by_rest, align.shrinkage), *colouring)
    return trained("training", Scope.SOURCES, task, train, needs)


def rest_aligned(info: Info, *, model: ModelSettings, train: TrainSettings, align: AlignSettings) -> Method:
    """The plain network, with every session whitened by the covariance of its rest."""
    classifier = aligned_classifier(info, model, align)

    def predict(state: State, trials: Signals) -> Array:
        return classifier.predict(state, mixed(state["whitener"], trials))

    source = aligned_training(classifier, train, align, by_rest=True)
    return Method(Access.REST, aligned_to_target(source, shrinkage=align.shrinkage), predict)


def ocular(info: Info) -> Method:
    """Logistic regression on slow frontal shifts. What it scores can be had from the eyes."""
    frontal = [row for row, name in enumerate(info.channels) if _FRONTAL.fullmatch(name)]
    if not frontal:
        raise NotApplicable("there are no frontal channels (Fp, AF or F)")
    width = min(max(round(_OCULAR_BIN * info.sfreq), 1), info.n_times)

    def features(trials: Signals) -> Array:
        return average_pool(trials[:, jnp.array(frontal)], width).reshape(len(trials), -1)

    def fit(_: PRNGKeyArray, examples: Examples) -> State:
        scaling = moments(examples, lambda batch: features(batch.signals))
        values = examples.map(lambda batch: standardize(scaling, features(batch.signals)))
        labels, n_classes = jnp.asarray(examples.labels), len(info.classes)
        weights = trial_weights(examples, n_classes)
        model = logistic.fit(values, labels, weights, n_classes, _OCULAR_PENALTY)
        return {"scaling": scaling, "model": model}

    def predict(state: State, trials: Signals) -> Array:
        values = standardize(state["scaling"], features(trials))
        return jax.nn.softmax(logistic.logits(state["model"], values))

    return Method(Access.NONE, Stage("ocular", Scope.SOURCES, fit), predict)
