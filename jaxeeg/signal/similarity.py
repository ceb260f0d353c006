"""How alike people's evoked responses are."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def pairwise_correlations(
    averages: Float[Array, "subject label channel time"],
) -> Float[Array, "subject other channel"]:
    """Returns the correlation over time of two people's class averages, averaged over the classes."""
    centred = averages - averages.mean(-1, keepdims=True)
    scaled = centred / jnp.maximum(jnp.linalg.norm(centred, axis=-1, keepdims=True), 1e-30)
    return jnp.einsum("skct,rkct->src", scaled, scaled, precision="highest") / averages.shape[1]


def typicality(averages: Float[Array, "subject label channel time"]) -> Float[Array, " subject"]:
    """Returns each person's mean correlation with the others, over all channels."""
    alike = pairwise_correlations(averages).mean(-1)
    return (alike.sum(-1) - jnp.diag(alike)) / max(len(alike) - 1, 1)
