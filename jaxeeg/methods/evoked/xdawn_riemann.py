"""xDAWN covariances under the Riemannian metric: the standard decoders of evoked responses."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxeeg.info import Info
from jaxeeg.linear import riemann
from jaxeeg.linear.eigen import gram, precise
from jaxeeg.linear.erp import xdawn
from jaxeeg.methods.interface import Access, Method, Scope, Stage, State
from jaxeeg.methods.parts.classifier import Signals
from jaxeeg.methods.parts.tangent_space import fit_tangent, tangent_logits
from jaxeeg.training.examples import Batch, Examples

_XDAWN_FILTERS = 2


@precise
def _covariances(info: Info, examples: Examples) -> tuple[State, Float[Array, "trial n n"]]:
    """Returns the xDAWN filters, and each trial's covariance with the prototypes."""

    def sums(batch: Batch) -> tuple[Array, Array]:
        by_class = jnp.tensordot(batch.members(len(info.classes)).T, batch.signals, 1)
        return by_class, jnp.tensordot(batch.weights, gram(batch.signals), 1)

    totals, products = examples.sum(sums)
    mean = totals.sum(0).mean(-1) / examples.count
    background = products / (examples.count * info.n_times) - jnp.outer(mean, mean)
    filters = xdawn.fit(totals, background, _XDAWN_FILTERS)
    return filters, examples.map(lambda batch: xdawn.joint_covariances(filters, batch.signals))


def xdawn_riemann(info: Info) -> Method:
    """Logistic regression on xDAWN covariances in the tangent space, from the target alone."""

    @precise
    def fit(_: PRNGKeyArray, examples: Examples) -> State:
        filters, matrices = _covariances(info, examples)
        return {"xdawn": filters, **fit_tangent(matrices, examples, len(info.classes), tuned=False)}

    def predict(state: State, trials: Signals) -> Array:
        return jax.nn.softmax(tangent_logits(state, xdawn.joint_covariances(state["xdawn"], trials)))

    return Method(Access.LABELLED, Stage("xdawn", Scope.TARGET, fit), predict, fewest_per_class=2)


def xdawn_mdm(info: Info) -> Method:
    """The nearest Riemannian mean of xDAWN covariances: the rival in CSSSTN's paper."""

    def fit(_: PRNGKeyArray, examples: Examples) -> State:
        filters, matrices = _covariances(info, examples)
        members = jax.nn.one_hot(examples.labels, len(info.classes)).T * examples.real
        means = jax.lax.map(lambda weights: riemann.fit_reference(matrices, weights), members)
        return {"xdawn": filters, "means": means}

    def predict(state: State, trials: Signals) -> Array:
        matrices = xdawn.joint_covariances(state["xdawn"], trials)
        vectors = jax.lax.map(lambda mean: riemann.tangent_vectors(mean, matrices), state["means"])
        return jax.nn.softmax(-jnp.sum(vectors**2, -1).T)

    return Method(Access.LABELLED, Stage("xdawn means", Scope.TARGET, fit), predict, fewest_per_class=2)
