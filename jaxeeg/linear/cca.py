"""Correlation and canonical correlation of signals that are centred in time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg._internal.checks import Axes
from jaxeeg.linear.eigen import center, gram, precise
from jaxeeg.linear.leading import leading_direction, quick_whitener


class Canonical(NamedTuple):
    """The first canonical pair. The two projections correlate positively."""

    x: Float[Array, "*batch n"]
    y: Float[Array, "*batch m"]


def inverse_norm(energy: Array) -> Array:
    """Returns 1/√energy, and 0 for 0."""
    return jnp.where(energy > 0, jax.lax.rsqrt(jnp.where(energy > 0, energy, 1)), 0)


def unit(x: Float[Array, "*batch time"]) -> Float[Array, "*batch time"]:
    """Scales to unit length. Zero stays zero."""
    return x * inverse_norm(jnp.sum(x * x, -1, keepdims=True))


def signed_square(r: Array) -> Array:
    """Returns sign(r) · r²."""
    return r * jnp.abs(r)


@precise
def project(w: Float[Array, "*batch n"], x: Float[Array, "*batch n time"]) -> Float[Array, "*batch time"]:
    """Returns wᵀX."""
    return (w[..., None, :] @ x)[..., 0, :]


@jax.jit
@precise
def cca_of_covariances(
    xx: Float[Array, "*batch n n"], xy: Float[Array, "*batch n m"], yy: Float[Array, "*batch m m"]
) -> Canonical:
    """Maximises aᵀ Cxy b under aᵀ Cxx a = bᵀ Cyy b = 1. It is cheaper with the smaller side first."""
    left, right = quick_whitener(xx), quick_whitener(yy)
    coupling = left.mT @ xy @ right
    first = leading_direction(gram(coupling))
    return Canonical(project(first, left.mT), project(unit(project(first, coupling)), right.mT))


@precise
def cca(x: Float[Array, "*batch n time"], y: Float[Array, "*batch m time"]) -> Canonical:
    """Returns the weights under which two sets of signals correlate most."""
    return cca_of_covariances(gram(x), x @ y.mT, gram(y))


@precise
def row_basis(x: Float[Array, "*batch n time"]) -> Float[Array, "*batch n time"]:
    """Returns orthonormal rows that span those of X, and zero rows for what its rank lacks."""
    return quick_whitener(gram(x)).mT @ x


@jax.jit
@precise
def canonical_correlation(
    x: Float[Array, "*batch n time"], bases: Float[Array, "label m time"]
) -> Float[Array, "*batch label"]:
    """Returns the largest canonical correlation with each of some orthonormal bases."""
    coupling = jnp.einsum("...nt,kmt->...knm", row_basis(x), bases)
    return jnp.linalg.norm(project(leading_direction(gram(coupling)), coupling), axis=-1)


def fit_cca(x: Float[Array, "x_row time"], y: Float[Array, "y_row time"]) -> Canonical:
    """Finds the mixes of two sets of signals that correlate most.

    From Hotelling (1936), "Relations between two sets of variates". Rows that repeat others do no harm.

    Args:
        x: The first set, such as a trial's channels.
        y: The second set, over the same times.

    Returns:
        The weights of the first canonical pair, as a named tuple `(x, y)`.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import apply_cca, fit_cca
        >>> x = np.random.default_rng(0).normal(size=(3, 100))
        >>> y = np.stack([x[0] - x[2], np.arange(100.0) / 30])
        >>> round(float(apply_cca(fit_cca(x, y), x, y)), 3)
        1.0
    """
    axes = Axes()
    return cca(center(axes.floats("x", x, "x_row time")), center(axes.floats("y", y, "y_row time")))


def apply_cca(
    weights: Canonical, x: Float[Array, "*batch x_row time"], y: Float[Array, "*batch y_row time"]
) -> Float[Array, "*batch"]:
    """Correlates two sets of signals through fitted weights (Hotelling 1936).

    Args:
        weights: What `fit_cca` returned.
        x: The first set. Leading axes broadcast with those of `y`.
        y: The second set.

    Returns:
        Pearson's correlation of the two mixes.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import apply_cca, fit_cca
        >>> trials, waves = np.random.default_rng(0).normal(size=(2, 5, 3, 100))
        >>> apply_cca(fit_cca(trials[0], waves[0]), trials, waves[0]).shape
        (5,)
    """
    axes = Axes(x_row=len(weights.x), y_row=len(weights.y))
    first = project(weights.x, center(axes.floats("x", x, "... x_row time")))
    second = project(weights.y, center(axes.floats("y", y, "... y_row time")))
    return jnp.sum(unit(first) * unit(second), -1)


def cca_scores(
    trials: Float[Array, "trial channel time"], references: Float[Array, "label reference time"]
) -> Float[Array, "trial label"]:
    """Decodes SSVEP with no training, by each trial's canonical correlation with each class's references.

    From Lin et al. (2007), "Frequency recognition based on canonical correlation analysis for SSVEP-based
    BCIs".

    Args:
        trials: The trials to decode.
        references: For each class its waves, as from `jaxeeg.signal.sine_references`.

    Returns:
        Correlations from 0 to 1. The highest wins.

    Example:
        >>> from jaxeeg.linear import cca_scores
        >>> from jaxeeg.signal import sine_references
        >>> references = sine_references([10, 13], sfreq=128, n_times=128, harmonics=2)
        >>> cca_scores(references[::-1, :2], references).argmax(1).tolist()
        [1, 0]
    """
    axes = Axes()
    trials = axes.floats("trials", trials, "trial channel time")
    references = axes.floats("references", references, "label reference time")
    return canonical_correlation(center(trials), row_basis(center(references)))
