"""SSVEP decoders that combine other people with the target's calibration: TransRCA, LST and stCCA."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxeeg.info import Info
from jaxeeg.linear.cca import (
    Canonical,
    canonical_correlation,
    cca_of_covariances,
    project,
    row_basis,
    signed_square,
)
from jaxeeg.linear.eigen import gram, precise, whitener
from jaxeeg.linear.ssvep import trca
from jaxeeg.linear.ssvep.trca import Banded, Correlations, Moments
from jaxeeg.methods.interface import Method, Scope, Stage, State, Unstacked
from jaxeeg.methods.ssvep.window import Ssvep, SsvepSettings
from jaxeeg.methods.ssvep.within import ensemble_scores, ensemble_trca
from jaxeeg.training.examples import Examples

_Templates = Float[Array, "label band channel time"]
_Waves = Float[np.ndarray, "label wave time"]


def transrca(info: Info, *, ssvep: SsvepSettings) -> Method:
    """Five correlations among the target, the pooled sources and sinusoids (Lan et al. 2023)."""
    view = Ssvep(info, ssvep)
    bases = jnp.asarray(view.bases())

    @precise
    def to_references(seen: Moments) -> Array:
        waves = bases[:, None]
        return cca_of_covariances(seen.covariances, seen.templates @ waves.mT, gram(waves)).x

    @precise
    def fit(_: Array, examples: Examples, sources: State) -> State:
        own, pooled = view.moments(examples), Moments(**jax.tree.map(lambda each: each.sum(0), sources))
        u, v = to_references(own), to_references(pooled)
        p, q = cca_of_covariances(own.covariances, own.templates @ pooled.templates.mT, pooled.covariances)
        filters = jnp.stack([u, p])
        theirs = project(jnp.stack([v, q]), pooled.templates)
        return {"own": trca.self_matched(filters, own.templates), "theirs": trca.matched(filters, theirs)}

    def scores(state: State, trials: Banded) -> Correlations:
        own, theirs = (jax.vmap(trca.correlate, (0, None))(state[name], trials) for name in ("own", "theirs"))
        return canonical_correlation(trials, bases) + jnp.sum(own + jnp.abs(theirs), 0)

    return view.method(view.stage("transrca", Scope.TARGET, fit, view.source_moments), scores, fewest=1)


def source_spans(view: Ssvep) -> Stage:
    """Returns the stage that gives an orthonormal basis of each source trial's channels, with its class."""

    def fit(_: Array, examples: Examples) -> State:
        return examples.map(
            lambda batch: {"spans": row_basis(batch.signals), "members": batch.members(view.n_classes)}
        )

    return dataclasses.replace(view.stage("source spans", Scope.SUBJECT, fit), bulky=True)


@precise
def transformed_sources(templates: _Templates, sources: Unstacked, kept: Bool[Array, " source"]) -> Moments:
    """Returns the moments of the kept sources' trials, each regressed onto its class's template."""

    def add(total: Moments, turn: tuple[Array, Array]) -> tuple[Moments, None]:
        place, is_kept = turn
        source = sources.at(place)
        members, spans = source["members"] * is_kept, source["spans"]
        mapped = templates[members.argmax(-1)] @ spans.mT @ spans
        return jax.tree.map(jnp.add, total, trca.class_moments(mapped, members)), None

    nothing = Moments(jnp.zeros(len(templates)), jnp.zeros_like(templates), jnp.zeros_like(gram(templates)))
    return jax.lax.scan(add, nothing, (sources.places, kept))[0]


def lst(info: Info, *, ssvep: SsvepSettings) -> Method:
    """Ensemble TRCA on the target's trials and the sources' transformed ones (Chiang et al. 2021)."""
    view = Ssvep(info, ssvep)

    def fit(_: Array, examples: Examples, sources: Unstacked) -> State:
        own, everyone = view.moments(examples), jnp.ones(len(sources.places), bool)
        return ensemble_trca(own, transformed_sources(own.templates, sources, everyone))

    return view.method(view.stage("lst", Scope.TARGET, fit, source_spans(view)), ensemble_scores, fewest=1)


@precise
def shared_pair(templates: _Templates, sinusoids: _Waves) -> Canonical:
    """Returns each band's one CCA pair between all classes' templates and their references."""
    coupling = jnp.einsum("kbct,kwt->bcw", templates, sinusoids)
    return cca_of_covariances(gram(templates).sum(0), coupling, gram(jnp.asarray(sinusoids)).sum(0))


def source_waves(view: Ssvep) -> Stage:
    """Returns the stage whose `waves` are each source's templates through one filter for all classes."""
    sinusoids = view.sinusoids()

    def fit(_: Array, __: Examples, seen: State) -> State:
        templates = Moments(**seen).templates
        return {"waves": project(shared_pair(templates, sinusoids).x, templates)}

    return view.stage("source waves", Scope.SUBJECT, fit, view.source_moments)


@precise
def subject_transfer(
    templates: _Templates, sinusoids: _Waves, waves: Float[Array, "source label band time"]
) -> State:
    """Returns stCCA's two terms: the fitted sinusoids, and one mix of the sources' waves."""
    u, v = shared_pair(templates, sinusoids)
    basis = whitener(jnp.einsum("skbt,rkbt->bsr", waves, waves))
    weights = project(jnp.einsum("skbt,kbt->bs", waves, project(u, templates)), gram(basis))
    filters = jnp.broadcast_to(u, templates.shape[:-1])
    return {
        "sinusoids": trca.matched(filters, jnp.einsum("bw,kwt->kbt", v, sinusoids)),
        "sources": trca.matched(filters, jnp.einsum("bs,skbt->kbt", weights, waves)),
    }


def subject_transfer_scores(state: State, trials: Banded) -> Correlations:
    """Scores trials by what `subject_transfer` fitted."""
    first, second = (signed_square(trca.correlate(state[name], trials)) for name in ("sinusoids", "sources"))
    return first + second


def stcca(info: Info, *, ssvep: SsvepSettings) -> Method:
    """One filter and one mix of the sources for all classes (Wong et al. 2020)."""
    view = Ssvep(info, ssvep)
    sinusoids = view.sinusoids()

    def fit(_: Array, examples: Examples, sources: State) -> State:
        return subject_transfer(view.moments(examples).templates, sinusoids, sources["waves"])

    final = view.stage("stcca", Scope.TARGET, fit, source_waves(view))
    return view.method(final, subject_transfer_scores, fewest=1)
