"""A Gaussian mixture with known class shares and a prior on its means, fitted without labels."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.linear.cca import inverse_norm
from jaxeeg.linear.eigen import precise

_ROUNDS = 8
_SPREADS = (1 / 16, 1 / 4, 1.0)  # the shares of the prior's variance that pseudo-labels may use
_DISTANCES = (1.0, 2.0, 3.0, 4.0, 6.0)  # between classes, in deviations of the noise
_WHITE_TRIALS = 30.0  # the trials that the belief in each axis's unit variance is worth

_Points = Float[Array, "trial axis"]
_Means = Float[Array, "label axis"]
_Scores = Float[Array, "trial label"]


def _posterior_means(
    points: _Points, members: _Scores, expected: _Means, variances: Float[Array, " axis"]
) -> _Means:
    """Each class's mean is a free common part, plus a normal departure about the `expected` one."""
    counts = members.sum(0)[:, None]
    doubt = 1 / (1 + counts * variances)
    excess = members.T @ points - counts * expected
    common = jnp.sum(doubt * excess, 0) / (jnp.sum(doubt * counts, 0) + 1e-6)
    return common + expected + variances * doubt * (excess - counts * common)


def _log_likelihoods(points: _Points, means: _Means) -> _Scores:
    return points @ means.T - jnp.sum(means**2, 1) / 2


def _settled(
    points: _Points,
    usable: Float[Array, " trial"],
    shares: Float[Array, " label"],
    expected: _Means,
    variances: Float[Array, " axis"],
    guess: _Scores,
) -> _Means:
    def means_from(scores: _Scores) -> _Means:
        members = jax.nn.softmax(scores + jnp.log(shares)) * usable[:, None]
        return _posterior_means(points, members, expected, variances)

    def improve(_: Array, means: _Means) -> _Means:
        return means_from(_log_likelihoods(points, means))

    return jax.lax.fori_loop(1, _ROUNDS, improve, means_from(guess))


def _standardised(points: _Points, usable: Float[Array, " trial"]) -> tuple[Array, Array]:
    """Returns the centre and the units. Noise that is louder on some axis would be split into classes."""
    centre = usable @ points / jnp.maximum(usable.sum(), 1)
    return centre, jnp.sqrt(
        (usable @ (points - centre) ** 2 + _WHITE_TRIALS) / (usable.sum() + _WHITE_TRIALS)
    )


def _separation(points: _Points, usable: Array, shares: Float[Array, " label"], means: _Means) -> Array:
    """Returns the nats by which two classes beat one normal, along the rarest class's direction."""
    rarest, count = shares.argmin(), jnp.maximum(usable.sum(), 1)
    along, share = points @ (means[rarest] - shares @ means), shares[rarest]
    along -= usable @ along / count
    along *= inverse_norm(usable @ along**2 / count)

    def gain(distance: Array) -> Array:
        stretch = jnp.sqrt(1 + share * (1 - share) * distance**2)
        of_classes = -0.5 * (stretch * along[:, None] - distance * jnp.stack([1 - share, -share])) ** 2
        mixed = jax.nn.logsumexp(of_classes + jnp.log(jnp.stack([share, 1 - share])), 1)
        return usable @ (mixed + jnp.log(stretch) + 0.5 * along**2)

    return jax.vmap(gain)(jnp.float32(_DISTANCES)).max()


@precise
def separations(
    points: _Points,
    usable: Float[Array, " trial"],
    candidates: Float[Array, "candidate label axis"],
    variances: Float[Array, " axis"],
    shares: Float[Array, " label"],
) -> Float[Array, " candidate"]:
    """Returns how clearly the trials fall into classes, if each candidate is `fit`'s `expected`."""
    centre, units = _standardised(points, usable)
    points = (points - centre) / units

    def separation(expected: _Means) -> Array:
        guess = _log_likelihoods(points, expected - shares @ expected)
        means = _settled(points, usable, shares, expected, _SPREADS[1] * variances / units**2, guess)
        return _separation(points, usable, shares, means)

    return jax.vmap(separation)(candidates / units)


def _first_guesses(
    points: _Points, matches: _Scores, usable: Float[Array, " trial"], means: _Means
) -> Float[Array, "guess trial label"]:
    """Returns starting scores with whitening and without, which forgives differences in fine detail."""
    whitened = points @ means.T
    matches -= usable @ matches / jnp.maximum(usable.sum(), 1)
    powers = [usable @ scores.var(1) for scores in (whitened, matches)]
    plain = matches * jnp.sqrt(powers[0] / jnp.maximum(powers[1], 1e-12))
    return jnp.stack([whitened, plain]) - jnp.sum(means**2, 1) / 2


@precise
def fit(
    points: _Points,
    matches: _Scores,
    usable: Float[Array, " trial"],
    expected: _Means,
    variances: Float[Array, " axis"],
    shares: Float[Array, " label"],
) -> tuple[_Means, Float[Array, " label"]]:
    """Returns the weights and biases that give each class's log-likelihood, by expectation-maximisation.

    They are the mean of several fits, from two first guesses and with several spreads, since any one fit may
    settle on something else than the classes. None starts from an earlier fit, so no mistake is handed on.

    Args:
        points: Trials on axes whose noise is about white.
        matches: Each trial's plain product with each class's expected response, before any whitening.
        usable: 1 for a trial that counts, else 0.
        expected: The prior mean of each class's departure from the others.
        variances: Its prior variance on each axis.
        shares: Each class's share of the trials.
    """
    centre, units = _standardised(points, usable)
    points, expected, variances = (points - centre) / units, expected / units, variances / units**2

    def settle(guess: _Scores, spread: Array) -> _Means:
        return _settled(points, usable, shares, expected, spread * variances, guess)

    guesses = _first_guesses(points, matches, usable, expected - shares @ expected)
    means = jax.vmap(jax.vmap(settle, (None, 0)), (0, None))(guesses, jnp.float32(_SPREADS)).mean((0, 1))
    return means / units, _log_likelihoods(-centre[None] / units, means)[0]
