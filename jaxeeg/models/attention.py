"""Self-attention."""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.models.layers import Dropout, dense


def attend(
    queries: Float[Array, "*batch size token"],
    keys: Float[Array, "*batch size token"],
    values: Float[Array, "*batch feature token"],
    dropout: Callable[[Array], Array] | None = None,
) -> Float[Array, "*batch feature token"]:
    """Returns the values mixed by the softmax of the scores. It normalises outputs, which are fewer."""
    scores = keys.mT @ queries
    weights = jnp.exp(scores - jax.lax.stop_gradient(scores.max(-2, keepdims=True)))
    if dropout:
        return values @ dropout(weights) / weights.sum(-2, keepdims=True)
    mixed = jnp.concatenate([values, jnp.ones_like(values[..., :1, :])], -2) @ weights
    return mixed[..., :-1, :] / mixed[..., -1:, :]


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
        mixed = attend(queries * self.scale**-0.5, keys, values, lambda w: Dropout(self.dropout)(w, train))
        return dense(mixed.reshape(batch, -1, tokens).mT, features, "output")
