"""The Yeo-Johnson transform, with an exponent for each feature by maximum likelihood."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

_NEWTON_STEPS = 8

Average = Callable[[Callable[[Array], PyTree]], PyTree]
"""Gives the mean over all trials of a function of some trials, so that they need not be held at once."""


def yeo_johnson(x: Float[Array, " trial *feature"], exponents: Float[Array, "*feature"]) -> Array:
    """Returns ((1 + x)^λ − 1) / λ for x ≥ 0, and its mirror image under 2 − λ for x < 0."""
    sign = jnp.where(x >= 0, 1.0, -1.0)
    size = jnp.log1p(sign * x)
    z = (1 + sign * (exponents - 1)) * size
    # The series keeps (e^z − 1) / z, and its derivatives, exact near 0.
    near = jnp.abs(z) < 0.2
    far = jnp.where(near, 1, z)
    series = 1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z / 120)))
    return sign * size * jnp.where(near, series, (jnp.exp(far) - 1) / far)


def fit_exponents(average: Average) -> Float[Array, "*feature"]:
    """Returns the exponents under which standardised features are most nearly normal.

    The negative log-likelihood is convex in λ, so Newton's method needs few passes over the trials.
    """
    jacobian = average(lambda x: jnp.sign(x) * jnp.log1p(jnp.abs(x)))
    ones = jnp.ones_like(jacobian)

    def cost(exponents: Array) -> Array:
        mean, square = average(lambda x: (y := yeo_johnson(x, exponents), y * y))
        return jnp.log(jnp.maximum(square - mean**2, 1e-12)) / 2 - (exponents - 1) * jacobian

    def improve(_: Array, exponents: Array) -> Array:
        slope, curvature = jax.jvp(lambda at: jax.jvp(cost, (at,), (ones,))[1], (exponents,), (ones,))
        return exponents - jnp.clip(slope / jnp.maximum(curvature, 1e-6), -1, 1)

    return jax.lax.fori_loop(0, _NEWTON_STEPS, improve, ones)
