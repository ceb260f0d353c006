"""A convolution between many features as three matrix products, through the DFT of short blocks of time.

In a block's spectrum, a kernel is one complex factor for each frequency and pair of features. Gauss's three
real products for a complex one make that a real batched product, so nothing is complex and no FFT is called.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_WORTHWHILE = 0.75  # of the direct form's products
_TRIALS = 8  # the batch that the cost model assumes; fixed, so that rounding does not depend on the batch


class _Transforms(NamedTuple):
    """With them, a block correlated with a kernel is `outputs @ ((samples @ block) * (taps @ kernel))`."""

    samples: Float[np.ndarray, "product sample"]
    taps: Float[np.ndarray, "product tap"]
    outputs: Float[np.ndarray, "output product"]


@functools.cache
def _transforms(step: int, size: int) -> _Transforms:
    """(a + ib)(c + id) is k₁ − k₃ + i(k₁ + k₂), with k₁ = (a + b)c, k₂ = a(d − c) and k₃ = b(c + d)."""
    span = step + size - 1
    frequencies = np.arange(span // 2 + 1)
    angles = 2 * np.pi * frequencies[:, None] * np.arange(span) / span
    cosines, sines = np.cos(angles), np.sin(angles)
    is_complex = 2 * frequencies % span != 0
    shares = (1 + is_complex[:, None]) / span

    def stacked(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
        return np.vstack([first, second[is_complex], third[is_complex]]).astype(np.float32)

    return _Transforms(
        stacked(cosines - sines, cosines, -sines),
        stacked(cosines, sines - cosines, cosines + sines)[:, :size],
        stacked(shares * (cosines - sines), -shares * sines, -shares * cosines)[:, :step].T,
    )


def best_step(length: int, size: int, features: int, new_features: int) -> int:
    """Returns how many of `length` outputs a block should give, or 0 if the direct form is about as cheap."""

    def products(step: int) -> float:
        span = step + size - 1
        for_blocks = -(-length // step) * (span * features + (features + step) * new_features)
        return 1.5 * span * (for_blocks + size * features * new_features / _TRIALS)

    step = min(range(size, 4 * size), key=products)
    return step if products(step) < _WORTHWHILE * length * size * features * new_features else 0


def correlate(
    x: Float[Array, "batch time feature"], kernel: Float[Array, "tap feature new_feature"], step: int
) -> Float[Array, "batch whole_steps new_feature"]:
    """Correlates in blocks that give `step` outputs each, at least the kernel's size. The last runs on."""
    (batch, times, features), size = x.shape, len(kernel)
    length, transforms = times - size + 1, _transforms(step, size)
    count, n_products = -(-length // step), len(transforms.taps)
    x = jnp.pad(x, ((0, 0), (0, (count + 1) * step - times), (0, 0)))
    steps = x.reshape(batch, count + 1, step, features).transpose(2, 0, 1, 3)
    blocks = jnp.concatenate([steps[:, :, :-1], steps[: size - 1, :, 1:]])
    spectra = (transforms.samples @ blocks.reshape(len(blocks), -1)).reshape(n_products, -1, features)
    factors = (transforms.taps @ kernel.reshape(size, -1)).reshape(n_products, features, -1)
    y = transforms.outputs @ (spectra @ factors).reshape(n_products, -1)
    return y.reshape(step, batch, count, -1).transpose(1, 2, 0, 3).reshape(batch, count * step, -1)
