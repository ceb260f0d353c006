"""The filter bank of SSVEP decoding, applied to plain arrays."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg._internal.checks import Axes
from jaxeeg.errors import require
from jaxeeg.signal import filter_bank


def split_bands(
    x: Float[Array, "*batch time"], sfreq: float, band: tuple[float, float] = (8.0, 88.0), n_bands: int = 3
) -> tuple[Float[Array, "band *batch time"], Float[Array, " band"]]:
    """Filters into the sub-bands [m · low, high], forwards and backwards, with Chebyshev type I filters.

    From Chen et al. (2015), "Filter bank canonical correlation analysis for implementing a high-speed
    SSVEP-based brain-computer interface".

    Args:
        x: Traces, with time last.
        sfreq: The sampling rate in Hz.
        band: The first sub-band in Hz. Its top is lowered to 0.45 of the rate.
        n_bands: The most sub-bands. Those that would be under 4 Hz wide are left out.

    Returns:
        The filtered traces with the sub-band first, and each sub-band's weight m^−1.25 + 0.25.

    Example:
        >>> import numpy as np
        >>> from jaxeeg.signal import split_bands
        >>> banded, weights = split_bands(np.zeros((5, 8, 128)), sfreq=256)
        >>> banded.shape, float(weights[0])
        ((3, 5, 8, 128), 1.25)
    """
    x = Axes().floats("x", x, "... time")
    fits = 0 < band[0] < min(band[1], filter_bank.HIGHEST_EDGE * sfreq)
    require(fits, f"band must rise from above 0 Hz and start below 0.45 of the rate, not {band}.")
    require(n_bands >= 1, f"n_bands must be 1 or more, not {n_bands}.")
    bands = filter_bank.sub_bands(sfreq, band, n_bands)
    banded = jnp.moveaxis(filter_bank.in_bands(x, sfreq, bands), -2, 0)
    return banded, jnp.asarray(filter_bank.band_weights(len(bands)))
