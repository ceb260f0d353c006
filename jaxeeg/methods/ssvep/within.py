"""SSVEP decoders that use no other people: FBCCA, ensemble TRCA, TDCA and SAME."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxeeg.info import Info
from jaxeeg.linear.cca import canonical_correlation, signed_square
from jaxeeg.linear.eigen import center, gram
from jaxeeg.linear.ssvep import tdca as discriminant
from jaxeeg.linear.ssvep import trca
from jaxeeg.linear.ssvep.trca import Banded, Correlations, Moments
from jaxeeg.methods.interface import Method, Scope, Stage, State
from jaxeeg.methods.ssvep.window import Ssvep, SsvepSettings
from jaxeeg.training.examples import Examples

SAME_HARMONICS = 3
SAME_COPIES = 3
_SAME_NOISE = 0.05


def fbcca(info: Info, *, ssvep: SsvepSettings) -> Method:
    """Canonical correlation with sines and cosines (Chen et al. 2015). It needs no training."""
    view = Ssvep(info, ssvep)
    bases = view.bases()
    final = Stage("fbcca", Scope.TARGET, lambda *_: {"bases": jnp.asarray(bases)})
    return view.method(final, lambda state, trials: canonical_correlation(trials, state["bases"]) ** 2)


def ensemble_trca(*parts: Moments) -> State:
    """Fits ensemble TRCA on some sets of trials together."""
    pooled = jax.tree.map(lambda *values: sum(values), *parts)
    return trca.ensemble(trca.class_filters(pooled), pooled.templates)


def ensemble_scores(state: State, trials: Banded) -> Correlations:
    """Scores trials by what `ensemble_trca` fitted."""
    return signed_square(trca.correlate_ensemble(state, trials))


def etrca(info: Info, *, ssvep: SsvepSettings) -> Method:
    """TRCA through all classes' filters at once (Nakanishi et al. 2018)."""
    view = Ssvep(info, ssvep)
    final = Stage("etrca", Scope.TARGET, lambda _, examples: ensemble_trca(view.moments(examples)))
    return view.method(final, ensemble_scores, fewest=2)


def tdca(info: Info, *, ssvep: SsvepSettings) -> Method:
    """Discriminant filters over channels and delays, shared by all classes."""
    view = Ssvep(info, ssvep)
    bases = jnp.asarray(view.bases())

    def fit(_: Array, examples: Examples) -> State:
        seen = examples.sum(
            lambda batch: discriminant.moments(batch.signals, batch.members(view.n_classes), bases),
            view.n_classes,
        )
        return discriminant.fit(seen, bases)

    def scores(state: State, trials: Banded) -> Correlations:
        return signed_square(discriminant.correlate(state, trials, bases))

    return view.method(Stage("tdca", Scope.TARGET, fit), scores, fewest=2)


def same(info: Info, *, ssvep: SsvepSettings) -> Method:
    """Ensemble TRCA with noisy copies of each template's sinusoidal part added (Luo et al. 2023)."""
    view = Ssvep(info, ssvep)
    bases = view.bases(SAME_HARMONICS)

    def fit(key: PRNGKeyArray, examples: Examples) -> State:
        real = view.moments(examples)
        clean = trca.sinusoidal_part(real.templates, bases)
        noise = center(jax.random.normal(key, (SAME_COPIES, *clean.shape)))
        copies = clean + _SAME_NOISE * clean.std(-1, keepdims=True) * noise
        counts = jnp.full_like(real.counts, SAME_COPIES)
        return ensemble_trca(real, Moments(counts, copies.sum(0), gram(copies).sum(0)))

    return view.method(Stage("same", Scope.TARGET, fit), ensemble_scores, fewest=1)
