"""ATCNet (Altaheri et al. 2023): convolutions, then attention and a causal network on sliding windows."""

from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from flax import traverse_util
from jaxtyping import Array, Float, PyTree

from jaxeeg.models.kernels.attention import SelfAttention
from jaxeeg.models.kernels.convolution import Conv, same
from jaxeeg.models.kernels.front_end import front_end
from jaxeeg.models.layers import Dropout, Network, average_pool, batch_norm, checked_trials, dense, elu

SHORTEST = 20  # samples, for five steps after the first pooling

_WIDTH = 32
_DROPOUT = 0.3
_LONG_TRIAL = 500  # samples
_PENALTIES = {"temporal": 0.009, "spatial": 0.009, "conv/kernel": 0.009, "dense/kernel": 0.5}


class _Window(nn.Module):
    n_classes: int

    @nn.compact
    def __call__(self, x: Float[Array, "batch time feature"], train: bool) -> Float[Array, "batch label"]:
        attended = SelfAttention(2, 8, 8, 0.5, name="attention")(nn.LayerNorm(name="norm")(x), train)
        x = x + Dropout(_DROPOUT)(attended, train)
        for dilation in (1, 2):
            y = x
            for layer in (f"{dilation}a", f"{dilation}b"):
                y = Conv(_WIDTH, 4, (3 * dilation, 0), 1, dilation, False, 6**0.5, name=f"{layer}_conv")(y)
                y = Dropout(_DROPOUT)(elu(batch_norm(y, train, f"{layer}_norm")), train)
            x = elu(x + y)
        return dense(x[:, -1], self.n_classes, "dense")


class ATCNet(Network):
    """Convolutions, then attention and a causal network on sliding windows.

    From Altaheri et al. (2023), "Physics-informed attention temporal convolutional network for EEG-based
    motor imagery classification". Trials of 500 samples or more get its pooling and five windows; shorter
    ones get the colour paper's, and three.

    Args:
        n_classes: How many logits.

    Returns:
        Called on trials as (batch, channel, time) and `train`, logits as (batch, label). See `Network`.

    Example:
        >>> import jax
        >>> from jaxeeg.models import ATCNet
        >>> network, x = ATCNet(n_classes=3), jax.numpy.zeros((5, 4, 64))
        >>> jax.eval_shape(lambda: network.init_with_output(jax.random.key(0), x, False))[0].shape
        (5, 3)
    """

    n_classes: int

    max_norms: ClassVar = {"temporal": (0.6, (1,)), "spatial": (0.6, (0, 2)), "conv/kernel": (0.6, (-3, -2))}

    @nn.compact
    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> Float[Array, "batch label"]:
        x = checked_trials(x, SHORTEST)
        pool, windows = (8, 5) if x.shape[-1] >= _LONG_TRIAL else (4, 3)
        x = front_end(x, train, filters=_WIDTH // 2, size=min(64, x.shape[-1]), pool=pool, norm_name="norm1")
        x = Dropout(_DROPOUT)(x, train).transpose(1, 2, 0)
        x = elu(batch_norm(Conv(_WIDTH, 16, same(16), use_bias=False, name="conv")(x), train, "norm2"))
        x = Dropout(_DROPOUT)(average_pool(x, min(7, x.shape[1] // 5), axis=1), train)
        length = x.shape[1] - windows + 1
        each = nn.vmap(
            _Window, {"params": 0, "batch_stats": 0}, {"params": True, "dropout": True}, in_axes=(0, None)
        )
        slid = jnp.stack([x[:, first : first + length] for first in range(windows)])
        return each(self.n_classes, name="windows")(slid, train).mean(0)

    @nn.nowrap
    def penalty(self, params: PyTree) -> Float[Array, ""] | float:
        """Returns the L2 penalty on convolutions and on the last layers."""
        return sum(
            weight * jnp.sum(value**2)
            for path, value in traverse_util.flatten_dict(params, sep="/").items()
            for ending, weight in _PENALTIES.items()
            if path.endswith(ending)
        )
