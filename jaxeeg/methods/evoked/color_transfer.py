"""Öztürk and Göksel Duru, "Leveraging Cross-Subject Transfer Learning and Signal Augmentation for Enhanced
RGB Color Decoding from EEG Data" (Brain Sciences 2026), Section 2.

Trials are scaled by a Yeo-Johnson transform (2.2). A network is pretrained on the most typical sources (2.3)
and fine-tuned whole on the target (2.5), with recombined trials (2.4). The equations, 1 to 5, are all the
recombination's, and stand in `signal/recombination.py`.
"""

import dataclasses
import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxeeg._internal.fields import setting
from jaxeeg.errors import require
from jaxeeg.info import Info
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State, trained
from jaxeeg.methods.parts.augmentation import AugmentSettings
from jaxeeg.methods.parts.classifier import FEWEST_PER_CLASS, Classifier
from jaxeeg.methods.parts.scaling import YEO_JOHNSON
from jaxeeg.models.catalogue import ModelSettings, plain_network
from jaxeeg.signal.similarity import typicality
from jaxeeg.training.examples import Batch, Examples
from jaxeeg.training.loop import Task, TrainSettings


@dataclass(frozen=True)
class TransferSettings:
    """Pretraining and fine-tuning."""

    n_sources: int = setting(3, "how many sources to pretrain on; 0 for all")
    source_trials: int = setting(0, "how many of their trials, equally from each class; 0 for all")
    epochs: int = setting(20, "epochs of fine-tuning")
    learning_rate: float = setting(1e-3, "the rate of fine-tuning")

    def __post_init__(self) -> None:
        require(self.n_sources >= 0, "n_sources must be 0, for all, or more.")
        require(
            self.source_trials == 0 or self.source_trials >= 10,
            "source_trials must be 0, for all, or 10 or more.",
        )
        TrainSettings(self.epochs, learning_rate=self.learning_rate)


def _ranking(info: Info, settings: TransferSettings) -> Stage:
    """Section 2.3: the sources whose class averages correlate best with the other sources' are `kept`."""
    n_classes = len(info.classes)

    def rank(key: PRNGKeyArray, examples: Examples) -> State:
        def sums(batch: Batch) -> Array:
            cells = jax.nn.one_hot(batch.subjects * n_classes + batch.labels, examples.n_subjects * n_classes)
            return jnp.tensordot(cells.T * batch.weights, batch.signals, 1)

        # Sums serve as averages, because a correlation has no scale.
        scores = typicality(examples.sum(sums).reshape(examples.n_subjects, n_classes, -1, info.n_times))
        chosen = jnp.argsort(jnp.argsort(-scores)) < (settings.n_sources or examples.n_subjects)
        kept = chosen[examples.subjects] & examples.real
        if settings.source_trials:
            order = jnp.argsort(jax.random.uniform(key, kept.shape))
            members = (jax.nn.one_hot(examples.labels, n_classes) * kept[:, None])[order]
            ranks = jnp.sum(members.cumsum(0) * members, -1)[jnp.argsort(order)]
            kept &= ranks <= max(settings.source_trials // n_classes, FEWEST_PER_CLASS)
        return {"kept": kept, "diagnostics": {"sources": {"typicality": scores, "chosen": chosen}}}

    return Stage("ranking", Scope.SOURCES, rank)


@functools.lru_cache(maxsize=8)  # so that the methods that share it trace it once
def _pretraining(classifier: Classifier, train: TrainSettings, settings: TransferSettings) -> Stage:
    """Section 2.3: the baseline model, trained on the kept sources together."""

    def scale(_: PRNGKeyArray, examples: Examples, ranked: State) -> PyTree:
        return classifier.scaler.fit(examples.where(ranked["kept"]).split()[0])

    def task(key: PRNGKeyArray, examples: Examples, ranked: State, scaling: PyTree) -> Task:
        return classifier.task(classifier.init(key, scaling), examples.where(ranked["kept"]), train)

    ranking = _ranking(classifier.info, settings)
    scaling = Stage("source scaling", Scope.SOURCES, scale, (ranking,))
    return trained("pretraining", Scope.SOURCES, task, train, (ranking, scaling))


def _fine_tuning(
    classifier: Classifier, train: TrainSettings, settings: TransferSettings, augment: AugmentSettings | None
) -> Stage:
    """Section 2.5: no layer is frozen, and the rate is constant."""
    gentle = dataclasses.replace(
        train, epochs=settings.epochs, learning_rate=settings.learning_rate, drops=()
    )

    def task(_: PRNGKeyArray, examples: Examples, source: State, scaling: PyTree) -> Task:
        return classifier.task(source["variables"] | {"scaling": scaling}, examples, gentle, augment=augment)

    needs = (_pretraining(classifier, train, settings), classifier.scaling(Scope.TARGET))
    return trained("fine-tuning", Scope.TARGET, task, gentle, needs)


def _power_spectrum(traces: Float[Array, "*batch time"]) -> Float[Array, "*batch frequency"]:
    """Returns |FFT|² by products, because an FFT takes an accelerator a minute to compile."""
    fourier = np.fft.rfft(np.eye(traces.shape[-1]))
    return (traces @ fourier.real.astype(np.float32)) ** 2 + (traces @ fourier.imag.astype(np.float32)) ** 2


def _saliency(classifier: Classifier, state: State, tests: Examples) -> State:
    """Section 3.4.2: the winning class's gradients, as a mean over all trials and over each decision's."""

    def confidence(x: Array) -> tuple[Array, Array]:
        logits = jnp.asarray(classifier.network.apply(state["variables"], x, False))
        return jnp.sum(logits.max(-1) - logits.mean(-1)), logits.argmax(-1)

    def sums(batch: Batch) -> tuple[Array, State]:
        slopes, decided = jax.grad(confidence, has_aux=True)(
            classifier.inputs(state["variables"], batch.signals)
        )
        members = batch._replace(labels=decided).members(len(classifier.info.classes)).T
        each = {"map": jnp.abs(slopes), "spectrum": _power_spectrum(slopes).mean(1)}
        return members.sum(1), jax.tree.map(lambda rows: jnp.tensordot(members, rows, 1), each)

    counts, totals = tests.sum(sums)
    overall = {name: total.sum(0) / tests.count for name, total in totals.items()}
    by_class = {f"class_{name}": (total.T / jnp.maximum(counts, 1)).T for name, total in totals.items()}
    return {"saliency": overall | by_class | {"class_count": counts}}


def _method(classifier: Classifier, final: Stage) -> Method:
    saliency = functools.partial(_saliency, classifier)
    if final.scope is not Scope.TARGET:
        return Method(Access.NONE, final, classifier.predict, inspect=saliency)
    return Method(
        Access.LABELLED, final, classifier.predict, inspect=saliency, fewest_per_class=FEWEST_PER_CLASS
    )


def _classifier(info: Info, model: ModelSettings) -> Classifier:
    return Classifier(info, plain_network(info, model), YEO_JOHNSON)


def scratch(info: Info, *, model: ModelSettings, train: TrainSettings) -> Method:
    """The network, trained on the target alone."""
    classifier = _classifier(info, model)
    return _method(classifier, classifier.from_scratch("training", Scope.TARGET, train))


def augmented(info: Info, *, model: ModelSettings, train: TrainSettings, augment: AugmentSettings) -> Method:
    """The network, trained on the target's trials and recombinations of them."""
    classifier = _classifier(info, model)
    return _method(classifier, classifier.from_scratch("training", Scope.TARGET, train, augment=augment))


def zero_shot(
    info: Info, *, model: ModelSettings, train: TrainSettings, transfer: TransferSettings
) -> Method:
    """The network as it was pretrained on the chosen sources."""
    classifier = _classifier(info, model)
    return _method(classifier, _pretraining(classifier, train, transfer))


def transfer(info: Info, *, model: ModelSettings, train: TrainSettings, transfer: TransferSettings) -> Method:
    """The network, pretrained on the chosen sources and fine-tuned whole on the target."""
    classifier = _classifier(info, model)
    return _method(classifier, _fine_tuning(classifier, train, transfer, None))


def transfer_augmented(
    info: Info,
    *,
    model: ModelSettings,
    train: TrainSettings,
    transfer: TransferSettings,
    augment: AugmentSettings,
) -> Method:
    """The network, pretrained on the chosen sources and fine-tuned with recombined trials."""
    classifier = _classifier(info, model)
    return _method(classifier, _fine_tuning(classifier, train, transfer, augment))
