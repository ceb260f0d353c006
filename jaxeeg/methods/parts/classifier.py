"""A network with the scaling of its input: what every neural method trains and decodes with."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxeeg.info import Info
from jaxeeg.methods.interface import Scope, Stage, State, trained
from jaxeeg.methods.parts.augmentation import AugmentSettings, recombined
from jaxeeg.methods.parts.scaling import BY_CHANNEL, Scaler
from jaxeeg.models.catalogue import ModelSettings, plain_network
from jaxeeg.models.foreign import AnyNetwork
from jaxeeg.training import losses
from jaxeeg.training.examples import Batch, Examples
from jaxeeg.training.loop import Task, TrainSettings, Variables

FEWEST_PER_CLASS = 3  # so that validation leaves some to train on

Signals = Float[Array, "trial channel time"]


class Classifier(NamedTuple):
    """A network and its scaler. Their variables are the network's, with the collection `scaling`."""

    info: Info
    network: AnyNetwork
    scaler: Scaler = BY_CHANNEL

    @classmethod
    def of(cls, info: Info, model: ModelSettings) -> "Classifier":
        """Returns the network that the section `model` names, on channels scaled to unit variance."""
        return cls(info, plain_network(info, model))

    def init(self, key: PRNGKeyArray, scaling: PyTree) -> Variables:
        """Returns fresh variables."""
        sample = self.scaler.apply(scaling, jnp.zeros((1, len(self.info.channels), self.info.n_times)))
        return dict(self.network.init(key, sample, False)) | {"scaling": scaling}

    def inputs(self, variables: Variables, trials: Signals) -> Array:
        """Returns trials as the network takes them."""
        return self.scaler.apply(variables["scaling"], trials)

    def logits(self, variables: Variables, trials: Signals) -> Float[Array, "trial label"]:
        """Runs the network as it decodes: no dropout, and running statistics."""
        return jnp.asarray(self.network.apply(variables, self.inputs(variables, trials), False))

    def predict(self, state: State, trials: Signals) -> Float[Array, "trial label"]:
        """Returns class probabilities from a trained stage's output."""
        return jax.nn.softmax(self.logits(state["variables"], trials))

    def task(
        self,
        variables: Variables,
        examples: Examples,
        train: TrainSettings,
        inputs: Callable[[Variables, Batch], Array] | None = None,
        augment: AugmentSettings | None = None,
        vary: Callable[[PRNGKeyArray, Array, Array], tuple[Array, Array]] | None = None,
    ) -> Task:
        """Returns the task of learning the labels, with classes weighted equally.

        `inputs` makes the network's input of a batch, and `vary` changes inputs and labels in training.
        Examples that have no inner folds are all trained on. `augment` lengthens the epoch, and
        fills that share of every batch with recombined training trials.
        """
        n_classes = len(self.info.classes)
        training, held_out = (examples, None) if examples.roles is None else examples.split()
        weights = losses.class_weights(training.class_counts(n_classes))
        make = inputs or (lambda variables, batch: self.inputs(variables, batch.signals))
        size, growth = examples.batch_size(train.batch_size), 1 + (augment.share if augment else 0)

        def loss(variables: Variables, key: PRNGKeyArray, picks: Array) -> tuple[dict[str, Array], Variables]:
            input_key, dropout_key = jax.random.split(key)
            picks %= training.count
            batch = training.take(picks)
            if augment:
                count = max(round(size - size / growth), 1)
                new = recombined(jax.random.fold_in(key, 2), training, picks[:count], self.info, augment)
                batch = batch._replace(signals=batch.signals.at[:count].set(new))
            x, labels = make(variables, batch), batch.labels
            if vary:
                x, labels = vary(input_key, x, labels)
            logits, changed = self.network.apply(
                variables, x, True, rngs={"dropout": dropout_key}, mutable=["batch_stats"]
            )
            error = jnp.mean(weights[labels] * losses.cross_entropy(logits, labels, train.label_smoothing))
            return {"loss": error + self.network.penalty(variables["params"])}, dict(changed)

        def validate(variables: Variables) -> losses.Validation:
            def logits_of(batch: Batch) -> Array:
                return jnp.asarray(self.network.apply(variables, make(variables, batch), False))

            assert held_out is not None
            return losses.validate(logits_of, held_out, n_classes, train.select)

        check = None if held_out is None else validate
        epoch, capacity = (growth * training.count).astype(int), math.ceil(growth * training.capacity)
        return Task(variables, loss, epoch, capacity, size, self.network.constrain, check)

    def scaling(self, scope: Scope) -> Stage:
        """Returns the stage that fits the scaler, on training trials and not on validation trials."""
        return Stage("scaling", scope, lambda _, examples: self.scaler.fit(examples.split()[0]))

    def from_scratch(
        self, name: str, scope: Scope, train: TrainSettings, augment: AugmentSettings | None = None
    ) -> Stage:
        """Returns the stage that trains a fresh network."""

        def task(key: PRNGKeyArray, examples: Examples, scaling: PyTree) -> Task:
            return self.task(self.init(key, scaling), examples, train, augment=augment)

        return trained(name, scope, task, train, (self.scaling(scope),))
