"""The standard library's process pool, for reading and drawing, which hold Python's lock."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any

Map = Callable[[Any, Iterable[Any]], Iterator[Any]]


def cores() -> int:
    """Returns how many cores the process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_safe() -> bool:
    """Returns whether the process is on Linux and has no other thread, such as JAX starts to compute."""
    return os.path.isdir("/proc/self/task") and len(os.listdir("/proc/self/task")) == 1


def _start_worker() -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextlib.contextmanager
def pool(processes: int) -> Iterator[Map]:
    """Yields a `map` over forks of this process, made at its first call. For 0 it is the built-in one."""
    if not processes:
        yield map
        return
    executor = ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _start_worker)
    try:
        yield executor.map
    except BrokenExecutor as error:
        raise OSError("A worker process was killed, perhaps for want of memory") from error
    finally:
        executor.shutdown(cancel_futures=True)
