"""A run as it can be followed: its progress, and its training curves in TensorBoard."""

import importlib.util
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxeeg._internal.progress import Progress
from jaxeeg.engine import runtime
from jaxeeg.engine.jobs import Group, Job, JobGraph
from jaxeeg.errors import require

_CLOSED_FORM = 0.3  # of an epoch's time, for a pass over the same trials that trains nothing


def _effort(job: Job) -> float:
    """Returns about how long one step of a job takes, in trials trained on."""
    return max(len(job.rows()), 1) * (1 if job.stage.steps else _CLOSED_FORM)


class Board:
    """Writes a folder of TensorBoard's for each method and job, as its epochs end."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._writers: dict[str, Any] = {}

    @staticmethod
    def require_installed() -> None:
        """Refuses to start without the extra."""
        require(importlib.util.find_spec("tensorboard"), "--tensorboard needs: pip install '.[tensorboard]'.")

    def draw(self, graph: JobGraph, jobs: Sequence[Job], epoch: int, curves: Sequence[Mapping]) -> None:
        """Adds an epoch of each job's curves."""
        from tensorboard.summary import Writer

        for job, of_job in zip(jobs if runtime.is_writer() else (), curves, strict=False):
            if job.name not in self._writers:
                parts = (graph.title, f"{graph.whose(job)}, seed {graph.seed}, {job.name[:4]}")
                folder = self._folder.joinpath(*(re.sub(r"[^\w ,.=-]", "_", part) for part in parts))
                self._writers[job.name] = Writer(str(folder))
            for name, values in of_job.items():
                self._writers[job.name].add_scalar(
                    f"{job.stage.name}/{name}", np.float32(values[epoch]), epoch
                )
            self._writers[job.name].flush()
            if epoch == job.stage.steps - 1:
                self._writers.pop(job.name).close()

    def close(self) -> None:
        """Ends the writers of training that was stopped."""
        while self._writers:
            self._writers.popitem()[1].close()


class Watcher:
    """Is told of each step of some groups."""

    def __init__(self, title: str, groups: Iterable[Group], board: Board | None = None) -> None:
        total = sum(_effort(job) * max(job.stage.steps, 1) for group in groups for job in group.jobs)
        self.progress, self.board = Progress(title, total, runtime.is_writer()), board

    def advanced(self, graph: JobGraph, jobs: Sequence[Job], steps: int, resumed: bool = False) -> None:
        """Counts steps of each of some jobs: just taken, or `resumed` from an earlier run."""
        doing = f"{graph.title}: {jobs[0].stage.name}"
        self.progress.advance(steps * sum(map(_effort, jobs)), doing, timed=not resumed)

    def close(self) -> None:
        """Clears the bar, and closes the curves' files."""
        self.progress.__exit__()
        if self.board:
            self.board.close()
