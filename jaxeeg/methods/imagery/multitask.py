"""ResTL's rivals that train on the sources with further losses beside the cross-entropy.

In MIN2Net (Autthasan et al. 2021), one code learns to classify, to reconstruct and to gather each class.
In Jeon et al. (2023), mutual information parts what tells the class from what does not.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxeeg.info import Info
from jaxeeg.methods.interface import Access, Method, Scope, trained
from jaxeeg.methods.parts.aligned import UNALIGNED, Aligning
from jaxeeg.methods.parts.classifier import Signals
from jaxeeg.models.catalogue import jeon_network, min2net_network
from jaxeeg.models.foreign import AnyNetwork
from jaxeeg.models.jeon import Estimates
from jaxeeg.models.min2net import Coding
from jaxeeg.training import losses
from jaxeeg.training.examples import Examples
from jaxeeg.training.loop import Task, TrainSettings, Variables
from jaxeeg.training.losses import distance

Terms = Callable[[Float[Array, ""], Any, Signals, Int[Array, " batch"]], dict[str, Array]]
_RECONSTRUCTION, _TRIPLET = 0.5, 0.5
_MARGIN = 1.0
_SLOW_START = 3  # times EEGNet's steps; with no more than those, its loss has not left that of guessing
_CLASSIFICATION, _SEPARATION, _INFORMATION = 0.5, 0.3, 0.5


def _multitask(
    info: Info, network: AnyNetwork, train: TrainSettings, align: Aligning, terms: Terms
) -> Method:
    """Returns the method whose loss is the sum of `terms(cross_entropy, outputs, inputs, labels)`.

    The outputs are those of the network's `encode`. Epochs are compared by their logits alone.
    """
    align = align.or_else("none")
    classifier = align.classifier(info, network, train)

    def task(key: PRNGKeyArray, examples: Examples, scaling: PyTree) -> Task:
        training, _ = examples.split()
        weights = classifier.class_weights(training, train)

        def loss(variables: Variables, key: PRNGKeyArray, picks: Array) -> tuple[dict[str, Array], Variables]:
            x, batch = classifier.drawn(key, variables, training, picks, train)
            outputs: Any
            outputs, changed = classifier.network.apply(
                variables, x, True, method="encode", rngs={"dropout": key}, mutable=["batch_stats"]
            )
            errors = losses.cross_entropy(outputs.logits, batch.labels, train.label_smoothing)
            return terms(jnp.mean(weights[batch.labels] * errors), outputs, x, batch.labels), dict(changed)

        return classifier.task(classifier.init(key, scaling), examples, train)._replace(loss=loss)

    stage = trained("training", Scope.SOURCES, task, train, (classifier.scaling(Scope.SOURCES),))
    return align.method(info, Method(Access.NONE, stage, classifier.predict))


def semi_hard_triplet_loss(
    codes: Float[Array, "batch code"], labels: Int[Array, " batch"]
) -> Float[Array, ""]:
    """Returns the mean of [d(a, p) − d(a, n) + 1]₊ over all pairs a, p of one class.

    Of the other classes' trials, n is the nearest that lies beyond p, or the farthest if none does.
    """
    distances, differs = distance(codes[:, None], codes), labels[:, None] != labels
    beyond = differs[:, None] & (distances[:, None] > distances[..., None])
    farthest = jnp.where(differs, distances, 0).max(-1)
    negatives = jnp.where(beyond, distances[:, None], farthest[:, None, None]).min(-1)
    pairs = ~differs & ~jnp.eye(len(labels), dtype=bool) & differs.any(-1, keepdims=True)
    return jnp.sum(pairs * jax.nn.relu(distances - negatives + _MARGIN)) / jnp.maximum(pairs.sum(), 1)


def _min2net_terms(error: Array, coding: Coding, x: Signals, labels: Array) -> dict[str, Array]:
    residuals = coding.reconstruction - x[..., : coding.reconstruction.shape[-1]]
    return {
        "loss": error,
        "task_loss": _TRIPLET * semi_hard_triplet_loss(coding.code, labels),
        "reconstruction_loss": _RECONSTRUCTION * jnp.mean(residuals**2),
    }


def min2net(info: Info, *, train: TrainSettings, align: Aligning = UNALIGNED) -> Method:
    """An auto-encoder with a triplet loss and a classifier on its code, trained on the sources."""
    return _multitask(info, min2net_network(info), train, align, _min2net_terms)


def _jeon_terms(error: Array, estimates: Estimates, x: Signals, labels: Array) -> dict[str, Array]:
    """Every critic raises its estimate. The first reverses its inputs' gradient, so the encoder lowers it."""
    return {
        "loss": _CLASSIFICATION * error,
        "separation_loss": -_SEPARATION * estimates.with_irrelevant,
        "information_loss": -_INFORMATION * (estimates.with_global + estimates.with_global_locally),
    }


def jeon(info: Info, *, train: TrainSettings, align: Aligning = UNALIGNED) -> Method:
    """EEGNet whose class-relevant maps are made independent of the others, trained on the sources."""
    train = replace(train, epoch_steps=_SLOW_START * train.epoch_steps)
    return _multitask(info, jeon_network(info), train, align, _jeon_terms)
