"""SSVEP decoders from other people alone: DGTF and CSSFT. Both are rebuilt from incomplete descriptions."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeeg.info import Info
from jaxeeg.linear.cca import canonical_correlation, cca, project, signed_square, unit
from jaxeeg.linear.eigen import gram, precise, whitener
from jaxeeg.linear.leading import quick_eigenvector
from jaxeeg.linear.ssvep import trca
from jaxeeg.linear.ssvep.trca import Banded, Correlations, Moments
from jaxeeg.methods.interface import Method, Scope, Stage, State
from jaxeeg.methods.ssvep.window import Ssvep, SsvepSettings
from jaxeeg.training.examples import Batch, Examples

_BEST_SOURCES = 5


def _neighbours(info: Info) -> Float[np.ndarray, "label label"]:
    """Pools each class with the next lower and higher frequency, since the screen's layout is unknown."""
    ranks = np.argsort(np.argsort(info.frequencies or range(len(info.classes))))
    return (np.abs(ranks[:, None] - ranks) <= 1).astype(np.float32)


def dgtf(info: Info, *, ssvep: SsvepSettings) -> Method:
    """Filters and templates within and across the sources (Huang et al. 2023)."""
    view, pooling = Ssvep(info, ssvep), _neighbours(info)

    def pooled_filter(between: Array, within: Array) -> Array:
        return quick_eigenvector(*(jnp.tensordot(pooling, scatter, 1) for scatter in (between, within)))

    @precise
    def fit(_: Array, __: Examples, sources: State) -> State:
        each = Moments(**sources)
        templates = each.templates
        common = trca.self_matched(
            pooled_filter(gram(templates.sum(0)), gram(templates).sum(0)), templates.mean(0)
        )
        single = trca.self_matched(jax.vmap(pooled_filter)(gram(each.sums), each.grams), templates)
        sign = jnp.sign(jnp.sum(single["waves"] * common["waves"], -1, keepdims=True))
        single = jax.tree.map(lambda values: values * sign, single)
        # The zero-sum filter that maximises the sum of both correlations is a least-squares fit.
        centring = jnp.eye(templates.shape[-2]) - 1 / templates.shape[-2]
        inverse = gram(whitener(centring @ each.covariances @ centring))
        joint = unit(project(project(single["waves"] + common["waves"], templates.mT), inverse))
        return {"common": common, "own": single, "joint": joint}

    def scores(state: State, trials: Banded) -> Correlations:
        def over_sources(filters: Array, waves: Array) -> Correlations:
            term = {"filters": filters, "waves": jnp.broadcast_to(waves, single["waves"].shape)}
            return signed_square(jax.lax.map(lambda one: trca.correlate(one, trials), term).mean(0))

        common, single, joint = state["common"], state["own"], state["joint"]
        alone = signed_square(trca.correlate(common, trials)) + over_sources(
            single["filters"], single["waves"]
        )
        return alone + over_sources(joint, common["waves"]) + over_sources(joint, single["waves"])

    return view.method(Stage("dgtf", Scope.SOURCES, fit, (view.source_moments,)), scores)


def cssft(info: Info, *, ssvep: SsvepSettings) -> Method:
    """FBCCA, plus a filter from the sources whom FBCCA decodes best (Yan et al. 2022)."""
    view = Ssvep(info, ssvep)
    bases = jnp.asarray(view.bases())

    def rate(_: Array, examples: Examples) -> State:
        def merit(batch: Batch) -> Array:
            scores = jnp.sum(view.weights[:, None] * canonical_correlation(batch.signals, bases) ** 2, 1)
            members = batch.members(view.n_classes)
            # The true class's score breaks ties, so that the order of the sources cannot.
            return jnp.sum(members * (jax.nn.one_hot(scores.argmax(-1), view.n_classes) + 1e-3 * scores))

        return {"merit": examples.sum(merit) / examples.count}

    def fit(_: Array, __: Examples, sources: State, rated: State) -> State:
        best = jnp.argsort(-rated["merit"])[:_BEST_SOURCES]
        u, v = cca(Moments(**sources).templates[best].mean(0), bases[:, None])
        return trca.matched(u, project(v, bases[:, None]))

    def scores(state: State, trials: Banded) -> Correlations:
        return signed_square(trca.correlate(state, trials)) + canonical_correlation(trials, bases) ** 2

    needs = (view.source_moments, Stage("source accuracy", Scope.SUBJECT, rate))
    return view.method(Stage("cssft", Scope.SOURCES, fit, needs), scores)
