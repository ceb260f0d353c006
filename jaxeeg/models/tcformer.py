"""TCFormer (Altaheri et al. 2025): convolutions of three lengths, a transformer and a causal network."""

from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxeeg.models.kernels.attention import attend
from jaxeeg.models.kernels.convolution import Padding, convolve, same
from jaxeeg.models.kernels.front_end import front_end
from jaxeeg.models.layers import (
    Dropout,
    Network,
    average_pool,
    batch_norm,
    checked_trials,
    dense,
    elu,
    fan_in_uniform,
)

SHORTEST = 32  # samples, for the fewest tokens

_KERNELS, _FILTERS = (20, 32, 64), 32
_GROUPS, _GROUP_WIDTH = len(_KERNELS), 16
_WIDTH = _GROUPS * _GROUP_WIDTH
_FEWEST_TOKENS = 4
_QUERY_HEADS, _SHARED_HEADS, _HEAD_SIZE = 4, 2, 12
_ROTARY_BASE = 10_000
_DROPOUT, _CAUSAL_DROPOUT, _DEEPEST_SKIPPING = 0.4, 0.3, 0.25
_WEIGHT_DECAY = 1e-3

_Tokens = Float[Array, "batch token feature"]


class _Grouped(nn.Module):
    """A convolution that gives `features` for each group. Groups this narrow are fastest as one kernel."""

    groups: int
    features: int
    size: int = 1
    padding: Padding = (0, 0)
    dilation: int = 1
    use_bias: bool = False

    @nn.compact
    def __call__(self, x: _Tokens) -> _Tokens:
        inputs, outputs = x.shape[-1] // self.groups, self.groups * self.features
        kernel = self.param("kernel", fan_in_uniform(self.size * inputs), (self.size, inputs, outputs))
        within = np.kron(np.eye(self.groups, dtype=bool), np.ones((inputs, self.features), bool))
        y = convolve(x, jnp.tile(kernel, (1, self.groups, 1)) * within, self.padding, 1, self.dilation)
        return y + self.param("bias", nn.initializers.zeros, (outputs,)) if self.use_bias else y


class _Embedding(nn.Module):
    """Filters trials into tokens, with a gated group of features for each length of kernel."""

    @nn.compact
    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> _Tokens:
        x = front_end(x, train, filters=_GROUPS * _FILTERS, size=_KERNELS, pool=8, norm_name="norm1")
        x = Dropout(_DROPOUT)(x, train).transpose(1, 2, 0)
        x = batch_norm(_Grouped(_GROUPS, _GROUP_WIDTH, name="reduce")(x), train, "norm2")
        x = elu(batch_norm(_Grouped(_GROUPS, _GROUP_WIDTH, 16, same(16), name="conv")(x), train, "norm3"))
        squeezed = nn.relu(_Grouped(_GROUPS, _GROUP_WIDTH // 4, name="squeeze")(x.mean(1, keepdims=True)))
        gates = nn.sigmoid(_Grouped(_GROUPS, 1, name="gate")(squeezed))
        pooled = average_pool(x, min(7, x.shape[1] // _FEWEST_TOKENS), axis=1)
        return Dropout(_DROPOUT)(pooled * (1 + gates.repeat(_GROUP_WIDTH, -1)), train)


def _with_positions(x: Float[Array, "*batch size token"]) -> Float[Array, "*batch size token"]:
    """The authors' rotary embedding. It pairs neighbours but lays out angles in halves, so is no rotation."""
    rates = _ROTARY_BASE ** -(np.arange(0, _HEAD_SIZE, 2) / _HEAD_SIZE)
    angles = np.outer(np.tile(rates, 2), np.arange(x.shape[-1])).astype(np.float32)
    quarter_turn = np.kron(np.eye(_HEAD_SIZE // 2), [[0, -1], [1, 0]]).astype(np.float32)
    return x * np.cos(angles) + (quarter_turn @ x) * np.sin(angles)


class _Attention(nn.Module):
    """Pairs of query heads share their keys and values."""

    @nn.compact
    def __call__(self, x: _Tokens, train: bool) -> _Tokens:
        def heads(name: str, count: int) -> Float[Array, "batch head size token"]:
            projected = dense(x, count * _HEAD_SIZE, name, use_bias=False)
            by_head = projected.mT.reshape(len(x), count, _HEAD_SIZE, -1)
            return by_head.repeat(_QUERY_HEADS // count, 1)

        queries = _with_positions(heads("queries", _QUERY_HEADS)) * _HEAD_SIZE**-0.5
        keys, dropout = _with_positions(heads("keys", _SHARED_HEADS)), Dropout(_DROPOUT)
        mixed = attend(queries, keys, heads("values", _SHARED_HEADS), lambda weights: dropout(weights, train))
        return dense(mixed.reshape(len(x), _WIDTH, -1).mT, _WIDTH, "output", use_bias=False)


class _Block(nn.Module):
    """A transformer block. In training, a trial skips each half with the probability `skipping`."""

    skipping: float

    @nn.compact
    def __call__(self, x: _Tokens, train: bool) -> _Tokens:
        def skipped(y: _Tokens) -> _Tokens:
            return Dropout(self.skipping, whole_features=True)(y.reshape(len(y), -1), train).reshape(y.shape)

        x += skipped(_Attention(name="attention")(nn.LayerNorm(1e-5, name="norm1")(x), train))
        hidden = nn.gelu(dense(nn.LayerNorm(1e-5, name="norm2")(x), 2 * _WIDTH, "expand"), approximate=False)
        return x + skipped(Dropout(_DROPOUT)(dense(hidden, _WIDTH, "reduce"), train))


class _CausalHead(nn.Module):
    """Two residual causal blocks. Each group's last step gives logits, and they are averaged."""

    n_classes: int

    @nn.compact
    def __call__(self, x: _Tokens, train: bool) -> Float[Array, "batch label"]:
        groups = x.shape[-1] // _GROUP_WIDTH
        for dilation in (1, 2):
            y = x
            for layer in (f"{dilation}a", f"{dilation}b"):
                padding = (3 * dilation, 0)
                y = _Grouped(groups, _GROUP_WIDTH, 4, padding, dilation, True, name=f"{layer}_conv")(y)
                y = Dropout(_CAUSAL_DROPOUT)(elu(batch_norm(y, train, f"{layer}_norm")), train)
            x = elu(x + y)
        logits = _Grouped(groups, self.n_classes, use_bias=True, name="logits")(x[:, -1:])
        return logits.reshape(len(x), groups, -1).mean(1)


class TCFormer(Network):
    """Convolutions of three lengths, a transformer with shared keys, and a causal network in groups.

    From Altaheri et al. (2025), "Temporal convolutional transformer for EEG based motor imagery decoding".
    In trials of under 224 samples the second pooling shrinks, so that four tokens remain.

    Args:
        n_classes: How many logits.
        depth: How many transformer blocks. The paper has 2 and 5.

    Returns:
        Called on trials as (batch, channel, time) and `train`, logits as (batch, label). See `Network`.

    Example:
        >>> import jax
        >>> from jaxeeg.models import TCFormer
        >>> network, x = TCFormer(n_classes=3), jax.numpy.zeros((5, 4, 64))
        >>> jax.eval_shape(lambda: network.init_with_output(jax.random.key(0), x, False))[0].shape
        (5, 3)
    """

    n_classes: int
    depth: int = 2

    max_norms: ClassVar = {"logits/kernel": (0.25, (0, 1))}

    @nn.compact
    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> Float[Array, "batch label"]:
        embedded = _Embedding(name="embedding")(checked_trials(x, SHORTEST), train)
        x = nn.silu(batch_norm(dense(embedded, _WIDTH, "mix", use_bias=False), train, "mix_norm"))
        for block, share in enumerate(np.linspace(0, 1, self.depth).tolist()):
            x = _Block(_DEEPEST_SKIPPING * share**2, name=f"block{block}")(x, train)
        x = nn.silu(batch_norm(dense(x, _GROUP_WIDTH, "reduce", use_bias=False), train, "reduce_norm"))
        return _CausalHead(self.n_classes, name="head")(jnp.concatenate([embedded, x], -1), train)

    @nn.nowrap
    def penalty(self, params: PyTree) -> Float[Array, ""] | float:
        """Returns the L2 penalty whose gradient is the authors' weight decay."""
        return _WEIGHT_DECAY / 2 * sum(jnp.sum(value**2) for value in jax.tree.leaves(params))
