"""Linear discriminant analysis of a few features."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.linear.eigen import precise, whitener

_TINY = 1e-30


def _oracle_shrinkage(correlations: Float[Array, "feature feature"], count: Array) -> Float[Array, ""]:
    """The share of the identity that Chen et al. (2010) approximate to be best, from so many trials."""
    trace, squares = jnp.trace(correlations), jnp.sum(correlations**2)
    spread = (count + 1) * (squares - trace**2 / len(correlations))
    return jnp.minimum((squares + trace**2) / jnp.maximum(spread, _TINY), 1)


@precise
def fit(
    features: Float[Array, "trial feature"], members: Float[Array, "trial label"], shrunk: bool = False
) -> dict[str, Array]:
    """Returns a model for `logistic.logits`. `members` is one-hot, and zero for padding.

    Classes share one covariance, and are as likely as they are frequent.
    """
    counts, total = members.sum(0), members.sum()
    middle = members.sum(1) @ features / total
    means = members.T @ (features - middle) / jnp.maximum(counts, 1)[:, None]
    residuals = (features - middle - members @ means) * members.sum(1, keepdims=True)
    covariance = residuals.T @ residuals / total
    scales = jnp.where(jnp.diag(covariance) > 0, jnp.diag(covariance), 1) ** -0.5
    correlations = covariance * scales * scales[:, None]
    if shrunk:
        share = _oracle_shrinkage(correlations, total)
        correlations = (1 - share) * correlations + share * jnp.eye(len(scales))
    basis = scales[:, None] * whitener(correlations)
    weights = basis @ (means @ basis).T
    bias = jnp.log(jnp.maximum(counts, _TINY) / total) - jnp.sum((middle + means / 2).T * weights, 0)
    return {"weights": weights, "bias": bias}
