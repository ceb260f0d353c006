"""Common spatial patterns (Ramoser et al. 2000): filters whose power differs most between classes."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxeeg._internal.checks import Axes
from jaxeeg.errors import require
from jaxeeg.linear.eigen import generalized_eigh, gram, precise

_TINY = 1e-30


def second_moments(trials: Float[Array, "*batch channel time"]) -> Float[Array, "*batch channel channel"]:
    """Returns X Xᵀ / T. The mean stays in, since a band-pass has removed it."""
    return gram(trials) / trials.shape[-1]


@precise
def spatial_filters(
    moments: Float[Array, "label channel channel"], count: int, shrinkage: float = 0.0
) -> Float[Array, "component channel"]:
    """Solves Cₖ w = λ (Σⱼ Cⱼ) w, and keeps the `count` filters whose λ lies farthest from 1/K.

    Two classes have one such set between them. Otherwise each of the K classes has its own.
    """
    n_classes, n_channels, _ = moments.shape
    spherical = jnp.trace(moments, axis1=1, axis2=2)[:, None, None] / n_channels * jnp.eye(n_channels)
    moments = (1 - shrinkage) * moments + shrinkage * spherical
    each = moments[:1] if n_classes == 2 else moments
    shares, vectors = generalized_eigh(each, jnp.broadcast_to(moments.sum(0), each.shape))
    contrasts = jnp.where(jnp.isfinite(shares), jnp.abs(shares - 1 / n_classes), -1)
    strongest = jax.lax.top_k(contrasts, count)[1]
    return jnp.take_along_axis(vectors.mT, strongest[..., None], 1).reshape(-1, n_channels)


@precise
def log_powers(
    filters: Float[Array, "component channel"], moments: Float[Array, "trial channel channel"]
) -> Float[Array, "trial component"]:
    """Returns log wᵀ C w. A filter that the trials' rank has left empty gives 0."""
    powers = jnp.sum(filters @ moments * filters, -1)
    return jnp.where(filters.any(-1), jnp.log(jnp.maximum(powers, _TINY)), 0)


@precise
def fit_csp(
    trials: Float[Array, "trial channel time"],
    labels: Int[Array, " trial"],
    n_classes: int,
    n_filters: int = 4,
    shrinkage: float = 0.0,
) -> dict[str, Array]:
    """Finds the spatial filters whose power tells the classes apart best.

    From Ramoser et al. (2000), "Optimal spatial filtering of single trial EEG during imagined hand movement".
    For two classes these are the filters of MNE's `CSP`. With more, each class is set against the others.

    Args:
        trials: Labelled, band-passed trials.
        labels: Each trial's class, from 0.
        n_classes: How many classes there are.
        n_filters: Filters in all for two classes, and otherwise for each class.
        shrinkage: The share of each class's covariance that is replaced by a multiple of the identity.

    Returns:
        The `filters` as (component, channel), the most telling first.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import fit_csp
        >>> trials, labels = np.random.default_rng(0).normal(size=(20, 3, 200)), np.arange(20) % 2
        >>> trials[labels == 1, 2] *= 3
        >>> int(abs(fit_csp(trials, labels, 2, n_filters=1)["filters"]).argmax())
        2
    """
    axes = Axes()
    trials = axes.floats("trials", trials, "trial channel time")
    members, n_channels = jax.nn.one_hot(axes.labels(labels, n_classes), n_classes), trials.shape[1]
    require(1 <= n_filters <= n_channels, f"n_filters must be from 1 to {n_channels}, not {n_filters}.")
    require(0 <= shrinkage <= 1, f"shrinkage must be from 0 to 1, not {shrinkage}.")
    means = jnp.tensordot((members / jnp.maximum(members.sum(0), 1)).T, second_moments(trials), 1)
    return {"filters": spatial_filters(means, n_filters, shrinkage)}


def apply_csp(
    model: dict[str, Array], trials: Float[Array, "trial channel time"]
) -> Float[Array, "trial component"]:
    """Returns the logarithm of each filter's mean power (Ramoser et al. 2000).

    Args:
        model: What `fit_csp` returned.
        trials: Trials with the same channels and band.

    Returns:
        Each trial's features.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import apply_csp, fit_csp
        >>> trials, labels = np.random.default_rng(0).normal(size=(20, 6, 200)), np.arange(20) % 2
        >>> apply_csp(fit_csp(trials, labels, 2), trials).shape
        (20, 4)
    """
    filters = model["filters"]
    trials = Axes(channel=filters.shape[-1]).floats("trials", trials, "trial channel time")
    return log_powers(filters, second_moments(trials))
