"""Temporal filters, batch norm and spatial filters, computed in the cheaper order.

All three are linear, so the channels can be mixed down before they are filtered. The batch norm in between
stays exact, because its moments follow from the input alone. The energy of a full convolution is
Σ|W(f)|²·|X(f)|²; the outputs that "same" padding discards at either end are subtracted from it.
An accelerator is slow to compile an FFT, and takes the moments from the products of lagged windows.
"""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.models.kernels import convolution
from jaxeeg.models.layers import Normalizer, average_pool, elu, fan_in_uniform, pooling_matrix

_DEPTH = 2  # spatial filters for each temporal one


def _overhang(edge: Float[Array, "trace time"], taps: Float[Array, "filter tap"]) -> tuple[Array, Array]:
    """Returns the sum and energy of the outputs for which a kernel has only its first taps on an edge."""
    size, rows = taps.shape[-1], edge.shape[-1]
    # Reading rows of 2n + 1 as rows of 2n shifts each by one. A gather's gradient would be a slow scatter.
    repeated = jnp.tile(jnp.pad(taps, ((0, 0), (0, size + 1))), rows)[:, : rows * 2 * size]
    toeplitz = repeated.reshape(len(taps), rows, 2 * size)[..., :size].mT
    return toeplitz.sum(1) @ edge.sum(0), jnp.sum((toeplitz @ (edge.T @ edge)) * toeplitz, (1, 2))


def _filtered_moments(
    x: Float[Array, "batch channel time"],
    power: Float[Array, " frequency"],
    total: Float[Array, ""],
    kernels: Float[Array, "filter tap"],
    responses: Complex[Array, "filter frequency"],
) -> tuple[Float[Array, " filter"], Float[Array, " filter"]]:
    """Returns the mean and variance that the input would have after each temporal filter.

    `power` and `total` are summed over all of its traces.
    """
    before, after = convolution.same(kernels.shape[-1])
    bins = len(power)
    twice = jnp.full(bins, 2.0).at[jnp.array([0, -1])].set(1.0)
    energy = (responses.real**2 + responses.imag**2) @ (power * twice) / (2 * bins - 2)
    traces = x.reshape(-1, x.shape[-1])
    head_sum, head_energy = _overhang(traces[:, :after], kernels[:, ::-1][:, :after])
    tail_sum, tail_energy = _overhang(traces[:, max(x.shape[-1] - before, 0) :][:, ::-1], kernels[:, :before])
    mean = (kernels.sum(-1) * total - head_sum - tail_sum) / x.size
    return mean, jnp.maximum((energy - head_energy - tail_energy) / x.size - mean**2, 0)


def _lagged_moments(
    x: Float[Array, "batch channel time"], kernels: Float[Array, "filter tap"]
) -> tuple[Float[Array, " filter"], Float[Array, " filter"]]:
    """Returns what `_filtered_moments` does, from sums along the diagonals of the samples' products."""
    size, padding = kernels.shape[-1], convolution.same(kernels.shape[-1])
    sums = _diagonal_sum(jnp.pad(x.sum((0, 1)), padding), size)
    products = _diagonal_sum(jnp.pad(jnp.einsum("bct,bcs->ts", x, x), padding), size)
    mean = jnp.sum(kernels * sums, -1) / x.size
    energy = jnp.sum(kernels[:, :, None] * products * kernels[:, None], (1, 2))
    return mean, jnp.maximum(energy / x.size - mean**2, 0)


def _diagonal_sum(values: Array, size: int) -> Array:
    """Adds all windows of `size` along a vector, or along a matrix's diagonal, by folding it in half."""

    def window(values: Array, first: int, length: int) -> Array:
        return values[(slice(first, first + length),) * values.ndim]

    count, total = len(values) - size + 1, jnp.zeros((size,) * values.ndim)
    while count:
        if count % 2:
            total += window(values, count - 1, size)
        count //= 2
        values = window(values, 0, count + size - 1) + window(values, count, count + size - 1)
    return total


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
            weights, offsets = normalised(lambda: _lagged_moments(x, kernels))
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
                return _filtered_moments(x, power, spectra[..., 0].real.sum(), kernels, responses)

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
