"""A method's jobs on some splits. A job is one stage on one set of trials, named by what it computes.

The first half of a name stands for the program, and the second for the inputs: the key, the trials, and the
names of the jobs that it needs. So an edit changes the names of what it touches and of what depends on that.
"""

import collections
import functools
import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from jaxeeg.data.cohort import Cohort
from jaxeeg.engine import inputs
from jaxeeg.engine.inputs import VISIBLE_AT, Rows, Shape, Split, Visible
from jaxeeg.engine.programs import Program, Shared, is_stacked, outline_of
from jaxeeg.engine.tracer import Tracer
from jaxeeg.errors import InputError
from jaxeeg.methods.interface import Access, Method, Scope, Stage

HALF = 12  # digits in each half of a name
OUTPUT = "-output"  # ends the name under which a job's output is kept

# The most bytes of a TARGET stage's outputs, over all splits, that are kept. Larger ones only pass on to the
# next stage. A closed form is quicker to compute again than to store.
_MOST_KEPT, _MOST_KEPT_OF_CLOSED_FORMS = 2**28, 2**19


@dataclass(frozen=True, eq=False)
class Job:
    """One stage on one set of trials. Jobs of equal `name` give equal outputs.

    Attributes:
        label: Says which job of a study this is, whatever it computes. It is the same after an edit.
        key: The random key. It depends on the seed, the stage's name, the sources and the fold.
        rows: Returns its rows of the cohort.
        inner_seed: Seeds the inner folds. Stages share it, so none validates on what another trained on.
        needs: For each need of the stage its job, or one for each source.
    """

    name: str
    label: str
    program: Program
    key: np.ndarray
    rows: Callable[[], Rows]
    inner_seed: tuple[int, ...] | None
    needs: tuple[tuple["Job", ...], ...]

    @property
    def stage(self) -> Stage:
        """The stage that it runs."""
        return self.program.stage


Chain = tuple[Job, ...]
"""Jobs that one lane runs in turn, handing outputs on without leaving the device."""


class Group(NamedTuple):
    """Chains that have the same programs, and so run side by side."""

    graph: "JobGraph"
    chains: tuple[Chain, ...]

    @property
    def programs(self) -> list[Program]:
        """The programs of each chain."""
        return [job.program for job in self.chains[0]]

    @property
    def jobs(self) -> list[Job]:
        """The jobs of all chains."""
        return [job for chain in self.chains for job in chain]


def _sha(*parts: object) -> bytes:
    return hashlib.sha256(repr(parts).encode()).digest()


class JobGraph:
    """All jobs of one method on some splits of a cohort, at one seed. Making it traces the stages.

    Args:
        title: Names the method and its sweep point, in messages and labels.
        rename: From a job's label and name to the name that it is to have.
        goals: The stages to reach. By default, the test scores and all that the report shows.
        keeps_weights: Keeps the output of the method's final stage, however large.
        given: For stages that are not to be computed, a job's output, which stands for the shapes of all.
    """

    def __init__(
        self,
        cohort: Cohort,
        method: Method,
        splits: Sequence[Split],
        seed: int,
        tracer: Tracer,
        title: str = "",
        rename: Callable[[str, str], str] = lambda _, name: name,
        goals: Sequence[Stage] | None = None,
        given: Mapping[Stage, PyTree] | None = None,
        keeps_weights: bool = False,
    ) -> None:
        self.cohort, self.method, self.splits, self.seed, self.title = cohort, method, splits, seed, title
        self.tracer, self._rename, self.given = tracer, rename, given or {}
        answers = cohort.info.symbols if method.spells else cohort.info.classes
        self.decoding, self.inspection = tracer.test_stages(method, len(answers))
        self._goals = {self.decoding} if goals is None else set(goals)
        self._goals |= {method.final} if keeps_weights else set()
        if goals is None:
            goals = [self.decoding, *method.reported, *filter(None, [self.inspection])]
        self.stages = tuple(dict.fromkeys(stage for goal in goals for stage in self._upstream(goal)))
        self._trains = any(stage.steps for stage in method.stages)
        self._sources = tuple(dict.fromkeys(source for split in splits for source in split.sources))
        self._shapes: dict[object, Shape] = {}
        self.by_stage: dict[Stage, dict[object, Job]] = {}
        for stage in self.stages:
            self.by_stage[stage] = self._jobs(stage)

    def jobs_of(self, stage: Stage, split: int) -> tuple[Job, ...]:
        """Returns what the split of some index needs of a stage: a job, or one for each source."""
        jobs, sources = self.by_stage[stage], self.splits[split].sources
        if stage.scope is Scope.SUBJECT:
            return tuple(jobs[source] for source in sources)
        return (jobs[sources if stage.scope is Scope.SOURCES else split],)

    def whose(self, job: Job) -> str:
        """Says whom a job is for."""
        if job.stage.scope is Scope.SUBJECT:
            return next(f"source {name}" for name, each in self.by_stage[job.stage].items() if each is job)
        split = next(s for index, s in enumerate(self.splits) if job in self.jobs_of(job.stage, index))
        if job.stage.scope is Scope.SOURCES:
            return f"target {split.subject}"
        fold = "" if split.fold is None else f"fold {split.fold}"
        return " ".join(filter(None, (f"target {split.subject}", split.session, fold)))

    def all_jobs(self, splits: Sequence[int]) -> Iterator[Job]:
        """Yields the jobs that the splits of some indices need, each once, and after those that it needs."""
        for stage in self.stages:
            yield from dict.fromkeys(job for split in splits for job in self.jobs_of(stage, split))

    def is_closed_form(self, stage: Stage) -> bool:
        """Returns whether a stage involves neither training nor online adaptation."""
        if stage is self.decoding and self.method.step:
            return False
        return not any(earlier.steps for earlier in stage.upstream)

    def keeps(self, job: Job) -> bool:
        """Returns whether a job's output goes into the journal, or only on to the next job of its chain."""
        stage = job.stage
        if stage.scope is not Scope.TARGET or stage.shared or stage.steps or stage in self._goals:
            return True
        leaves = jax.tree.leaves(job.program.output)
        if any(jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.extended) for leaf in leaves):
            return False
        size = len(self.splits) * sum(leaf.size * leaf.dtype.itemsize for leaf in leaves)
        return size <= (_MOST_KEPT if self._trains else _MOST_KEPT_OF_CLOSED_FORMS)

    def schedule(self, splits: Sequence[int], known: set[str]) -> list[Group]:
        """Returns the work that some splits lack, in order. Adds to `known` the names that it will give."""
        jobs = list(self.all_jobs(splits))
        lacking = {job for job in jobs if job.name not in known}
        if not self.method.on_host:  # where an output may be an object that was never stored
            lacking.update(job for job in jobs if job.stage in self._goals and job.name + OUTPUT not in known)
        for job in reversed(jobs):
            if job in lacking:
                lacking.update(n for need in job.needs for n in need if n.name + OUTPUT not in known)
        chains: list[Chain] = []
        for job in jobs:
            if job in lacking and job.stage.scope is not Scope.TARGET and job.name + OUTPUT not in known:
                chains.append((job,))
                known.add(job.name + OUTPUT)
        of_target = [self.by_stage[stage] for stage in self.stages if stage.scope is Scope.TARGET]
        chains += [tuple(each[split] for each in of_target if each[split] in lacking) for split in splits]
        known.update(job.name for job in lacking)
        known.update(job.name + OUTPUT for job in lacking if self.keeps(job))
        by_programs = collections.defaultdict(list)
        for chain in filter(None, chains):
            by_programs[tuple(job.program for job in chain)].append(chain)
        return [Group(self, tuple(chains)) for chains in by_programs.values()]

    def _upstream(self, goal: Stage) -> list[Stage]:
        if goal in self.given:
            return [goal]
        return [*(stage for need in goal.needs for stage in self._upstream(need)), goal]

    def _jobs(self, stage: Stage) -> dict[object, Job]:
        """Returns a stage's jobs by source, by set of sources, or by the index of their split."""

        def of_sources(subjects: tuple[str, ...], needs_of: Callable[[Stage], tuple[Job, ...]]) -> Job:
            rows = functools.partial(inputs.source_rows, self.cohort, subjects)
            return self._job(stage, subjects, 0, rows, needs_of)

        def of_subject(name: str) -> Job:
            return of_sources((name,), lambda need: (self.by_stage[need][name],))

        def of_target(index: int, split: Split) -> Job:
            subjects, rows = split.sources if stage.uses_sources else (), self._target_rows(stage, split)
            return self._job(stage, subjects, split.fold or 0, lambda: rows, needs_at(index))

        def needs_at(index: int) -> Callable[[Stage], tuple[Job, ...]]:
            return functools.partial(self.jobs_of, split=index)

        if stage.scope is Scope.SUBJECT:
            return {name: of_subject(name) for name in self._sources}
        if stage.scope is Scope.SOURCES:
            indices = {split.sources: index for index, split in enumerate(self.splits)}
            return {sources: of_sources(sources, needs_at(index)) for sources, index in indices.items()}
        return {index: of_target(index, split) for index, split in enumerate(self.splits)}

    def _job(
        self,
        stage: Stage,
        subjects: tuple[str, ...],
        fold: int,
        rows_of: Callable[[], Rows],
        needs_of: Callable[[Stage], tuple[Job, ...]],
    ) -> Job:
        who = _sha(self.seed, stage.name, sorted(subjects), fold)
        key = np.frombuffer(who[:8], "<u4")
        if stage in self.given:
            name = _sha(who, self.stages.index(stage)).hex()
            untraced = Program(stage, VISIBLE_AT[Access.NONE], Shape(0, 0, 0), None, None)
            return Job(name, name, untraced, key, rows_of, None, ())
        rows, needs = rows_of(), tuple(map(needs_of, stage.needs))
        program = self._program(stage, len(rows), needs)
        inner_seed = (self.seed, fold) if program.visible.labels else None
        trials = self.tracer.trials_digest(self.cohort, rows, inner_seed)
        try:
            computation = _sha(program.digest, self.tracer.encoder_digest(self.cohort, self.method))
        except InputError as error:
            raise InputError(f"{self.title}: {error}" if self.title else str(error)) from error.__cause__
        arguments = _sha(who, trials, [job.name for need in needs for job in need])
        name = computation.hex()[:HALF] + arguments.hex()[:HALF]
        namesakes = [other for other in self.stages if other.name == stage.name].index(stage)
        which_rows = hashlib.sha256(rows.tobytes()).digest()
        label = _sha(self.title, who, namesakes, self.cohort.fingerprint, which_rows).hex()[: 2 * HALF]
        return Job(self._rename(label, name), label, program, key, rows_of, inner_seed, needs)

    def _tests(self, stage: Stage) -> bool:
        return stage is self.decoding or stage is self.inspection

    def _target_rows(self, stage: Stage, split: Split) -> Rows:
        return split.test if self._tests(stage) else inputs.calibration_rows(self.cohort, self.method, split)

    def _visible(self, stage: Stage) -> Visible:
        if self._tests(stage):
            reads_rest = stage is self.inspection or bool(self.method.step)
            return Visible(signals=True, rest=reads_rest, labels=False)
        return VISIBLE_AT[self.method.access if stage.scope is Scope.TARGET else Access.LABELLED]

    def _shape(self, stage: Stage) -> Shape:
        """Returns the sizes that all jobs of a stage's scope are padded to."""
        cohort, kind = self.cohort, (stage.scope, self._tests(stage))
        if kind not in self._shapes:
            if stage.scope is Scope.TARGET:
                row_sets: Any = (self._target_rows(stage, split) for split in self.splits)
            elif stage.scope is Scope.SOURCES:
                row_sets = (inputs.source_rows(cohort, s) for s in {split.sources for split in self.splits})
            else:
                row_sets = ()
            # Room for a whole subject lets every calibration size of a sweep share one program.
            whole_subjects = () if self._tests(stage) else map(cohort.rows, cohort.subjects)
            self._shapes[kind] = inputs.common_shape(cohort, row_sets, whole_subjects)
        return self._shapes[kind]

    def output_of(self, job: Job) -> PyTree:
        """Returns the outline of a job's output."""
        return outline_of(self.given[job.stage]) if job.stage in self.given else job.program.output

    def _program(self, stage: Stage, n_rows: int, needs: tuple[tuple[Job, ...], ...]) -> Program:
        visible, shape = self._visible(stage), self._shape(stage)
        if self._trains and not self._tests(stage):
            shape = shape._replace(at_least=inputs.at_least(n_rows))
        if self.method.on_host:
            return self.tracer.program(stage, visible, shape, (), lambda: (None, None))

        def outlines() -> tuple[Shared, tuple[PyTree, ...]]:
            tables, needed = [], []
            for need, jobs in zip(stage.needs, needs, strict=True):
                output, stacked = self.output_of(jobs[0]), is_stacked(need, stage)
                tables.append(outline_of(output, len(self._sources)) if stacked else None)
                needed.append(jax.ShapeDtypeStruct((len(jobs),), np.int32) if stacked else output)
            signals, rest = self.tracer.pool_outlines(self.cohort, self.method)
            pools = (signals if visible.signals else None, rest if visible.rest else None)
            return Shared(*pools, tuple(tables)), tuple(needed)

        upstream = tuple((jobs[0].program, len(jobs)) for jobs in needs)
        encoder = self.tracer.encoder_digest(self.cohort, self.method)
        context = (self.cohort, encoder, len(self._sources), upstream)
        return self.tracer.program(stage, visible, shape, context, outlines)
