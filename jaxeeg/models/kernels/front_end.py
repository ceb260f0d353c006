"""Temporal filters, batch norm and spatial filters, computed in the cheaper order.

All three are linear, so the channels can be mixed down before they are filtered. The batch norm in between
stays exact, because its moments follow from the input alone.
"""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.errors import require
from jaxeeg.models.kernels import convolution
from jaxeeg.models.kernels.moments import lagged_moments, spectral_moments
from jaxeeg.models.layers import (
    FeatureMaps,
    Normalizer,
    average_pool,
    checked_trials,
    elu,
    fan_in_uniform,
    pooling_matrix,
)

_DEPTH = 2  # spatial filters for each temporal one


def mix(
    weights: Float[Array, "new_feature feature"], x: Float[Array, "batch feature time"]
) -> Float[Array, "batch new_feature time"]:
    """Mixes features with a batched product, which needs no transposed copy of the input."""
    return jnp.broadcast_to(weights, (len(x), *weights.shape)) @ x


class _Filters(nn.Module):
    """`filters` temporal filters of `size` taps, batch norm, and two spatial filters for each.

    Returns the traces, and apart from them each feature's offset. After an FFT the traces run on past the
    trial, to a multiple of `pool` samples. Several sizes share the filters equally.
    """

    filters: int
    size: int | tuple[int, ...]
    pool: int

    def _kernels(self) -> Float[Array, "filter tap"]:
        """Returns the temporal kernels, the shorter ones within zeros that keep their centres."""
        if not isinstance(self.size, tuple):
            return self.param("temporal", fan_in_uniform(self.size), (self.filters, self.size))
        longest, count, groups = max(self.size), self.filters // len(self.size), []
        for size in self.size:
            kernels = self.param(f"temporal{size}", fan_in_uniform(size), (count, size))
            before = convolution.same(longest)[0] - convolution.same(size)[0]
            groups.append(jnp.pad(kernels, ((0, 0), (before, longest - size - before))))
        return jnp.concatenate(groups)

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch channel time"], train: bool
    ) -> tuple[Float[Array, "feature batch longer_time"], Float[Array, " feature"]]:
        _, channels, times = x.shape
        kernels = self._kernels()
        spatial = self.param("spatial", fan_in_uniform(channels), (self.filters, _DEPTH, channels))
        padding = convolution.same(kernels.shape[-1])

        def normalised(moments: Callable[[], tuple[Array, Array]]) -> tuple[Array, Array]:
            """Returns the spatial filters times the batch norm's gain, and its offset after them."""
            gain, offset = Normalizer(self.filters, name="norm")(moments, train)
            weights = (gain[:, None, None] * spatial).reshape(-1, channels)
            return weights, (offset[:, None] * spatial.sum(-1)).ravel()

        if on_accelerator():
            weights, offsets = normalised(lambda: lagged_moments(x, kernels, padding))
            mixed = jnp.einsum("fc,bct->fbt", weights, x)
            return convolution.banded(mixed, kernels.repeat(_DEPTH, 0), padding), offsets
        length = convolution.fft_length(times, kernels.shape[-1], self.pool)
        spectra = convolution.spectrum(x.swapaxes(0, 1), length)
        responses = convolution.response(kernels, padding[0], length)
        parts = [part.reshape(channels, -1) for part in (spectra.real, spectra.imag)]

        def moments() -> tuple[Array, Array]:
            squares = (parts[0] ** 2 + parts[1] ** 2).reshape(-1, spectra.shape[-1])
            with jax.default_matmul_precision("highest"):
                power = jnp.ones(len(squares)) @ squares  # XLA's sum over rows takes five times as long
                return spectral_moments(x, power, spectra[..., 0].real.sum(), kernels, responses)

        weights, offsets = normalised(moments)
        if train:  # the moments needed the input's spectra; mixing those saves an FFT in each direction
            mixed = jax.lax.complex(*(weights @ part for part in parts)).reshape(len(weights), len(x), -1)
        else:
            mixed = convolution.spectrum(mix(weights, x).swapaxes(0, 1), length)
        return jnp.fft.irfft(mixed * responses.repeat(_DEPTH, 0)[:, None], length), offsets


def front_end(
    x: Float[Array, "batch channel time"],
    train: bool,
    filters: int,
    size: int | tuple[int, ...],
    pool: int,
    norm_name: str,
) -> Float[Array, "feature batch pooled_time"]:
    """Applies new filters, a second batch norm, the ELU and average pooling, within a compact method.

    XLA does not vectorise a cut along the last axis, so the FFT's padding is masked, and cut after pooling.
    """
    traces, offsets = _Filters(filters, size, pool, name="front")(x, train)
    times = x.shape[-1]

    def moments() -> tuple[Array, Array]:
        shares = (jnp.arange(traces.shape[-1]) < times) / (len(x) * times)
        if on_accelerator():
            mean, square = (jnp.sum(values * shares, (1, 2)) for values in (traces, traces * traces))
        else:
            mean, square = ((values @ shares).sum(1) for values in (traces, traces * traces))
        return mean + offsets, jnp.maximum(square - mean**2, 0)

    gain, offset = Normalizer(len(traces), name=norm_name)(moments, train)
    gain, offset = gain[:, None, None], (offset + gain * offsets)[:, None, None]
    if on_accelerator():
        return average_pool(elu(traces * gain + offset), pool)
    windows = traces.shape[-1] // pool
    means = pooling_matrix(len(x) * windows, pool)
    # The ELU is vectorised only if no reshape lies between it and the product that pools it.
    rows = traces[..., : windows * pool].reshape(len(traces), -1, len(means))
    pooled = elu(rows * gain + offset) @ jnp.broadcast_to(means, (len(rows), *means.shape))
    return convolution.cut(pooled.reshape(len(traces), len(x), windows), times // pool)


class FrontEnd(nn.Module):
    """The first block of EEGNet (Lawhern et al. 2018), which never makes the filtered copies of each channel.

    It has temporal filters, batch norm, two spatial filters for each, batch norm, the ELU and mean pooling.

    Args:
        filters: How many temporal filters.
        size: Their taps. Several sizes share the filters equally.
        pool: Samples in a mean; an even number.

    Returns:
        Called on trials as (batch, channel, time) and `train`, maps as (batch, 2 × filters, time // pool).

    Example:
        >>> import jax
        >>> from jaxeeg.models import FrontEnd
        >>> layer, x = FrontEnd(filters=4, size=9), jax.numpy.ones((2, 3, 20))
        >>> jax.eval_shape(lambda: layer.init_with_output(jax.random.key(0), x, False))[0].shape
        (2, 8, 5)
    """

    filters: int = 8
    size: int | tuple[int, ...] = 64
    pool: int = 4

    @nn.compact
    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> FeatureMaps:
        require(self.pool > 0 and self.pool % 2 == 0, f"pool must be an even number, not {self.pool}.")
        x = checked_trials(x, self.pool)
        return front_end(x, train, self.filters, self.size, self.pool, "norm").swapaxes(0, 1)
