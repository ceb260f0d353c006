"""xDAWN (Rivet et al. 2009): spatial filters under which an evoked response stands out from the signal."""

import jax.numpy as jnp
from jaxtyping import Array, Float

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
