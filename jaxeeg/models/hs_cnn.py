"""HS-CNN (Dai et al. 2020), after a third party's description: its authors published no code that we know."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxeeg.errors import NotApplicable
from jaxeeg.models.kernels.convolution import convolve
from jaxeeg.models.layers import Dropout, Network, checked_trials, dense, elu, fan_in_uniform
from jaxeeg.signal.filter_bank import HIGHEST_EDGE, Bands, in_bands

SHORTEST = 32  # samples, for two poolings after the longest kernel

_BANDS = ((4.0, 7.0), (8.0, 13.0), (13.0, 32.0))  # Hz
_NARROWEST_BAND = 2.0  # Hz
_PAPER_RATE = 250.0  # Hz, at which the next line counts samples
_KERNELS, _STRIDE = (45, 65, 85), 3
_FILTERS, _POOL, _HIDDEN = 10, 6, 100
_DROPOUT, _PENALTY = 0.2, 0.01


def bands_at(sfreq: float) -> Bands:
    """Returns the theta, mu and beta bands, as far as a sampling rate holds them."""
    top = HIGHEST_EDGE * sfreq
    bands = tuple((low, min(high, top)) for low, high in _BANDS if low + _NARROWEST_BAND < top)
    if not bands:
        raise NotApplicable(f"hs_cnn filters from 4 Hz up, which {sfreq:g} samples a second cannot hold")
    return bands


class _Branches(nn.Module):
    """A band's branches. Each one's two layers fold into one kernel, and all kernels share a convolution."""

    sizes: tuple[int, ...]
    stride: int

    @nn.compact
    def __call__(self, x: Float[Array, "batch time channel"]) -> Float[Array, "batch feature"]:
        (batch, times, channels), stride = x.shape, self.stride
        taps = -(-max(self.sizes) // stride)
        kernels = []
        for branch, size in enumerate(self.sizes):
            temporal = self.param(f"temporal{branch}", fan_in_uniform(size), (size, _FILTERS))
            shape = (_FILTERS, channels, _FILTERS)
            spatial = self.param(f"spatial{branch}", fan_in_uniform(_FILTERS * channels), shape)
            kernels.append(jnp.tensordot(jnp.pad(temporal, ((0, taps * stride - size), (0, 0))), spatial, 1))
        pools = [((times - size) // stride + 1) // _POOL for size in self.sizes]
        # With the stride folded into the channels, the convolution takes the fast path of long kernels.
        read = (max(pools) * _POOL + taps - 1) * stride
        x = jnp.pad(x[:, :read], ((0, 0), (0, max(read - times, 0)), (0, 0)))
        kernel = jnp.concatenate(kernels, -1).reshape(taps, stride * channels, -1)
        filtered = convolve(x.reshape(batch, -1, stride * channels), kernel)
        # ELU rises, so pooling first gives the same for less work.
        pooled = elu(filtered.reshape(batch, max(pools), _POOL, -1).max(2))
        branches = zip(jnp.split(pooled, len(pools), -1), pools, strict=True)
        return jnp.concatenate([maps[:, :count].reshape(batch, -1) for maps, count in branches], -1)


class HSCNN(Network):
    """Three frequency bands, each through convolutions of three lengths, and two dense layers.

    From Dai et al. (2020), "HS-CNN: a CNN with hybrid convolution scale for EEG motor imagery
    classification", as a third party describes it. The kernels last 0.18, 0.26 and 0.34 s, and shrink where
    the longest would exceed half of a trial.

    Args:
        n_classes: How many logits.
        sfreq: The sampling rate in Hz. The network filters the bands itself.

    Returns:
        Called on trials as (batch, channel, time) and `train`, logits as (batch, label). See `Network`.

    Example:
        >>> import jax
        >>> from jaxeeg.models import HSCNN
        >>> network, x = HSCNN(n_classes=3, sfreq=128), jax.numpy.zeros((5, 4, 64))
        >>> jax.eval_shape(lambda: network.init_with_output(jax.random.key(0), x, False))[0].shape
        (5, 3)
    """

    n_classes: int
    sfreq: float

    @nn.compact
    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> Float[Array, "batch label"]:
        x = checked_trials(x, SHORTEST)
        times = x.shape[-1]
        scale = min(self.sfreq / _PAPER_RATE, times / 2 / max(_KERNELS))
        sizes, stride = tuple(round(size * scale) for size in _KERNELS), max(round(_STRIDE * scale), 1)
        features = [
            _Branches(sizes, stride, name=f"band{band}")(in_bands(x, self.sfreq, (edges,))[..., 0, :].mT)
            for band, edges in enumerate(bands_at(self.sfreq))
        ]
        x = Dropout(_DROPOUT)(jnp.concatenate(features, -1), train)
        return dense(elu(dense(x, _HIDDEN, "hidden")), self.n_classes, "dense")

    @nn.nowrap
    def penalty(self, params: PyTree) -> Float[Array, ""] | float:
        """Returns the L2 penalty on the hidden layer."""
        return _PENALTY * jnp.sum(params["hidden"]["kernel"] ** 2)
