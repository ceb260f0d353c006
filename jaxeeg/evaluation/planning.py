"""A study's plan: how each stage will be spread over the devices, and the memory that it will need."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxeeg._internal.nested import Config
from jaxeeg.data.cohort import Cohort
from jaxeeg.data.datasets.published import outline_cohort, published_layout
from jaxeeg.data.loading import load_cohort
from jaxeeg.data.settings import data_settings, swept_settings
from jaxeeg.engine.jobs import JobGraph
from jaxeeg.engine.pools import Placement
from jaxeeg.engine.runner import Runner
from jaxeeg.engine.sizing import planned_bytes
from jaxeeg.engine.tracer import ENCODED_AT_ONCE, Tracer
from jaxeeg.errors import require
from jaxeeg.evaluation.conditions import Condition, Point


class StagePlan(NamedTuple):
    """How one stage will run. docs/batch-runs.md explains each field; `devices` is 0 on the host."""

    stage: str
    jobs: int
    devices: int
    chunk: int
    lanes: int
    trials: str
    peak_bytes: int
    limit_bytes: int
    compile_s: float


def cohort_to_plan(config: Config, n_subjects: int = 0) -> tuple[Cohort, bool]:
    """Returns the config's cohort, or one of its published size, and whether it is that stand-in."""
    settings = data_settings(config)
    is_plain = len(swept_settings(config)) == 1 and not settings.other_sources
    if is_plain and (layout := published_layout(config["name"], settings)):
        return outline_cohort(layout, settings, n_subjects), True
    require(
        not n_subjects, "--subjects resizes a public data set, and this config has recordings of its own."
    )
    return load_cohort(config), False


def plan_conditions(runner: Runner, conditions: Sequence[Condition]) -> Iterator[tuple[Point, StagePlan]]:
    """Plans each method and variant where it needs most: at its longest window, with the most calibration."""
    variants: dict[tuple[str, str], list[Condition]] = {}
    for condition in conditions:
        variants.setdefault((condition.point.method, condition.point.variant), []).append(condition)
    tracer = Tracer(reads_trials=False)
    for swept in variants.values():
        point, _, cohort, method, splits, *_ = max(swept, key=_size)
        for plan in plan_graph(runner, JobGraph(cohort, method, splits, point.seed, tracer)):
            yield point, plan


def _size(condition: Condition) -> tuple[float, int]:
    return condition.point.window_s or 0.0, condition.point.calibration_blocks or 0


def plan_graph(runner: Runner, graph: JobGraph) -> Iterator[StagePlan]:
    """Compiles and plans each of a method's stages, also those that it shares with other methods."""
    began = time.perf_counter()
    if encoder := runner.encoder(graph):
        chunks, peak = math.ceil(len(graph.cohort.trials) / ENCODED_AT_ONCE), planned_bytes(encoder.result())
        seconds = time.perf_counter() - began
        yield StagePlan(
            "encoding", chunks, 1, 1, chunks, Placement.FROM_HOST.value, peak, runner.limit, seconds
        )
    for group in graph.schedule(range(len(graph.splits)), set()):
        began, n_jobs = time.perf_counter(), len(group.chains)
        layout, peaks = runner.fit(group)
        seconds = (time.perf_counter() - began) / len(peaks)
        spread = (n_jobs, layout.devices, layout.chunk, layout.lanes_for(n_jobs), layout.placement.value)
        for name in (program.stage.name for program in group.programs):
            yield StagePlan(name, *spread, peaks[name], runner.limit, seconds)
