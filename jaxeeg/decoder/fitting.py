"""A method's two halves outside a study: on a whole cohort, and on one new person.

Both go through the study's runner, with its keys, so a decoder predicts what the study does.
"""

from collections.abc import Mapping

import jax
import numpy as np
from jaxtyping import PyTree

from jaxeeg.data.cohort import Cohort, Trials
from jaxeeg.engine.inputs import Split
from jaxeeg.engine.jobs import OUTPUT, Job, JobGraph
from jaxeeg.engine.runner import Runner
from jaxeeg.engine.tracer import Tracer
from jaxeeg.errors import NotApplicable, require
from jaxeeg.evaluation.conditions import check_split
from jaxeeg.methods.interface import Method, Scope, Stage, State

_TARGET = "to decode"
_NO_ROWS = np.zeros(0, int)


def _handed_over(method: Method) -> dict[str, Stage]:
    """Returns the source stages that the target's side reads, by the names that they are stored under."""
    read = [need for stage in method.stages if stage.scope is Scope.TARGET for need in stage.needs]
    stages: dict[str, Stage] = {}
    for stage in dict.fromkeys((*read, method.final)):
        if stage.scope is not Scope.TARGET:
            label = f"{stage.scope.value}_{stage.name}".replace(" ", "_")
            stages[f"{label}_{len(stages)}" if label in stages else label] = stage
    return stages


def _output(runner: Runner, job: Job) -> State:
    output = runner.journal.done[job.name + OUTPUT]
    require(
        isinstance(output, Mapping), f"For a decoder, the stage `{job.stage.name}` must give a dictionary."
    )
    output = dict(output)
    output.pop("diagnostics", None)
    numbers = (leaf for leaf in jax.tree.leaves(output) if isinstance(leaf, np.ndarray | np.generic))
    if not all(np.isfinite(leaf).all() for leaf in numbers):
        raise NotApplicable("it diverged; lower its learning rate, or check the recordings' unit")
    return output


def pretrain(name: str, method: Method, cohort: Cohort, seed: int, runner: Runner) -> dict[str, PyTree]:
    """Returns what a method learns from a cohort. What is learnt for each subject is stacked."""
    split, handed_over = Split("", "", None, cohort.subjects, _NO_ROWS, _NO_ROWS), _handed_over(method)
    check_split(cohort, name, method, split, adapting=False)
    goals = list(handed_over.values())
    graph = JobGraph(cohort, method, [split], seed, Tracer(reads_trials=False), name, goals=goals)
    runner.complete(graph)
    outputs = {stage: [_output(runner, job) for job in graph.jobs_of(stage, 0)] for stage in goals}
    return {label: _stacked(outputs[stage]) for label, stage in handed_over.items()}


def adapt(
    name: str,
    method: Method,
    learnt: dict[str, PyTree],
    sources: tuple[str, ...],
    trials: Trials,
    seed: int,
    runner: Runner,
) -> State:
    """Returns a decoder's state, from what `pretrain` gave and a person's calibration."""
    cohort = Cohort.from_trials([(_TARGET, trials)])
    split = Split(_TARGET, "", None, sources, np.arange(len(cohort.trials)), _NO_ROWS)
    check_split(cohort, name, method, split._replace(sources=()))
    stacks = {stage: learnt[label] for label, stage in _handed_over(method).items()}
    given = {stage: _row(stack, 0) for stage, stack in stacks.items()}
    tracer = Tracer(reads_trials=False)
    graph = JobGraph(cohort, method, [split], seed, tracer, name, goals=[method.final], given=given)
    for stage, stack in stacks.items():
        for row, job in enumerate(graph.jobs_of(stage, 0)):
            runner.journal.done |= {job.name: {}, job.name + OUTPUT: _row(stack, row)}
    runner.complete(graph)
    return _output(runner, *graph.jobs_of(method.final, 0))


def _stacked(trees: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *each: np.stack(each), *trees)


def _row(stack: PyTree, row: int) -> PyTree:
    return jax.tree.map(lambda rows: rows[row], stack)
