"""Long short-term memory."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.models.layers import dense, fan_in_uniform

_FORGET_BIAS = 1.0

_Units = Float[Array, "direction batch unit"]


class LSTM(nn.Module):
    """One layer, with its gates in the order input, forget, candidate, output.

    The inputs of all steps pass one product before the loop, and both directions share the loop.
    """

    units: int
    bidirectional: bool = False

    @nn.compact
    def __call__(self, x: Float[Array, "batch step feature"]) -> Float[Array, "batch step unit"]:
        directions, units = 2 if self.bidirectional else 1, self.units
        recurrent = self.param("recurrent", fan_in_uniform(units), (directions, units, 4 * units))

        def reverse_backward(sequences: list[Array]) -> list[Array]:
            return [sequences[0], *(backward[::-1] for backward in sequences[1:])]

        def step(state: tuple[_Units, _Units], drive: Array) -> tuple[tuple[_Units, _Units], _Units]:
            cell, hidden = state
            admit, keep, candidate, emit = jnp.split(drive + hidden @ recurrent, 4, -1)
            cell = nn.sigmoid(keep + _FORGET_BIAS) * cell + nn.sigmoid(admit) * jnp.tanh(candidate)
            hidden = nn.sigmoid(emit) * jnp.tanh(cell)
            return (cell, hidden), hidden

        projected = dense(x, directions * 4 * units, "inputs").swapaxes(0, 1)
        drives = jnp.stack(reverse_backward(jnp.split(projected, directions, -1)), 1)
        zeros = jnp.zeros_like(drives[0, ..., :units])
        _, outputs = jax.lax.scan(step, (zeros, zeros), drives)
        return jnp.concatenate(reverse_backward(list(outputs.swapaxes(0, 1))), -1).swapaxes(0, 1)
