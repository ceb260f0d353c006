"""MIN2Net (Autthasan et al. 2021): an auto-encoder whose code is also classified."""

from typing import ClassVar, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.models.kernels.convolution import Conv, convolve, same
from jaxeeg.models.layers import Network, average_pool, batch_norm, checked_trials, dense, elu, fan_in_uniform

SHORTEST = 16  # samples, for four steps after pooling

_MAPS, _CODE = 10, 64
_STEPS, _SECOND_POOL = 100, 4  # the first pooling leaves about 100 steps


class Coding(NamedTuple):
    """The network's outputs. The reconstruction lacks the last samples that pooling drops."""

    logits: Float[Array, "batch label"]
    code: Float[Array, "batch code"]
    reconstruction: Float[Array, "batch channel shorter_time"]


class _Upsampling(nn.Module):
    """The transpose of a strided convolution with "same" padding.

    Each phase of the stride is a feature of one short convolution, so no zeros are multiplied.
    """

    features: int
    size: int
    stride: int

    @nn.compact
    def __call__(self, x: Float[Array, "batch time feature"]) -> Float[Array, "batch new_time new_feature"]:
        (batch, times, inputs), stride = x.shape, self.stride
        taps = -(-self.size // stride)
        kernel = self.param("kernel", fan_in_uniform(taps * inputs), (self.size, inputs, self.features))
        kernel = jnp.pad(kernel, ((0, taps * stride - self.size), (0, 0), (0, 0)))
        phases = kernel.reshape(taps, stride, inputs, -1)[::-1].swapaxes(1, 2).reshape(taps, inputs, -1)
        full = convolve(x, phases, (taps - 1, taps - 1)).reshape(batch, -1, self.features)
        first = max(self.size - stride, 0) // 2
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return full[:, first : first + times * stride] + bias


class MIN2Net(Network):
    """Two convolutions to a code, from which come the logits and, through two more, the trial."""

    n_classes: int

    max_norms: ClassVar = {"conv/kernel": (2.0, (0, 1)), "dense/kernel": (0.5, (0,))}

    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> Float[Array, "batch label"]:
        return self.encode(x, train).logits

    @nn.compact
    def encode(self, x: Float[Array, "batch channel time"], train: bool) -> Coding:
        """Returns the logits with the code and the reconstruction."""
        x = checked_trials(x, SHORTEST).mT
        batch, times, channels = x.shape
        first_pool = max(times // _STEPS, 1)
        blocks = {"first": (channels, 64, first_pool), "second": (_MAPS, 32, _SECOND_POOL)}
        for name, (features, size, pool) in blocks.items():
            x = elu(Conv(features, size, same(size), name=f"{name}_conv")(x))
            x = average_pool(batch_norm(x, train, f"{name}_norm"), pool, axis=1)
        code = dense(x.reshape(batch, -1), channels if self.n_classes == 2 else _CODE, "code_dense")
        if on_accelerator():  # libtpu 0.0.42 crashes if it fuses the products before and after the code
            code = jax.lax.optimization_barrier(code)
        x = elu(dense(code, x[0].size, "decoder_dense")).reshape(x.shape)
        x = elu(_Upsampling(_MAPS, 64, _SECOND_POOL, name="third_conv")(x))
        x = elu(_Upsampling(channels, 32, first_pool, name="fourth_conv")(x))
        return Coding(dense(code, self.n_classes, "dense"), code, x.mT)
