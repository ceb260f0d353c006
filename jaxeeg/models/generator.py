"""The generator of CSSSTN (Yang et al., section 4.2 and Fig. 4), from scalograms to scalograms.

The paper gives every block attention and dropout. As in the authors' code, two have attention, none dropout.
"""

import flax.linen as nn
import jax.numpy as jnp

from jaxeeg.models.kernels.attention import attend
from jaxeeg.models.kernels.convolution import Conv
from jaxeeg.models.layers import batch_norm, dense
from jaxeeg.models.scalogram_cnn import Maps


class _Attention(nn.Module):
    """Self-attention over positions: x + γ · softmax(Q Kᵀ) V, where γ starts at 0."""

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        flat, width = x.reshape(len(x), -1, x.shape[-1]), x.shape[-1]
        queries, keys = (dense(flat, max(width // 8, 1), name) for name in ("queries", "keys"))
        attended = attend(queries.mT, keys.mT, dense(flat, width, "values").mT).mT
        return x + self.param("gain", nn.initializers.zeros, ()) * attended.reshape(x.shape)


class Generator(nn.Module):
    """Three encoder and three decoder blocks, with outputs within ±1. Sides must be multiples of four."""

    width: int

    @nn.compact
    def __call__(self, x: Maps, train: bool) -> Maps:
        def convolved(x: Maps, name: str, features: int, size: int, stride: int = 1) -> Maps:
            padded = jnp.pad(x, ((0, 0), (size // 2,) * 2, (size // 2,) * 2, (0, 0)), "reflect")
            x = Conv(features, size, stride=stride, use_bias=False, name=name)(padded)
            return batch_norm(x, train, f"{name}_norm")

        channels = x.shape[-1]
        x = nn.relu(convolved(x, "first", self.width, 9))
        for level in (1, 2):
            x = nn.relu(convolved(x, f"down{level}", level * self.width, 3, stride=2))
        for level in (2, 1):
            x = nn.relu(convolved(x.repeat(2, 1).repeat(2, 2), f"up{level}", self.width, 3))
            x = _Attention(name=f"attention{level}")(x)
        return jnp.tanh(convolved(x, "last", channels, 9))
