"""Linear discriminant analysis with a block-Toeplitz covariance (Sosulski and Tangermann 2022)."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxeeg.linear.eigen import gram, precise
from jaxeeg.linear.erp import discriminant as evoked
from jaxeeg.linear.erp import toeplitz
from jaxeeg.linear.erp.discriminant import Features, Members, Statistics, Trials

_MOST_SHRINKAGE = 0.999


def _shrinkage(residuals: Float[Array, "trial feature"], count: Float[Array, ""]) -> Float[Array, ""]:
    """Returns Ledoit and Wolf's share for standardised features. Rows that are left out are zero."""
    variances = jnp.sum(residuals**2, 0) / count
    z = residuals / jnp.sqrt(jnp.where(variances > 1e-8, variances, 1))
    lengths = jnp.sum(z**2, 1)
    scatter_norm = jnp.sum(gram(z if len(z) < z.shape[1] else z.T) ** 2)
    uncertainty = (jnp.sum(lengths**2) - scatter_norm / count) * count / jnp.maximum(count - 1, 1)
    distance = scatter_norm - lengths.sum() ** 2 / z.shape[1]
    return jnp.clip(uncertainty / jnp.maximum(distance, 1e-12), toeplitz.LEAST_SHRINKAGE, _MOST_SHRINKAGE)


@precise
def fit(features: Features, members: Members) -> dict[str, Array]:
    """Returns the discriminant of scaled trials."""
    seen = Statistics.of(features, members)
    residuals = (features - jnp.tensordot(members, seen.means, 1)) * members.sum(1)[:, None, None]
    shrinkage = _shrinkage(residuals.reshape(len(residuals), -1), seen.counts.sum())
    responses = seen.means - seen.means.mean(0)
    return evoked.discriminant(seen, responses, toeplitz.solve(seen.noise(), shrinkage, responses)[0])


def fit_toeplitz_lda(
    trials: Trials, labels: Int[Array, " trial"], n_classes: int, sfreq: float
) -> dict[str, Any]:
    """Fits a linear discriminant of evoked responses, taking the noise to be stationary in time.

    It is ToeplitzLDA (Sosulski and Tangermann 2022), on the features of `fit_evoked_bayes`.

    Args:
        trials: One person's labelled, band-passed trials.
        labels: Each trial's class, from 0.
        n_classes: How many classes there are.
        sfreq: The sampling rate in Hz.

    Returns:
        The model for `apply_toeplitz_lda`. Its `weights` are (class, channel, bin), at about 50 Hz.

    Example:
        >>> import jax, numpy as np
        >>> from jaxeeg.linear import fit_toeplitz_lda
        >>> rng, labels = np.random.default_rng(0), np.arange(20) % 2
        >>> trials = rng.normal(size=(2, 3, 24))[labels] + rng.normal(size=(20, 3, 24))
        >>> jax.jit(fit_toeplitz_lda, static_argnums=(2, 3))(trials, labels, 2, 100)["weights"].shape
        (2, 3, 12)
    """
    trials, members = evoked.checked(trials, labels, n_classes, sfreq)
    scaling = evoked.fit_scaling(lambda function: function(trials, members), trials.shape[-1], sfreq)
    return {"scaling": scaling, **fit(evoked.features(scaling, trials), members)}


def apply_toeplitz_lda(model: dict[str, Any], trials: Trials) -> Float[Array, "trial label"]:
    """Decodes trials by ToeplitzLDA (Sosulski and Tangermann 2022).

    Args:
        model: What `fit_toeplitz_lda` returned.
        trials: Trials with the same channels and samples.

    Returns:
        Each class's log-probability, if all are equally likely beforehand.

    Example:
        >>> import jax, numpy as np
        >>> from jaxeeg.linear import apply_toeplitz_lda, fit_toeplitz_lda
        >>> rng, labels = np.random.default_rng(0), np.arange(24) % 2
        >>> trials = rng.normal(size=(2, 3, 24))[labels] + rng.normal(size=(24, 3, 24))
        >>> model = jax.jit(fit_toeplitz_lda, static_argnums=(2, 3))(trials[:20], labels[:20], 2, 100)
        >>> apply_toeplitz_lda(model, trials[20:]).argmax(1).tolist()
        [0, 1, 0, 1]
    """
    return evoked.log_probabilities(model, trials)
