"""TRCA and ensemble TRCA on plain arrays of one band. Map them over a filter bank with `jax.vmap`."""

import jax
from jaxtyping import Array, Float, Int

from jaxeeg._internal.checks import Axes
from jaxeeg.linear.eigen import center
from jaxeeg.linear.ssvep import trca

Model = dict[str, Array]


def moments_of(
    trials: Float[Array, "trial channel time"], labels: Int[Array, " trial"], n_classes: int
) -> trca.Moments:
    """Returns the class moments of checked trials, as those of a filter bank with one band."""
    axes = Axes()
    trials = axes.floats("trials", trials, "trial channel time")
    members = jax.nn.one_hot(axes.labels(labels, n_classes), n_classes)
    return trca.class_moments(center(trials)[:, None], members)


def as_one_band(trials: Float[Array, "trial channel time"], n_channels: int, n_times: int) -> trca.Banded:
    """Returns trials of a model's size, centred, as a filter bank with one band."""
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
    return trca.own_term(moments_of(trials, labels, n_classes))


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
    return trca.correlate(model, banded)[:, 0]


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
    return trca.ensemble(trca.class_filters(moments), moments.templates)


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
    return trca.correlate_ensemble(model, as_one_band(trials, *model["templates"].shape[-2:]))[:, 0]
