"""The network of Jeon et al. (2023): EEGNet split in two, with critics that estimate mutual information."""

import math
from typing import ClassVar, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.models import eegnet
from jaxeeg.models.kernels.convolution import Depthwise, same
from jaxeeg.models.kernels.front_end import mix
from jaxeeg.models.layers import (
    Dropout,
    FeatureMaps,
    Network,
    average_pool,
    batch_norm,
    checked_trials,
    dense,
    elu,
    fan_in_uniform,
)

SHORTEST = eegnet.SHORTEST

_DROPOUT = 0.5
_NARROWING = 16

_Scores = Float[Array, "pairing batch"]


class Estimates(NamedTuple):
    """The logits, and the information that the relevant maps share with three other features."""

    logits: Float[Array, "batch label"]
    with_irrelevant: Float[Array, ""]
    with_global: Float[Array, ""]
    with_global_locally: Float[Array, ""]


def _pairings(x: Float[Array, "batch feature"]) -> Float[Array, "pairing batch feature"]:
    """Returns each trial's own features, and another trial's. A batch is in random order already."""
    return jnp.stack([x, jnp.roll(x, 1, 0)])


def _information(scores: _Scores) -> Float[Array, ""]:
    """The Jensen-Shannon estimate, from a critic's scores of true pairs and of false ones."""
    return 2 * math.log(2) - nn.softplus(-scores[0]).mean() - nn.softplus(scores[1]).mean()


def _with_reversed_gradient(x: Array) -> Array:
    return 2 * jax.lax.stop_gradient(x) - x


class _Summary(nn.Module):
    """A depthwise convolution, batch norm, the ELU if `activated`, pooling and dropout."""

    activated: bool

    @nn.compact
    def __call__(self, x: FeatureMaps, train: bool) -> Float[Array, "batch feature"]:
        x = batch_norm(Depthwise(16, same(16), name="depthwise")(x), train, "norm", axis=1)
        x = average_pool(elu(x) if self.activated else x, 8)
        return Dropout(_DROPOUT)(x, train).reshape(len(x), -1)


class _SplitCritic(nn.Module):
    """Scores pairs of relevant and irrelevant maps. Its inputs' gradient is reversed, as an adversary's."""

    @nn.compact
    def __call__(self, relevant: FeatureMaps, irrelevant: FeatureMaps, train: bool) -> _Scores:
        def narrowed(maps: FeatureMaps, name: str) -> Array:
            flat = _with_reversed_gradient(maps).reshape(len(maps), -1)
            x = dense(flat, flat.shape[-1] // _NARROWING, name, use_bias=False)
            return elu(Dropout(_DROPOUT)(batch_norm(x, train, f"{name}_norm"), train))

        first, second = narrowed(relevant, "relevant"), narrowed(irrelevant, "irrelevant")
        x = jnp.concatenate([jnp.stack([first, first]), _pairings(second)], -1)
        x = dense(x, x.shape[-1], "hidden", use_bias=False)
        # True and false pairs each have their own batch statistics, and share the gain and offset.
        x = elu(batch_norm(jax.nn.standardize(x, 1) if train else x, train, "norm"))
        return dense(x, 1, "score")[..., 0]


class _LinearCritic(nn.Module):
    """A dense layer on each step's features joined to the global ones, computed as a sum of two layers."""

    @nn.compact
    def __call__(self, steps: Float[Array, "batch step feature"], summary: Array, train: bool) -> _Scores:
        scores = dense(steps, 1, "steps")[..., 0] + _pairings(dense(summary, 1, "summary", use_bias=False))
        return Dropout(_DROPOUT)(scores, train).mean(-1)


class JeonNetwork(Network):
    """`size` is the length of the temporal kernels. Only the relevant half of the maps reaches the logits."""

    n_classes: int
    size: int

    max_norms: ClassVar = {"front/spatial": (1.0, (2,))}

    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> Float[Array, "batch label"]:
        return self.encode(x, train).logits

    @nn.compact
    def encode(self, x: Float[Array, "batch channel time"], train: bool) -> Estimates:
        """Returns the logits with the critics' estimates."""
        stem = eegnet.Stem(self.size, _DROPOUT, whole_features=False, name="stem")
        x = stem(checked_trials(x, SHORTEST), train)
        maps = x.shape[1]
        x = mix(self.param("splitter", fan_in_uniform(maps), (2 * maps, maps)), x)
        x = Dropout(_DROPOUT)(elu(batch_norm(x, train, "norm", axis=1)), train)
        relevant, irrelevant = jnp.split(x, 2, axis=1)
        summary = _Summary(activated=True, name="encoder")(relevant, train)
        critics_summary = _Summary(activated=False, name="critics_encoder")(relevant, train)
        return Estimates(
            dense(summary, self.n_classes, "dense"),
            _information(_SplitCritic(name="split_critic")(relevant, irrelevant, train)),
            _information(_LinearCritic(name="global_critic")(critics_summary[:, None], summary, train)),
            _information(_LinearCritic(name="local_critic")(relevant.mT, summary, train)),
        )
