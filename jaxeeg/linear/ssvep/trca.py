"""Task-related component analysis (TRCA), and decoding by correlation with filtered templates.

Equation numbers are those of Wang et al. (2025), "Instance-based transfer learning with similarity-aware
subject selection for cross-subject SSVEP-based BCIs". The public functions at the end take one sub-band.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxeeg._internal.checks import Axes
from jaxeeg.linear.cca import inverse_norm, project, unit
from jaxeeg.linear.eigen import center, gram, precise
from jaxeeg.linear.leading import quick_eigenvector

Banded = Float[Array, "trial band channel time"]
Correlations = Float[Array, "trial band label"]
Model = dict[str, Array]


class Moments(NamedTuple):
    """The count, Σ X and Σ X Xᵀ over each class's trials X. Moments of two sets of trials add."""

    counts: Float[Array, " label"]
    sums: Float[Array, "label band channel time"]
    grams: Float[Array, "label band channel channel"]

    @property
    def templates(self) -> Float[Array, "label band channel time"]:
        """The individual template X̄: the mean trial."""
        return self.sums / jnp.maximum(self.counts, 1)[..., None, None, None]

    @property
    def covariances(self) -> Float[Array, "label band channel channel"]:
        """The mean X Xᵀ of single trials."""
        return self.grams / jnp.maximum(self.counts, 1)[..., None, None, None]


@jax.jit
@precise
def class_moments(trials: Banded, members: Float[Array, "trial label"]) -> Moments:
    """Returns the moments of centred trials. `members` holds each trial's weight in each class."""
    return Moments(
        members.sum(0), jnp.tensordot(members.T, trials, 1), jnp.tensordot(members.T, gram(trials), 1)
    )


def class_filters(moments: Moments) -> Float[Array, "label band channel"]:
    """Returns w = TRCA(X) of Eq. 6: the spatial filter under which a class's trials agree most."""
    inter_trial = gram(moments.sums) - moments.grams  # Eq. 2: S = (Σ X)(Σ X)ᵀ − Q, where Eq. 4 is Q = Σ X Xᵀ
    return quick_eigenvector(inter_trial, moments.grams)  # Eq. 5: the w that maximises wᵀSw / wᵀQw


def matched(filters: Float[Array, "*batch channel"], components: Float[Array, "*batch time"]) -> Model:
    """Returns the term corr(wᵀX, y) for `correlate`. Its key "waves" holds each y at unit length."""
    return {"filters": filters, "waves": unit(components)}


def self_matched(filters: Float[Array, "*batch channel"], templates: Array) -> Model:
    """Returns the term corr(wᵀX, y) for the component y = wᵀX̄ of Eq. 7."""
    return matched(filters, project(filters, templates))


def own_term(moments: Moments) -> Model:
    """Returns the subject-specific term of Eq. 11, corr(wᵀX, wᵀX̄) with w = TRCA(X). Alone, it is TRCA."""
    return self_matched(class_filters(moments), moments.templates)


@jax.jit
@precise
def correlate(term: Model, trials: Banded) -> Correlations:
    """Returns corr(wᵀX, y) of Eqs. 10 and 11, for each test trial X and each class's w and y."""
    filters = term["filters"]
    by_channel = jnp.einsum("nbct,kbt->bnck", trials, term["waves"])
    products = jnp.sum(by_channel * filters.transpose(1, 2, 0)[:, None], 2).swapaxes(0, 1)
    return products * inverse_norm(jnp.einsum("nbcd,kbc,kbd->nbk", gram(trials), filters, filters))


@jax.jit
@precise
def ensemble(
    filters: Float[Array, "filter band channel"], templates: Float[Array, "label band channel time"]
) -> Model:
    """Returns ensemble TRCA's term corr(WᵀX, WᵀX̄) (Nakanishi et al. 2018). It needs only W Wᵀ."""
    metric = jnp.einsum("fbc,fbd->bcd", filters, filters)
    # Given one metric for all classes, XLA would transpose the templates.
    weighted = jnp.broadcast_to(metric, (len(templates), *metric.shape)) @ templates
    scale = inverse_norm(jnp.sum(weighted * templates, (-2, -1), keepdims=True))
    return {"metric": metric, "templates": weighted * scale}


@jax.jit
@precise
def correlate_ensemble(term: Model, trials: Banded) -> Correlations:
    """Returns corr(WᵀX, WᵀX̄) for each test trial X and each class's X̄, where W holds all filters."""
    energy = jnp.einsum("nbcd,bcd->nb", gram(trials), term["metric"])
    return jnp.einsum("nbct,kbct->nbk", trials, term["templates"]) * inverse_norm(energy)[..., None]


@precise
def sinusoidal_part(
    templates: Float[Array, "label band channel time"], bases: Float[Array | np.ndarray, "label basis time"]
) -> Float[Array, "label band channel time"]:
    """Returns X̄ Bᵀ B: each template's projection on the orthonormal basis B of its references."""
    return templates @ bases.mT[:, None] @ bases[:, None]


def moments_of(
    trials: Float[Array, "trial channel time"], labels: Int[Array, " trial"], n_classes: int
) -> Moments:
    """Returns the class moments of checked trials, as those of a filter bank with one sub-band."""
    axes = Axes()
    trials = axes.floats("trials", trials, "trial channel time")
    members = jax.nn.one_hot(axes.labels(labels, n_classes), n_classes)
    return class_moments(center(trials)[:, None], members)


def as_one_band(trials: Float[Array, "trial channel time"], n_channels: int, n_times: int) -> Banded:
    """Returns trials of a model's size, centred, as a filter bank with one sub-band."""
    trials = Axes(channel=n_channels, time=n_times).floats("trials", trials, "trial channel time")
    return center(trials)[:, None]


def fit_trca(
    trials: Float[Array, "trial channel time"], labels: Int[Array, " trial"], n_classes: int
) -> Model:
    """Finds for each class the spatial filter under which its trials agree most, and its template.

    From Nakanishi et al. (2018), "Enhancing detection of SSVEPs for a high-speed brain speller using
    task-related component analysis".

    Args:
        trials: Calibration trials, two or more of each class.
        labels: Each trial's class, from 0.
        n_classes: How many classes there are.

    Returns:
        The model for `apply_trca`, a tree of arrays.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import apply_trca, fit_trca
        >>> rng, labels = np.random.default_rng(0), np.arange(8) % 2
        >>> trials = rng.normal(size=(2, 4, 64))[labels] + rng.normal(size=(8, 4, 64))
        >>> apply_trca(fit_trca(trials[:6], labels[:6], 2), trials[6:]).argmax(1).tolist()
        [0, 1]
    """
    return own_term(moments_of(trials, labels, n_classes))


def apply_trca(model: Model, trials: Float[Array, "trial channel time"]) -> Float[Array, "trial label"]:
    """Correlates trials with each class's template, through that class's filter (Nakanishi et al. 2018).

    Args:
        model: What `fit_trca` returned.
        trials: Trials with the calibration's channels and length.

    Returns:
        Pearson's correlations. The highest wins.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import apply_trca, fit_trca
        >>> rng, labels = np.random.default_rng(0), np.arange(8) % 2
        >>> trials = rng.normal(size=(2, 4, 64))[labels] + rng.normal(size=(8, 4, 64))
        >>> apply_trca(fit_trca(trials, labels, 2), trials).shape
        (8, 2)
    """
    banded = as_one_band(trials, model["filters"].shape[-1], model["waves"].shape[-1])
    return correlate(model, banded)[:, 0]


def fit_ensemble_trca(
    trials: Float[Array, "trial channel time"], labels: Int[Array, " trial"], n_classes: int
) -> Model:
    """Fits TRCA so that every class is seen through all classes' filters at once (Nakanishi et al. 2018).

    Args:
        trials: Calibration trials, two or more of each class.
        labels: Each trial's class, from 0.
        n_classes: How many classes there are.

    Returns:
        The model for `apply_ensemble_trca`, a tree of arrays.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import apply_ensemble_trca, fit_ensemble_trca
        >>> rng, labels = np.random.default_rng(0), np.arange(8) % 2
        >>> trials = rng.normal(size=(2, 4, 64))[labels] + rng.normal(size=(8, 4, 64))
        >>> model = fit_ensemble_trca(trials[:6], labels[:6], 2)
        >>> apply_ensemble_trca(model, trials[6:]).argmax(1).tolist()
        [0, 1]
    """
    moments = moments_of(trials, labels, n_classes)
    return ensemble(class_filters(moments), moments.templates)


def apply_ensemble_trca(
    model: Model, trials: Float[Array, "trial channel time"]
) -> Float[Array, "trial label"]:
    """Correlates trials with each class's template, through all filters (Nakanishi et al. 2018).

    Args:
        model: What `fit_ensemble_trca` returned.
        trials: Trials with the calibration's channels and length.

    Returns:
        Pearson's correlations. The highest wins.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import apply_ensemble_trca, fit_ensemble_trca
        >>> rng, labels = np.random.default_rng(0), np.arange(8) % 2
        >>> trials = rng.normal(size=(2, 4, 64))[labels] + rng.normal(size=(8, 4, 64))
        >>> apply_ensemble_trca(fit_ensemble_trca(trials, labels, 2), trials).shape
        (8, 2)
    """
    return correlate_ensemble(model, as_one_band(trials, *model["templates"].shape[-2:]))[:, 0]
