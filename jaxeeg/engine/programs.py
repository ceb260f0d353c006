"""A stage as a program for one job. One trace both names the computation and is compiled.

Each function here takes `shared`, which is the same for all jobs, and `lane`, which is one job's.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core
from jaxtyping import PyTree

from jaxeeg._internal.user_code import blamed
from jaxeeg.engine import runtime
from jaxeeg.engine.digests import digest
from jaxeeg.engine.inputs import INNER_FOLDS, Shape, TrialIndex, Visible
from jaxeeg.errors import require
from jaxeeg.methods.interface import Scope, Stage, Unstacked
from jaxeeg.training.examples import Examples

_MOST_NAMED = 6  # arrays, in a message


class Shared(NamedTuple):
    """The pools of trials, and for each need that is stacked over sources, all subjects' outputs."""

    signals: Any
    rest: Any
    tables: tuple[PyTree, ...]


class LaneInputs(NamedTuple):
    """A job's key, its trials, and for each need its output, or else its sources' rows in the table."""

    key: Any
    trials: TrialIndex
    needed: tuple[PyTree, ...]


def is_stacked(need: Stage, stage: Stage) -> bool:
    """Returns whether a stage gets one of its needs stacked over the sources."""
    return need.scope is Scope.SUBJECT and stage.scope is not Scope.SUBJECT


def outline_of(tree: PyTree, *leading: int) -> PyTree:
    """Returns the shapes and types of a tree's arrays, under some more leading axes."""
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((*leading, *leaf.shape), leaf.dtype), tree)


def signature_of(tree: PyTree) -> tuple[Any, ...]:
    """Returns a key that is equal for trees of the same structure, shapes and types."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *((leaf.shape, leaf.dtype) for leaf in leaves)


def given(shared: Shared, lane: Any) -> str:
    """Describes a stage's inputs by their shapes, for a message."""
    if not isinstance(lane, LaneInputs):
        return ""
    count = lane.trials.rows.shape[0]
    pools = {"signals": shared.signals, "rest": shared.rest}
    parts = [f"{name} {(count, *pool.shape[1:])}" for name, pool in pools.items() if hasattr(pool, "shape")]
    parts += ["no signals"] if shared.signals is None else []
    parts.append("no labels" if lane.trials.labels is None else f"labels ({count},)")
    needed = jax.tree.leaves_with_path(
        [table or each for table, each in zip(shared.tables, lane.needed, strict=True)]
    )
    shapes = [
        f"{jax.tree_util.keystr(path[1:])} {leaf.shape}" for path, leaf in needed if hasattr(leaf, "shape")
    ]
    parts += [f"from earlier stages {', '.join(shapes)}"] if 0 < len(shapes) <= _MOST_NAMED else []
    return ", ".join(parts)


def _paths(tree: PyTree) -> tuple[str, ...]:
    return tuple(jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(tree))


class Trace:
    """What a function does to inputs of some shapes: a jaxpr, with every constant that it closes over."""

    def __init__(self, function: Callable[[PyTree, PyTree], PyTree], shared: PyTree, lane: PyTree) -> None:
        jaxpr, output = jax.make_jaxpr(function, return_shape=True)(shared, lane)
        self.lane, self.output = lane, outline_of(output)
        self.digest = digest((jaxpr, _paths((shared, lane)), _paths(output)))
        self.on_leaves = core.jaxpr_as_fun(jaxpr)


@dataclass(frozen=True, eq=False)
class Program:
    """A stage with the shapes of its inputs. All jobs of these shapes share it.

    Attributes:
        visible: What the stage is given of its trials.
        shape: The sizes that they are padded to.
        shared: The outline of `Shared`, with pools that are plain arrays. None on the host.
        needed: The outline of `LaneInputs.needed`. None on the host.
    """

    stage: Stage
    visible: Visible
    shape: Shape
    shared: Shared | None
    needed: tuple[PyTree, ...] | None
    _traces: dict[Any, dict[str, Trace]] = field(default_factory=dict)

    @functools.cached_property
    def digest(self) -> str:
        """Equal for programs that compute the same. Other hosts take the first one's, so that names agree."""
        stage = self.stage
        if self.shared is None:
            code: Any = (stage.start, stage.advance, stage.finish)
        else:
            traced = tuple(trace.digest for trace in self.traces(self.shared).values())
            code = (traced, jax.__version__, jax.config.values["jax_threefry_partitionable"])
        return runtime.from_writer(digest((code, stage.steps)))

    @property
    def output(self) -> PyTree:
        """The outline of a job's output. None on the host, where nothing is traced."""
        return self.shared and list(self.traces(self.shared).values())[-1].output

    @property
    def roles(self) -> list[str]:
        """Which of `start`, `advance` and `finish` the stage has."""
        has = {"start": True, "advance": self.stage.steps, "finish": self.stage.finish}
        return [role for role, present in has.items() if present]

    def traces(self, shared: Shared) -> dict[str, Trace]:
        """Returns the trace of each role, for pools of some kind."""
        if (signature := signature_of(shared)) not in self._traces:
            lane = LaneInputs(
                jax.ShapeDtypeStruct((2,), np.uint32), self._trials_outline(), self.needed or ()
            )
            with blamed(f"the stage `{self.stage.name}`", given(shared, lane)):
                self._traces[signature] = self._traced(shared, lane)
        return self._traces[signature]

    def start(self, shared: Shared, lane: LaneInputs) -> PyTree:
        """Returns a job's output, or the first state of one that takes steps."""
        return self.stage.start(*self._arguments(shared, lane))

    def advance(self, shared: Shared, moment: tuple[PyTree, Any, LaneInputs]) -> PyTree:
        """Returns the next state, from a state, its step and the job's inputs."""
        assert self.stage.advance is not None
        state, step, lane = moment
        key, *inputs = self._arguments(shared, lane)
        return self.stage.advance(state, step, jax.random.fold_in(key, step), *inputs)

    def finish(self, _: object, state: PyTree) -> PyTree:
        """Returns the output of the last state."""
        assert self.stage.finish is not None
        return self.stage.finish(state)

    def _arguments(self, shared: Shared, lane: LaneInputs) -> list[Any]:
        sizes = (self.shape.at_least, self.shape.n_subjects, self.shape.n_sessions)
        fields: Any = (shared.signals, shared.rest, *lane.trials, *sizes)
        arguments = [jax.random.wrap_key_data(lane.key, impl="threefry2x32"), Examples(*fields)]
        for need, table, needed in zip(self.stage.needs, shared.tables, lane.needed, strict=True):
            if is_stacked(need, self.stage):
                sources = Unstacked(table, needed)
                needed = sources if need.bulky else sources.stacked()
            arguments.append(needed)
        return arguments

    def _traced(self, shared: Shared, lane: LaneInputs) -> dict[str, Trace]:
        traces = {"start": Trace(self.start, shared, lane)}
        state = traces["start"].output
        if self.stage.steps:
            traces["advance"] = Trace(self.advance, shared, (state, jax.ShapeDtypeStruct((), "int32"), lane))
            require(
                signature_of(traces["advance"].output) == signature_of(state),
                f"The stage `{self.stage.name}` must advance to a state of the shapes and types that it "
                f"starts with. It goes from {state} to {traces['advance'].output}.",
            )
        if self.stage.finish:
            traces["finish"] = Trace(self.finish, (), state)
        return traces

    def _trials_outline(self) -> TrialIndex:
        column: Any = jax.ShapeDtypeStruct((self.shape.length,), np.int32)
        roles: Any = jax.ShapeDtypeStruct((self.shape.length, INNER_FOLDS), np.int8)
        count: Any = jax.ShapeDtypeStruct((), np.int32)
        labels, roles = (column, roles) if self.visible.labels else (None, None)
        return TrialIndex(column, count, labels, column, column, roles)
