"""The mean and variance that signals would have after temporal filters, without filtering them.

The energy of a full convolution is Σ|W(f)|²·|X(f)|²; the outputs that "same" padding discards at either end
are subtracted from it. Where no spectrum is at hand, it follows from the products of lagged windows.
"""

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxeeg.models.kernels import convolution


def _overhang(edge: Float[Array, "trace time"], taps: Float[Array, "filter tap"]) -> tuple[Array, Array]:
    """Returns the sum and energy of the outputs for which a kernel has only its first taps on an edge."""
    size, rows = taps.shape[-1], edge.shape[-1]
    # Reading rows of 2n + 1 as rows of 2n shifts each by one. A gather's gradient would be a slow scatter.
    repeated = jnp.tile(jnp.pad(taps, ((0, 0), (0, size + 1))), rows)[:, : rows * 2 * size]
    toeplitz = repeated.reshape(len(taps), rows, 2 * size)[..., :size].mT
    return toeplitz.sum(1) @ edge.sum(0), jnp.sum((toeplitz @ (edge.T @ edge)) * toeplitz, (1, 2))


def spectral_moments(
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


def lagged_moments(
    x: Float[Array, "batch channel time"], kernels: Float[Array, "filter tap"], padding: convolution.Padding
) -> tuple[Float[Array, " filter"], Float[Array, " filter"]]:
    """Returns the same under any padding, from sums along the diagonals of the samples' products."""
    size = kernels.shape[-1]
    count = x[..., 0].size * (x.shape[-1] + sum(padding) - size + 1)
    sums = _diagonal_sum(jnp.pad(x.sum((0, 1)), padding), size)
    products = _diagonal_sum(jnp.pad(jnp.einsum("bct,bcs->ts", x, x), padding), size)
    mean = jnp.sum(kernels * sums, -1) / count
    energy = jnp.sum(kernels[:, :, None] * products * kernels[:, None], (1, 2))
    return mean, jnp.maximum(energy / count - mean**2, 0)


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
