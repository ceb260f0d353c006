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
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State
from jaxeeg.methods.parts.aligned import UNALIGNED, Aligning
from jaxeeg.methods.parts.alignment import AlignSettings
from jaxeeg.methods.parts.classifier import Signals
from jaxeeg.methods.parts.scaling import moments, standardize
from jaxeeg.models.catalogue import ModelSettings, disentangled_network, plain_network
from jaxeeg.models.layers import average_pool
from jaxeeg.training.examples import Examples
from jaxeeg.training.loop import TrainSettings
from jaxeeg.training.losses import trial_weights

_FRONTAL = re.compile(r"(fp|af|f)(\d+|z)", re.IGNORECASE)
_OCULAR_BIN = 0.25  # seconds; gaze shows as slow shifts
_OCULAR_PENALTY = 100.0


def _plain(info: Info, model: ModelSettings, train: TrainSettings, align: Aligning) -> Method:
    classifier = align.classifier(info, plain_network(info, model), train)
    source = classifier.from_scratch("training", Scope.SOURCES, train)
    return align.method(info, Method(Access.NONE, source, classifier.predict))


def baseline(info: Info, *, model: ModelSettings, train: TrainSettings) -> Method:
    """The plain network, trained on the sources."""
    return _plain(info, model, train, UNALIGNED)


def rest_statistics(
    info: Info,
    *,
    model: ModelSettings,
    train: TrainSettings,
    disentangle: DisentangleSettings,
    align: Aligning = UNALIGNED,
) -> Method:
    """ResTL's network with the batch-norm statistics of the target's rest, and no fine-tuning."""
    align = align.or_else("rest")
    classifier = align.classifier(info, disentangled_network(info, model), train)
    final = with_rest_statistics(classifier, disentangling(classifier, train, disentangle))
    return align.method(info, Method(Access.REST, final, classifier.predict))


def rest_aligned(info: Info, *, model: ModelSettings, train: TrainSettings, align: AlignSettings) -> Method:
    """The plain network, with every session whitened by the covariance of its rest."""
    return _plain(info, model, train, Aligning.of(align, "rest"))


def unlabelled_aligned(
    info: Info, *, model: ModelSettings, train: TrainSettings, align: AlignSettings
) -> Method:
    """The plain network, with every session whitened by the covariance of its unlabelled trials."""
    return _plain(info, model, train, Aligning.of(align, "unlabelled"))


def online_aligned(info: Info, *, model: ModelSettings, train: TrainSettings, align: AlignSettings) -> Method:
    """The network of `unlabelled_aligned`, with each trial whitened by the trials so far."""
    return _plain(info, model, train, Aligning.of(align, "online"))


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
