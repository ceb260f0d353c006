"""An NNX network, in a plain ConfigDict."""

import jax
import jax.numpy as jnp
from flax import nnx
from ml_collections import ConfigDict

import jaxeeg


class BandPower(nnx.Module):
    """Learnt filters over channels and time, and a linear model on the logarithm of their power."""

    def __init__(self, n_channels: int, n_classes: int, width: int, rngs: nnx.Rngs) -> None:
        self.filters = nnx.Conv(n_channels, width, 25, use_bias=False, rngs=rngs)
        self.norm = nnx.BatchNorm(width, momentum=0.9, rngs=rngs)
        self.dropout = nnx.Dropout(0.25, rngs=rngs)
        self.head = nnx.Linear(width, n_classes, rngs=rngs)

    def __call__(self, trials: jax.Array, train: bool) -> jax.Array:
        power = jnp.mean(self.filters(trials.mT) ** 2, 1)
        return self.head(self.dropout(self.norm(jnp.log(power + 1e-6))))


def band_power(info: jaxeeg.Info, rngs: nnx.Rngs, width: int = 16) -> BandPower:
    """Its keyword arguments are config keys: `model.width`."""
    return BandPower(len(info.channels), len(info.classes), width, rngs)


jaxeeg.register_network("band_power", band_power)


def get_config() -> ConfigDict:
    """Keys that it lacks have their defaults."""
    config = ConfigDict()
    config.methods = ("baseline", "rest_aligned")
    config.data = {"source": "simulated_imagery", "band": (8.0, 30.0)}
    config.model = {"name": "band_power"}
    config.train = {"epochs": 20, "learning_rate": 0.01, "schedule": "cosine", "select": "last"}
    return config
