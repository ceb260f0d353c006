"""A network with the scaling of its input: what every neural method trains and decodes with."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxeeg.info import Info
from jaxeeg.methods.interface import Scope, Stage, State, trained
from jaxeeg.methods.parts.augmentation import AugmentSettings, recombined, varied
from jaxeeg.methods.parts.scaling import BY_CHANNEL, Scaler
from jaxeeg.models.catalogue import ModelSettings, plain_network
from jaxeeg.models.foreign import AnyNetwork
from jaxeeg.signal.mirror import mirror_of
from jaxeeg.training import losses
from jaxeeg.training.examples import Batch, Examples
from jaxeeg.training.loop import Task, TrainSettings, Variables

FEWEST_PER_CLASS = 3  # so that validation leaves some to train on

Signals = Float[Array, "trial channel time"]
Inputs = Callable[[Variables, Batch], Array]


def _recombination(train: TrainSettings, augment: AugmentSettings | None) -> AugmentSettings | None:
    """A method's own recombination goes before that of `train`."""
    return augment or (AugmentSettings(train.recombine) if train.recombine else None)


class Classifier(NamedTuple):
    """A network and its scaler. Their variables are the network's, with the collection `scaling`.

    One that `mirrors` decides by the mean logits of a trial and its mirror image, so it favours neither side.
    """

    info: Info
    network: AnyNetwork
    scaler: Scaler = BY_CHANNEL
    mirrors: bool = False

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
        x, mirror = self.inputs(variables, trials), mirror_of(self.info)
        logits = jnp.asarray(self.network.apply(variables, x, False))
        if not (self.mirrors and mirror.swaps):
            return logits
        across = jnp.asarray(self.network.apply(variables, x[:, mirror.channels], False))
        return (logits + across[:, mirror.classes]) / 2

    def predict(self, state: State, trials: Signals) -> Float[Array, "trial label"]:
        """Returns class probabilities from a trained stage's output."""
        return jax.nn.softmax(self.logits(state["variables"], trials))

    def drawn(
        self,
        key: PRNGKeyArray,
        variables: Variables,
        training: Examples,
        picks: Int[Array, " batch"],
        train: TrainSettings,
        inputs: Inputs | None = None,
        augment: AugmentSettings | None = None,
    ) -> tuple[Array, Batch]:
        """Returns the network's input for a step, augmented as `train` says, and its batch.

        Take the labels from that batch, since mirroring changes them.
        """
        make = inputs or self._batch_inputs
        picks %= training.count
        batch, augment = training.take(picks), _recombination(train, augment)
        if augment:
            count = max(round(len(picks) - len(picks) / (1 + augment.share)), 1)
            new = recombined(jax.random.fold_in(key, 2), training, picks[:count], self.info, augment)
            batch = batch._replace(signals=batch.signals.at[:count].set(new))
        x = make(variables, batch)
        # After scaling, no channel has an offset or a gain of its own for a flip or a mirror to misplace.
        if x.shape == batch.signals.shape:
            x, labels = varied(key, x, batch.labels, self.info, train)
        else:  # the network takes maps, such as scalograms
            signals, labels = varied(key, batch.signals, batch.labels, self.info, train)
            x = make(variables, batch._replace(signals=signals))
        return x, batch._replace(labels=labels)

    def _batch_inputs(self, variables: Variables, batch: Batch) -> Array:
        return self.inputs(variables, batch.signals)

    def class_weights(self, training: Examples, train: TrainSettings) -> Float[Array, " label"]:
        """Returns the weights under which classes count equally, as often as `drawn` gives them."""
        counts = training.class_counts(len(self.info.classes))
        if train.mirror:
            counts = (counts + counts[mirror_of(self.info).classes]) / 2
        return losses.class_weights(counts)

    def task(
        self,
        variables: Variables,
        examples: Examples,
        train: TrainSettings,
        inputs: Inputs | None = None,
        augment: AugmentSettings | None = None,
        vary: Callable[[PRNGKeyArray, Array, Array], tuple[Array, Array]] | None = None,
    ) -> Task:
        """Returns the task of learning the labels, with classes weighted equally.

        `inputs` makes the network's input of a batch, and `vary` changes inputs and labels in training,
        after the augmentation of `train`. Examples that have no inner folds are all trained on. `augment`
        lengthens the epoch, and fills that share of every batch with recombined training trials.
        """
        n_classes, augment = len(self.info.classes), _recombination(train, augment)
        training, held_out = (examples, None) if examples.roles is None else examples.split()
        weights, make = self.class_weights(training, train), inputs or self._batch_inputs
        size, growth = examples.batch_size(train.batch_size), 1 + (augment.share if augment else 0)

        def loss(variables: Variables, key: PRNGKeyArray, picks: Array) -> tuple[dict[str, Array], Variables]:
            input_key, dropout_key = jax.random.split(key)
            x, batch = self.drawn(key, variables, training, picks, train, inputs, augment)
            x, labels = vary(input_key, x, batch.labels) if vary else (x, batch.labels)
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
