"""A network with the scaling of its input: what every neural method trains and decodes with."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxeeg.info import Info
from jaxeeg.methods.interface import Scope, Stage, State, trained
from jaxeeg.models.layers import Network
from jaxeeg.training import losses
from jaxeeg.training.examples import Batch, Examples
from jaxeeg.training.loop import Task, TrainSettings, Variables

Trials = Float[Array, "trial channel time"]


class Scaler(NamedTuple):
    """A transform from trials to a network's input, fitted on training trials."""

    name: str
    fit: Callable[[Examples], dict[str, Array]]
    apply: Callable[[dict[str, Array], Trials], Array]


def moments(examples: Examples, values: Callable[[Batch], Array]) -> dict[str, Array]:
    """Returns the mean and deviation over trials of something computed for each. Constants get scale 1."""

    def average(function: Callable[[Batch], Array]) -> Array:
        return examples.sum(lambda batch: jnp.tensordot(batch.weights, function(batch), 1)) / examples.count

    mean = average(values)
    variance = average(lambda batch: (values(batch) - mean) ** 2)
    return {"mean": mean, "scale": jnp.sqrt(jnp.where(variance > 0, variance, 1))}


def _channel_moments(examples: Examples) -> dict[str, Array]:
    each = moments(examples, lambda batch: batch.signals)
    mean = each["mean"].mean(-1, keepdims=True)
    variance = jnp.mean(each["scale"] ** 2 + (each["mean"] - mean) ** 2, -1, keepdims=True)
    return {"mean": mean, "scale": jnp.sqrt(variance)}


def standardize(scaling: dict[str, Array], x: Array) -> Array:
    """Removes a mean and divides by a scale."""
    return (x - scaling["mean"]) / scaling["scale"]


def unscaled() -> dict[str, Array]:
    """Returns the scaling that changes nothing, for trials that are already whitened."""
    return {"mean": jnp.zeros(()), "scale": jnp.ones(())}


BY_CHANNEL = Scaler("by channel", _channel_moments, standardize)


class Classifier(NamedTuple):
    """A network and its scaler. Their variables are the network's, with the collection `scaling`."""

    info: Info
    network: Network
    scaler: Scaler = BY_CHANNEL

    @property
    def identity(self) -> tuple[str, str]:
        """What tells this classifier from another, in a stage's settings."""
        return repr(self.network), self.scaler.name

    def init(self, key: PRNGKeyArray, scaling: PyTree) -> Variables:
        """Returns fresh variables."""
        sample = self.scaler.apply(scaling, jnp.zeros((1, len(self.info.channels), self.info.n_times)))
        return dict(self.network.init(key, sample, False)) | {"scaling": scaling}

    def inputs(self, variables: Variables, trials: Trials) -> Array:
        """Returns trials as the network takes them."""
        return self.scaler.apply(variables["scaling"], trials)

    def logits(self, variables: Variables, trials: Trials) -> Float[Array, "trial label"]:
        """Runs the network as it decodes: no dropout, and running statistics."""
        return jnp.asarray(self.network.apply(variables, self.inputs(variables, trials), False))

    def predict(self, state: State, trials: Trials) -> Float[Array, "trial label"]:
        """Returns class probabilities from a trained stage's output."""
        return jax.nn.softmax(self.logits(state["variables"], trials))

    def task(
        self,
        variables: Variables,
        examples: Examples,
        train: TrainSettings,
        inputs: Callable[[Variables, PRNGKeyArray | None, Batch], Array] | None = None,
    ) -> Task:
        """Returns the task of learning the labels, with classes weighted equally.

        `inputs` makes the network's input of a batch, with a key when training and None when validating.
        Examples that have no inner folds are all trained on.
        """
        n_classes = len(self.info.classes)
        training, held_out = (examples, None) if examples.roles is None else examples.split()
        weights = losses.class_weights(training.class_counts(n_classes))
        make = inputs or (lambda variables, _, batch: self.inputs(variables, batch.signals))

        def loss(variables: Variables, key: PRNGKeyArray, picks: Array) -> tuple[dict[str, Array], Variables]:
            input_key, dropout_key = jax.random.split(key)
            batch = training.take(picks)
            x = make(variables, input_key, batch)
            logits, changed = self.network.apply(
                variables, x, True, rngs={"dropout": dropout_key}, mutable=["batch_stats"]
            )
            error = jnp.mean(weights[batch.labels] * losses.cross_entropy(logits, batch.labels))
            return {"loss": error + self.network.penalty(variables["params"])}, dict(changed)

        def validate(variables: Variables) -> losses.Validation:
            def logits_of(batch: Batch) -> Array:
                return jnp.asarray(self.network.apply(variables, make(variables, None, batch), False))

            assert held_out is not None
            return losses.validate(logits_of, held_out, n_classes, train.select)

        size = examples.batch_size(train.batch_size)
        check = None if held_out is None else validate
        return Task(variables, loss, training.count, len(training.rows), size, self.network.constrain, check)

    def scaling(self, scope: Scope) -> Stage:
        """Returns the stage that fits the scaler, on training trials and not on validation trials."""
        return Stage(
            "scaling", scope, lambda _, examples: self.scaler.fit(examples.split()[0]), (), self.scaler.name
        )

    def from_scratch(self, name: str, scope: Scope, train: TrainSettings, shared: bool = False) -> Stage:
        """Returns the stage that trains a fresh network."""

        def task(key: PRNGKeyArray, examples: Examples, scaling: PyTree) -> Task:
            return self.task(self.init(key, scaling), examples, train)

        return trained(name, scope, task, train, (self.scaling(scope),), self.identity, shared)
