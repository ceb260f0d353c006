"""EEGNet (Lawhern et al. 2018), plain and as the parts that ResTL splits it into."""

from typing import ClassVar

import flax.linen as nn
from jaxtyping import Array, Float

from jaxeeg.models.kernels.convolution import Depthwise, same
from jaxeeg.models.kernels.front_end import front_end, mix
from jaxeeg.models.layers import (
    Dropout,
    FeatureMaps,
    Network,
    average_pool,
    batch_norm,
    checked_trials,
    dense,
    elu,
    fan_in_uniform,
)

SHORTEST = 32  # samples, for the two poolings


class Stem(nn.Module):
    """The first block: temporal and spatial filters, pooled by four."""

    size: int
    dropout: float = 0.25
    whole_features: bool = True

    @nn.compact
    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> FeatureMaps:
        x = front_end(x, train, filters=8, size=self.size, pool=4, norm_name="norm").swapaxes(0, 1)
        return Dropout(self.dropout, self.whole_features)(x, train)


class Branch(nn.Module):
    """The second block as ResTL has it, with no pointwise convolution."""

    size: int = 16

    @nn.compact
    def __call__(self, x: FeatureMaps, train: bool) -> FeatureMaps:
        x = Depthwise(self.size, (self.size // 2, self.size // 2), name="depthwise")(x)
        x = average_pool(elu(batch_norm(x, train, "norm", axis=1)), min(8, x.shape[-1]))
        return Dropout(0.25, whole_features=True)(x, train)


class Head(nn.Module):
    """One dense layer over all maps."""

    outputs: int

    @nn.compact
    def __call__(self, x: FeatureMaps, train: bool) -> Float[Array, "batch output"]:
        return dense(x.reshape(len(x), -1), self.outputs, "dense")


class EEGNet(Network):
    """EEGNet-8,2: temporal, spatial and separable convolutions.

    From Lawhern et al. (2018), "EEGNet: a compact convolutional neural network for EEG-based brain-computer
    interfaces".

    Args:
        n_classes: How many logits.
        size: Samples in a temporal kernel; the paper takes half a second.
        dropout: The share of activations that training drops.

    Returns:
        Called on trials as (batch, channel, time) and `train`, logits as (batch, label). See `Network`.

    Example:
        >>> import jax
        >>> from jaxeeg.models import EEGNet
        >>> network, x = EEGNet(n_classes=3, size=33), jax.numpy.zeros((5, 4, 64))
        >>> jax.eval_shape(lambda: network.init_with_output(jax.random.key(0), x, False))[0].shape
        (5, 3)
    """

    n_classes: int
    size: int = 64
    dropout: float = 0.5

    max_norms: ClassVar = {"front/spatial": (1.0, (2,)), "dense/kernel": (0.25, (0,))}

    @nn.compact
    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> Float[Array, "batch label"]:
        x = checked_trials(x, SHORTEST)
        x = Stem(self.size, self.dropout, whole_features=False, name="stem")(x, train)
        x = Depthwise(16, same(16), name="depthwise")(x)
        x = mix(self.param("pointwise", fan_in_uniform(16), (16, 16)), x)
        x = average_pool(elu(batch_norm(x, train, "norm", axis=1)), 8)
        return Head(self.n_classes, name="head")(Dropout(self.dropout)(x, train), train)
