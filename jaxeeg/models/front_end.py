"""Temporal filters, batch norm and spatial filters, computed in the cheaper order.

All three are linear, so the channels can be mixed down before they are filtered. The batch norm in between
stays exact, because its moments follow from the input alone. The energy of a full convolution is
Σ|W(f)|²·|X(f)|²; the outputs that "same" padding discards at either end are subtracted from it.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxeeg.models import convolution
from jaxeeg.models.layers import Normalizer, fan_in_uniform


def _overhang(edge: Float[Array, "trace time"], taps: Float[Array, "filter tap"]) -> tuple[Array, Array]:
    """Returns the sum and energy of the outputs for which a kernel has only its first taps on an edge."""
    size, rows = taps.shape[-1], edge.shape[-1]
    # Reading rows of 2n + 1 as rows of 2n shifts each by one. A gather's gradient would be a slow scatter.
    repeated = jnp.tile(jnp.pad(taps, ((0, 0), (0, size + 1))), rows)[:, : rows * 2 * size]
    toeplitz = repeated.reshape(len(taps), rows, 2 * size)[..., :size].mT
    return toeplitz.sum(1) @ edge.sum(0), jnp.sum((toeplitz @ (edge.T @ edge)) * toeplitz, (1, 2))


def _filtered_moments(
    x: Float[Array, "batch channel time"],
    spectra: Complex[Array, "channel batch frequency"],
    kernels: Float[Array, "filter tap"],
    responses: Complex[Array, "filter frequency"],
) -> tuple[Float[Array, " filter"], Float[Array, " filter"]]:
    """Returns the mean and variance that the input would have after each temporal filter."""
    before, after = convolution.same(kernels.shape[-1])
    bins = spectra.shape[-1]
    power = jnp.sum(spectra.real**2 + spectra.imag**2, (0, 1))
    twice = jnp.full(bins, 2.0).at[jnp.array([0, -1])].set(1.0)
    energy = (responses.real**2 + responses.imag**2) @ (power * twice) / (2 * bins - 2)
    total = kernels.sum(-1) * spectra[..., 0].real.sum()
    traces = x.reshape(-1, x.shape[-1])
    head = _overhang(traces[:, :after], kernels[:, ::-1][:, :after])
    tail = _overhang(traces[:, max(x.shape[-1] - before, 0) :][:, ::-1], kernels[:, :before])
    mean = (total - head[0] - tail[0]) / x.size
    return mean, jnp.maximum((energy - head[1] - tail[1]) / x.size - mean**2, 0)


def mix(
    weights: Float[Array, "new_feature feature"], x: Float[Array, "batch feature time"]
) -> Float[Array, "batch new_feature time"]:
    """Mixes features with a batched product, which needs no transposed copy of the input."""
    return jnp.broadcast_to(weights, (len(x), *weights.shape)) @ x


class FrontEnd(nn.Module):
    """`filters` temporal filters of `size` taps, batch norm, and `depth` spatial filters for each.

    Features come first in the result, which is cheaper to transpose once it is pooled.
    """

    filters: int
    size: int
    depth: int = 2

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch channel time"], train: bool
    ) -> Float[Array, "feature batch time"]:
        _, channels, times = x.shape
        kernels = self.param("temporal", fan_in_uniform(self.size), (self.filters, self.size))
        spatial = self.param("spatial", fan_in_uniform(channels), (self.filters, self.depth, channels))
        padding, length = convolution.same(self.size), convolution.fft_length(times, self.size)
        spectra = convolution.spectrum(x.swapaxes(0, 1), length)
        responses = convolution.response(kernels, padding[0], length)

        def moments() -> tuple[Array, Array]:
            with jax.default_matmul_precision("highest"):
                return _filtered_moments(x, spectra, kernels, responses)

        gain, offset = Normalizer(self.filters, name="norm")(moments, train)
        weights = (gain[:, None, None] * spatial).reshape(-1, channels)
        offsets = (offset[:, None] * spatial.sum(-1)).reshape(-1, 1, 1)
        if not train or convolution.use_native():
            return (
                convolution.depthwise(mix(weights, x), kernels.repeat(self.depth, 0), padding).swapaxes(0, 1)
                + offsets
            )
        # The moments needed the input's spectra; mixing those saves an FFT in each direction.
        parts = (weights @ part.reshape(channels, -1) for part in (spectra.real, spectra.imag))
        mixed = jax.lax.complex(*parts).reshape(len(weights), len(x), -1)
        filtered = jnp.fft.irfft(mixed * responses.repeat(self.depth, 0)[:, None], length)
        return filtered[..., :times] + offsets
