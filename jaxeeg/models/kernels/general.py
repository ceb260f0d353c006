"""`lax.conv_general_dilated` and `lax.reduce_window` with any options, in forms that a CPU runs fast.

Arrays are (batch, height, width, feature) and kernels (height, width, feature of a group, new feature). A
convolution over one axis has a height of 1.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.models.kernels import convolution
from jaxeeg.models.kernels.moments import lagged_moments

_LONG_KERNEL = 16  # taps, from which narrow inputs go in wide blocks
_FFT_KERNEL = 8  # taps, from which a depthwise convolution takes the FFT
_NARROW = 4  # features
_BLOCK_WIDTH = 256  # outputs of one product in those blocks
_MOST_FILLED = 16  # groups that are filled up with zeros into one kernel
_MOST_SHIFTS = 32
_LONGEST = 2048  # samples of a trace, of which all pairs are multiplied
_LONGEST_MAXIMUM, _MOST_OVERLAPS = 16, 4

_Maps = Float[Array, "batch height width feature"]
_Kernel = Float[Array, "height width feature new_feature"]
_Pair = tuple[int, int]


class Geometry(NamedTuple):
    """A convolution's options, each for the height and the width."""

    strides: _Pair
    padding: tuple[_Pair, _Pair]
    dilation: _Pair
    input_dilation: _Pair = (1, 1)
    groups: int = 1


def _taps(x: Array, axis: int, size: int, stride: int, dilation: int) -> list[Array]:
    """Returns the slices of `x` that a kernel's taps see along an axis."""
    span = (x.shape[axis] - dilation * (size - 1) - 1) // stride * stride + 1
    return [
        jax.lax.slice_in_dim(x, tap * dilation, tap * dilation + span, stride, axis) for tap in range(size)
    ]


def filled(kernel: _Kernel, groups: int) -> _Kernel:
    """Returns a grouped kernel as a full one, with zeros between the groups."""
    if groups == 1:
        return kernel
    features, new_features = groups * kernel.shape[2], kernel.shape[3]
    group_of = jnp.arange(features) // kernel.shape[2], jnp.arange(new_features) // (new_features // groups)
    return jnp.tile(kernel, (1, 1, groups, 1)) * (group_of[0][:, None] == group_of[1])


def _full(x: _Maps, kernel: _Kernel, strides: _Pair, dilation: _Pair) -> _Maps:
    """Takes the kernel's rows as more features, which leaves a convolution along the width."""
    (batch, height, width, _), (rows, taps, _, new_features) = x.shape, kernel.shape
    if rows == height:
        x = x.swapaxes(1, 2).reshape(batch, 1, width, -1)
    else:
        x = jnp.concatenate(_taps(x, 1, rows, strides[0], dilation[0]), -1)
    lines, kernel = x.reshape(-1, *x.shape[2:]), kernel.swapaxes(0, 1).reshape(taps, -1, new_features)
    if taps >= _LONG_KERNEL and lines.shape[-1] <= _NARROW and strides[1] == dilation[1] == 1:
        y = convolution.in_blocks(lines, kernel, min(max(_BLOCK_WIDTH // new_features, 4), 32))
    else:
        y = convolution.convolve(lines, kernel, (0, 0), strides[1], dilation[1])
    return y.reshape(batch, -1, *y.shape[1:])


def _grouped(x: _Maps, kernel: _Kernel, strides: _Pair, dilation: _Pair, groups: int) -> _Maps:
    rows, taps, features, new_features = kernel.shape
    if features == rows == 1 and taps >= _FFT_KERNEL and strides == dilation == (1, 1):
        lines = x.reshape(-1, *x.shape[2:]).mT.repeat(new_features // groups, 1)
        return convolution.depthwise(lines, kernel[0, :, 0].T, (0, 0)).mT.reshape(
            *x.shape[:2], -1, new_features
        )
    if groups <= _MOST_FILLED:
        return _full(x, filled(kernel, groups), strides, dilation)
    if features == 1 and rows * taps <= _MOST_SHIFTS:
        shifted = _taps(x.repeat(new_features // groups, -1), 1, rows, strides[0], dilation[0])
        slices = [each for row in shifted for each in _taps(row, 2, taps, strides[1], dilation[1])]
        return functools.reduce(jnp.add, map(jnp.multiply, slices, kernel.reshape(rows * taps, -1)))
    of_group = functools.partial(_full, strides=strides, dilation=dilation)
    x, kernel = x.reshape(*x.shape[:3], groups, -1), kernel.reshape(rows, taps, features, groups, -1)
    y = jax.vmap(of_group, 3, 3)(x, kernel)
    return y.reshape(*y.shape[:3], new_features)


def convolve(x: _Maps, kernel: _Kernel, geometry: Geometry) -> _Maps:
    """Correlates as `lax.conv_general_dilated` does."""
    strides, padding, dilation, input_dilation, groups = geometry
    edges = [(*pair, gap - 1) for pair, gap in zip(padding, input_dilation, strict=True)]
    x = jax.lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0), *edges, (0, 0, 0)])
    # The width must be the axis along which the kernel slides furthest.
    reach = [
        size if size < length else 0 for size, length in zip(kernel.shape[:2], x.shape[1:3], strict=True)
    ]
    if is_turned := reach[0] > reach[1]:
        x, kernel, strides, dilation = x.swapaxes(1, 2), kernel.swapaxes(0, 1), strides[::-1], dilation[::-1]
    y = _full(x, kernel, strides, dilation) if groups == 1 else _grouped(x, kernel, strides, dilation, groups)
    return y.swapaxes(1, 2) if is_turned else y


def can_fold(first: _Kernel, second: _Kernel, geometry: Geometry) -> bool:
    """Returns whether two convolutions in a row are one. `geometry` is that of the second."""
    are_apart = all(1 in sizes for sizes in zip(first.shape[:2], second.shape[:2], strict=True))
    return are_apart and geometry.padding == ((0, 0), (0, 0)) and geometry.input_dilation == (1, 1)


def folded(
    x: _Maps, kernels: Sequence[_Kernel], geometries: Sequence[Geometry], gain: Array, offset: Array
) -> _Maps:
    """Applies a convolution, each feature's `gain` and `offset`, and a second one, as one convolution."""
    first, second = (filled(kernel, each.groups) for kernel, each in zip(kernels, geometries, strict=True))
    kernel = jnp.einsum("abim,cdmo->acbdio", first * gain, second)
    kernel = kernel.reshape(first.shape[0] * second.shape[0], -1, *kernel.shape[4:])
    early, late = geometries
    strides = tuple(a * b for a, b in zip(early.strides, late.strides, strict=True))
    dilation = tuple(
        early.dilation[axis] if first.shape[axis] > 1 else late.dilation[axis] * early.strides[axis]
        for axis in (0, 1)
    )
    both = early._replace(strides=strides, dilation=dilation, groups=1)  # type: ignore[arg-type]
    return convolve(x, kernel, both) + offset @ second.sum((0, 1))


def has_cheap_moments(x: _Maps, kernel: _Kernel, geometry: Geometry) -> bool:
    """Returns whether `moments` applies, and costs less than the convolution with its gradient."""
    axis = int(kernel.shape[1] > 1)
    is_plain = geometry.strides == geometry.dilation == geometry.input_dilation == (1, 1)
    is_along_one = kernel.shape[1 - axis] == x.shape[-1] == 1 and geometry.padding[1 - axis] == (0, 0)
    is_cheaper = kernel.shape[axis] >= _FFT_KERNEL and x.shape[1 + axis] <= min(3 * kernel.size, _LONGEST)
    return is_plain and is_along_one and is_cheaper and min(geometry.padding[axis]) >= 0


def moments(x: _Maps, kernel: _Kernel, geometry: Geometry) -> tuple[Array, Array]:
    """Returns the mean and variance of each feature that a convolution would give."""
    axis = int(kernel.shape[1] > 1)
    traces = x[..., 0] if axis else x[..., 0].mT
    return lagged_moments(traces, kernel.reshape(kernel.shape[axis], -1).T, geometry.padding[axis])


def _later_if_larger(first: Array, second: Array) -> Array:
    """As in `lax`, the first of equal maxima gets all the gradient, and NaN spreads."""
    return jnp.where((second > first) | jnp.isnan(second), second, first)


def pool_axis(x: Array, axis: int, size: int, stride: int, takes_max: bool) -> Array:
    """Returns the sums or the maxima of windows along one axis."""
    count, step = (x.shape[axis] - size) // stride + 1, math.gcd(size, stride)
    x = jax.lax.slice_in_dim(x, 0, (count - 1) * stride + size, axis=axis)
    if step > 1:  # blocks that no window's edge cuts are reduced first
        x = x.reshape(*x.shape[:axis], -1, step, *x.shape[axis + 1 :])
        if takes_max:
            x = functools.reduce(_later_if_larger, jnp.unstack(x, axis=axis + 1))
        else:
            x = x.sum(axis + 1)
    size, stride = size // step, stride // step
    if size > _MOST_SHIFTS and not takes_max:
        lags = jnp.arange(x.shape[axis])[:, None] - stride * jnp.arange(count)
        return jnp.moveaxis(
            jnp.moveaxis(x, axis, -1) @ ((lags >= 0) & (lags < size)).astype(x.dtype), -1, axis
        )
    return functools.reduce(_later_if_larger if takes_max else jnp.add, _taps(x, axis, size, stride, 1))


def is_poolable(size: int, stride: int, takes_max: bool) -> bool:
    """Returns False for maxima of so many slices that XLA's own form is as fast."""
    step = math.gcd(size, stride)
    return not takes_max or (step <= _LONGEST_MAXIMUM and size // step <= _MOST_OVERLAPS)
