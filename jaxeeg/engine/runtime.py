"""Sets JAX up: its devices, the compilation cache, and other hosts."""

import contextlib
import functools
import ipaddress
import os
import pickle
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxeeg._internal.forks import cores
from jaxeeg.engine import program_cache
from jaxeeg.errors import InputError, require

_Value = TypeVar("_Value")


def use_all_cores() -> None:
    """Makes each core a CPU device, unless the user has set their count. JAX cannot take that back."""
    if jax.config.values["jax_num_cpu_devices"] < 0 and "device_count" not in os.environ.get("XLA_FLAGS", ""):
        with contextlib.suppress(RuntimeError):  # JAX has started, and keeps the devices that it has
            jax.config.update("jax_num_cpu_devices", cores())


@contextlib.contextmanager
def configured() -> Iterator[None]:
    """Sets JAX up for a study. Afterwards all is as before, but for the count of CPU devices."""
    use_all_cores()
    with _without_new_variables(), program_cache.turned_on(), one_blas_thread():
        yield


@contextlib.contextmanager
def _without_new_variables() -> Iterator[None]:
    variables = set(os.environ)
    try:
        yield
    finally:
        for name in set(os.environ) - variables:
            if name.startswith("KMP_"):  # set by importing threadpoolctl or scikit-learn
                del os.environ[name]


@functools.cache
def _thread_pools() -> Any:
    with _without_new_variables():
        import scipy.linalg  # noqa: F401  JAX calls its LAPACK, and only a loaded library can be limited
        import threadpoolctl

    return threadpoolctl.ThreadpoolController()


def one_blas_thread() -> contextlib.AbstractContextManager:
    """Keeps LAPACK from starting a thread a core. On small matrices, they only wait for busy cores."""
    if "OPENBLAS_NUM_THREADS" in os.environ:
        return contextlib.nullcontext()
    return _thread_pools().limit(limits=1, user_api="blas")


def choose_devices(count: int, devices: list[jax.Device] | None = None) -> list[jax.Device]:
    """Returns the first `count` of some devices or of the job's, or all for 0."""
    devices = devices or jax.devices()
    require(
        0 <= count <= len(devices),
        f"devices is {count}, but there are {len(devices)}. Use 0 for all, or set JAX_NUM_CPU_DEVICES.",
    )
    whole = jax.process_count() == 1 or count in (0, len(devices))
    require(whole, "Several hosts must use all their devices. Set devices to 0.")
    return devices[: count or None]


def _binding(coordinator: str | None) -> str | None:
    """Returns where process 0 listens. None leaves that to JAX: JAX_COORDINATOR_BIND_ADDRESS, or everywhere.

    A numeric address is taken as it is. A name is not, because many systems resolve their own to loopback.
    """
    if coordinator is None or "JAX_COORDINATOR_BIND_ADDRESS" in os.environ:
        return None
    host = coordinator.rpartition(":")[0].strip("[]")
    with contextlib.suppress(ValueError):
        ipaddress.ip_address(host)
        return coordinator
    return coordinator if host == "localhost" else None


def join_hosts(coordinator: str | None, processes: int | None, process: int | None) -> None:
    """Joins the other processes of a job. With nothing given, Slurm or the TPU runtime names them."""
    given = [value is not None for value in (coordinator, processes, process)]
    require(all(given) or not any(given), "Give --coordinator, --process-count and --process-id together.")
    if coordinator is not None and processes is not None and process is not None:
        require(coordinator.rpartition(":")[2].isdecimal(), f"--coordinator={coordinator} must be HOST:PORT.")
        require(0 <= process < processes, f"--process-id must be from 0 to {processes - 1}, not {process}.")
    use_all_cores()
    try:
        jax.distributed.initialize(
            coordinator, processes, process, coordinator_bind_address=_binding(coordinator)
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"The other hosts were not found ({str(error).splitlines()[0]}). Outside Slurm and TPU slices, "
            "give --coordinator, --process-count and --process-id."
        ) from error


def leave_hosts() -> None:
    """Parts from the other processes. One that exits first would wait only 300 s for the rest."""
    if jax.distributed.is_initialized():
        jax.distributed.shutdown()


def is_writer() -> bool:
    """Returns whether this is the one process that touches the work folder."""
    return jax.process_index() == 0


def from_writer(value: _Value) -> _Value:
    """Returns the writer's value on every host, so that hosts need no shared disk."""
    if jax.process_count() == 1:
        return value
    packed = np.frombuffer(pickle.dumps(value), np.uint8)
    size = int(multihost_utils.broadcast_one_to_all(np.int32(len(packed))))
    packed = multihost_utils.broadcast_one_to_all(packed if is_writer() else np.zeros(size, np.uint8))
    return pickle.loads(np.asarray(packed, np.uint8).tobytes())


def on_writer(action: Callable[[], _Value]) -> _Value:
    """Does what needs the work folder in the one process that has it. All hosts get its result or refusal."""
    outcome: Any = None
    if is_writer():
        try:
            outcome = action()
        except InputError as error:
            outcome = error
    if isinstance(outcome := from_writer(outcome), InputError):
        raise outcome
    return outcome


def on_any_host(*flags: bool) -> list[bool]:
    """Returns for each flag whether any host has raised it. Hosts must pause and stop at the same step."""
    if jax.process_count() == 1:
        return list(flags)
    return multihost_utils.process_allgather(np.array(flags)).any(0).tolist()


def from_all_hosts(count: int) -> list[int]:
    """Returns each host's value of a whole number that may not fit into 32 bits."""
    if jax.process_count() == 1:
        return [count]
    halves = multihost_utils.process_allgather(np.array([count], np.int64).view(np.int32))
    return np.ascontiguousarray(halves).view(np.int64).ravel().tolist()
