"""Prior variances, estimated from whitened trials by marginal likelihood."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeeg.linear.eigen import eigh, precise
from jaxeeg.linear.ssvep.bayes.prior import Basis

_GROUP_STEPS, _SPATIAL_STEPS = 3, 4
_GROUP_INERTIA = 2.0  # observations' worth of belief in a group's present variance
_TINY = 1e-6


class Shared(NamedTuple):
    """The part of the templates that the basis explains.

    Attributes:
        directions: The response's spatial directions as columns, the strongest last.
        templates: The posterior mean, along those directions.
        log_evidence: The marginal likelihood, against that of noise alone.
    """

    directions: Float[Array, "channel direction"]
    templates: Float[Array, "label direction time"]
    log_evidence: Float[Array, ""]


class Oscillations(NamedTuple):
    """Harmonics whose amplitudes and phases are drawn anew for each observation."""

    directions: Float[Array, "channel direction"]
    variances: Float[Array, "harmonic direction"]
    log_evidence: Float[Array, ""]


@precise
def fit_shared(
    basis: Basis, counts: Float[Array, " label"], sums: Float[Array, "label channel time"]
) -> Shared:
    """Fits templates Σ_f a_f b_f, where the b_f are the basis and each a_f has the prior N(0, g_f Σ).

    Σ is estimated by expectation-maximisation, and each group's g by MacKay's fixed point.
    """
    n_factors, n_channels = len(basis.courses), sums.shape[1]
    overlaps = jnp.einsum("fkt,gkt->fg", basis.courses * counts[:, None], basis.courses)
    projections = jnp.einsum("fkt,kct->fc", basis.courses, sums)
    same_group = (basis.groups[:, None] == basis.groups).astype(np.float32)

    def group_step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        scales, spatial = carry
        # In the eigenvectors of the overlaps and of Σ, every coefficient has a posterior of its own.
        precisions, rotation = eigh(overlaps * scales * scales[:, None])
        precisions = jnp.maximum(precisions, 0)[:, None]
        observed = rotation.T @ (projections * scales[:, None])

        def spatial_step(spatial: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
            strengths, directions = eigh(spatial)
            strengths = jnp.maximum(strengths, 0)
            variances = strengths / (1 + precisions * strengths)
            means = observed @ directions * variances
            expected = (means.T @ means + jnp.diag(variances.sum(0))) / n_factors
            return directions @ expected @ directions.T, (strengths, directions)

        spatial, (strengths, directions) = jax.lax.scan(spatial_step, spatial, length=_SPATIAL_STEPS)
        strengths, directions = strengths[-1], directions[-1]
        unknown = 1 / (1 + precisions * strengths)
        along = observed @ directions
        standardised = rotation @ (along * unknown * jnp.sqrt(strengths))
        power = same_group @ jnp.sum(standardised**2, 1)
        determined = same_group @ (n_channels - rotation**2 @ unknown.sum(1))
        change = (power + _GROUP_INERTIA) / (determined + _GROUP_INERTIA)
        coefficients = scales[:, None] * standardised * jnp.sqrt(strengths)
        log_evidence = 0.5 * jnp.sum(along**2 * unknown * strengths + jnp.log(unknown))
        return (scales * jnp.sqrt(change), spatial), (directions, coefficients, log_evidence)

    guess = projections.T @ projections / (jnp.sum(overlaps**2) + _TINY)
    steps = jax.lax.scan(group_step, (jnp.ones(n_factors), guess), length=_GROUP_STEPS)[1]
    directions, coefficients, log_evidence = (values[-1] for values in steps)
    return Shared(directions, jnp.einsum("fc,fkt->kct", coefficients, basis.courses), log_evidence)


@precise
def fit_oscillations(
    scatter: Float[Array, "harmonic channel channel"],
    n_observed: Float[Array, " harmonic"],
    expected: Float[np.ndarray, " harmonic"],
) -> Oscillations:
    """Returns how far projections on the harmonics exceed unit noise, given their summed outer products.

    All harmonics share their directions, to which each contributes as its `expected` power says.
    """
    n_observed = n_observed + _TINY
    weights = expected / (expected @ n_observed)
    pooled, directions = eigh(jnp.tensordot(weights, scatter, 1))
    powers = jnp.einsum("hcd,ce,de->he", scatter, directions, directions) / n_observed[:, None]
    # Noise alone spreads the eigenvalues up to the Marchenko-Pastur edge.
    spread = (1 + jnp.sqrt(len(pooled) * weights**2 @ n_observed)) ** 2 - 1
    trust = 1 - spread / jnp.maximum(pooled - 1, spread)
    variances = trust * jnp.maximum(powers - 1, 0)
    each = powers * variances / (1 + variances) - jnp.log1p(variances)
    return Oscillations(directions, variances, 0.5 * n_observed @ each.sum(1))
