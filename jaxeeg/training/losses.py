"""Losses, and the validation scores that select an epoch."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int

from jaxeeg.training.examples import Batch, Examples
from jaxeeg.training.loop import Validation

_UNEQUAL = 1.5  # ratio of the largest class to the smallest, above which loss is a poor guide


def class_weights(counts: Float[Array, " label"]) -> Float[Array, " label"]:
    """Returns weights, 1 on average over trials, under which each class counts equally."""
    return counts.sum() / (jnp.sum(counts > 0) * jnp.maximum(counts, 1))


def trial_weights(examples: Examples, n_classes: int) -> Float[Array, " trial"]:
    """Returns each trial's class weight, and 0 for padding."""
    return examples.real * class_weights(examples.class_counts(n_classes))[jnp.asarray(examples.labels)]


def cross_entropy(
    logits: Float[Array, "batch label"], labels: Int[Array, " batch"], smoothing: float = 0.0
) -> Float[Array, " batch"]:
    """Returns each trial's cross-entropy, with a share of its label spread over all classes."""
    targets = jax.nn.one_hot(labels, logits.shape[-1])
    return optax.softmax_cross_entropy(
        logits, optax.smooth_labels(targets, smoothing) if smoothing else targets
    )


def validate(
    logits_of: Callable[[Batch], Float[Array, "batch label"]], held_out: Examples, n_classes: int, select: str
) -> Validation:
    """Returns the class-balanced loss and accuracy. Unequal classes always select by the accuracy."""
    counts = held_out.class_counts(n_classes)
    weights = class_weights(counts) / jnp.maximum(held_out.count, 1)

    def scores(batch: Batch) -> tuple[Array, Array]:
        logits, shares = logits_of(batch), batch.weights * weights[batch.labels]
        return shares @ cross_entropy(logits, batch.labels), shares @ (logits.argmax(-1) == batch.labels)

    loss, accuracy = held_out.sum(scores)
    by_accuracy = (select == "accuracy") | (counts.max() > _UNEQUAL * counts.min() + 2)
    return Validation(loss, accuracy, jnp.where(by_accuracy, accuracy - 1e-4 * loss, -loss))


def distance(a: Float[Array, "*batch feature"], b: Float[Array, "*batch feature"]) -> Float[Array, "*batch"]:
    """The Euclidean distance, with a finite gradient at zero."""
    return jnp.sqrt(jnp.sum((a - b) ** 2, -1) + 1e-12)
