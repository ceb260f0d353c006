"""Small layers that all networks share."""

import math
from collections.abc import Callable
from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from flax import traverse_util
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from jaxeeg._internal.checks import Axes
from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.errors import require
from jaxeeg.signal.noise import random_words

MOMENTUM = 0.9
EPSILON = 1e-5

FeatureMaps = Float[Array, "batch feature time"]


class Network(nn.Module):
    """The base of the classifiers, which are Flax modules. docs/library.md shows a training loop.

    In training, give `rngs={"dropout": key}` and `mutable=["batch_stats"]`, add `penalty(params)` to the
    loss, and pass the parameters through `constrain` after each update. A subclass's `max_norms` maps the end
    of a parameter's path to the largest norm that it may have, and its axes.

    Args:
        x: When called, trials as (batch, channel, time), scaled to about unit variance.
        train: When called, whether to use dropout and the batch's own statistics.

    Returns:
        Logits as (batch, label).

    Example:
        >>> from jaxeeg.models import EEGNet, Network
        >>> isinstance(EEGNet(n_classes=2), Network)
        True
    """

    max_norms: ClassVar[dict[str, tuple[float, tuple[int, ...]]]] = {}

    @nn.nowrap
    def constrain(self, params: PyTree) -> PyTree:
        """Projects parameters back within their limits, after an update."""

        def project(path: tuple, value: Array) -> Array:
            for ending, (limit, axes) in self.max_norms.items():
                if "/".join(path).endswith(ending):
                    norm = jnp.sqrt(jnp.sum(value**2, axes, keepdims=True))
                    return value * (limit / jnp.maximum(norm, limit))
            return value

        return traverse_util.path_aware_map(project, params)

    @nn.nowrap
    def penalty(self, params: PyTree) -> Float[Array, ""] | float:
        """Returns the weight penalty that the network's paper adds to the loss."""
        return 0.0


def checked_trials(x: Array, shortest: int) -> Float[Array, "batch channel time"]:
    """Refuses what a network cannot take: other axes or types, or fewer than `shortest` samples."""
    x = Axes().floats("x", x, "batch channel time")
    require(x.shape[-1] >= shortest, f"x has shape {x.shape}, and the network needs {shortest} samples.")
    return x


def fan_in_uniform(fan_in: int, gain: float = 1.0) -> Callable[..., Array]:
    """Returns an initialiser that draws uniformly within ±gain/√fan_in."""

    def initialise(key: PRNGKeyArray, shape: tuple[int, ...], dtype: type = jnp.float32) -> Array:
        uniform = (random_words(key, math.prod(shape)) >> 8).astype(dtype) / 2**23 - 1
        return uniform.reshape(shape) * gain / math.sqrt(fan_in)

    return initialise


def dense(x: Float[Array, "*batch feature"], features: int, name: str, use_bias: bool = True) -> Array:
    """Applies a new dense layer, within a compact method."""
    layer = nn.Dense(features, use_bias, kernel_init=fan_in_uniform(x.shape[-1]), name=name)
    return layer(x.reshape(-1, x.shape[-1])).reshape(*x.shape[:-1], features)


def keep_mask(key: PRNGKeyArray, shape: tuple[int, ...], rate: float) -> Bool[Array, "..."]:
    """Returns True with probability 1 − rate."""
    return random_words(key, math.prod(shape)).reshape(shape) >= jnp.uint32(rate * 2**32)


class Dropout(nn.Module):
    """Dropout (Srivastava et al. 2014), with cheaper random bits than Flax's.

    Args:
        rate: The share of activations that is dropped, when training with a `dropout` key.
        whole_features: Whether a mask is shared along the last axis.

    Returns:
        Called on any array and `train`, an array of its shape.

    Example:
        >>> import jax
        >>> from jaxeeg.models import Dropout
        >>> y = Dropout(0.5).apply({}, jax.numpy.ones(99), True, rngs={"dropout": jax.random.key(0)})
        >>> sorted(set(y.tolist()))
        [0.0, 2.0]
    """

    rate: float
    whole_features: bool = False

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        if not (train and self.rate and self.has_rng("dropout")):
            return x
        shape = (*x.shape[:-1], 1) if self.whole_features else x.shape
        return jnp.where(keep_mask(self.make_rng("dropout"), shape, self.rate), x / (1 - self.rate), 0)


class Normalizer(nn.Module):
    """Batch norm as gain = scale / √(variance + ε) and offset = bias − gain · mean, given `moments`.

    Where the collection `mismatch` is mutable, it receives the moments' distance from the running ones.
    """

    features: int
    learns_scale: bool = True

    @nn.compact
    def __call__(self, moments: Callable[[], tuple[Array, Array]], train: bool) -> tuple[Array, Array]:
        scale = self.param("scale", nn.initializers.ones, (self.features,)) if self.learns_scale else 1.0
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        running_mean = self.variable("batch_stats", "mean", jnp.zeros, self.features)
        running_variance = self.variable("batch_stats", "var", jnp.ones, self.features)
        mean, variance = running_mean.value, running_variance.value
        if train:
            mean, variance = moments()
            running_mean.value = MOMENTUM * running_mean.value + (1 - MOMENTUM) * mean
            running_variance.value = MOMENTUM * running_variance.value + (1 - MOMENTUM) * variance
        elif self.is_mutable_collection("mismatch") and not self.is_initializing():
            gaps = (seen - kept for seen, kept in zip(moments(), (mean, variance), strict=True))
            self.sow("mismatch", "distance", sum(jnp.sqrt(jnp.sum(gap**2) + 1e-12) for gap in gaps))
        gain = scale * jax.lax.rsqrt(variance + EPSILON)
        return gain, bias - gain * mean


def batch_norm(x: Array, train: bool, name: str, axis: int = -1) -> Array:
    """Applies a new batch norm over all axes but one, within a compact method."""
    gain, offset = gain_and_offset(x, train, name, axis)
    return x * gain + offset


def gain_and_offset(x: Array, train: bool, name: str, axis: int = -1) -> tuple[Array, Array]:
    """Returns what `batch_norm` would multiply by and add."""
    others = tuple(other for other in range(x.ndim) if other != axis % x.ndim)

    def moments() -> tuple[Array, Array]:
        mean = x.mean(others)
        return mean, jnp.maximum((x * x).mean(others) - mean**2, 0)

    gain, offset = Normalizer(x.shape[axis], name=name)(moments, train)
    return jnp.expand_dims(gain, others), jnp.expand_dims(offset, others)


@jax.custom_jvp
def elu(x: Array) -> Array:
    """The exponential linear unit, with one exponential for both value and slope."""
    return jnp.maximum(x, 0) + (jnp.exp(jnp.minimum(x, 0)) - 1)


@elu.defjvp
def _elu_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    y = elu(primals[0])
    return y, tangents[0] * (jnp.minimum(y, 0) + 1)


def pooling_matrix(windows: int, size: int) -> Float[Array, "sample window"]:
    """Returns the matrix that averages gcd(`windows`, 16) consecutive windows of `size` samples."""
    return jnp.eye(math.gcd(windows, 16)).repeat(size, 0) / size


def average_pool(x: Array, size: int, axis: int = -1) -> Array:
    """Averages windows that do not overlap, dropping a remainder. docs/library.md lists the layers.

    Args:
        x: Any array.
        size: Samples in a window.
        axis: The axis along which the windows lie.

    Returns:
        The means, in the place of that axis.

    Example:
        >>> import jax.numpy as jnp
        >>> from jaxeeg.models import average_pool
        >>> average_pool(jnp.arange(5.0), 2).tolist()
        [0.5, 2.5]
    """
    axis %= x.ndim
    count = x.shape[axis] // size
    if axis == x.ndim - 1 and on_accelerator():  # where a reshape would move every value
        return x @ ((jnp.arange(x.shape[-1])[:, None] // size == jnp.arange(count)) / size)
    x = jax.lax.slice_in_dim(x, 0, count * size, axis=axis)
    if axis == x.ndim - 1:
        # XLA vectorises neither a mean over a short last axis nor its gradient, but does a product.
        means = pooling_matrix(x.size // size, size)
        return (x.reshape(-1, len(means)) @ means).reshape(*x.shape[:-1], count)
    return x.reshape(*x.shape[:axis], -1, size, *x.shape[axis + 1 :]).mean(axis + 1)
