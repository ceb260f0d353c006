"""Online adaptive CCA: spatial filters that all classes share, learnt from the decoder's own decisions."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.info import Info
from jaxeeg.linear.cca import project, unit
from jaxeeg.linear.eigen import eigh, gram, precise, whitener
from jaxeeg.linear.leading import quick_eigenvector
from jaxeeg.methods.interface import Arrival, Method, Scope, Stage, State, streaming
from jaxeeg.methods.ssvep.window import Ssvep, SsvepSettings

_Trial = Float[Array, "band channel time"]
_Correlations = Float[Array, "band label"]


def _plain_cca(
    trial: _Trial, bases: Float[Array, "label harmonic time"]
) -> tuple[_Correlations, Float[Array, "band label channel"]]:
    """Returns the canonical correlation with each class's references, and its spatial filter."""
    to_white = whitener(gram(trial))
    values, vectors = eigh(gram(jnp.einsum("bcd,bct,kwt->bkdw", to_white, trial, bases)))
    filters = jnp.einsum("bcd,bkd->bkc", to_white, vectors[..., -1])
    return jnp.sqrt(jnp.maximum(values[..., -1], 0)), unit(filters)


def _through_prototype(
    state: State, trial: _Trial, bases: Float[Array, "label harmonic time"]
) -> _Correlations:
    """Correlates through the filter that is most like those of the earlier trials."""
    values, vectors = eigh(state["filters"])
    course = unit(project(vectors[..., -1] * (values[..., -1:] > 0), trial))
    return jnp.linalg.norm(jnp.einsum("bt,kwt->bkw", course, bases), axis=-1)


def _through_all_stimuli(
    state: State, trial: _Trial, references: Float[Array, "label harmonic time"]
) -> _Correlations:
    """Correlates through the one canonical pair of all earlier trials and their references."""
    spatial = quick_eigenvector(gram(state["coupling"]), state["covariance"])
    mix = project(spatial, state["coupling"])
    expected = unit(jnp.einsum("bw,kwt->bkt", mix, references))
    return jnp.einsum("bt,bkt->bk", unit(project(spatial, trial)), expected)


def oacca(info: Info, *, ssvep: SsvepSettings) -> Method:
    """FBCCA plus two filters that it learns online (Wong et al. 2022). It needs no other people."""
    view = Ssvep(info, ssvep)
    references, bases = jnp.asarray(view.sinusoids()), jnp.asarray(view.bases())

    def start(*_: object) -> State:
        n_channels = ssvep.n_channels or len(info.channels)
        rows = (len(view.weights), n_channels)
        square = jnp.zeros((*rows, n_channels))
        return {"filters": square, "covariance": square, "coupling": jnp.zeros((*rows, references.shape[1]))}

    @precise
    def step(state: State, arrival: Arrival) -> tuple[Float[Array, " label"], State]:
        trial = unit(arrival.signal)
        plain, filters = _plain_cca(trial, bases)
        prototype = _through_prototype(state, trial, bases)
        all_stimuli = _through_all_stimuli(state, trial, references)
        scores = jnp.cumsum(view.weights @ jnp.stack([plain, prototype, all_stimuli]), 0)
        by_one, by_two, by_all = scores.argmax(1)
        return scores[-1], {
            "filters": state["filters"] + (by_one == by_all) * gram(filters[:, by_one, :, None]),
            "covariance": state["covariance"] + gram(trial),
            "coupling": state["coupling"] + trial @ references[by_two].T,
        }

    method = streaming(Stage("oacca", Scope.TARGET, start), step, view.encoder)
    return dataclasses.replace(method, margins=True)
