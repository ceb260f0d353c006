"""xDAWN (Rivet et al. 2009): spatial filters under which an evoked response stands out from the signal."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxeeg._internal.checks import Axes
from jaxeeg.errors import require
from jaxeeg.linear.cca import unit
from jaxeeg.linear.eigen import center, covariances, generalized_eigh, precise


@precise
def fit(
    averages: Float[Array, "label channel time"], background: Float[Array, "channel channel"], count: int
) -> dict[str, Array]:
    """Returns each class's `filters`, and its average through them as `prototypes` of unit power."""
    signal = covariances(averages)
    filters = generalized_eigh(signal, jnp.broadcast_to(background, signal.shape))[1][..., :count].mT
    prototypes = unit(center(filters @ averages)) * averages.shape[-1] ** 0.5
    return {"filters": jnp.concatenate(filters), "prototypes": jnp.concatenate(prototypes)}


@precise
def joint_covariances(
    model: dict[str, Array], trials: Float[Array, "trial channel time"]
) -> Float[Array, "trial n n"]:
    """Returns the covariance of the prototypes stacked on each filtered trial."""
    filtered = model["filters"] @ trials
    return covariances(jnp.concatenate([jnp.broadcast_to(model["prototypes"], filtered.shape), filtered], 1))


@precise
def fit_xdawn(
    trials: Float[Array, "trial channel time"],
    labels: Int[Array, " trial"],
    n_classes: int,
    n_filters: int = 2,
) -> dict[str, Array]:
    """Finds the spatial filters under which each class's average is strongest against the whole signal.

    From Rivet et al. (2009), "xDAWN algorithm to enhance evoked potentials: application to brain-computer
    interface".

    Args:
        trials: Labelled trials.
        labels: Each trial's class, from 0.
        n_classes: How many classes there are.
        n_filters: Filters for each class.

    Returns:
        The `filters` as (component, channel), class after class and strongest first, and the class averages
        through them as `prototypes` of unit power.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import fit_xdawn
        >>> rng, labels = np.random.default_rng(0), np.arange(8) % 2
        >>> trials = rng.normal(size=(2, 4, 64))[labels] + rng.normal(size=(8, 4, 64))
        >>> fit_xdawn(trials, labels, 2, n_filters=1)["filters"].shape
        (2, 4)
    """
    axes = Axes()
    trials = axes.floats("trials", trials, "trial channel time")
    members = jax.nn.one_hot(axes.labels(labels, n_classes), n_classes)
    n_channels = trials.shape[1]
    require(1 <= n_filters <= n_channels, f"n_filters must be from 1 to {n_channels}, not {n_filters}.")
    background = covariances(trials.swapaxes(0, 1).reshape(n_channels, -1))
    return fit(jnp.tensordot(members.T, trials, 1), background, n_filters)


@precise
def apply_xdawn(
    model: dict[str, Array], trials: Float[Array, "trial channel time"]
) -> Float[Array, "trial component time"]:
    """Filters trials in space (Rivet et al. 2009).

    Args:
        model: What `fit_xdawn` returned.
        trials: Trials with the same channels.

    Returns:
        Each trial's components.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import apply_xdawn, fit_xdawn
        >>> rng, labels = np.random.default_rng(0), np.arange(8) % 2
        >>> trials = rng.normal(size=(2, 4, 64))[labels] + rng.normal(size=(8, 4, 64))
        >>> apply_xdawn(fit_xdawn(trials, labels, 2, n_filters=1), trials).shape
        (8, 2, 64)
    """
    filters = model["filters"]
    return filters @ Axes(channel=filters.shape[-1]).floats("trials", trials, "trial channel time")
