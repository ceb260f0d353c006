"""A whole training step of each network: batch, dropout, batch statistics, gradients, Adam and max-norm.

A study runs a lane on each core, so `run.py` confines both sides to one.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.harness import Case, compiled, require_close
from examples import plain_networks
from jaxeeg.info import Info
from jaxeeg.methods.parts.classifier import Classifier
from jaxeeg.methods.parts.scaling import unscaled
from jaxeeg.models.catalogue import ModelSettings, plain_network, register_network
from jaxeeg.training import loop
from jaxeeg.training.examples import LARGE, Examples


def _case(name: str, shape: tuple[int, int, int], twin: Callable[..., Any], steps: tuple[int, int]) -> Case:
    """`twin` builds braindecode's network with our weights. `steps` is how many each side takes per turn."""
    import torch

    torch.set_num_threads(1)
    size, channels, times = shape
    info = Info(250.0, tuple(map(str, range(channels))), tuple("abcd"), times)
    classifier = Classifier(info, plain_network(info, ModelSettings(name)))
    trials = np.random.default_rng(0).normal(size=(2 * size, channels, times)).astype(np.float32)
    labels, settings, key = np.arange(2 * size) % 4, loop.TrainSettings(1, size), jax.random.key(0)
    variables = jax.jit(classifier.init)(key, unscaled())
    peer = twin(jax.device_get(variables["params"]), channels, times)
    with torch.no_grad():
        require_close(
            jax.jit(classifier.logits)(variables, trials[:8]), peer.eval()(torch.tensor(trials[:8])).numpy()
        )

    def task(trials: jax.Array) -> loop.Task:
        examples = Examples.of(trials, jnp.asarray(labels), jnp.asarray(len(labels)), LARGE)
        return classifier.task(variables, examples, settings)

    def ours(state: loop.TrainState, trials: jax.Array) -> loop.TrainState:
        def step(index: jax.Array, state: loop.TrainState) -> loop.TrainState:
            picks = (index + jnp.arange(size)) % len(trials)
            return loop.step(
                task(trials), settings, state, jax.random.fold_in(key, index), picks, settings.rate(index)
            )[0]

        return jax.lax.fori_loop(0, steps[0], step, state)

    optimizer = torch.optim.Adam(peer.train().parameters())
    inputs = torch.tensor(trials)
    targets = torch.tensor(labels)

    def theirs(network: Callable[..., Any]) -> None:
        for index in range(steps[1]):
            picks = (index + torch.arange(size)) % len(inputs)
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(network(inputs[picks]), targets[picks]).backward()
            optimizer.step()

    state = jax.jit(lambda trials: loop.start(task(trials), settings))(trials)
    networks = {"braindecode, eager": peer, "braindecode, torch.compile": torch.compile(peer)}
    settings_of_peer = {name: functools.partial(theirs, network) for name, network in networks.items()}
    return Case(compiled(ours, state, trials), settings_of_peer, *steps, looped=True)


def eegnet() -> Case:
    """64 × 22 × 750."""
    from benchmarks import twins

    return _case("eegnet", (64, 22, 750), twins.eegnet, (30, 2))


def conformer() -> Case:
    """64 × 22 × 750."""
    from benchmarks import twins

    return _case("conformer", (64, 22, 750), twins.conformer, (5, 1))


def atcnet() -> Case:
    """64 × 22 × 1125. Our step also has the paper's weight penalty."""
    from benchmarks import twins

    return _case("atcnet", (64, 22, 1125), twins.atcnet, (10, 1))


def deepconvnet() -> Case:
    """16 × 60 × 160."""
    from benchmarks import twins

    return _case("deepconvnet", (16, 60, 160), twins.deepconvnet, (60, 20))


def plain_eegnet() -> Case:
    """64 × 22 × 750, written in plain Flax and registered as a user would."""
    from benchmarks import twins

    register_network("plain", lambda info: plain_networks.EEGNet(len(info.classes), size=125))
    return _case("plain", (64, 22, 750), twins.plain_eegnet, (4, 2))


def plain_shallow() -> Case:
    """64 × 22 × 750, likewise."""
    from benchmarks import twins

    register_network("plain", lambda info: plain_networks.ShallowConvNet(len(info.classes)))
    return _case("plain", (64, 22, 750), twins.plain_shallow, (10, 4))
