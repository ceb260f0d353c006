"""Methods run on the engine alone, with no config and no work folder."""

import jax

from jaxeeg.engine.jobs import OUTPUT, JobGraph
from jaxeeg.engine.runner import Runner
from jaxeeg.engine.tracer import Tracer


def split_scores(cohort, method, splits, devices=2, **options):
    """Returns each split's scores."""
    graph = JobGraph(cohort, method, splits, 0, Tracer(), "toy")
    with Runner(jax.devices()[:devices], **options) as runner:
        runner.complete(graph)
    done = [runner.journal.done[job.name + OUTPUT] for job in graph.by_stage[graph.decoding].values()]
    return [output["scores"][: len(split.test)] for output, split in zip(done, splits, strict=True)]


def stage_outputs(cohort, method, split, runner=None):
    """Returns the output of each stage for one split. A runner that is given keeps them for the next call."""
    graph = JobGraph(cohort, method, [split], 0, Tracer(), goals=method.stages)
    runner = runner or Runner(jax.devices())
    runner.complete(graph)
    return {stage: runner.journal.done[graph.jobs_of(stage, 0)[0].name + OUTPUT] for stage in method.stages}
