"""Self-attention."""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.models.layers import Dropout, dense

_NARROW = 4  # features in a head, up to which sums of outer products beat matrix products

_Heads = Float[Array, "*batch size token"]
_Pairs = Float[Array, "*batch token token"]


def _inner_products(keys: _Heads, queries: _Heads) -> _Pairs:
    terms = [keys[..., i, :, None] * queries[..., i, None, :] for i in range(keys.shape[-2])]
    return sum(terms[1:], terms[0])


def _narrow_forward(queries: _Heads, keys: _Heads, values: _Heads, kept: _Pairs) -> tuple[_Heads, tuple]:
    scores = _inner_products(keys, queries)
    weights = jnp.exp(scores - scores.max(-2, keepdims=True))
    totals, dropped = weights.sum(-2, keepdims=True), weights * kept
    mixed = values @ dropped / totals
    return mixed, (queries, keys, values, weights, dropped, totals, mixed)


def _narrow_backward(saved: tuple, slope: _Heads) -> tuple[_Heads, _Heads, _Heads, None]:
    queries, keys, values, weights, dropped, totals, mixed = saved
    slope /= totals
    # Written as a reduction, this short sum makes attention a tenth slower.
    shared = sum(jnp.split(slope * mixed, mixed.shape[-2], -2))
    by_score = dropped * _inner_products(values, slope) - weights * shared
    return keys @ by_score, queries @ by_score.mT, slope @ dropped.mT, None


@jax.custom_vjp
def _attend_narrowly(queries: _Heads, keys: _Heads, values: _Heads, kept: _Pairs) -> _Heads:
    """Attends with dropout's factors `kept`. Its own gradient passes over the pairs of tokens less often."""
    return _narrow_forward(queries, keys, values, kept)[0]


_attend_narrowly.defvjp(_narrow_forward, _narrow_backward)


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
        queries, dropout = queries * self.scale**-0.5, Dropout(self.dropout)
        if train and self.head_size <= _NARROW:
            kept = dropout(jnp.ones((batch, self.heads, tokens, tokens), x.dtype), train)
            mixed = _attend_narrowly(queries, keys, values, kept)
        else:
            mixed = attend(queries, keys, values, lambda weights: dropout(weights, train))
        return dense(mixed.reshape(batch, -1, tokens).mT, features, "output")
