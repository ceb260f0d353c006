"""Logistic regression in the tangent space of covariances.

Recentring takes each session's tangent vectors at its own mean covariance. So a person's vectors depend on
nobody else, and are computed once for all targets.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxeeg.linear import logistic
from jaxeeg.linear.eigen import covariances
from jaxeeg.linear.logistic_path import PENALTIES, fit_validated
from jaxeeg.linear.riemann import fit_reference, shrunk_reference, tangent_vectors
from jaxeeg.methods.interface import Scope, Stage, State
from jaxeeg.methods.parts.alignment import Windows, session_covariances
from jaxeeg.methods.parts.scaling import average
from jaxeeg.training.examples import Batch, Examples
from jaxeeg.training.losses import trial_weights

GROUPS = 4  # of people, each held out in turn to choose the penalty

_Matrices = Float[Array, "trial n n"]


def fit_tangent(matrices: _Matrices, examples: Examples, n_classes: int, tuned: bool) -> State:
    """Fits the reference and the regression. A `tuned` penalty is chosen on held-out people."""
    reference = fit_reference(matrices, examples.real.astype(float))
    labels = jnp.asarray(examples.labels)
    vectors, weights = tangent_vectors(reference, matrices), trial_weights(examples, n_classes)
    if tuned:
        groups = examples.groups(GROUPS)
        model, _ = fit_validated(vectors, labels, weights[None], groups, GROUPS, n_classes, PENALTIES[1:])
    else:
        model = logistic.fit(vectors, labels, weights, n_classes)
    return {"reference": reference, "model": model}


def tangent_logits(state: State, matrices: _Matrices) -> Float[Array, "trial label"]:
    """Applies a fitted `reference` and `model`."""
    return logistic.logits(state["model"], tangent_vectors(state["reference"], matrices))


def recentred_vectors(
    reference: State, matrices: Float[Array, "trial *band n n"]
) -> Float[Array, "trial *band feature"]:
    """Returns tangent vectors at a `shrunk_reference`, which is one for all trials or one for each."""
    size = matrices.shape[-1]

    def in_rows(values: Array) -> Array:
        return jnp.broadcast_to(values, matrices.shape).reshape(-1, size, size)

    vectors = tangent_vectors(jax.tree.map(in_rows, reference), in_rows(matrices))
    return vectors.reshape(*matrices.shape[:-2], -1)


def target_reference(examples: Examples, windows: Windows, shrinkage: float) -> State:
    """Returns the reference at the mean covariance of all of a target's windows."""
    return shrunk_reference(average(examples, lambda batch: covariances(windows(batch))), shrinkage)


def recentring(name: str, trials: Windows, centres: Windows, shrinkage: float, reads_rest: bool) -> Stage:
    """Returns the stage that maps one source's `trials`, at each session's mean covariance of `centres`."""

    def fit(_: PRNGKeyArray, examples: Examples) -> State:
        references = shrunk_reference(session_covariances(examples, centres), shrinkage)

        def vectors_of(batch: Batch) -> Array:
            reference = jax.tree.map(lambda matrices: matrices[batch.sessions], references)
            return recentred_vectors(reference, covariances(trials(batch)))

        return {"vectors": examples.map(vectors_of), "real": examples.real}

    return Stage(name, Scope.SUBJECT, fit, reads_rest=reads_rest)


def source_vectors(
    recentred: State, examples: Examples, band: Int[Array, ""] | None = None
) -> Float[Array, "trial feature"]:
    """Returns the vectors of all sources' `examples`, in their order, from the outputs of `recentring`."""
    indices = jnp.nonzero(recentred["real"], size=examples.capacity)
    return recentred["vectors"][indices if band is None else (*indices, band)]
