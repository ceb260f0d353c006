"""Compiles traces on other threads, each once, and chooses how hard the compiler works."""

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


def compiler_options(device: jax.Device, closed_form: bool = False) -> dict[str, Any]:
    """Returns XLA's options. A TPU gets little effort: at its default, an epoch compiles for minutes.

    They change the rounding, so they must not depend on the number of devices or on what is left to do.
    """
    if os.environ.keys() & {"JAX_EXEC_TIME_OPTIMIZATION_EFFORT", "JAX_OPTIMIZATION_LEVEL"}:
        return {}
    if device.platform == "tpu":
        if "jax_exec_time_optimization_effort" in jax.config.values:  # up to JAX 0.11.0
            return {"exec_time_optimization_effort": -1.0}
        return {"optimization_level": "O0"}
    return _QUICK if device.platform == "cpu" and closed_form else {}


def shared_reads(compiled: jax.stages.Compiled) -> list[bool]:
    """Returns for each shared leaf whether a program that `Compiler.on_lanes` made takes it."""
    (shared, _), _ = compiled.input_shardings
    return [sharding is not None for sharding in shared]


class Compiler:
    """Holds a study's executables. Equal traces share one, whichever methods they come from."""

    def __init__(self, n_threads: int) -> None:
        self._threads = ThreadPoolExecutor(n_threads)
        self._executables: dict[Hashable, Future] = {}

    def on_lanes(self, trace: Trace, lanes: Lanes, shared: Sequence[Deferred], closed_form: bool) -> Future:
        """Has a trace compiled for some lanes, unless that has begun."""
        specs = tuple(leaf.outline.sharding.spec for leaf in shared)
        key = (trace.digest, lanes.devices, lanes.chunk, lanes.in_turn, specs, closed_form)
        options = compiler_options(lanes.devices[0], closed_form)
        return self._compiling(key, lambda: lanes.mapped(trace, shared).lower(), options)

    def on_device(self, trace: Trace, device: jax.Device) -> Future:
        """Has an encoder's trace compiled for one device, at the full effort, which EMD needs."""
        chunk = trace.lane.update(sharding=make_single_device_sharding(device))
        return self._compiling((trace.digest, device), lambda: jax.jit(trace.on_leaves).lower(chunk), {})

    def close(self) -> None:
        """Drops what has not begun, and waits for the rest."""
        self._threads.shutdown(cancel_futures=True)

    def _compiling(self, key: Hashable, lower: Callable[[], Any], options: dict[str, Any]) -> Future:
        if key not in self._executables:
            self._executables[key] = self._threads.submit(lower().compile, options)
        return self._executables[key]
