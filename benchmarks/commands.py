"""Times whole commands, from process start to exit, and turns their times into a row."""

import contextlib
import os
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

PROJECT = Path(__file__).parents[1]

_MOST_BEHIND = 0.02  # in accuracy, for a row to count


class Timed(NamedTuple):
    """A command's seconds and standard output."""

    seconds: float
    output: str


def timed(*arguments: object, limit: float | None = None, **environment: str) -> Timed:
    """Runs Python. One that is stopped at the `limit` of seconds counts as endless."""
    began, pipe = time.perf_counter(), subprocess.PIPE
    command, variables = [sys.executable, *map(str, arguments)], os.environ | environment
    with subprocess.Popen(
        command, env=variables, stdout=pipe, stderr=pipe, text=True, process_group=0
    ) as process:
        try:
            output, errors = process.communicate(timeout=limit)
        except subprocess.TimeoutExpired:
            return Timed(float("inf"), "")
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # with its workers
    if process.returncode:
        raise OSError(errors.strip().splitlines()[-1])
    return Timed(time.perf_counter() - began, output)


def our_study(config: str, keys: Sequence[str], folder: Path, cache: Path) -> Timed:
    """Runs the main command, report included."""
    flags = [f"--config={config}", f"--workdir={folder}", *(f"--config.{key}" for key in keys)]
    return timed(PROJECT / "experiments/main.py", *flags, JAXEEG_CACHE=str(cache))


def accuracy_in(folder: Path) -> float:
    """Returns a finished study's mean balanced accuracy."""
    return float(pd.read_csv(folder / "results.csv")["balanced_accuracy"].mean())


def row(ours: Sequence[float], peers: Mapping[str, Sequence[float]]) -> dict[str, Any]:
    """Returns the medians of our seconds and of the peer's fastest setting."""
    medians = {setting: statistics.median(seconds) for setting, seconds in peers.items()}
    peer, ours_s = min(medians, key=medians.__getitem__), statistics.median(ours)
    return {
        "ours_s": ours_s,
        "ours_range_s": [min(ours), max(ours)],
        "peer": peer,
        "peer_s": medians[peer],
        "peer_range_s": [min(peers[peer]), max(peers[peer])],
        "peer_settings_s": {name: s if s < float("inf") else None for name, s in medians.items()},
        "ratio": medians[peer] / ours_s,
        "remark": "",
    }


def with_accuracies(measured: Mapping[str, Any], ours: float, theirs: float) -> dict[str, Any]:
    """Adds both accuracies to a row, and whether it counts."""
    counts = ours >= theirs - _MOST_BEHIND
    verdict = f"accuracy {ours:.1%} against {theirs:.1%}" + ", so the row does not count" * (not counts)
    remark = "; ".join(filter(None, (measured["remark"], verdict)))
    return {**measured, "accuracy": ours, "peer_accuracy": theirs, "counts": counts, "remark": remark}
