"""Convolutions that stay fast inside compiled loops.

On a CPU, XLA's own convolution is many times slower inside `scan` or `vmap` than outside. So there
kernels become matrix products, over shifted slices or blocks' spectra, and depthwise ones FFTs.
Accelerators use `lax.conv`, and for the longest kernels a banded matrix.
"""

import functools
import itertools
import math
from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.models.kernels import block_transform
from jaxeeg.models.layers import fan_in_uniform

Padding = tuple[int, int]

_LONG_KERNEL, _BLOCK = 16, 6
_TILE = 128  # the side of a TPU's matrix unit


def same(size: int) -> Padding:
    """Returns the padding under which a kernel keeps the length."""
    return (size - 1) // 2, size // 2


def _shifts(x: Array, axis: int, size: int, stride: int, dilation: int) -> Array:
    """Joins on the last axis the slices of `x` that a kernel's taps see."""
    length = (x.shape[axis] - dilation * (size - 1) - 1) // stride + 1
    if size % stride or dilation > 1:
        span = (length - 1) * stride + 1
        starts = range(0, size * dilation, dilation)
        return jnp.concatenate([jax.lax.slice_in_dim(x, s, s + span, stride, axis) for s in starts], -1)
    # Folding the stride into the features avoids strided slices, whose gradients are slow.
    steps = size // stride
    x = jax.lax.slice_in_dim(x, 0, (length + steps - 1) * stride, axis=axis)
    x = jnp.moveaxis(x.reshape(*x.shape[:axis], -1, stride, *x.shape[axis + 1 :]), axis + 1, -2)
    x = x.reshape(*x.shape[:-2], -1)
    return jnp.concatenate([jax.lax.slice_in_dim(x, s, s + length, axis=axis) for s in range(steps)], -1)


def in_blocks(
    x: Float[Array, "batch time feature"],
    kernel: Float[Array, "tap feature new_feature"],
    block: int = _BLOCK,
) -> Array:
    """Computes several outputs at each step of a strided convolution, which copies the input less often."""
    size, length = len(kernel), x.shape[1] - len(kernel) + 1
    span = -(-(size + block - 1) // block) * block
    shifted = [jnp.pad(kernel, ((shift, span - size - shift), (0, 0), (0, 0))) for shift in range(block)]
    missing = -length % block + span - block - size + 1
    y = convolve(x, jnp.concatenate(shifted, -1), (0, missing), block)
    return y.reshape(len(x), -1, kernel.shape[-1])[:, :length]


def convolve(
    x: Float[Array, "batch *space feature"],
    kernel: Float[Array, "*tap feature new_feature"],
    padding: Padding = (0, 0),
    stride: int = 1,
    dilation: int = 1,
) -> Float[Array, "batch *new_space new_feature"]:
    """Correlates over one or two axes, with the same padding, stride and dilation on each."""
    rank, sizes = x.ndim - 2, kernel.shape[:-2]
    if on_accelerator():
        axes = "HW"[:rank]
        layout = (f"N{axes}C", f"{axes}IO", f"N{axes}C")
        return jax.lax.conv_general_dilated(
            x, kernel, (stride,) * rank, (padding,) * rank, None, (dilation,) * rank, layout
        )
    x = jnp.pad(x, ((0, 0), *(padding,) * rank, (0, 0)))
    if rank == stride == dilation == 1:
        length = x.shape[1] - len(kernel) + 1
        if step := block_transform.best_step(length, *kernel.shape):
            y = block_transform.correlate(x, kernel, step).reshape(len(x), -1)
            return cut(y, length * kernel.shape[-1]).reshape(len(x), length, -1)
        if len(kernel) >= _LONG_KERNEL:
            return in_blocks(x, kernel)
    x = _shifts(x, rank, sizes[-1], stride, dilation)
    if rank == 2 and stride == dilation == 1:
        # Shifting the products, not the input, keeps a 9 × 9 kernel from copying its input 81 times.
        rows = x @ jnp.moveaxis(kernel, 0, -2).reshape(x.shape[-1], -1)
        height = x.shape[1] - sizes[0] + 1
        parts = jnp.split(rows, sizes[0], axis=-1)
        return functools.reduce(jnp.add, (part[:, tap : tap + height] for tap, part in enumerate(parts)))
    if rank == 2:
        x = _shifts(x, 1, sizes[0], stride, dilation)
    return (x.reshape(-1, x.shape[-1]) @ kernel.reshape(x.shape[-1], -1)).reshape(*x.shape[:-1], -1)


class Conv(nn.Module):
    """A convolution over one or two axes, with features last. docs/library.md lists the layers.

    Args:
        features: How many filters.
        size: Taps along each axis.
        padding: Zeros before and after, on each axis.
        stride: Samples from one output to the next.
        dilation: Samples from one tap to the next.
        use_bias: Whether to add a learnt offset.
        gain: The first weights are uniform within ±gain/√(their number for one filter).

    Returns:
        Called on (batch, time, feature) or (batch, height, width, feature), maps with the same axes.

    Example:
        >>> import jax
        >>> from jaxeeg.models import Conv
        >>> Conv(8, 5).init_with_output(jax.random.key(0), jax.numpy.ones((2, 20, 3)))[0].shape
        (2, 16, 8)
    """

    features: int
    size: int
    padding: Padding = (0, 0)
    stride: int = 1
    dilation: int = 1
    use_bias: bool = True
    gain: float = 1.0

    @nn.compact
    def __call__(self, x: Float[Array, "batch *space feature"]) -> Float[Array, "batch *new_space feature"]:
        shape = (*(self.size,) * (x.ndim - 2), x.shape[-1], self.features)
        kernel = self.param("kernel", fan_in_uniform(math.prod(shape[:-1]), self.gain), shape)
        y = convolve(x, kernel, self.padding, self.stride, self.dilation)
        return y + self.param("bias", nn.initializers.zeros, (self.features,)) if self.use_bias else y


def fft_length(length: int, size: int, factor: int = 2) -> int:
    """Returns a fast FFT length, a multiple of an even factor, at which a kernel does not wrap around."""
    # As scipy.fft.next_fast_len, whose import would be a tenth of a short command.
    lengths = itertools.count(-(-(length + size - 1) // factor))
    return factor * next(n for n in lengths if (2 * 3 * 5) ** n.bit_length() % n == 0)


def response(
    kernels: Float[Array, "feature tap"], before: int, length: int
) -> Complex[Array, "feature frequency"]:
    """Returns the factors that correlate a spectrum with kernels, after `before` zeros of padding."""
    taps = jnp.pad(kernels, ((0, 0), (0, length - kernels.shape[-1])))
    return jnp.fft.rfft(jnp.roll(taps, -before, axis=-1)).conj()


def _extend(x: Float[Array, "*batch time"], length: int) -> Float[Array, "*batch longer_time"]:
    """Appends zeros in two blocks. XLA would turn one block into a pad, which stops vectorisation."""
    zeros = jnp.zeros((*x.shape[:-1], length - x.shape[-1]), x.dtype)
    return jnp.concatenate([x, zeros[..., :1], zeros[..., 1:]], -1)


def cut(x: Float[Array, "*batch time"], length: int) -> Float[Array, "*batch shorter_time"]:
    """Returns x[..., :length], with a gradient that uses `_extend` instead of a pad."""

    @jax.custom_gradient
    def first(x: Array) -> tuple[Array, Callable[[Array], Array]]:
        return x[..., :length], functools.partial(_extend, length=x.shape[-1])

    return first(x)


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def spectrum(x: Float[Array, "*batch time"], length: int) -> Complex[Array, "*batch frequency"]:
    """The real FFT at an even length, whose gradient takes a real FFT where JAX's takes a complex one."""
    return jnp.fft.rfft(_extend(x, length))


def _spectrum_forward(x: Array, length: int) -> tuple[Array, Array]:
    return spectrum(x, length), jnp.zeros((x.shape[-1], 0))


def _spectrum_backward(length: int, shape: Array, cotangent: Array) -> tuple[Array]:
    weights = jnp.full(length // 2 + 1, length / 2).at[jnp.array([0, -1])].set(length)
    return (jnp.fft.irfft(cotangent.conj() * weights, length)[..., : len(shape)],)


spectrum.defvjp(_spectrum_forward, _spectrum_backward)


def depthwise(
    x: Float[Array, "batch feature time"], kernels: Float[Array, "feature tap"], padding: Padding
) -> Float[Array, "batch feature new_time"]:
    """Correlates each feature with its own kernel."""
    if on_accelerator():
        return jax.lax.conv_general_dilated(
            x, kernels[:, None], (1,), (padding,), feature_group_count=len(kernels)
        )
    size = kernels.shape[-1]
    length = fft_length(x.shape[-1], size)
    filtered = jnp.fft.irfft(spectrum(x, length) * response(kernels, padding[0], length), length)
    return cut(filtered, x.shape[-1] + sum(padding) - size + 1)


def banded(
    x: Float[Array, "feature batch time"], kernels: Float[Array, "feature tap"], padding: Padding
) -> Float[Array, "feature batch new_time"]:
    """Correlates each feature with a long kernel, as products of blocks of time with one banded matrix.

    That is work for an accelerator's matrix unit, and compiles in a fraction of a convolution's time.
    """
    size = kernels.shape[-1]
    length, reach = x.shape[-1] + sum(padding) - size + 1, -(-(_TILE + size - 1) // _TILE) * _TILE
    starts = range(0, length, _TILE)
    x = jnp.pad(x, ((0, 0), (0, 0), (padding[0], starts[-1] + reach - x.shape[-1] - padding[0])))
    lags = jnp.arange(reach)[:, None] - jnp.arange(_TILE)
    matrix = jnp.tensordot(kernels, (lags == jnp.arange(size)[:, None, None]).astype(x.dtype), 1)
    blocks = jnp.einsum("fnbs,fst->nfbt", jnp.stack([x[..., s : s + reach] for s in starts], 1), matrix)
    return jnp.concatenate(list(blocks), -1)[..., :length]


class Depthwise(nn.Module):
    """A temporal convolution of each feature alone, by the FFT. docs/library.md lists the layers.

    Args:
        size: Taps of each kernel.
        padding: Zeros before and after.

    Returns:
        Called on (batch, feature, time), maps with the same axes.

    Example:
        >>> import jax
        >>> from jaxeeg.models import Depthwise
        >>> Depthwise(5, (2, 2)).init_with_output(jax.random.key(0), jax.numpy.ones((2, 3, 20)))[0].shape
        (2, 3, 20)
    """

    size: int
    padding: Padding

    @nn.compact
    def __call__(self, x: Float[Array, "batch feature time"]) -> Float[Array, "batch feature new_time"]:
        kernels = self.param("kernel", fan_in_uniform(self.size), (x.shape[1], self.size))
        return depthwise(x, kernels, self.padding)


class FoldedConv(nn.Module):
    """Temporal filters, then spatial filters over all of them, folded into one convolution.

    That is the first block of Schirrmeister et al. (2017), with no bias and no padding.

    Args:
        features: How many filters of each kind.
        size: Taps of a temporal filter.

    Returns:
        Called on (batch, time, channel), maps as (batch, time, feature).

    Example:
        >>> import jax
        >>> from jaxeeg.models import FoldedConv
        >>> FoldedConv(8, 5).init_with_output(jax.random.key(0), jax.numpy.ones((2, 20, 3)))[0].shape
        (2, 16, 8)
    """

    features: int
    size: int

    @nn.compact
    def __call__(self, x: Float[Array, "batch time channel"]) -> Float[Array, "batch new_time feature"]:
        channels, width = x.shape[-1], self.features
        temporal = self.param("temporal", fan_in_uniform(self.size), (self.size, width))
        spatial = self.param("spatial", fan_in_uniform(width * channels), (width, channels, width))
        return convolve(x, jnp.tensordot(temporal, spatial, 1))
