"""Multi-head self-attention."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.models.layers import Dropout, dense


class SelfAttention(nn.Module):
    """Scores are divided by √`scale`, and their softmax meets dropout."""

    heads: int
    head_size: int
    scale: int
    dropout: float

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch token feature"], train: bool
    ) -> Float[Array, "batch token feature"]:
        batch, tokens, features = x.shape
        projected = dense(x, 3 * self.heads * self.head_size, "inputs")
        queries, keys, values = projected.reshape(batch, tokens, 3, self.heads, -1).transpose(2, 0, 3, 4, 1)
        scores = keys.mT @ (queries * self.scale**-0.5)
        weights = jnp.exp(scores - jax.lax.stop_gradient(scores.max(-2, keepdims=True)))
        # Normalising the outputs is cheaper than normalising the weights.
        mixed = values @ Dropout(self.dropout)(weights, train) / weights.sum(-2, keepdims=True)
        return dense(mixed.reshape(batch, -1, tokens).mT, features, "output")
