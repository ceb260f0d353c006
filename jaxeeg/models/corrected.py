"""A network whose features are corrected by those of the same person's rest, after BCM (Kwak et al. 2023)."""

from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeeg.models.layers import FeatureMaps, Network, dense, elu

_HIDDEN = 64


class _Correction(nn.Module):
    @nn.compact
    def __call__(self, maps: FeatureMaps, resting: FeatureMaps) -> FeatureMaps:
        both = jnp.concatenate([maps, jnp.broadcast_to(resting, maps.shape)], 1).reshape(len(maps), -1)
        return maps - dense(elu(dense(both, _HIDDEN, "hidden")), maps[0].size, "output").reshape(maps.shape)


class Corrected(Network):
    """h' = h(x) − MLP([h(x), mean h(rest)]) goes to the head."""

    stem: nn.Module
    task: nn.Module
    head: nn.Module

    max_norms: ClassVar = {"front/spatial": (1.0, (2,))}

    def setup(self) -> None:
        self.correction = _Correction()

    def __call__(self, x: Float[Array, "batch channel time"], train: bool) -> Float[Array, "batch label"]:
        maps = self.features(x, train)
        return self.decide(maps, jnp.zeros_like(maps), train)[0]

    def features(self, x: Float[Array, "batch channel time"], train: bool) -> FeatureMaps:
        """Returns h."""
        return self.task(self.stem(x, train), train)

    def decide(
        self, maps: FeatureMaps, resting: FeatureMaps, train: bool
    ) -> tuple[Float[Array, "batch label"], FeatureMaps]:
        """Returns the logits, and h'."""
        corrected = self.correction(maps, resting)
        return self.head(corrected, train), corrected
