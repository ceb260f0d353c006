"""Instance-based TRCA: the target's template, matched by a weighted sum of the sources' components.

Equation numbers are those of Wang et al. (2025), "Instance-based transfer learning with similarity-aware
subject selection for cross-subject SSVEP-based BCIs". `trca` has Eqs. 1 to 7, which give each source's
component. The caller adds up the sub-bands and decides (Eqs. 13 and 14).
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxeeg._internal.checks import Axes
from jaxeeg.linear.cca import cca, project, signed_square
from jaxeeg.linear.ssvep import trca
from jaxeeg.linear.ssvep.trca import Model, as_one_band, moments_of


def fit_terms(
    moments: trca.Moments,
    components: Float[Array, "source label band time"],
    selection: tuple[float, float] | None,
) -> tuple[dict[str, Model], Bool[Array, "label band source"]]:
    """Returns the subject-specific term "own" and the subject-general term, and which sources were kept.

    A `selection` of (threshold, trigger) gives SS-iTRCA.
    """
    specific = trca.own_term(moments)
    instances = jnp.moveaxis(components, 0, -2)  # Eq. 8: Y, with a row for each source
    kept = jnp.ones(instances.shape[:-1], bool)
    if selection:
        similarity = jnp.sum(instances * specific["waves"][..., None, :], -1)  # Eq. 15, at unit length
        kept = select(similarity, *selection)
        # A source of zeros is a direction that CCA drops, so shapes stay fixed.
        instances = instances * kept[..., None]
    filters, weights = cca(moments.templates, instances)  # Eq. 9: w^GT and w^GS
    general = trca.matched(filters, project(weights, instances))  # the term of Eq. 10
    return {"own": specific, "general": general}, kept


def summed_terms(terms: dict[str, Model], trials: trca.Banded) -> trca.Correlations:
    """Returns Eq. 12, ρ = sign(ρ₁) ρ₁² + sign(ρ₂) ρ₂². Without a general term, ρ₁ is left out."""
    scores = signed_square(trca.correlate(terms["own"], trials))  # Eq. 11: ρ₂
    if "general" in terms:
        scores += signed_square(trca.correlate(terms["general"], trials))  # Eq. 10: ρ₁
    return scores


def select(
    similarity: Float[Array, "*batch source"], threshold: float, trigger: float
) -> Bool[Array, "*batch source"]:
    """Returns which sources SS-iTRCA keeps, given c of Eq. 15, the lower boundary c_lb and the trigger γ.

    The paper compares the signed c with γ. A filter's sign is arbitrary, so here it is |c|.
    """
    strength = jnp.abs(similarity)
    best = strength.max(-1, keepdims=True)  # Eq. 18
    return (best <= trigger) | (strength > threshold * best)  # Eq. 16, or else Eqs. 17 and 19


def trca_components(
    trials: Float[Array, "trial channel time"], labels: Int[Array, " trial"], n_classes: int
) -> Float[Array, "label time"]:
    """Computes one source subject's task-related component y = wᵀX̄ for each class (Eq. 7).

    From Wang et al. (2025), on instance-based task-related component analysis. Map it over the sources.

    Args:
        trials: One person's trials, two or more of each class.
        labels: Each trial's class, from 0.
        n_classes: How many classes there are.

    Returns:
        A wave of unit length for each class.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import trca_components
        >>> rng, labels = np.random.default_rng(0), np.arange(8) % 2
        >>> trials = rng.normal(size=(2, 4, 64))[labels] + rng.normal(size=(8, 4, 64))
        >>> trca_components(trials, labels, 2).shape
        (2, 64)
    """
    return trca.own_term(moments_of(trials, labels, n_classes))["waves"][:, 0]


def fit_itrca(
    trials: Float[Array, "trial channel time"],
    labels: Int[Array, " trial"],
    components: Float[Array, "source label time"],
    threshold: float | None = None,
    trigger: float = 0.5,
) -> dict[str, Model]:
    """Fits TRCA, and for each class the mix of the sources that best matches the person's template.

    From Wang et al. (2025), on instance-based task-related component analysis.

    Args:
        trials: The new person's calibration trials, two or more of each class.
        labels: Each trial's class, from 0.
        components: `trca_components` of each source, who may have other channels.
        threshold: Gives SS-iTRCA, which keeps the sources whose similarity is above this share of the best.
        trigger: The similarity that some source must exceed before any is left out.

    Returns:
        The model for `apply_itrca`, a tree of arrays.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import apply_itrca, fit_itrca, trca_components
        >>> rng, labels = np.random.default_rng(0), np.arange(8) % 2
        >>> trials = rng.normal(size=(2, 4, 64))[labels] + rng.normal(size=(8, 4, 64))
        >>> components = trca_components(trials[:4], labels[:4], 2)[None]
        >>> model = fit_itrca(trials[2:6], labels[2:6], components)
        >>> apply_itrca(model, trials[6:]).argmax(1).tolist()
        [0, 1]
    """
    axes = Axes()
    trials = axes.floats("trials", trials, "trial channel time")
    components = axes.floats("components", components, "source label time")
    moments = moments_of(trials, labels, components.shape[1])
    return fit_terms(moments, components[:, :, None], None if threshold is None else (threshold, trigger))[0]


def apply_itrca(
    model: dict[str, Model], trials: Float[Array, "trial channel time"]
) -> Float[Array, "trial label"]:
    """Scores trials by the person's own templates and by the sources' mix (Wang et al. 2025).

    Args:
        model: What `fit_itrca` returned.
        trials: Trials with the calibration's channels and length.

    Returns:
        The sum of sign(r) · r² over both correlations. The highest wins.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import apply_itrca, fit_itrca
        >>> rng, labels = np.random.default_rng(0), np.arange(8) % 2
        >>> trials = rng.normal(size=(2, 4, 64))[labels] + rng.normal(size=(8, 4, 64))
        >>> apply_itrca(fit_itrca(trials, labels, rng.normal(size=(3, 2, 64))), trials).shape
        (8, 2)
    """
    n_channels, n_times = model["own"]["filters"].shape[-1], model["own"]["waves"].shape[-1]
    return summed_terms(model, as_one_band(trials, n_channels, n_times))[:, 0]
