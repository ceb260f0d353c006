"""Compiles traces on other threads, each once, and chooses how hard the compiler works."""

import enum
import os
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
from jax.sharding import make_single_device_sharding

from jaxeeg.engine.lanes import Deferred, Lanes
from jaxeeg.engine.programs import Trace

# On a CPU these compile in a little over half the time, to code as good, except in networks and EMD.
# Never go to level 0: XLA has then compiled small loops to wrong results.
_QUICK: dict[str, Any] = {"xla_backend_optimization_level": 1}
if jax.__version__.startswith("0.10."):
    _QUICK["xla_cpu_use_fusion_emitters"] = False


class Effort(enum.Enum):
    """The kinds of program that the compiler treats differently."""

    CLOSED_FORM = enum.auto()
    TRAINING = enum.auto()
    FULL = enum.auto()  # an encoder, or an epoch of a long training


def compiler_options(device: jax.Device, effort: Effort = Effort.TRAINING) -> dict[str, Any]:
    """Returns XLA's options. A TPU gets the least effort where minutes of compiling would not pay.

    They change the rounding, so they must not depend on the number of devices or on what is left to do.
    """
    if device.platform == "gpu":
        # Only process 0 writes the program cache. Resuming, it would not tune the share that others await.
        return {"xla_gpu_shard_autotuning": False}
    if os.environ.keys() & {"JAX_EXEC_TIME_OPTIMIZATION_EFFORT", "JAX_OPTIMIZATION_LEVEL"}:
        return {}
    if device.platform == "tpu" and effort is not Effort.FULL:
        if "jax_exec_time_optimization_effort" in jax.config.values:  # up to JAX 0.11.0
            return {"exec_time_optimization_effort": -1.0}
        return {"optimization_level": "O0"}
    return _QUICK if device.platform == "cpu" and effort is Effort.CLOSED_FORM else {}


def shared_reads(compiled: jax.stages.Compiled) -> list[bool]:
    """Returns for each shared leaf whether a program that `Compiler.on_lanes` made takes it."""
    (shared, _), _ = compiled.input_shardings
    return [sharding is not None for sharding in shared]


class Compiler:
    """Holds a study's executables. Equal traces share one, whichever methods they come from."""

    def __init__(self, n_threads: int) -> None:
        self._threads = ThreadPoolExecutor(n_threads)
        self._executables: dict[Hashable, Future] = {}

    def on_lanes(self, trace: Trace, lanes: Lanes, shared: Sequence[Deferred], effort: Effort) -> Future:
        """Has a trace compiled for some lanes, unless that has begun."""
        specs = tuple(leaf.outline.sharding.spec for leaf in shared)
        key = (trace.digest, lanes.devices, lanes.chunk, lanes.in_turn, specs, effort)
        options = compiler_options(lanes.devices[0], effort)
        return self._compiling(key, lambda: lanes.mapped(trace, shared).lower(), options)

    def on_device(self, trace: Trace, device: jax.Device) -> Future:
        """Has an encoder's trace compiled for one device, at the full effort, which EMD needs."""
        chunk = trace.lane.update(sharding=make_single_device_sharding(device))
        options = compiler_options(device, Effort.FULL)
        return self._compiling((trace.digest, device), lambda: jax.jit(trace.on_leaves).lower(chunk), options)

    def close(self) -> None:
        """Drops what has not begun, and waits for the rest."""
        self._threads.shutdown(cancel_futures=True)

    def _compiling(self, key: Hashable, lower: Callable[[], Any], options: dict[str, Any]) -> Future:
        if key not in self._executables:
            self._executables[key] = self._threads.submit(lower().compile, options)
        return self._executables[key]
