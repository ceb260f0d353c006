"""The checks of the networks: the gradient of a training step, with dropout and batch statistics."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxeeg._internal.user_code import blamed
from jaxeeg.engine.compiler import Effort
from jaxeeg.info import Info
from jaxeeg.models import catalogue
from jaxeeg.models.scalogram_cnn import ScalogramCNN
from jaxeeg.selfcheck.running import Check
from jaxeeg.training.losses import cross_entropy

_INFO = Info(128.0, ("F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"), ("left", "right"), 400)
_BATCH = 8
_OF_ONE_METHOD = {"min2net": catalogue.min2net_network, "jeon": catalogue.jeon_network}
# Networks multiply as the device does by default: in 8 bits of mantissa on a TPU, and 11 on a GPU.
_TOLERANCES = {"cpu": 0.01, "gpu": 0.1, "tpu": 0.25}


def _random_variables(network: Any, x: np.ndarray) -> PyTree:
    """Draws weights in NumPy, which saves compiling each network's initialisers."""
    rng = np.random.default_rng(0)

    def drawn(path: tuple, leaf: jax.ShapeDtypeStruct) -> np.ndarray:
        if any(name in str(path[-1]) for name in ("scale", "var")):
            return np.ones(leaf.shape, leaf.dtype)
        spread = math.prod(leaf.shape[:-1]) ** -0.5 if leaf.ndim > 1 else 0.1
        return rng.normal(0, spread, leaf.shape).astype(leaf.dtype)

    return jax.tree.map_with_path(drawn, jax.eval_shape(lambda: network.init(jax.random.key(0), x, False)))


def _step(name: str, network: Any, shape: tuple[int, ...], platform: str) -> Check:
    x = np.random.default_rng(0).standard_normal((_BATCH, *shape), np.float32)

    def gradient(variables: PyTree, x: Array) -> Array:
        def loss(params: PyTree) -> Array:
            keys = {"dropout": jax.random.key(1)}
            logits, _ = network.apply(
                variables | {"params": params}, x, True, rngs=keys, mutable=["batch_stats"]
            )
            return cross_entropy(logits, jnp.arange(_BATCH) % 2).mean()

        return jnp.concatenate(
            [leaf.ravel() for leaf in jax.tree.leaves(jax.grad(loss)(variables["params"]))]
        )

    tolerance = _TOLERANCES.get(platform, _TOLERANCES["tpu"])
    return Check(
        name, gradient, (_random_variables(network, x), x), tolerance=tolerance, effort=Effort.TRAINING
    )


def network_names() -> list[str]:
    """Returns the networks that are registered, and those that belong to one method."""
    return list(dict.fromkeys([*catalogue.NETWORKS, *_OF_ONE_METHOD, "scalogram_cnn"]))


def network_check(name: str, platform: str) -> Check:
    """Returns a network's check. A user's that cannot take these trials is refused by name."""
    shape = (len(_INFO.channels), _INFO.n_times)
    if name in catalogue.NETWORKS:
        network = catalogue.plain_network(_INFO, catalogue.ModelSettings(name))
        with blamed(f"The network {name}", f"the self-check's trials of {shape[0]} × {shape[1]}"):
            check = _step(name, network, shape, platform)
            jax.eval_shape(check.function, *check.inputs)
        return check
    if name in _OF_ONE_METHOD:
        return _step(name, _OF_ONE_METHOD[name](_INFO), shape, platform)
    return _step(name, ScalogramCNN(2, 16), (32, 32, 8), platform)
