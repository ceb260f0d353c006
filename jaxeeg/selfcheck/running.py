"""Compiles checks as a study would, runs them on every device, and measures their errors."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, PyTree

from jaxeeg._internal.forks import cores
from jaxeeg._internal.hardware import accelerator_paths, cpu_paths
from jaxeeg.engine.compiler import Effort, compiler_options
from jaxeeg.engine.host import timed
from jaxeeg.engine.lanes import Lanes
from jaxeeg.engine.programs import Trace, outline_of

_TIMED_CALLS = 3
_MOST_WRONG = 0.1  # of the planted labels


class Check(NamedTuple):
    """A function of some arrays, and what its result is held against.

    Attributes:
        in_float64: The same in NumPy and SciPy. Without it, the result is held against the CPU's. Where the
            devices are CPUs, that is computed by an accelerator's forms of the kernels.
        labels: The class that each row of the result must favour.
        tolerance: The most that the error's norm may be of the reference's.
    """

    name: str
    function: Callable[..., Array]
    inputs: tuple[PyTree, ...]
    in_float64: Callable[..., np.ndarray] | None = None
    labels: np.ndarray | None = None
    tolerance: float = 2e-3
    effort: Effort = Effort.CLOSED_FORM


class Outcome(NamedTuple):
    """The largest error of any device, a warm call's seconds, and what is wrong, if anything is."""

    check: Check
    error: float
    seconds: float
    fault: str


def _trace(check: Check) -> Trace:
    return Trace(lambda _, inputs: check.function(*inputs), (), outline_of(check.inputs))


def _compiled(check: Check, lanes: Lanes, threads: ThreadPoolExecutor) -> Future:
    lowered = lanes.mapped(_trace(check), []).lower()
    return threads.submit(lowered.compile, compiler_options(lanes.devices[0], check.effort))


def _results(check: Check, lanes: Lanes, program: Future) -> tuple[np.ndarray, float]:
    """Returns each lane's result for the same inputs, and the seconds of the quickest call."""
    compiled, inputs = program.result(), jax.tree.leaves(lanes.scatter([check.inputs]))
    results, seconds = zip(*(timed(lambda: compiled([], inputs)) for _ in range(_TIMED_CALLS)), strict=True)
    return np.asarray(results[-1][0], float), min(seconds)


def _outcome(check: Check, results: np.ndarray, expected: np.ndarray, seconds: float) -> Outcome:
    errors = [np.linalg.norm(result - expected) / np.linalg.norm(expected) for result in results]
    wrong = [str(device) for device, error in enumerate(errors) if not error <= check.tolerance]
    fault = f"too large an error on device {', '.join(wrong)}" if wrong else ""
    if not fault and check.labels is not None and np.mean(results.argmax(-1) != check.labels) > _MOST_WRONG:
        fault = "it misses the planted classes"
    return Outcome(check, float(np.max(errors)), seconds, fault)


def run_checks(checks: Sequence[Check], devices: Sequence[jax.Device]) -> Iterator[Outcome]:
    """Yields each check's outcome. All are compiled first, so that no compiler runs beside a timed call."""
    lanes, on_cpu = Lanes(devices, 1), Lanes(jax.local_devices(backend="cpu")[:1], 1)
    other_forms: Any = accelerator_paths if devices[0].platform == "cpu" else cpu_paths
    programs = []
    with ThreadPoolExecutor(cores()) as threads:
        for check in checks:
            tested = _compiled(check, lanes, threads)
            with other_forms():
                quickly = check._replace(effort=Effort.CLOSED_FORM)
                programs.append((tested, None if check.in_float64 else _compiled(quickly, on_cpu, threads)))
    for check, (tested, reference) in zip(checks, programs, strict=True):
        try:
            results, seconds = _results(check, lanes, tested)
        except jax.errors.JaxRuntimeError as error:
            yield Outcome(check, np.nan, np.nan, f"it does not run ({str(error).splitlines()[0][:200]})")
            continue
        if check.in_float64:
            expected = check.in_float64(*(np.asarray(values, float) for values in check.inputs))
        else:
            assert reference is not None
            expected = _results(check, on_cpu, reference)[0][0]
        yield _outcome(check, results, expected, seconds)
