"""SSVEP decoders that combine other people with the target's calibration: TransRCA, LST and stCCA."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxeeg.info import Info
from jaxeeg.linear import cca
from jaxeeg.linear.eigen import gram, precise, whitener
from jaxeeg.linear.ssvep import trca
from jaxeeg.linear.ssvep.trca import Banded, Correlations, Moments
from jaxeeg.methods.interface import Method, Scope, Stage, State, Unstacked
from jaxeeg.methods.ssvep.window import Ssvep, SsvepSettings
from jaxeeg.methods.ssvep.within import ensemble_scores, ensemble_trca
from jaxeeg.training.examples import Examples

_Templates = Float[Array, "label band channel time"]
_References = Float[np.ndarray, "label harmonic time"]


def transrca(info: Info, *, ssvep: SsvepSettings) -> Method:
    """Five correlations among the target, the pooled sources and sinusoids (Lan et al. 2023)."""
    view = Ssvep(info, ssvep)
    bases = jnp.asarray(view.bases())

    @precise
    def to_references(seen: Moments) -> Array:
        references = bases[:, None]
        return cca.cca_of_covariances(seen.covariances, seen.templates @ references.mT, gram(references)).x

    @precise
    def fit(_: Array, examples: Examples, sources: State) -> State:
        target, pooled = view.moments(examples), Moments(**jax.tree.map(lambda each: each.sum(0), sources))
        u, v = to_references(target), to_references(pooled)
        coupling = target.templates @ pooled.templates.mT
        p, q = cca.cca_of_covariances(target.covariances, coupling, pooled.covariances)
        filters = jnp.stack([u, p])
        theirs = cca.project(jnp.stack([v, q]), pooled.templates)
        return {"own": trca.self_matched(filters, target.templates), "theirs": trca.matched(filters, theirs)}

    def scores(state: State, trials: Banded) -> Correlations:
        correlate = jax.vmap(trca.correlate, (0, None))
        to_target, to_sources = correlate(state["own"], trials), correlate(state["theirs"], trials)
        return cca.canonical_correlation(trials, bases) + jnp.sum(to_target + jnp.abs(to_sources), 0)

    return view.method(Stage("transrca", Scope.TARGET, fit, (view.source_moments,)), scores, fewest=1)


def source_spans(view: Ssvep) -> Stage:
    """Returns the stage that gives an orthonormal basis of each source trial's channels, with its class."""

    def fit(_: Array, examples: Examples) -> State:
        return examples.map(
            lambda batch: {"spans": cca.row_basis(batch.signals), "members": batch.members(view.n_classes)}
        )

    return Stage("source spans", Scope.SUBJECT, fit, bulky=True)


@precise
def transformed_sources(templates: _Templates, sources: Unstacked, kept: Bool[Array, " source"]) -> Moments:
    """Returns the moments of the kept sources' trials, each regressed onto its class's template."""

    def add(total: Moments, turn: tuple[Array, Array]) -> tuple[Moments, None]:
        index, is_kept = turn
        source = sources.at(index)
        members, spans = source["members"] * is_kept, source["spans"]
        mapped = templates[members.argmax(-1)] @ spans.mT @ spans
        return jax.tree.map(jnp.add, total, trca.class_moments(mapped, members)), None

    nothing = Moments(jnp.zeros(len(templates)), jnp.zeros_like(templates), jnp.zeros_like(gram(templates)))
    return jax.lax.scan(add, nothing, (sources.indices, kept))[0]


def lst(info: Info, *, ssvep: SsvepSettings) -> Method:
    """Ensemble TRCA on the target's trials and the sources' transformed ones (Chiang et al. 2021)."""
    view = Ssvep(info, ssvep)

    def fit(_: Array, examples: Examples, sources: Unstacked) -> State:
        target, everyone = view.moments(examples), jnp.ones(len(sources.indices), bool)
        return ensemble_trca(target, transformed_sources(target.templates, sources, everyone))

    return view.method(Stage("lst", Scope.TARGET, fit, (source_spans(view),)), ensemble_scores, fewest=1)


@precise
def shared_pair(templates: _Templates, sinusoids: _References) -> cca.Canonical:
    """Returns each band's one CCA pair between all classes' templates and their references."""
    coupling = jnp.einsum("kbct,kwt->bcw", templates, sinusoids)
    return cca.cca_of_covariances(gram(templates).sum(0), coupling, gram(jnp.asarray(sinusoids)).sum(0))


def shared_components(view: Ssvep) -> Stage:
    """Returns the stage whose `waves` are each source's templates through one filter for all classes."""
    sinusoids = view.sinusoids()

    def fit(_: Array, __: Examples, seen: State) -> State:
        templates = Moments(**seen).templates
        return {"waves": cca.project(shared_pair(templates, sinusoids).x, templates)}

    return Stage("source waves", Scope.SUBJECT, fit, (view.source_moments,))


@precise
def subject_transfer(
    templates: _Templates, sinusoids: _References, components: Float[Array, "source label band time"]
) -> State:
    """Returns stCCA's two terms: the fitted sinusoids, and one mix of the sources' components."""
    u, v = shared_pair(templates, sinusoids)
    basis = whitener(jnp.einsum("skbt,rkbt->bsr", components, components))
    weights = cca.project(jnp.einsum("skbt,kbt->bs", components, cca.project(u, templates)), gram(basis))
    filters = jnp.broadcast_to(u, templates.shape[:-1])
    return {
        "sinusoids": trca.matched(filters, jnp.einsum("bw,kwt->kbt", v, sinusoids)),
        "sources": trca.matched(filters, jnp.einsum("bs,skbt->kbt", weights, components)),
    }


def subject_transfer_scores(state: State, trials: Banded) -> Correlations:
    """Scores trials by what `subject_transfer` fitted."""
    first, second = (
        cca.signed_square(trca.correlate(state[name], trials)) for name in ("sinusoids", "sources")
    )
    return first + second


def stcca(info: Info, *, ssvep: SsvepSettings) -> Method:
    """One filter and one mix of the sources for all classes (Wong et al. 2020)."""
    view = Ssvep(info, ssvep)
    sinusoids = view.sinusoids()

    def fit(_: Array, examples: Examples, sources: State) -> State:
        return subject_transfer(view.moments(examples).templates, sinusoids, sources["waves"])

    final = Stage("stcca", Scope.TARGET, fit, (shared_components(view),))
    return view.method(final, subject_transfer_scores, fewest=1)
