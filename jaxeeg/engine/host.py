"""Lanes that run as plain Python, for what JAX cannot trace. Long work goes to a process on each core."""

import contextlib
import functools
import signal
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxeeg._internal.user_code import is_installed

_SECONDS_ALONE = 2.0  # of host work before processes start, which takes about as long
_WORKERS_ENVIRONMENT = {
    "JAX_PLATFORMS": "cpu",  # an accelerator belongs to the study's own process
    **dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
}


class Each:
    """A value for each lane. To JAX it is a leaf."""

    def __init__(self, values: Sequence[PyTree]) -> None:
        self.values = list(values)


def timed(call: Callable[[], PyTree]) -> tuple[PyTree, float]:
    """Returns a call's result, and the seconds until it was ready."""
    began = time.perf_counter()
    return jax.block_until_ready(call()), time.perf_counter() - began


def _packed(value: Any) -> bytes:
    """Pickles for another process, in memory. A user's modules go along whole, as it cannot import them."""
    import cloudpickle

    files = ((module, vars(module).get("__file__")) for module in list(sys.modules.values()) if module)
    users = [module for module, file in files if isinstance(file, str) and not is_installed(file)]
    users = [module for module in users if module.__name__.partition(".")[0] != "jaxeeg"]
    with contextlib.ExitStack() as stack:
        for module in users:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(value)


def _run_packed(call: bytes) -> tuple[PyTree, float]:
    import cloudpickle

    return timed(cloudpickle.loads(call))


class Workers:
    """Some processes, which start once they are worth it, and end with `close`."""

    def __init__(self, count: int) -> None:
        self.count, self._spent = count, 0.0
        self._executor: Any = None

    def run(self, calls: Sequence[Callable[[], PyTree]]) -> list[tuple[PyTree, float]]:
        """Returns each call's result and seconds. What fails in a worker is done here, where errors show."""
        futures: list[Any] = [None] * len(calls)
        if len(calls) > 1 and self._spent > _SECONDS_ALONE:
            with contextlib.suppress(Exception):  # what cannot be pickled stays here
                futures = [self._started().submit(_run_packed, _packed(call)) for call in calls]
        results = [
            timed(call) if future is None or future.exception() else future.result()
            for call, future in zip(calls, futures, strict=True)
        ]
        self._spent += sum(seconds for _, seconds in results)
        return results

    def close(self) -> None:
        """Ends the processes."""
        if self._executor:
            self._executor.shutdown(kill_workers=True)

    def _started(self) -> Any:
        # A fork is unsafe once JAX runs, and the standard library's spawn would run the user's script again.
        from joblib.externals.loky import ProcessPoolExecutor

        if self._executor is None:
            start = functools.partial(signal.signal, signal.SIGINT, signal.SIG_IGN)  # we answer Ctrl-C
            self._executor = ProcessPoolExecutor(self.count, initializer=start, env=_WORKERS_ENVIRONMENT)
        return self._executor


class HostLanes:
    """One lane for each worker. It stands in for `Lanes`."""

    chunk = 1

    def __init__(self, workers: Workers) -> None:
        self.workers, self.width = workers, workers.count

    def scatter(self, trees: Sequence[PyTree]) -> Each:
        """Returns one tree per lane, repeating the last to fill the width."""
        return Each([*trees, *[trees[-1]] * (self.width - len(trees))])

    def gather(self, trees: Each, count: int) -> list[PyTree]:
        """Returns the first lanes' trees, with NumPy's arrays in the place of JAX's."""
        return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, trees.values[:count])
