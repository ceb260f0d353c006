"""A discriminant of evoked responses whose prior comes from other people; see docs/evoked-bayes.md."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float, Int

from jaxeeg._internal.checks import Axes
from jaxeeg.linear.eigen import eigh, precise
from jaxeeg.linear.erp import discriminant as evoked
from jaxeeg.linear.erp import toeplitz
from jaxeeg.linear.erp.bayes import prior as evoked_prior
from jaxeeg.linear.erp.bayes.prior import Prior
from jaxeeg.linear.erp.discriminant import Members, Statistics, Total, Trials
from jaxeeg.linear.erp.toeplitz import Lags

_SPREADS = 2.0 ** np.arange(-8, 4)  # the factors' variance, over what the sources suggest
_SPREAD_DOUBT = 1.5  # the deviation of its logarithm
_NOVELTIES = 2.0 ** np.arange(-3, 13)  # the squared Mahalanobis length of what no source has shown
_MOST_SHRINKAGE = 0.9
_LEAST_NOISE = 0.05


def noise_shrinkage(noise: Lags, trials: Array, redundancy: Array) -> Float[Array, ""]:
    """Returns the covariance's expected squared error, over its squared distance from the diagonal.

    That ratio heeds only the strong directions. The inverse rests on the weak ones, which take more trials
    than channels to estimate, so the diagonal counts for at least as many trials as there are channels.
    """
    scales = toeplitz.deviations(noise)
    correlations = noise / jnp.outer(scales, scales)
    off_diagonal = correlations.at[0].multiply(1 - jnp.eye(len(scales)))
    distance = toeplitz.block_counts(len(noise)) @ jnp.sum(off_diagonal**2, (1, 2))
    error = evoked_prior.estimation_error(correlations) * redundancy / trials
    share = jnp.maximum((error + 1e-12) / (distance + 1e-12), len(scales) / (len(scales) + trials))
    return jnp.clip(share, toeplitz.LEAST_SHRINKAGE, _MOST_SHRINKAGE)


def _contrasts(
    sizes: Float[Array, " label"],
) -> tuple[Float[Array, "contrast label"], Float[Array, " contrast"]]:
    """Returns orthonormal contrasts of the class means whose errors are independent, and those variances."""
    basis = scipy.linalg.helmert(len(sizes)).astype(np.float32)
    variances, rotation = eigh(basis / sizes @ basis.T)
    return rotation.T @ basis, jnp.maximum(variances, 1 / sizes.max())


def _mixture(
    products: Float[Array, "row row"],
    errors: Float[Array, " contrast"],
    size: int,
    prior: Prior,
    chances: Sequence[float],
) -> tuple[Float[Array, "contrast row"], dict[str, Array]]:
    """Returns each contrast's posterior mean as a mixture of the rows, and the constants' posterior means.

    The rows are the observed contrasts, the prior's mean contrasts under each resemblance, and its factors;
    `products` holds their inner products under S⁻¹. What the resemblances' `chances` leave is the chance that
    the sources say nothing. For given constants the rest is closed, so the constants are summed over a grid.
    """
    count = len(errors)
    n_means = (1 + len(chances)) * count
    strengths, axes = eigh(products[n_means:, n_means:])
    strengths = jnp.maximum(strengths, 0)
    on_axes = (products[:n_means, n_means:] @ axes).reshape(-1, count, len(axes))
    squares = jnp.diag(products)[:n_means].reshape(-1, count)
    crossed = jnp.diagonal(products[:n_means, :count].reshape(-1, count, count), 0, 1, 2)

    def given(spread: Array, novelty: Array, resemblance: Array) -> tuple[Array, Array, Array]:
        surprise = (jnp.log(spread) / _SPREAD_DOUBT) ** 2
        applies = resemblance < len(chances)
        which = jax.nn.one_hot(1 + resemblance, 1 + len(chances))
        observed, expected = on_axes[0], jnp.tensordot(which, on_axes, 1)
        variances, spread = errors + novelty / size, applies * spread
        kept = spread / (variances[:, None] + spread * strengths)

        def product(whole: Array, first: Array, second: Array) -> Array:
            return jnp.sum((whole - jnp.sum(kept * first * second, 1)) / variances)

        energy = jnp.maximum(product(which @ squares, expected, expected), 0)
        precision = energy + 1 / prior.gain_variance
        gain = (product(which @ crossed, observed, expected) + prior.gain / prior.gain_variance) / precision
        misfit = product(squares[0], observed, observed) - precision * gain**2
        volume = size * jnp.log(variances).sum() + jnp.log1p(spread * strengths / variances[:, None]).sum()
        surprise += misfit + volume + jnp.log(precision) - 2 * applies * prior.log_odds

        doubt = errors / variances
        on_means = jnp.kron(which[1:], jnp.diag(doubt * gain))
        on_factors = doubt[:, None] * kept * (observed - gain * expected)
        return -surprise / 2, applies * gain, jnp.hstack([jnp.diag(1 - doubt), on_means, on_factors])

    log_prior = np.log([*chances, 1 - sum(chances)] if sum(chances) < 1 else chances)
    spreads, novelties, resemblances = np.reshape(
        np.meshgrid(_SPREADS, _NOVELTIES, range(len(log_prior))), (3, -1)
    )
    spreads, novelties, resemblances = spreads.astype("f4"), novelties.astype("f4"), resemblances.astype(int)
    evidence, gains, mixtures = jax.vmap(given)(spreads, novelties, resemblances)
    weights = jax.nn.softmax(evidence + log_prior[resemblances])
    mixture = jnp.tensordot(weights, mixtures, 1)
    constants = {"gain": weights @ gains, "spread": weights @ spreads, "novelty": weights @ novelties}
    return jnp.hstack([mixture[:, :n_means], mixture[:, n_means:] @ axes.T]), constants


@precise
def posterior(prior: Prior, seen: Statistics, robust: bool = True) -> dict[str, Any]:
    """Returns the discriminant of the responses' posterior mean, and the fitted `constants` a, b, c and γ.

    A contrast observed as d̂ with the error E is d = a μ + K (K + E)⁻¹ (d̂ − a μ), with K = b BBᵀ + (c/D) S.
    If `robust`, that is averaged over μ's sign and lag, and over whether the sources say anything.
    Its cost does not depend on the number of trials, so it can follow every new one.
    """
    noise = seen.noise()
    shrinkage = noise_shrinkage(noise, seen.freedom, prior.redundancy)
    contrasts, errors = _contrasts(seen.sizes)
    observed, expected = (jnp.tensordot(contrasts, means, 1) for means in (seen.means, prior.mean))
    resembling = evoked_prior.resembling(expected) if robust else expected[None]
    chances = list(evoked_prior.RESEMBLANCES.values()) if robust else [1.0]
    rows = jnp.concatenate([observed, *resembling, prior.factors])
    solved, remaining = toeplitz.solve(noise, shrinkage, rows)
    products = jnp.tensordot(rows, solved, ((1, 2), (1, 2)))
    # Shrinkage overstates the noise of these very trials. Uncorrected, their response would pass for noise.
    errors *= jnp.maximum(remaining, _LEAST_NOISE)
    mixture, constants = _mixture(products, errors, rows[0].size, prior, chances)
    responses, weights = (jnp.tensordot(contrasts.T @ mixture, basis, 1) for basis in (rows, solved))
    return evoked.discriminant(seen, responses, weights) | {"constants": constants | {"shrinkage": shrinkage}}


def observe(halves: Sequence[Total], n_times: int, sfreq: float) -> tuple[dict[str, Array], list[Statistics]]:
    """Returns a person's scaling, and the statistics of the earlier and the later half of their trials."""
    scaling = evoked.fit_scaling(
        lambda f: jax.tree.map(jnp.add, *(half(f) for half in halves)), n_times, sfreq
    )

    def statistics(trials: Trials, members: Members) -> Statistics:
        return Statistics.of(evoked.features(scaling, trials), members)

    return scaling, [half(statistics) for half in halves]


def fit(
    scaling: dict[str, Array], halves: list[Statistics], sources: dict[str, Array] | None, robust: bool = True
) -> dict[str, Any]:
    """Returns the model from what `observe` gave, and the sources' stacked summaries if there are any."""
    seen = jax.tree.map(jnp.add, *halves)
    if sources is None:
        prior = evoked_prior.without_sources(evoked_prior.summarize(*halves))
    else:
        prior = evoked_prior.prior_from(sources, robust)
        prior = prior._replace(log_odds=evoked_prior.log_odds_of_sources(sources, seen))
    return {
        "scaling": scaling,
        **posterior(prior, seen, robust and sources is not None),
    }


def _observe_arrays(
    trials: Any, labels: Any, n_classes: int, sfreq: float
) -> tuple[dict[str, Array], list[Statistics]]:
    trials, members = evoked.checked(trials, labels, n_classes, sfreq)

    def half(part: slice) -> Total:
        return lambda function: function(trials[part], members[part])

    middle = len(trials) // 2
    return observe([half(slice(middle)), half(slice(middle, None))], trials.shape[-1], sfreq)


def evoked_summary(
    trials: Trials, labels: Int[Array, " trial"], n_classes: int, sfreq: float
) -> dict[str, Array]:
    """Reduces one source person to what `fit_evoked_bayes` needs of them; see docs/evoked-bayes.md.

    Args:
        trials: Their labelled, band-passed trials, in the order of recording.
        labels: Each trial's class, from 0.
        n_classes: How many classes there are.
        sfreq: The sampling rate in Hz.

    Returns:
        Their `responses` as (class, channel, bin) at about 50 Hz, their `counts` of trials, and the
        `redundancy` of those trials. Stack several people's with `jax.vmap` or `jax.tree.map`.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.linear import evoked_summary
        >>> trials = np.random.default_rng(0).normal(size=(20, 3, 24))
        >>> evoked_summary(trials, np.arange(20) % 2, 2, sfreq=100)["responses"].shape
        (2, 3, 12)
    """
    return evoked_prior.summarize(*_observe_arrays(trials, labels, n_classes, sfreq)[1])


def fit_evoked_bayes(
    trials: Trials,
    labels: Int[Array, " trial"],
    n_classes: int,
    sfreq: float,
    sources: dict[str, Array] | None = None,
) -> dict[str, Any]:
    """Fits a discriminant of evoked responses, with other people as a prior; see docs/evoked-bayes.md.

    The sources count as far as the person's own trials bear them out.

    Args:
        trials: One person's labelled, band-passed trials, in the order of recording.
        labels: Each trial's class, from 0.
        n_classes: How many classes there are.
        sfreq: The sampling rate in Hz.
        sources: Other people's `evoked_summary`, stacked on a first axis; or None.

    Returns:
        The model for `apply_evoked_bayes`. Its `weights` are (class, channel, bin), at about 50 Hz.

    Example:
        >>> import jax, numpy as np
        >>> from jaxeeg.linear import evoked_summary, fit_evoked_bayes
        >>> rng, labels = np.random.default_rng(0), np.arange(20) % 2
        >>> people = rng.normal(size=(2, 3, 24))[labels] + rng.normal(size=(4, 20, 3, 24))
        >>> sources = jax.jit(jax.vmap(lambda trials: evoked_summary(trials, labels, 2, 100)))(people[1:])
        >>> fit = jax.jit(fit_evoked_bayes, static_argnums=(2, 3))
        >>> fit(people[0], labels, 2, 100, sources)["weights"].shape
        (2, 3, 12)
    """
    scaling, halves = _observe_arrays(trials, labels, n_classes, sfreq)
    if sources is not None:
        _, n_channels, n_bins = halves[0].sums.shape
        axes = Axes(label=n_classes, channel=n_channels, bin=n_bins)
        axes.floats("sources['responses']", sources["responses"], "source label channel bin")
    return fit(scaling, halves, sources)


def apply_evoked_bayes(model: dict[str, Any], trials: Trials) -> Float[Array, "trial label"]:
    """Decodes trials by the posterior's discriminant; see docs/evoked-bayes.md.

    Args:
        model: What `fit_evoked_bayes` returned.
        trials: Trials with the same channels and samples.

    Returns:
        Each class's log-probability, if all are equally likely beforehand. For other shares, add their
        logarithms.

    Example:
        >>> import jax, numpy as np
        >>> from jaxeeg.linear import apply_evoked_bayes, fit_evoked_bayes
        >>> rng, labels = np.random.default_rng(0), np.arange(24) % 2
        >>> trials = rng.normal(size=(2, 3, 24))[labels] + rng.normal(size=(24, 3, 24))
        >>> model = jax.jit(fit_evoked_bayes, static_argnums=(2, 3))(trials[:20], labels[:20], 2, 100)
        >>> apply_evoked_bayes(model, trials[20:]).argmax(1).tolist()
        [0, 1, 0, 1]
    """
    return evoked.log_probabilities(model, trials)
