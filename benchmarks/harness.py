"""Times our code and a peer's in turns, once both are known to compute the same thing."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks import commands
from jaxeeg.engine.compiler import Effort, compiler_options

_PAUSE = 0.2  # seconds, for the last contestant's threads to stop spinning
_SHORTEST_TURN = 0.3


class Compiled(NamedTuple):
    """A jitted function bound to its input. `flops` counts a loop's body once."""

    run: Callable[[], Any]
    compile_s: float | None = None
    peak_bytes: int | None = None
    flops: float | None = None


class Case(NamedTuple):
    """Two ways to do one thing. A call of ours does it `our_count` times, and one of theirs `their_count`.

    `theirs` holds the peer in each setting, by name; the fastest counts. `looped` says that ours repeats it
    in a compiled loop, and not as one batch.
    """

    ours: Compiled
    theirs: Mapping[str, Callable[[], Any]]
    our_count: int = 1
    their_count: int = 1
    remark: Callable[[], str] = str
    looped: bool = False


def compiled(function: Callable[..., Any], *arguments: Any, effort: Effort = Effort.TRAINING) -> Compiled:
    """Compiles a function for its input, which it moves to the device, at the effort that a study takes."""
    arguments = jax.device_put(arguments)
    began = time.perf_counter()
    lowered = jax.jit(function).lower(*arguments)
    program = lowered.compile(compiler_options(jax.devices()[0], effort))
    seconds, memory = time.perf_counter() - began, program.memory_analysis()
    peak = memory and memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    flops = (lowered.cost_analysis() or {}).get("flops")
    return Compiled(lambda: jax.block_until_ready(program(*arguments)), seconds, peak, flops)


def require_close(ours: Any, theirs: Any, tolerance: float = 1e-3) -> None:
    """Stops the benchmark unless two results agree to a share of their largest value."""
    np.testing.assert_allclose(ours, theirs, atol=tolerance * np.abs(theirs).max(), rtol=0)


def seconds_of(function: Callable[[], Any]) -> float:
    """Returns the time of a call. A short one is repeated, so that it is timed warm."""
    time.sleep(_PAUSE)
    began, calls = time.perf_counter(), 0
    while time.perf_counter() - began < _SHORTEST_TURN:
        function()
        calls += 1
    return (time.perf_counter() - began) / calls


def product_rate() -> float:
    """Returns the floating-point operations per second of a large float32 matrix product."""
    product = compiled(jnp.matmul, *np.ones((2, 2048, 2048), np.float32))
    return 2 * 2048**3 / min(seconds_of(product.run) for _ in range(5))


def measure(case: Case, rounds: int, rate: float) -> dict[str, Any]:
    """Returns a case's row: median and range of the warm time per unit of work, and the ratio."""
    contestants = [case.ours.run, *case.theirs.values()]
    for contestant in contestants:
        contestant()
    turns = np.array([list(map(seconds_of, contestants)) for _ in range(rounds)])
    settings = dict(zip(case.theirs, (turns[:, 1:].T / case.their_count).tolist(), strict=True))
    row = commands.row((turns[:, 0] / case.our_count).tolist(), settings)
    return row | {
        "compile_s": case.ours.compile_s,
        "peak_bytes": case.ours.peak_bytes,
        "share_of_product_rate": case.ours.flops
        and case.ours.flops / (1 if case.looped else case.our_count) / row["ours_s"] / rate,
        "remark": case.remark(),
    }
