"""DeepConvNet (Schirrmeister et al. 2017), with the max-norm limits of the ARL version."""

from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.models.kernels.convolution import Conv, FoldedConv, cut
from jaxeeg.models.layers import Dropout, Network, checked_trials, dense, elu, gain_and_offset

SHORTEST = 31  # samples, for kernels of two taps

_WIDTHS = (25, 50, 100, 200)
_LONGEST_KERNEL = 8


def kernel_size(n_times: int) -> int:
    """Returns the paper's 8 taps, or fewer where four blocks would leave nothing of a trial."""
    return min(_LONGEST_KERNEL, (n_times - 1) // (2 ** len(_WIDTHS) - 1))


class DeepConvNet(Network):
    """Four blocks of convolution, batch norm, ELU, max-pooling and dropout.

    From Schirrmeister et al. (2017), "Deep learning with convolutional neural networks for EEG decoding and
    visualization".

    Args:
        n_classes: How many logits.
        size: Taps in each kernel. Trials need 15 · size + 1 samples.

    Returns:
        Called on trials as (batch, channel, time) and `train`, logits as (batch, label). See `Network`.

    Example:
        >>> import jax
        >>> from jaxeeg.models import DeepConvNet
        >>> network, x = DeepConvNet(n_classes=3), jax.numpy.zeros((5, 4, 128))
        >>> jax.eval_shape(lambda: network.init_with_output(jax.random.key(0), x, False))[0].shape
        (5, 3)
    """

    n_classes: int
    size: int = _LONGEST_KERNEL

    max_norms: ClassVar = {
        "temporal": (2.0, (0,)),
        "spatial": (2.0, (0, 1)),
        **{f"conv{block}/kernel": (2.0, (0, 1)) for block in (1, 2, 3)},
        "dense/kernel": (0.5, (0,)),
    }

    @nn.compact
    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> Float[Array, "batch label"]:
        x = checked_trials(x, (2 ** len(_WIDTHS) - 1) * self.size + 1).mT
        for block, width in enumerate(_WIDTHS):
            if block:
                x = Conv(width, self.size, use_bias=False, name=f"conv{block}")(x)
            else:
                x = FoldedConv(width, self.size, name="front")(x)
            gain, offset = gain_and_offset(x, train, f"norm{block}")
            pairs = cut(x.reshape(len(x), -1), x.shape[1] // 2 * 2 * width).reshape(len(x), -1, 2, width)
            # Pooling first gives the same for half the work. It also keeps rounding out of `max`, whose
            # gradient is 0/0 if XLA computes its input again and rounds it otherwise.
            sign = jnp.where(gain < 0, -1, 1)
            x = Dropout(0.5)(elu((pairs * sign).max(2) * (sign * gain) + offset), train)
        return dense(x.reshape(len(x), -1), self.n_classes, "dense")
