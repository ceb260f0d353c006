"""T-TIME's steps against its definition, written out trial by trial."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from recordings import CHANNELS, SFREQ
from scipy import linalg, special

from jaxeeg import load_config
from jaxeeg.info import Info
from jaxeeg.methods.interface import Arrival
from jaxeeg.methods.parts.scaling import unscaled
from jaxeeg.methods.registry import build_method
from jaxeeg.models.catalogue import ModelSettings, plain_network
from jaxeeg.settings import plain

KEY = jax.random.key(0)
RATE = 0.01


def literal(network, variables, trials, balanced):
    """Returns each trial's probabilities, and how many trials were sure of each class."""
    weights, unravel = ravel_pytree(variables["params"])

    def loss(weights, statistics, batch, step, counts):
        logits, moved = network.apply(
            {"params": unravel(weights), "batch_stats": statistics},
            batch,
            True,
            rngs={"dropout": jax.random.fold_in(KEY, step)},
            mutable=["batch_stats"],
        )
        p = jax.nn.softmax(logits / 2)
        q = p.mean(0) if balanced else p.mean(0) / (4 + counts) / jnp.sum(p.mean(0) / (4 + counts))
        return jnp.sum(q * jnp.log(q + 1e-5)) - jnp.sum(p * jnp.log(p + 1e-5)) / 8, (p, moved["batch_stats"])

    slope_of = jax.jit(jax.grad(loss, has_aux=True))
    decode = jax.jit(
        lambda w, moved, x: network.apply({"params": unravel(w), "batch_stats": moved}, x, False)
    )
    statistics, first, second, counts, scores = variables["batch_stats"], 0, 0, np.zeros(2), []
    for n in range(1, len(trials) + 1):
        white = linalg.inv(linalg.sqrtm(np.mean([np.cov(x, bias=True) for x in trials[:n]], 0))) @ trials[:n]
        scores.append(special.softmax(decode(weights, statistics, white[-1:])[0]))
        if n >= 8:
            slope, (p, statistics) = jax.device_get(slope_of(weights, statistics, white[-8:], n - 8, counts))
            first, second = 0.9 * first + 0.1 * slope, 0.999 * second + 0.001 * slope**2
            change = first / (1 - 0.9 ** (n - 7)) / (np.sqrt(second / (1 - 0.999 ** (n - 7))) + 1e-8)
            weights = np.array(weights) - RATE * change
            counts = counts + np.sum((p if n == 8 else p[-1:]) > 0.7, 0)
    return np.array(scores), counts


@pytest.mark.parametrize("balanced", [True, pytest.param(False, marks=pytest.mark.exhaustive)])
def test_the_steps_are_those_of_the_authors(balanced, rng):
    info = Info(SFREQ, CHANNELS, ("left", "right"), 64)
    network = plain_network(info, ModelSettings()).clone(dropout=0.25)
    trials = (rng.normal(size=(6, 6)) + 3 * np.eye(6)) @ rng.normal(size=(20, 6, 64))
    variables = jax.device_get(jax.jit(lambda: network.init(KEY, trials[:1], False))())
    variables["params"]["head"]["dense"]["kernel"] = 4 * variables["params"]["head"]["dense"]["kernel"]
    settings = {"align.shrinkage": 0, "train.mirror": False, "t_time.learning_rate": RATE}
    method = build_method(
        "t_time", info, plain(load_config("resTL", settings | {"t_time.balanced": balanced}))
    )

    @jax.jit
    def session(variables, trials):
        first = method.final.start(KEY, None, {"variables": variables | {"scaling": unscaled()}})
        return jax.lax.scan(lambda state, x: method.step(state, Arrival(x, None))[::-1], first, trials)

    state, scores = session(variables, trials)
    expected, counts = literal(network, variables, trials, balanced)
    np.testing.assert_allclose(scores, expected, atol=2e-3)
    assert counts.any() and counts.tolist() == state["sure"].tolist()
