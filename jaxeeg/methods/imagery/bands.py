"""The closed-form members of the fusions: a tangent-space classifier in each of three bands.

Each chooses its penalty, and whether it learns from mirrored trials too, on held-out groups of sources.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxeeg.info import Info
from jaxeeg.linear import riemann
from jaxeeg.linear.eigen import covariances
from jaxeeg.linear.logistic_path import PENALTIES, fit_validated
from jaxeeg.methods.interface import Scope, Stage, State
from jaxeeg.methods.parts.alignment import Windows, mean_whitener, mixed, session_whiteners
from jaxeeg.methods.parts.classifier import Signals
from jaxeeg.methods.parts.tangent_space import recentring, source_vectors, tangent_logits, target_reference
from jaxeeg.signal.filter_bank import HIGHEST_EDGE, in_bands
from jaxeeg.signal.mirror import mirror_of
from jaxeeg.training.examples import Batch, Examples
from jaxeeg.training.losses import trial_weights

_RHYTHMS = ((8.0, 13.0), (13.0, 30.0))  # Hz: mu and beta


def banded(info: Info, windows: Signals) -> Float[Array, "trial band channel time"]:
    """Returns windows as they are, and in each rhythm's band."""
    top = HIGHEST_EDGE * info.sfreq
    bands = tuple((low, min(high, top)) for low, high in _RHYTHMS if low + 2 < top)
    if not bands:
        return windows[:, None]
    return jnp.concatenate([windows[:, None], in_bands(windows, info.sfreq, bands).swapaxes(1, 2)], 1)


def _banded_rest(info: Info) -> Windows:
    return lambda batch: banded(info, batch.rest)


def _with_mirrored(info: Info, examples: Examples, count: int) -> tuple[Array, Array, Array]:
    """Returns the labels, usages and groups of the trials followed by their mirror images."""
    labels, weights = jnp.asarray(examples.labels), trial_weights(examples, len(info.classes))
    both_labels = jnp.concatenate([labels, jnp.asarray(mirror_of(info).classes)[labels]])
    usages = jnp.stack([jnp.concatenate([weights, weights * mirrored]) for mirrored in (0, 1)])
    return both_labels, usages, jnp.tile(examples.groups(count), 2)


def recentred_members(info: Info, count: int, shrinkage: float, by_rest: bool = True) -> Stage:
    """Returns `band_members` for sessions that are recentred by their rest, or by their trials."""
    across, n_classes = mirror_of(info).pairs(), len(info.classes)

    def fit(_: PRNGKeyArray, examples: Examples, recentred: State) -> State:
        labels, usages, groups = _with_mirrored(info, examples, count)

        def one_band(band: Array) -> State:
            vectors = source_vectors(recentred, examples, band)
            both = jnp.concatenate([vectors, vectors[:, across]])
            model, held_out = fit_validated(both, labels, usages, groups, count, n_classes)
            return {"model": model, "held_out": held_out[: len(vectors)]}

        return jax.lax.map(one_band, jnp.arange(recentred["vectors"].shape[-2]))

    def trials(batch: Batch) -> Array:
        return banded(info, batch.signals)

    name = "recentring bands" if by_rest else "recentring bands by trials"
    mapped = recentring(name, trials, _banded_rest(info) if by_rest else trials, shrinkage, by_rest)
    return Stage("tangent members", Scope.SOURCES, fit, (mapped,))


def _unshrunk_members(info: Info, count: int) -> Stage:
    """Weak directions are dropped, and each tangent space is at the sources' Riemannian mean."""
    across, n_classes = mirror_of(info).channels, len(info.classes)

    def fit(_: PRNGKeyArray, examples: Examples) -> State:
        whiteners = session_whiteners(examples, _banded_rest(info), 0.0)
        labels, usages, groups = _with_mirrored(info, examples, count)

        def one_band(matrices: Array) -> State:
            both = jnp.concatenate([matrices, matrices[:, across][:, :, across]])
            reference = riemann.fit_reference(both, usages[1])
            vectors = riemann.tangent_vectors(reference, both)
            model, held_out = fit_validated(vectors, labels, usages, groups, count, n_classes, PENALTIES[1:])
            return {"reference": reference, "model": model, "held_out": held_out[: len(matrices)]}

        matrices = examples.map(
            lambda batch: covariances(mixed(whiteners[batch.sessions], banded(info, batch.signals)))
        )
        return jax.lax.map(one_band, matrices.swapaxes(0, 1))

    return Stage("tangent members", Scope.SOURCES, fit, reads_rest=True)


def band_members(info: Info, count: int, shrinkage: float) -> Stage:
    """Returns the stage that gives each band's `model`, and its logits on `count` `held_out` groups."""
    return recentred_members(info, count, shrinkage) if shrinkage else _unshrunk_members(info, count)


def aligned_bands(info: Info, examples: Examples, bands: State, shrinkage: float) -> State:
    """Returns the `bands` as they decode a target, and that person's `whiteners` for each band."""
    if not shrinkage:
        whiteners = mean_whitener(session_whiteners(examples, _banded_rest(info), 0.0))
        return {"bands": bands, "whiteners": whiteners}
    reference = target_reference(examples, _banded_rest(info), shrinkage)
    # `band_logits` whitens the trials themselves, so the reference only has to fill what they lack.
    identities = jnp.broadcast_to(jnp.eye(len(info.channels)), reference["whitener"].shape)
    filling = reference | {"whitener": identities}
    return {"bands": bands | {"reference": filling}, "whiteners": reference["whitener"]}


def band_logits(info: Info, state: State, trials: Signals) -> Float[Array, "band trial label"]:
    """Applies the output of `aligned_bands`."""
    matrices = covariances(mixed(state["whiteners"], banded(info, trials)))
    return jax.lax.map(lambda band: tangent_logits(*band), (state["bands"], matrices.swapaxes(0, 1)))
