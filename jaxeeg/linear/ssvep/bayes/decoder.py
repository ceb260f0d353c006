"""The Bayesian SSVEP decoder on plain arrays."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Float, Int

from jaxeeg._internal.checks import Axes
from jaxeeg.errors import require
from jaxeeg.linear.ssvep.bayes import evidence, likelihood, posterior
from jaxeeg.linear.ssvep.bayes.design import Design
from jaxeeg.linear.ssvep.bayes.prior import Source


@struct.dataclass
class SsvepModel:
    """One person's posterior, and their summary as a source for others."""

    design: Design = struct.field(pytree_node=False)
    posterior: posterior.Posterior
    source: Source


def fit_ssvep_bayes(
    trials: Float[Array, "trial channel time"],
    labels: Int[Array, " trial"],
    sfreq: float,
    frequencies: Sequence[float],
    phases: Sequence[float] = (),
    sources: Sequence[SsvepModel] = (),
    *,
    latency: float = 0.14,
    band: tuple[float, float] = (8.0, 88.0),
    harmonics: int = 5,
    refresh: float = 60.0,
) -> SsvepModel:
    """Fits a person's SSVEP templates, with the stimuli's harmonics and source subjects as their prior.

    The model is this project's own; docs/ssvep-bayes.md gives its maths.

    Args:
        trials: The person's trials from the stimulus's onset. They need no filtering, and can be fewer than
            the classes.
        labels: Each trial's class, as an index into `frequencies`.
        sfreq: The sampling rate in Hz.
        frequencies: Each class's stimulus frequency in Hz.
        phases: Each class's phase in units of pi, if known.
        sources: Other people's models, fitted with the same settings and trial length. Their channels and
            their numbers of trials can differ.
        latency: Seconds at a trial's start that only settle the filter.
        band: Where responses are looked for, in Hz.
        harmonics: How many multiples of each frequency are modelled.
        refresh: The screen's rate in Hz, with which the harmonics beat; 0 for a lamp.

    Returns:
        The model for `apply_ssvep_bayes`, a tree of arrays.

    Example:
        >>> import jax, numpy as np
        >>> from jaxeeg.linear import apply_ssvep_bayes, fit_ssvep_bayes
        >>> rng, hz = np.random.default_rng(0), np.array([10, 12, 14])
        >>> responses = np.sin(2 * np.pi * hz[:, None, None] * np.arange(128) / 128)
        >>> calibration, tests = responses + rng.normal(size=(2, 3, 4, 128))
        >>> model = jax.jit(lambda trials: fit_ssvep_bayes(trials, [0, 2], 128, hz))(calibration[::2])
        >>> jax.jit(apply_ssvep_bayes)(model, tests).argmax(1).tolist()
        [0, 1, 2]
    """
    axes = Axes()
    trials = axes.floats("trials", trials, "trial channel time")
    members = jax.nn.one_hot(axes.labels(labels, len(frequencies)), len(frequencies))
    design = Design(
        float(sfreq),
        tuple(map(float, frequencies)),
        tuple(map(float, phases)),
        first=round(latency * sfreq),
        end=trials.shape[-1],
        band=tuple(band),
        harmonics=harmonics,
        refresh=refresh,
    )
    require(len(trials), "trials is empty. Give one trial or more.")
    require(
        all(source.design == design for source in sources),
        "The sources were fitted with other settings or another trial length. Fit everyone alike.",
    )
    others = jax.tree.map(lambda *each: jnp.stack(each), *(s.source for s in sources)) if sources else None
    filtered = design.filter(trials)
    trust = evidence.trust(filtered, jnp.median(evidence.log_powers(filtered)))
    gathered = evidence.gather(design, filtered, members * trust)
    return SsvepModel(design, *posterior.fit(design, gathered, others))


def apply_ssvep_bayes(
    model: SsvepModel, trials: Float[Array, "trial channel time"]
) -> Float[Array, "trial label"]:
    """Returns each class's log-probability, for whole trials or as much of them as has arrived.

    docs/ssvep-bayes.md gives the maths.

    Args:
        model: What `fit_ssvep_bayes` returned.
        trials: Trials from the stimulus's onset, with the calibration's channels. They can be shorter than
            its trials, but no longer.

    Returns:
        Log-probabilities, given that all classes are equally likely beforehand.

    Example:
        >>> import jax, numpy as np
        >>> from jaxeeg.linear import apply_ssvep_bayes, fit_ssvep_bayes
        >>> rng, hz = np.random.default_rng(0), np.array([10, 12, 14])
        >>> responses = np.sin(2 * np.pi * hz[:, None, None] * np.arange(128) / 128)
        >>> calibration, tests = responses + rng.normal(size=(2, 3, 4, 128))
        >>> model = jax.jit(lambda trials: fit_ssvep_bayes(trials, [0, 2], 128, hz))(calibration[::2])
        >>> halfway = np.exp(jax.jit(apply_ssvep_bayes)(model, tests[..., :80]))
        >>> bool(halfway[0, 0] > 0.99)
        True
    """
    design = model.design
    axes = Axes(channel=model.posterior.whitening.shape[-1])
    trials = axes.floats("trials", trials, "trial channel time")
    n_times = trials.shape[-1]
    require(
        0 < n_times <= design.end,
        f"trials have {n_times} samples, and the model takes from 1 to {design.end}. Cut them.",
    )
    padded = jnp.pad(trials, np.array([(0, 0), (0, 0), (0, design.end - n_times)]))
    return likelihood.log_probabilities(design, model.posterior, design.filter(padded), n_times)
