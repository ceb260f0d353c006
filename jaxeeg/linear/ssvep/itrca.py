"""Instance-based TRCA (Wang et al. 2025): a person's template, matched by a mix of other people's."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxeeg._internal.checks import Axes
from jaxeeg.linear.cca import cca, project, signed_square
from jaxeeg.linear.ssvep import trca
from jaxeeg.linear.ssvep.templates import Model, as_one_band, moments_of


def select(
    similarity: Float[Array, "*batch source"], threshold: float, trigger: float
) -> Bool[Array, "*batch source"]:
    """Returns which sources to keep. A filter's sign is arbitrary, so similarities count by size."""
    strength = jnp.abs(similarity)
    best = strength.max(-1, keepdims=True)
    return (best <= trigger) | (strength > threshold * best)


def fit_terms(
    moments: trca.Moments,
    components: Float[Array, "source label band time"],
    selection: tuple[float, float] | None,
) -> tuple[dict[str, Model], Bool[Array, "label band source"]]:
    """Returns the `own` and the `general` term, and which sources a `(threshold, trigger)` kept."""
    own, waves = trca.own_term(moments), jnp.moveaxis(components, 0, -2)
    kept = jnp.ones(waves.shape[:-1], bool)
    if selection:
        kept = select(jnp.sum(waves * own["waves"][..., None, :], -1), *selection)
        # A source of zeros is a direction that CCA drops, so shapes stay fixed.
        waves = waves * kept[..., None]
    filters, weights = cca(moments.templates, waves)
    return {"own": own, "general": trca.matched(filters, project(weights, waves))}, kept


def summed_terms(terms: dict[str, Model], trials: trca.Banded) -> trca.Correlations:
    """Returns the sum of sign(r) · r² over the `own` term and, if there is one, the `general`."""
    scores = [
        signed_square(trca.correlate(terms[name], trials)) for name in ("own", "general") if name in terms
    ]
    return sum(scores[1:], scores[0])


def trca_components(
    trials: Float[Array, "trial channel time"], labels: Int[Array, " trial"], n_classes: int
) -> Float[Array, "label time"]:
    """Reduces one source person to what iTRCA takes of them: each class's template through its filter.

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
    own = model["own"]
    return summed_terms(model, as_one_band(trials, own["filters"].shape[-1], own["waves"].shape[-1]))[:, 0]
