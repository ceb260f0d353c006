"""A condition with its jobs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from jaxtyping import PyTree

from jaxeeg._internal.forks import cores
from jaxeeg.engine.jobs import Job, JobGraph
from jaxeeg.evaluation import tables
from jaxeeg.evaluation.conditions import Condition

_HOST_WAVES = 4  # of a host method between its results


class Part(NamedTuple):
    """The splits whose results an earlier release left need no jobs."""

    condition: Condition
    released: dict[int, PyTree]
    graph: JobGraph | None

    @property
    def splits(self) -> list[int]:
        """The indices of the splits that have jobs."""
        return [index for index in range(len(self.condition.splits)) if index not in self.released]

    def batches(self) -> list[list[int]]:
        """On the host, fitted objects cannot be saved. A few splits at a time, little is lost at a stop."""
        splits, size = self.splits, _HOST_WAVES * cores()
        if not self.condition.method.on_host:
            return [splits]
        return [splits[:1], *(splits[first : first + size] for first in range(1, len(splits), size))]

    def jobs(self, splits: Sequence[int] = ()) -> Iterator[Job]:
        """Yields the jobs of some splits, or of all."""
        return self.graph.all_jobs(splits or self.splits) if self.graph else iter(())

    def decodings(self) -> list[Job]:
        """Returns the jobs that score the test trials."""
        return [self.graph.jobs_of(self.graph.decoding, index)[0] for index in self.splits if self.graph]

    def finals(self) -> dict[int, Job]:
        """Returns the job that gives each split's weights."""
        final = self.condition.method.final
        return {index: self.graph.jobs_of(final, index)[0] for index in self.splits if self.graph}

    def results(self, done: Mapping[str, PyTree]) -> list[PyTree]:
        """Returns every split's result, from the journal's entries."""
        computed = {index: tables.result_of(self.graph, index, done) for index in self.splits if self.graph}
        return [result for _, result in sorted((self.released | computed).items())]
