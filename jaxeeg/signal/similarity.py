"""Inter-subject correlation, which ranks the sources in section 2.3 of Öztürk and Göksel Duru (2026)."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def pairwise_correlations(
    averages: Float[Array, "subject label channel time"],
) -> Float[Array, "subject other channel"]:
    """Returns Pearson's r between two subjects' class averages in each channel, averaged over classes."""
    centred = averages - averages.mean(-1, keepdims=True)
    scaled = centred / jnp.maximum(jnp.linalg.norm(centred, axis=-1, keepdims=True), 1e-30)
    return jnp.einsum("skct,rkct->src", scaled, scaled, precision="highest") / averages.shape[1]


def typicality(averages: Float[Array, "subject label channel time"]) -> Float[Array, " subject"]:
    """Returns the paper's correlation score: a subject's mean r with the others, over all channels."""
    alike = pairwise_correlations(averages).mean(-1)
    return (alike.sum(-1) - jnp.diag(alike)) / max(len(alike) - 1, 1)
