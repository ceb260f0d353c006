"""Logistic regression in the tangent space of covariances: after xDAWN, or after aligning each session."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxeeg.info import Info
from jaxeeg.linear import logistic, riemann, xdawn
from jaxeeg.linear.eigen import covariances, gram, precise
from jaxeeg.methods.alignment import aligned_to_target, alignment, whitened
from jaxeeg.methods.classifier import Trials
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State
from jaxeeg.training.examples import Batch, Examples
from jaxeeg.training.losses import trial_weights

_XDAWN_FILTERS = 2
_GROUPS = 4

_Matrices = Float[Array, "trial n n"]


def _fit_tangent(matrices: _Matrices, examples: Examples, n_classes: int, tuned: bool) -> State:
    """Fits the reference and the regression. A `tuned` penalty is chosen on held-out people."""
    reference, labels = riemann.fit_reference(matrices, examples.real.astype(float)), examples.take().labels
    vectors, weights = riemann.tangent_vectors(reference, matrices), trial_weights(examples, n_classes)
    if tuned:
        groups = examples.groups(_GROUPS)
        model, _ = logistic.fit_validated(vectors, labels, weights[None], groups, _GROUPS, n_classes)
    else:
        model = logistic.fit(vectors, labels, weights, n_classes)
    return {"reference": reference, "model": model}


def tangent_logits(state: State, matrices: _Matrices) -> Float[Array, "trial label"]:
    """Applies a fitted `reference` and `model`."""
    return logistic.logits(state["model"], riemann.tangent_vectors(state["reference"], matrices))


def xdawn_riemann(info: Info) -> Method:
    """The standard decoder of evoked responses, from the target alone."""
    n_classes = len(info.classes)

    @precise
    def fit(_: PRNGKeyArray, examples: Examples) -> State:
        def sums(batch: Batch) -> tuple[Array, Array]:
            by_class = jnp.tensordot(batch.members(n_classes).T, batch.signals, 1)
            return by_class, jnp.tensordot(batch.weights, gram(batch.signals), 1)

        totals, products = examples.sum(sums)
        mean = totals.sum(0).mean(-1) / examples.count
        background = products / (examples.count * info.n_times) - jnp.outer(mean, mean)
        filters = xdawn.fit(totals, background, _XDAWN_FILTERS)
        matrices = examples.map(lambda batch: xdawn.joint_covariances(filters, batch.signals))
        return {"xdawn": filters, **_fit_tangent(matrices, examples, n_classes, tuned=False)}

    def predict(state: State, trials: Trials) -> Array:
        return jax.nn.softmax(tangent_logits(state, xdawn.joint_covariances(state["xdawn"], trials)))

    return Method(Access.LABELLED, Stage("xdawn", Scope.TARGET, fit), predict, fewest_per_class=2)


def _aligned(info: Info, access: Access) -> Method:
    by_rest = access is Access.REST

    @precise
    def fit(_: PRNGKeyArray, examples: Examples, aligned: State) -> State:
        matrices = examples.map(lambda batch: covariances(whitened(aligned, batch)))
        return _fit_tangent(matrices, examples, len(info.classes), tuned=True)

    @precise
    def predict(state: State, trials: Trials) -> Array:
        return jax.nn.softmax(tangent_logits(state, covariances(state["whitener"] @ trials)))

    source = Stage("tangent space", Scope.SOURCES, fit, (alignment(Scope.SOURCES, by_rest),))
    return Method(access, aligned_to_target(source, by_rest), predict)


def tangent_rest(info: Info) -> Method:
    """Every session is whitened by the mean covariance of its rest."""
    return _aligned(info, Access.REST)


def tangent_unlabelled(info: Info) -> Method:
    """Every session is whitened by the mean covariance of its trials, which needs them all in advance."""
    return _aligned(info, Access.UNLABELLED)
