"""Energies, fractal dimensions and statistics: the features of Fig. 1 in the paper of docs/color-emd.md."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeeg._internal.checks import Axes
from jaxeeg.errors import require
from jaxeeg.signal.emd import empirical_modes

STATISTICS = ("min", "max", "mean", "median", "variance", "deviation", "kurtosis", "skew")
NAMES = ("energy", "teager", "petrosian", "higuchi", *STATISTICS)
EMD_FEATURE_NAMES = NAMES

_TINY = 1e-30  # keeps the features of an empty mode finite
_LAGS = np.arange(1, 10)

_Traces = Float[Array, "*batch time"]
_Values = Float[Array, "*batch"]


def _teager(x: _Traces) -> _Values:
    """Returns log₁₀((x₀² + Σ |xₙ² − xₙ₋₁ xₙ₊₁|) / N)."""
    total = x[..., 0] ** 2 + jnp.abs(x[..., 1:-1] ** 2 - x[..., :-2] * x[..., 2:]).sum(-1)
    return jnp.log10(total / x.shape[-1] + _TINY)


def _petrosian(x: _Traces) -> _Values:
    """Returns ln N / (ln N + ln(N / (N + 0.4 T))), where T counts the sign changes of the slope."""
    length, slopes = x.shape[-1], jnp.sign(jnp.diff(x))
    turns = jnp.sum(slopes[..., 1:] * slopes[..., :-1] < 0, -1)
    return np.log(length) / (np.log(length) + jnp.log(length / (length + 0.4 * turns)))


def _higuchi(x: _Traces) -> _Values:
    """Returns the slope of log curve length against log 1/lag."""
    length, lengths = x.shape[-1], []
    for lag in _LAGS:
        steps = (length - 1 - np.arange(length - lag) % lag) // lag
        lengths.append(jnp.sum(jnp.abs(x[..., lag:] - x[..., :-lag]) * ((length - 1) / (lag**3 * steps)), -1))
    scales = np.log(_LAGS).mean() - np.log(_LAGS)
    return jnp.sum(jnp.log(jnp.stack(lengths, -1) + _TINY) * scales, -1) / (scales @ scales)


def describe(x: _Traces) -> Float[Array, "*batch feature"]:
    """Returns the features in NAMES. Energies are base-10 logarithms; kurtosis is the excess."""
    mean, variance = x.mean(-1), x.var(-1)
    scores = (x - mean[..., None]) / jnp.sqrt(variance + _TINY)[..., None]
    shape = (jnp.log10(jnp.mean(x * x, -1) + _TINY), _teager(x), _petrosian(x), _higuchi(x))
    spread = (variance, jnp.sqrt(variance), jnp.mean(scores**4, -1) - 3, jnp.mean(scores**3, -1))
    return jnp.stack([*shape, x.min(-1), x.max(-1), mean, jnp.median(x, -1), *spread], -1)


def emd_features(x: _Traces, n_modes: int = 2, sifts: int = 10) -> Float[Array, "*batch mode feature"]:
    """Describes each empirical mode of some traces by two energies, two fractal dimensions and statistics.

    These are the features with which the colour study of docs/color-emd.md decodes. The dimensions are
    Petrosian's (1995) and Higuchi's (1988), and the second energy is Teager's.

    Args:
        x: Traces, with time last.
        n_modes: How many modes.
        sifts: How often each mode is sifted.

    Returns:
        For each mode, and last for the residue, the features in `EMD_FEATURE_NAMES`. Energies are base-10
        logarithms, and kurtosis is the excess.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.signal import EMD_FEATURE_NAMES, emd_features
        >>> features = emd_features(np.random.default_rng(0).normal(size=(4, 64)))
        >>> features.shape, EMD_FEATURE_NAMES[0]
        ((4, 3, 12), 'energy')
    """
    x = Axes().floats("x", x, "... time")
    require(x.shape[-1] >= 2 * _LAGS[-1], f"x has {x.shape[-1]} samples, and needs {2 * _LAGS[-1]}.")
    return describe(empirical_modes(x, n_modes, sifts))
