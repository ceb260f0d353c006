"""CRAM (Zhang et al. 2019), plain and as the parts that GCRAM and the baseline correction build on."""

import functools

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeeg.models.kernels.convolution import Conv
from jaxeeg.models.kernels.front_end import mix
from jaxeeg.models.kernels.recurrence import LSTM
from jaxeeg.models.layers import Dropout, FeatureMaps, Network, Normalizer, checked_trials, dense

SHORTEST = 32  # samples, for two poolings in a window

_FILTERS, _UNITS, _ATTENTION_WIDTH = 40, 64, 512
_DROPOUT = 0.5
# Lengths in ticks. A tick is the paper's five samples, or fewer in a trial of under 500.
_WINDOW, _KERNEL, _POOL, _STRIDE = 80, 9, 15, 2
_LONGEST_TICK, _TICKS_IN_A_TRIAL = 5, 100


def _max_pool(x: Float[Array, "batch time feature"], tick: int, count: int) -> Array:
    """Returns the first `count` overlapping maxima, from the maxima of ticks and of pairs of them."""
    pairs_in_a_pool = _POOL // _STRIDE
    read = x[:, : ((count - 1) * _STRIDE + _POOL) * tick]
    paired = jnp.pad(read, ((0, 0), (0, tick), (0, 0))).reshape(len(x), -1, _STRIDE, tick, x.shape[-1])
    ticks = paired.max(3)
    pairs = ticks.max(2)
    shifted = (pairs[:, first : first + count] for first in range(pairs_in_a_pool))
    return functools.reduce(jnp.maximum, shifted, ticks[:, pairs_in_a_pool:, 0])


class Windows(nn.Module):
    """Convolution, batch norm, ReLU and max-pooling of windows that lie `hop` pooling strides apart.

    The windows overlap, so the trial is filtered and pooled once, and cut afterwards. The batch norm stays
    exact, because each sample counts as often as windows hold it.
    """

    hop: int = 5

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch channel time"], train: bool
    ) -> Float[Array, "batch window feature"]:
        times = x.shape[-1]
        tick = int(np.clip(times // _TICKS_IN_A_TRIAL, 1, _LONGEST_TICK))
        window, stride = min(_WINDOW * tick, times * _WINDOW // _TICKS_IN_A_TRIAL), _STRIDE * tick
        starts = np.arange(0, times - window + 1, self.hop * stride)[:, None]
        filtered = Conv(_FILTERS, _KERNEL * tick, use_bias=False, name="conv")(x.mT)
        length = window - _KERNEL * tick + 1

        def moments() -> tuple[Array, Array]:
            uses = np.bincount((starts + np.arange(length)).ravel(), minlength=filtered.shape[1])
            shares = jnp.asarray(uses / uses.sum() / len(x), x.dtype)[:, None]
            mean = jnp.sum(filtered * shares, (0, 1))
            return mean, jnp.maximum(jnp.sum(filtered * filtered * shares, (0, 1)) - mean**2, 0)

        gain, offset = Normalizer(_FILTERS, learns_scale=False, name="norm")(moments, train)
        indices = (starts // stride + np.arange((length - _POOL * tick) // stride + 1)).ravel()
        count = int(indices[-1]) + 1
        # The gain is positive and the ReLU rises, so pooling first gives the same for less work.
        pooled = nn.relu(_max_pool(filtered, tick, count) * gain + offset)
        cutting = jnp.asarray(indices[:, None] == np.arange(count), x.dtype)
        return mix(cutting, pooled).reshape(len(x), len(starts), -1)


class RecurrentAttention(nn.Module):
    """Two LSTM layers over the windows, and their outputs' mean under attention, as maps of one step."""

    bidirectional: bool = False

    @nn.compact
    def __call__(self, x: Float[Array, "batch window feature"], train: bool) -> FeatureMaps:
        for layer in (1, 2):
            x = LSTM(_UNITS, self.bidirectional, name=f"lstm{layer}")(Dropout(_DROPOUT)(x, train))
        if not self.bidirectional:  # CRAM drops its layers' outputs, and GCRAM only their inputs
            x = Dropout(_DROPOUT)(x, train)
        scores = dense(jnp.tanh(dense(x, _ATTENTION_WIDTH, "attention")), 1, "context", use_bias=False)
        return jnp.sum(nn.softmax(scores, 1) * x, 1)[..., None]


class Head(nn.Module):
    """Dropout and one dense layer."""

    outputs: int

    @nn.compact
    def __call__(self, x: FeatureMaps, train: bool) -> Float[Array, "batch output"]:
        return dense(Dropout(_DROPOUT)(x.reshape(len(x), -1), train), self.outputs, "dense")


class CRAM(Network):
    """A convolution of sliding windows, two LSTM layers over them, and attention.

    From Zhang et al. (2019), "A convolutional recurrent attention model for subject-independent EEG signal
    analysis". Trials of 500 samples or more get its windows of 400 at steps of 50; in shorter ones, all
    lengths shrink.

    Args:
        n_classes: How many logits.

    Returns:
        Called on trials as (batch, channel, time) and `train`, logits as (batch, label). See `Network`.

    Example:
        >>> import jax
        >>> from jaxeeg.models import CRAM
        >>> network, x = CRAM(n_classes=3), jax.numpy.zeros((5, 4, 64))
        >>> jax.eval_shape(lambda: network.init_with_output(jax.random.key(0), x, False))[0].shape
        (5, 3)
    """

    n_classes: int

    @nn.compact
    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> Float[Array, "batch label"]:
        x = Windows(name="stem")(checked_trials(x, SHORTEST), train)
        return Head(self.n_classes, name="head")(RecurrentAttention(name="task")(x, train), train)
