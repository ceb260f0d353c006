"""Motor imagery from the tangent space of covariances, after aligning each session."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxeeg.info import Info
from jaxeeg.linear import logistic_path
from jaxeeg.linear.eigen import covariances
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State
from jaxeeg.methods.parts.aligned import Aligning
from jaxeeg.methods.parts.alignment import AlignSettings, aligning_windows
from jaxeeg.methods.parts.classifier import Signals
from jaxeeg.methods.parts.tangent_space import (
    GROUPS,
    fit_tangent,
    recentring,
    source_vectors,
    tangent_logits,
    target_reference,
)
from jaxeeg.training.examples import Examples
from jaxeeg.training.losses import trial_weights


def regression(info: Info, by_rest: bool, shrinkage: float) -> Stage:
    """Returns the stage that fits a `model` to the sources' vectors, with a penalty from held-out people."""
    n_classes = len(info.classes)

    def fit(_: PRNGKeyArray, examples: Examples, recentred: State) -> State:
        vectors, labels = source_vectors(recentred, examples), jnp.asarray(examples.labels)
        usages, groups = trial_weights(examples, n_classes)[None], examples.groups(GROUPS)
        return {"model": logistic_path.fit_validated(vectors, labels, usages, groups, GROUPS, n_classes)[0]}

    name = "recentring by rest" if by_rest else "recentring by trials"
    mapped = recentring(name, lambda batch: batch.signals, aligning_windows(by_rest), shrinkage, by_rest)
    return Stage("regression", Scope.SOURCES, fit, (mapped,))


def _recentred(info: Info, access: Access, shrinkage: float) -> Method:
    by_rest = access is Access.REST

    def adapt(_: PRNGKeyArray, examples: Examples, learnt: State) -> State:
        return learnt | {"reference": target_reference(examples, aligning_windows(by_rest), shrinkage)}

    def predict(state: State, trials: Signals) -> Array:
        return jax.nn.softmax(tangent_logits(state, covariances(trials)))

    source = regression(info, by_rest, shrinkage)
    return Method(access, Stage("aligning", Scope.TARGET, adapt, (source,), reads_rest=by_rest), predict)


def _unshrunk(info: Info, access: Access) -> Method:
    """Weak directions are dropped, and the tangent space is at the sources' Riemannian mean."""

    def fit(_: PRNGKeyArray, examples: Examples) -> State:
        matrices = examples.map(lambda batch: covariances(batch.signals))
        return fit_tangent(matrices, examples, len(info.classes), tuned=True)

    def predict(state: State, trials: Signals) -> Array:
        return jax.nn.softmax(tangent_logits(state, covariances(trials)))

    unaligned = Method(Access.NONE, Stage("tangent space", Scope.SOURCES, fit), predict)
    return Aligning(shrinkage=0.0, by=access.value).method(info, unaligned)


def _aligned(info: Info, access: Access, align: AlignSettings) -> Method:
    return _recentred(info, access, align.shrinkage) if align.shrinkage else _unshrunk(info, access)


def tangent_rest(info: Info, *, align: AlignSettings) -> Method:
    """Logistic regression in the tangent space, with every session whitened by its rest."""
    return _aligned(info, Access.REST, align)


def tangent_unlabelled(info: Info, *, align: AlignSettings) -> Method:
    """Logistic regression in the tangent space, with every session whitened by all its trials in advance."""
    return _aligned(info, Access.UNLABELLED, align)
