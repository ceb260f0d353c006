"""A person's rest as a network sees it: its inputs, its features and its batch-norm statistics."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.methods.interface import Scope, Stage, State
from jaxeeg.methods.parts.augmentation import varied
from jaxeeg.methods.parts.classifier import Classifier, Signals
from jaxeeg.models.disentangled import Encoding
from jaxeeg.training.examples import Batch, Examples
from jaxeeg.training.loop import TrainSettings, Variables

_BATCH_SIZE = 64
_GROUP = 8  # rest windows that are mapped together; their activations fit a CPU's cache
_GROUPS_AT_ONCE = 8  # on an accelerator


def encode(classifier: Classifier, variables: Variables, inputs: Signals) -> Encoding:
    """Returns a disentangled network's logits, task features and subject features, as it decodes."""
    return Encoding(*classifier.network.apply(variables, inputs, False, method="encode"))


def rest_inputs(classifier: Classifier, variables: Variables, batch: Batch) -> Signals:
    """Returns a batch's rest windows as the network takes them, cut or mirrored to a trial's length."""
    length = classifier.info.n_times
    padding = ((0, 0), (0, 0), (max(length - batch.rest.shape[-1], 0), 0))
    return classifier.inputs(variables, jnp.pad(batch.rest[..., -length:], padding, "reflect"))


def drawn_rest(
    key: PRNGKeyArray, classifier: Classifier, variables: Variables, batch: Batch, train: TrainSettings
) -> Signals:
    """Returns the rest of a batch from `Classifier.drawn`. Its key changes each window as its trial."""
    rest = rest_inputs(classifier, variables, batch)
    return varied(key, rest, batch.labels, classifier.info, train)[0]


def map_rest_windows(
    function: Callable[[PRNGKeyArray, Signals], Signals],
    key: PRNGKeyArray,
    classifier: Classifier,
    variables: Variables,
    examples: Examples,
) -> Signals:
    """Joins the signals that a function makes of each few rest windows: one a window and class."""
    size, info = min(_GROUP, examples.at_least), classifier.info
    n_groups, most_groups = -(-examples.count // size), -(-examples.capacity // size)
    width = min(_GROUPS_AT_ONCE, most_groups) if on_accelerator() else 1

    def of_group(group: Array) -> Signals:
        batch = examples.take((group * size + jnp.arange(size)) % examples.count)
        return function(jax.random.fold_in(key, group), rest_inputs(classifier, variables, batch))

    def fill(turn: Array, signals: Array) -> Array:
        groups = turn * width + jnp.arange(width)
        return signals.at[turn].set(jax.vmap(of_group)(groups) if width > 1 else of_group(turn)[None])

    window = (len(info.channels), info.n_times)
    room = jnp.zeros((-(-most_groups // width), width, size * len(info.classes), *window))
    return jax.lax.fori_loop(0, -(-n_groups // width), fill, room).reshape(-1, *window)


def _statistics_of_rest(classifier: Classifier, variables: Variables, examples: Examples) -> Variables:
    """Returns the collection `batch_stats` as the examples' rest windows give it."""
    size = examples.batch_size(_BATCH_SIZE)
    zeros = jax.tree.map(jnp.zeros_like, variables["batch_stats"])
    batches = -(-examples.count // size)

    def moved(statistics: PyTree, index: Array | int) -> PyTree:
        batch = examples.take((index * size + jnp.arange(size)) % examples.count)
        rest, started = rest_inputs(classifier, variables, batch), variables | {"batch_stats": statistics}
        return classifier.network.apply(started, rest, True, mutable=["batch_stats"])[1]["batch_stats"]

    # From zeros, a running statistic moves to (1 − momentum) times the batch's. Each has its own momentum.
    momenta = jax.jvp(lambda start: moved(start, 0), (zeros,), (jax.tree.map(jnp.ones_like, zeros),))[1]

    def add(index: Array, total: PyTree) -> PyTree:
        return jax.tree.map(lambda a, b, m: a + b / (1 - m) / batches, total, moved(zeros, index), momenta)

    return {"batch_stats": jax.lax.fori_loop(0, batches, add, zeros)}


def with_rest_statistics(classifier: Classifier, learnt: Stage, name: str = "rest statistics") -> Stage:
    """Returns the stage that gives a trained network the statistics of the target's rest."""

    def adapt(_: PRNGKeyArray, examples: Examples, state: State) -> State:
        variables = state["variables"]
        return {"variables": variables | _statistics_of_rest(classifier, variables, examples)}

    return Stage(name, Scope.TARGET, adapt, (learnt,), reads_rest=True)
