"""IIR filters, forwards and backwards, as `scipy.signal.sosfiltfilt` applies them. JAX has none of its own.

On a short window a filter is a matrix. That grows with the square of the window, so a long one takes FFTs.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

LONGEST_BY_MATRIX = 1536  # samples


class Filter(NamedTuple):
    """Second-order sections that pass no constant, and the samples that a window is mirrored by."""

    sections: tuple[tuple[float, ...], ...]
    padding: int

    @classmethod
    def of(cls, sections: Float[np.ndarray, "section 6"], padding: int) -> "Filter":
        """Takes the sections as SciPy designs them."""
        return cls(tuple(map(tuple, sections.tolist())), padding)


@functools.lru_cache(maxsize=8)
def matrices(filters: tuple[Filter, ...], length: int) -> Float[np.ndarray, "filter time filtered_time"]:
    """Returns M such that `x @ M[f]` is x through filter f."""
    impulses = np.eye(length)
    return np.stack(
        [
            scipy.signal.sosfiltfilt(np.array(sections), impulses, padlen=min(padding, length - 1))
            for sections, padding in filters
        ]
    )


def _by_fft(x: Float[Array, "*batch time"], design: Filter) -> Float[Array, "*batch time"]:
    length = x.shape[-1]
    padding = min(design.padding, length - 1)
    padded = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(padding, padding)], "reflect", reflect_type="odd")
    count = padded.shape[-1]
    size = scipy.fft.next_fast_len(2 * count, real=True)
    response = np.fft.rfft(scipy.signal.sosfilt(np.array(design.sections), np.arange(count) == 0), size)

    def one_way_and_turned(samples: Array) -> Array:
        # SciPy starts as if the first sample had always been there, and a constant gives nothing.
        spectrum = jnp.fft.rfft(samples - samples[..., :1], size)
        return jnp.fft.irfft(spectrum * response, size)[..., count - 1 :: -1]

    return one_way_and_turned(one_way_and_turned(padded))[..., padding : padding + length]


def filtered(
    x: Float[Array, "*batch time"], filters: tuple[Filter, ...], last: int = 0
) -> Float[Array, "*batch filter kept_time"]:
    """Returns traces through each filter. With `last`, only so many samples at their end."""
    if x.shape[-1] > LONGEST_BY_MATRIX:
        return jnp.stack([_by_fft(x, design)[..., -last:] for design in filters], -2)
    bank = jnp.asarray(matrices(filters, x.shape[-1])[..., -last:], jnp.result_type(x))
    return jnp.einsum("...s,fst->...ft", x, bank, precision="highest")
