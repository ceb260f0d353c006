"""The EEG Conformer (Song et al. 2023), plain and as the parts that ResTL splits it into."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeeg.models.kernels.attention import SelfAttention
from jaxeeg.models.kernels.convolution import FoldedConv, cut
from jaxeeg.models.kernels.front_end import mix
from jaxeeg.models.layers import Dropout, FeatureMaps, Network, batch_norm, checked_trials, dense, elu

SHORTEST = 34  # samples, for a few patches

_WIDTH = 40
_KERNEL = 25
_STRIDE, _STRIDES_IN_A_PATCH = 15, 5
_DROPOUT = 0.5


class Patches(nn.Module):
    """Filters, and averages 75 samples every 15; fewer in a very short trial."""

    @nn.compact
    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> FeatureMaps:
        x = elu(batch_norm(FoldedConv(_WIDTH, _KERNEL, name="folded")(x.mT), train, "norm"))
        stride = min(_STRIDE, x.shape[1] // 10)
        strides = x.shape[1] // stride
        whole = cut(x.reshape(len(x), -1), strides * stride * _WIDTH)
        means = whole.reshape(len(x), strides, stride, _WIDTH).mean(2)
        patches = strides - _STRIDES_IN_A_PATCH + 1
        members = sum(np.eye(patches, strides, k) for k in range(_STRIDES_IN_A_PATCH))
        x = mix(jnp.asarray(members) / _STRIDES_IN_A_PATCH, means)
        return dense(Dropout(_DROPOUT)(x, train), _WIDTH, "projection").mT


class _Block(nn.Module):
    train: bool

    @nn.compact
    def __call__(self, x: Float[Array, "batch token feature"], _: None) -> tuple[Array, None]:
        attention = SelfAttention(10, _WIDTH // 10, _WIDTH, _DROPOUT, name="attention")
        x += Dropout(_DROPOUT)(attention(nn.LayerNorm(1e-5, name="norm1")(x), self.train), self.train)
        hidden = nn.gelu(dense(nn.LayerNorm(1e-5, name="norm2")(x), 4 * _WIDTH, "expand"), approximate=False)
        outer, inner = Dropout(_DROPOUT), Dropout(_DROPOUT)
        return x + outer(dense(inner(hidden, self.train), _WIDTH, "reduce"), self.train), None


class Transformer(nn.Module):
    """Six blocks, traced once."""

    @nn.compact
    def __call__(self, x: FeatureMaps, train: bool) -> FeatureMaps:
        blocks = nn.scan(
            _Block,
            variable_axes={"params": 0},
            split_rngs={"params": True, "dropout": True},
            length=6,
            unroll=True,
        )
        return blocks(train, name="blocks")(x.mT, None)[0].mT


class Head(nn.Module):
    """Three dense layers."""

    outputs: int

    @nn.compact
    def __call__(self, x: FeatureMaps, train: bool) -> Float[Array, "batch output"]:
        x = Dropout(_DROPOUT)(elu(dense(x.mT.reshape(len(x), -1), 256, "first")), train)
        return dense(Dropout(0.3)(elu(dense(x, 32, "second")), train), self.outputs, "last")


class Conformer(Network):
    """Convolutional patches, six transformer blocks and a dense head.

    From Song et al. (2023), "EEG Conformer: convolutional transformer for EEG decoding and visualization".
    In training it can be differentiated in reverse mode only.

    Args:
        n_classes: How many logits.

    Returns:
        Called on trials as (batch, channel, time) and `train`, logits as (batch, label). See `Network`.

    Example:
        >>> import jax
        >>> from jaxeeg.models import Conformer
        >>> network, x = Conformer(n_classes=3), jax.numpy.zeros((5, 4, 64))
        >>> jax.eval_shape(lambda: network.init_with_output(jax.random.key(0), x, False))[0].shape
        (5, 3)
    """

    n_classes: int

    @nn.compact
    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> Float[Array, "batch label"]:
        x = checked_trials(x, SHORTEST)
        x = Transformer(name="task")(Patches(name="stem")(x, train), train)
        return Head(self.n_classes, name="head")(x, train)
