"""Random changes to training trials that keep what a class means."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxeeg._internal.checks import Axes
from jaxeeg.errors import require
from jaxeeg.signal.mirror import mirror_between

_Trials = Float[Array, "trial channel time"]


def shift_trials(key: PRNGKeyArray, trials: _Trials, share: float = 1.0) -> _Trials:
    """Moves each trial round in time by a random step: what leaves at one end comes in at the other.

    That keeps band power and covariances, and destroys an evoked response. See docs/training.md.

    Args:
        key: Decides the steps.
        trials: The trials to move. All channels of one move together.
        share: The range of the steps, as a share of a trial's length. They lie around 0.

    Returns:
        The moved trials.

    Example:
        >>> import jax
        >>> from jaxeeg.signal import shift_trials
        >>> moved = shift_trials(jax.random.key(0), jax.numpy.arange(4.0).reshape(1, 1, 4))
        >>> sorted(moved[0, 0].tolist())
        [0.0, 1.0, 2.0, 3.0]
    """
    trials = Axes().floats("trials", trials, "trial channel time")
    require(0 <= share <= 1, f"share must be from 0 to 1, not {share}.")
    length = trials.shape[-1]
    choices = min(2 * round(share * length / 2) + 1, length)
    steps = jax.random.randint(key, (len(trials),), 0, choices) - choices // 2

    def moved(trial: Array, step: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(jnp.concatenate([trial, trial], -1), step % length, length, -1)

    return jax.vmap(moved)(trials, steps)


def flip_signs(key: PRNGKeyArray, trials: _Trials) -> _Trials:
    """Turns each trial upside down with a chance of a half.

    That keeps band power and covariances, and destroys an evoked response. See docs/training.md.

    Args:
        key: Decides which trials.
        trials: The trials to turn. All channels of one turn together.

    Returns:
        The trials, each times 1 or −1.

    Example:
        >>> import jax
        >>> from jaxeeg.signal import flip_signs
        >>> sorted(set(flip_signs(jax.random.key(0), jax.numpy.ones((20, 1, 1))).ravel().tolist()))
        [-1.0, 1.0]
    """
    trials = Axes().floats("trials", trials, "trial channel time")
    return jnp.where(jax.random.bernoulli(key, shape=(len(trials), 1, 1)), -trials, trials)


def mirror_trials(
    key: PRNGKeyArray,
    trials: _Trials,
    labels: Int[Array, " trial"],
    channels: Sequence[str],
    classes: Sequence[str],
) -> tuple[_Trials, Int[Array, " trial"]]:
    """Swaps each trial's hemispheres with a chance of a half, and with them left and right in its class.

    Nothing changes unless the names of the classes pair up by `left` and `right`, and each channel is on the
    midline or has its counterpart, as C3 has C4. See docs/training.md.

    Args:
        key: Decides which trials.
        trials: The trials to mirror.
        labels: Each trial's index in `classes`.
        channels: The electrodes' names in the 10-20 system.
        classes: The classes' names.

    Returns:
        The trials and their labels.

    Example:
        >>> import jax
        >>> import numpy as np
        >>> from jaxeeg.signal import mirror_trials
        >>> trials, labels = np.tile([[1.0], [0.0]], (9, 1, 1)), np.zeros(9, int)
        >>> x, y = mirror_trials(jax.random.key(0), trials, labels, ["C3", "C4"], ["left", "right"])
        >>> bool((x[:, 1, 0] == y).all())
        True
    """
    axes = Axes()
    trials = axes.floats("trials", trials, "trial channel time")
    labels = axes.integers("labels", labels, "trial")
    require(
        len(channels) == trials.shape[1],
        f"channels has {len(channels)} names, and the trials have {trials.shape[1]} channels.",
    )
    mirror = mirror_between(channels, classes)
    if not mirror.swaps:
        return trials, labels
    chosen = jax.random.bernoulli(key, shape=labels.shape)
    mirrored = jnp.where(chosen[:, None, None], trials[:, mirror.channels], trials)
    return mirrored, jnp.where(chosen, jnp.asarray(mirror.classes)[labels], labels)


def drop_channels(key: PRNGKeyArray, trials: _Trials, rate: float = 0.1) -> _Trials:
    """Sets random channels of each trial to zero, and leaves the others as they are. See docs/training.md.

    Args:
        key: Decides which channels.
        trials: Trials with a mean of zero, so that a dropped channel looks flat and not shifted.
        rate: The chance that a channel of a trial is dropped.

    Returns:
        The trials with those channels at zero.

    Example:
        >>> import jax
        >>> from jaxeeg.signal import drop_channels
        >>> sorted(set(drop_channels(jax.random.key(0), jax.numpy.ones((9, 9, 1)), 0.5).ravel().tolist()))
        [0.0, 1.0]
    """
    trials = Axes().floats("trials", trials, "trial channel time")
    require(0 <= rate < 1, f"rate must be from 0 to below 1, not {rate}.")
    return jnp.where(jax.random.bernoulli(key, rate, (*trials.shape[:2], 1)), 0, trials)
