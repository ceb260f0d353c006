"""Computes a group's chains a wave at a time: as many at once as its layout has lanes."""

import collections
import functools
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np
from flax import serialization
from jaxtyping import PyTree

from jaxeeg._internal.user_code import blamed
from jaxeeg.engine import inputs, memory
from jaxeeg.engine.compiler import Compiler, Effort, shared_reads
from jaxeeg.engine.host import HostLanes, timed
from jaxeeg.engine.jobs import OUTPUT, Chain, Group, Job
from jaxeeg.engine.journal import Journal
from jaxeeg.engine.lanes import Lanes
from jaxeeg.engine.pools import Placement, Pools, Windows
from jaxeeg.engine.programs import (
    LaneInputs,
    Program,
    Shared,
    Trace,
    given,
    is_stacked,
    outline_of,
    signature_of,
)
from jaxeeg.engine.watching import Watcher
from jaxeeg.errors import InputError
from jaxeeg.methods.interface import Stage
from jaxeeg.training.loop import TrainState

Wave = Sequence[Chain]

_LONG_TRAINING = 1_000_000  # epochs × trials


class Waves:
    """One group on one set of lanes. Making it touches no device, so it also serves a dry run."""

    def __init__(
        self,
        group: Group,
        lanes: Lanes | HostLanes,
        placement: Placement,
        windows: Windows,
        compiler: Compiler,
        journal: Journal,
    ) -> None:
        self._group, self._graph, self._lanes, self._placement = group, group.graph, lanes, placement
        self._windows, self._compiler, self._journal = windows, compiler, journal
        self._tables: dict[Stage, PyTree] = {}
        self._waves = list(self._divided())
        if isinstance(lanes, Lanes):
            self.pools = Pools(windows, placement, lanes, map(self._subjects, self._waves))
            self.pools.open(lambda: self._subjects(self._waves[0]))

    def shared(self, program: Program) -> Shared:
        """Returns what all lanes of the open wave share."""
        signals, rest = self.pools.opened
        # Within a loop, JAX cannot tell that rest goes unread, and a device would hold it.
        has_rest = program.visible.rest and (self._placement is Placement.SHARED or self.reads_rest(program))
        signals = signals if program.visible.signals else None
        return Shared(signals, rest if has_rest else None, self._tables_of(program))

    def reads_rest(self, program: Program) -> bool:
        """Returns False for a stage that leaves rest to the method's other stages, by their `reads_rest`."""
        stage, graph = program.stage, self._graph
        declared = any(other.reads_rest for other in graph.method.stages)
        return program.visible.rest and (stage.reads_rest or not declared or stage is graph.inspection)

    def executable(self, program: Program, role: str) -> tuple[Trace, list[Any], Future]:
        """Has one of a program's roles compiled. Also returns its trace and shared leaves."""
        assert isinstance(self._lanes, Lanes)
        shared = self.shared(program)
        trace = program.traces(outline_of(shared))[role]
        leaves = [] if role == "finish" else jax.tree.leaves(shared)
        return trace, leaves, self._compiler.on_lanes(trace, self._lanes, leaves, self._effort(program, role))

    def _effort(self, program: Program, role: str) -> Effort:
        if self._graph.is_closed_form(program.stage):
            return Effort.CLOSED_FORM
        is_long = role == "advance" and program.stage.steps * program.shape.length >= _LONG_TRAINING
        return Effort.FULL if is_long else Effort.TRAINING

    def compute(self, watcher: Watcher) -> None:
        """Adds all jobs to the journal, and tells the watcher of each step."""
        for wave in self._waves:
            if isinstance(self._lanes, Lanes):
                self.pools.open(functools.partial(self._subjects, wave))
            live: dict[Stage, PyTree] = {}
            for jobs in zip(*wave, strict=True):
                if not all(self._is_finished(job) for job in jobs):  # as before memory ran out
                    live[jobs[0].stage], seconds = self._stage(jobs, live, watcher)
                    self._record(jobs, live[jobs[0].stage], seconds)
            self._journal.rest()

    def _is_finished(self, job: Job) -> bool:
        return job.name in self._journal.done and job.name + OUTPUT in self._journal.done

    def _divided(self) -> Iterator[Wave]:
        """Lanes step together, so a wave holds chains that were paused at the same step. Those go first."""
        by_step = collections.defaultdict(list)
        for chain in self._group.chains:
            entries = (self._journal.paused.get(job.name, {"step": 0}) for job in chain)
            by_step[tuple(int(entry["step"]) for entry in entries)].append(chain)
        for _, chains in sorted(by_step.items(), reverse=True):
            for first in range(0, len(chains), self._lanes.width):
                yield chains[first : first + self._lanes.width]

    def _subjects(self, wave: Wave) -> list[frozenset[int]]:
        """Returns the numbers of the subjects whose trials each chain reads."""
        rows = (np.concatenate([job.rows() for job in chain]) for chain in wave)
        return [frozenset(np.unique(self._graph.cohort.owners[each]).tolist()) for each in rows]

    def _stage(
        self, jobs: Sequence[Job], live: Mapping[Stage, PyTree], watcher: Watcher
    ) -> tuple[PyTree, float]:
        """Runs one program for each lane's job, from where it was paused. Also returns a job's seconds."""
        stage, lane = jobs[0].stage, self._lane_inputs(jobs, live)
        state, seconds = self._run(jobs, "start", lane)
        first, state = self._resumed(jobs, state) if stage.steps else (1, state)
        watcher.advanced(self._graph, jobs, first, resumed=bool(stage.steps))
        for step in range(first, stage.steps):
            try:
                state, took = self._run(jobs, "advance", (state, self._scatter([np.int32(step)]), lane))
            except memory.OutOfMemory:
                self._pause(jobs, state, step)
                raise
            seconds += took
            watcher.advanced(self._graph, jobs, 1)
            if watcher.board and isinstance(state, TrainState):
                curves: PyTree = state.curves
                watcher.board.draw(self._graph, jobs, step, self._lanes.gather(curves, len(jobs)))
            self._journal.rest(functools.partial(self._pause, jobs, state, step + 1))
        if stage.finish:
            state = self._run(jobs, "finish", state)[0]
        return state, seconds / self._lanes.chunk

    def _run(self, jobs: Sequence[Job], role: str, lane: PyTree) -> tuple[PyTree, float]:
        """Returns a function's result on all lanes and the seconds that it took, compilation aside."""
        if isinstance(self._lanes, HostLanes):
            return self._run_on_host(self._lanes, jobs, role, lane)
        with memory.watched():
            trace, leaves, compiling = self.executable(jobs[0].program, role)
            compiled = compiling.result()
            reads = zip(leaves, shared_reads(compiled), strict=True)
            arrays = [leaf.array if is_read else leaf.outline for leaf, is_read in reads]
            result, seconds = timed(lambda: compiled(arrays, jax.tree.leaves(lane)))
        return jax.tree.unflatten(jax.tree.structure(trace.output), result), seconds

    def _run_on_host(
        self, lanes: HostLanes, jobs: Sequence[Job], role: str, inputs: PyTree
    ) -> tuple[PyTree, float]:
        calls = []
        for index, job in enumerate(jobs):
            lane = jax.tree.map(lambda each, index=index: each.values[index], inputs)
            calls.append(functools.partial(getattr(job.program, role), self._shared_on_host(job), lane))
        with blamed(f"{self._graph.title}: the stage `{jobs[0].stage.name}`", given(*calls[0].args)):
            results, seconds = zip(*lanes.workers.run(calls), strict=True)
        return lanes.scatter(results), sum(seconds) / len(seconds)

    def _record(self, jobs: Sequence[Job], output: PyTree, seconds: float) -> None:
        keeps = self._graph.keeps(jobs[0])
        whole = keeps or isinstance(self._lanes, HostLanes)
        gathered = self._lanes.gather(output if whole else _diagnostics_of(output), len(jobs))
        for job, values in zip(jobs, gathered, strict=True):
            diagnostics = serialization.to_state_dict(_diagnostics_of(values) if whole else values)
            self._journal.add(job.name, {"seconds": np.float32(seconds), "diagnostics": diagnostics})
            if keeps:
                stored = None if isinstance(self._lanes, HostLanes) else serialization.to_state_dict(values)
                self._journal.add(job.name + OUTPUT, values, stored)
            self._journal.paused.pop(job.name, None)

    def _scatter(self, trees: Sequence[PyTree]) -> PyTree:
        with memory.watched():
            return self._lanes.scatter(trees)

    def _pause(self, jobs: Sequence[Job], state: PyTree, step: int) -> None:
        for job, tree in zip(jobs, self._lanes.gather(state, len(jobs)), strict=True):
            self._journal.paused[job.name] = {"step": np.int32(step), "leaves": jax.tree.leaves(tree)}

    def _resumed(self, jobs: Sequence[Job], fresh: PyTree) -> tuple[int, PyTree]:
        """Returns the step and the state to go on from. A state that --reuse took may no longer fit."""
        if any(job.name not in self._journal.paused for job in jobs):
            return 0, fresh
        entries = [self._journal.paused[job.name] for job in jobs]
        leaves, structure = jax.tree.flatten(self._lanes.gather(fresh, 1)[0])
        if any(list(map(np.shape, entry["leaves"])) != list(map(np.shape, leaves)) for entry in entries):
            return 0, fresh
        states = [jax.tree.unflatten(structure, entry["leaves"]) for entry in entries]
        return int(entries[0]["step"]), self._scatter(states)

    def _lane_inputs(self, jobs: Sequence[Job], live: Mapping[Stage, PyTree]) -> LaneInputs:
        stage, needed = jobs[0].stage, []
        for index, need in enumerate(stage.needs):
            if is_stacked(need, stage):
                row_of = {source: row for row, source in enumerate(self._graph.by_stage[need].values())}
                rows = [np.array([row_of[source] for source in job.needs[index]], np.int32) for job in jobs]
                needed.append(self._scatter(rows))
            elif need in live:
                needed.append(live[need])
            else:
                needed.append(self._scatter([self._output(job.needs[index][0]) for job in jobs]))
        return LaneInputs(self._scatter([job.key for job in jobs]), self._trials(jobs), tuple(needed))

    def _trials(self, jobs: Sequence[Job]) -> PyTree:
        cohort = self._graph.cohort
        if isinstance(self._lanes, HostLanes):
            indices = [inputs.trial_index(cohort, j.rows(), j.inner_seed, len(j.rows())) for j in jobs]
            return self._scatter([index._replace(rows=np.arange(len(index.rows))) for index in indices])
        length = jobs[0].program.shape.length
        indices = [inputs.trial_index(cohort, job.rows(), job.inner_seed, length) for job in jobs]
        filled = [*indices, *[indices[-1]] * (self._lanes.width - len(jobs))]
        return self._scatter([self.pools.located(index, lane) for lane, index in enumerate(filled)])

    def _shared_on_host(self, job: Job) -> Shared:
        """A host stage gets copies of its own trials, with no padding."""
        rows, visible, windows = job.rows(), job.program.visible, self._windows
        signals = windows.signals.values()[rows] if visible.signals else None
        rest = windows.rest.values()[rows] if visible.rest and windows.rest else None
        return Shared(signals, rest, self._tables_of(job.program))

    def _output(self, job: Job) -> PyTree:
        """Returns a job's output from the journal, where a stored one holds dictionaries alone."""
        output, outline = self._journal.done[job.name + OUTPUT], self._graph.output_of(job)
        if isinstance(self._lanes, HostLanes) or signature_of(output) == signature_of(outline):
            return output
        try:
            restored = serialization.from_state_dict(outline, output)
            if signature_of(restored) == signature_of(outline):
                return restored
        except (AttributeError, KeyError, TypeError, ValueError):
            pass
        raise InputError(
            f"{self._graph.title}: the stored outputs of `{job.stage.name}` have other shapes than its "
            "code now gives. Run without --reuse."
        )

    def _tables_of(self, program: Program) -> tuple[PyTree, ...]:
        stage = program.stage
        return tuple(self._table(need) if is_stacked(need, stage) else None for need in stage.needs)

    def _table(self, stage: Stage) -> PyTree:
        """Returns a SUBJECT stage's outputs, stacked over all subjects. Every device holds them."""
        jobs = list(self._graph.by_stage[stage].values())

        @functools.cache
        def stacked() -> PyTree:
            # A subject whom no remaining job needs may lack an output. Another's fills that row.
            outputs = {job: self._output(job) for job in jobs if job.name + OUTPUT in self._journal.done}
            filling = next(iter(outputs.values()))
            return jax.tree.map(lambda *rows: np.stack(rows), *(outputs.get(job, filling) for job in jobs))

        def leaf_of(index: int) -> np.ndarray:
            return jax.tree.leaves(stacked())[index]

        if stage not in self._tables:
            if isinstance(self._lanes, HostLanes):
                self._tables[stage] = stacked()
            else:
                outlines, structure = jax.tree.flatten(outline_of(self._graph.output_of(jobs[0]), len(jobs)))
                leaves = [self._lanes.share(x, functools.partial(leaf_of, n)) for n, x in enumerate(outlines)]
                self._tables[stage] = jax.tree.unflatten(structure, leaves)
        return self._tables[stage]


def _diagnostics_of(output: PyTree) -> PyTree:
    return output.get("diagnostics", {}) if isinstance(output, Mapping) else {}
