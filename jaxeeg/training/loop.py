"""The one training loop: an optimiser over shuffled batches, keeping the best epoch or the last."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxeeg.training import optimizers
from jaxeeg.training.ordering import argsort
from jaxeeg.training.settings import TrainSettings

Variables = dict[str, PyTree]


class Validation(NamedTuple):
    """Scores on held-out trials. The epoch of highest `merit` is kept."""

    loss: Float[Array, ""]
    accuracy: Float[Array, ""]
    merit: Float[Array, ""]


class Task(NamedTuple):
    """What to learn.

    Attributes:
        variables: Where to start. `params` is learnt; other collections are carried along.
        loss: From variables, a key and the indices of a batch's examples to the named terms of the loss,
            which are added, and the collections that changed.
        size: The examples in an epoch.
        capacity: The most that `size` can be.
        batch_size: The examples in a step. An epoch drops a last partial batch, unless it has no other.
        constrain: Projects parameters after each update.
        validate: Scores variables on held-out trials. Without it, the last epoch is kept.
        last_batch: Keeps the last partial batch, filled up with the epoch's first examples.
    """

    variables: Variables
    loss: Callable[[Variables, PRNGKeyArray, Int[Array, " batch"]], tuple[dict[str, Array], Variables]]
    size: Int[Array, ""]
    capacity: int
    batch_size: int
    constrain: Callable[[PyTree], PyTree]
    validate: Callable[[Variables], Validation] | None = None
    last_batch: bool = False


class TrainState(NamedTuple):
    """Everything that a paused training needs to go on."""

    variables: Variables
    optimizer: optax.OptState
    best: Variables
    merit: Float[Array, ""]
    curves: dict[str, Float[Array, " epoch"]]
    validation: dict[str, Float[Array, ""]]  # of `best`, if the task validates


def _optimizer(settings: TrainSettings, rate: Array) -> optax.GradientTransformation:
    optimizer = optimizers.optimizer_at(settings.optimizer, rate, settings.beta1)
    clipping = optax.clip_by_global_norm(settings.clip_norm) if settings.clip_norm else optax.identity()
    # Biases and the scales of norms have one axis, and do not decay.
    decay = optax.add_decayed_weights(
        -rate * settings.weight_decay, lambda params: jax.tree.map(lambda value: value.ndim > 1, params)
    )
    return optax.chain(clipping, optimizer, decay if settings.weight_decay else optax.identity())


def _term_names(task: Task) -> list[str]:
    picks = jnp.zeros(task.batch_size, int)
    return list(jax.eval_shape(task.loss, task.variables, jax.random.key(0), picks)[0])


def start(task: Task, settings: TrainSettings) -> TrainState:
    """Returns the state before the first epoch."""
    names = _term_names(task) + (["validation_loss", "validation_accuracy"] if task.validate else [])
    curves = {name: jnp.zeros(settings.epochs) for name in names}
    optimizer = _optimizer(settings, jnp.float32(settings.learning_rate)).init(task.variables["params"])
    validation = {"accuracy": jnp.float32(jnp.nan)} if task.validate else {}
    return TrainState(task.variables, optimizer, task.variables, jnp.float32(-jnp.inf), curves, validation)


def step(
    task: Task, settings: TrainSettings, state: TrainState, key: PRNGKeyArray, picks: Array, rate: Array
) -> tuple[TrainState, dict[str, Array]]:
    """Takes one gradient step on a batch. Also returns the terms of the loss."""

    def total(params: PyTree) -> tuple[Array, tuple[dict[str, Array], Variables]]:
        terms, changed = task.loss(state.variables | {"params": params}, key, picks)
        return jnp.asarray(sum(terms.values())), (terms, changed)

    params = state.variables["params"]
    gradients, (terms, changed) = jax.grad(total, has_aux=True)(params)
    updates, optimizer = _optimizer(settings, rate).update(gradients, state.optimizer, params)
    params = task.constrain(optax.apply_updates(params, updates))
    variables = state.variables | changed | {"params": params}
    return state._replace(variables=variables, optimizer=optimizer), terms


def run_epoch(
    task: Task, settings: TrainSettings, state: TrainState, key: PRNGKeyArray, epoch: Int[Array, ""]
) -> TrainState:
    """Trains for an epoch, and keeps the result if it validates best."""
    order_key, step_key = jax.random.split(key)
    indices = jnp.arange(task.capacity)
    order = argsort(jnp.where(indices < task.size, jax.random.uniform(order_key, indices.shape), 2))
    batches = -(-task.size // task.batch_size) if task.last_batch else task.size // task.batch_size
    steps = jnp.maximum(batches, max(settings.epoch_steps, 1))

    def learn(index: Array, state: TrainState) -> TrainState:
        picks = order[(index * task.batch_size + jnp.arange(task.batch_size)) % task.size]
        rate = settings.rate(epoch, index, steps)
        state, terms = step(task, settings, state, jax.random.fold_in(step_key, index), picks, rate)
        return _record(state, epoch, {name: value / steps for name, value in terms.items()})

    state = jax.lax.fori_loop(0, steps, learn, state)
    if task.validate is None:
        return state._replace(best=state.variables)
    scores = task.validate(state.variables)
    better = (scores.merit >= state.merit) | (settings.select == "last")
    best = jax.tree.map(lambda new, old: jnp.where(better, new, old), state.variables, state.best)
    state = _record(state, epoch, {"validation_loss": scores.loss, "validation_accuracy": scores.accuracy})
    validation = {"accuracy": jnp.where(better, scores.accuracy, state.validation["accuracy"])}
    return state._replace(
        best=best, merit=jnp.where(better, scores.merit, state.merit), validation=validation
    )


def _record(state: TrainState, epoch: Array, values: dict[str, Array]) -> TrainState:
    longer = {name: state.curves[name].at[epoch].add(value) for name, value in values.items()}
    return state._replace(curves=state.curves | longer)


def finish(state: TrainState) -> dict[str, PyTree]:
    """Returns the kept variables and the curves. After a divergence the parameters are NaN, so it shows."""
    sound = jnp.isfinite(jnp.stack(list(state.curves.values()))).all()
    params = jax.tree.map(lambda value: jnp.where(sound, value, jnp.nan), state.best["params"])
    diagnostics = {"curves": state.curves}
    if state.validation:
        diagnostics["validation"] = {"accuracy": jnp.where(sound, state.validation["accuracy"], jnp.nan)}
    return {"variables": state.best | {"params": params}, "diagnostics": diagnostics}
