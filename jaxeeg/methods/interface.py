"""What a method is: stages of pure functions, written for one target person.

A stage never splits data and never sees a test label. The runner hands it only what its scope and the
method's access level allow, computes it once for all who need it, and pauses it between steps.
"""

import enum
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxeeg.errors import require
from jaxeeg.training import loop
from jaxeeg.training.examples import Examples

State = dict[str, Any]


class Access(enum.Enum):
    """What a method may see of the new person."""

    NONE = "none"
    REST = "rest"
    UNLABELLED = "unlabelled"
    LABELLED = "labelled"
    STREAM = "stream"  # nothing beforehand; then each trial as it comes, with its rest and without its label


class Scope(enum.Enum):
    """Whose trials a stage gets: one source subject's, all sources', or the target's calibration trials."""

    SUBJECT = "subject"
    SOURCES = "sources"
    TARGET = "target"


class Unstacked:
    """The sources' outputs of a `bulky` stage. They lie in a table of all subjects, the target among them."""

    def __init__(self, table: State, rows: Int[Array, " source"]) -> None:
        self._table, self._rows = table, rows

    @property
    def indices(self) -> Int[Array, " source"]:
        """Each source's index, for `at`."""
        return jnp.arange(len(self._rows))

    def at(self, index: Int[Array, ""]) -> State:
        """Returns one source's output."""
        return jax.tree.map(lambda rows: rows[self._rows[index]], self._table)

    def stacked(self) -> State:
        """Returns a copy of all sources' outputs."""
        return jax.tree.map(lambda rows: rows[self._rows], self._table)


@dataclass(frozen=True, eq=False)
class Stage:
    """One step of fitting. Its output is nested dictionaries of arrays.

    Attributes:
        name: With the seed and the work's identity, it decides the random key.
        scope: Whose trials `examples` holds.
        start: `(key, examples, *needed)` gives the output, or for a long stage its first state.
        needs: Stages whose outputs are passed as `needed`. Those of SUBJECT scope reach wider scopes
            stacked over the sources.
        settings: Ignored. A stage is known by what it computes, so nothing has to be declared.
        steps: How often `advance` is called.
        advance: `(state, step, key, examples, *needed)` gives the next state.
        finish: Turns the last state into the output. What that holds under `diagnostics` is reported.
        shared: Keeps a TARGET stage's output however large it is. The other scopes' always are kept.
        reads_rest: Whether the stage needs rest windows.
        bulky: Hands a SUBJECT stage's outputs on as `Unstacked`, so that no job holds a copy of them all.
    """

    name: str
    scope: Scope
    start: Callable[..., PyTree]
    needs: tuple["Stage", ...] = ()
    settings: object = ()
    steps: int = 0
    advance: Callable[..., PyTree] | None = None
    finish: Callable[[PyTree], State] | None = None
    shared: bool = False
    reads_rest: bool = False
    bulky: bool = False

    def __post_init__(self) -> None:
        require(isinstance(self.scope, Scope), f"The scope of `{self.name}` must be a `Scope`.")
        are_stages = isinstance(self.needs, tuple | list) and all(isinstance(n, Stage) for n in self.needs)
        require(
            are_stages, f"The `needs` of `{self.name}` must be a tuple of stages, as in `needs=(first,)`."
        )
        order = list(Scope)
        for need in self.needs:
            require(
                order.index(need.scope) <= order.index(self.scope),
                f"The {self.scope.name} stage `{self.name}` cannot need the {need.scope.name} stage "
                f"`{need.name}`: its output serves other targets too. Give it the scope {need.scope.name}.",
            )

    @functools.cached_property
    def upstream(self) -> tuple["Stage", ...]:
        """All stages that it rests on, each after those that it needs, and last itself."""
        return tuple(dict.fromkeys([*(stage for need in self.needs for stage in need.upstream), self]))

    @property
    def uses_sources(self) -> bool:
        """Whether its output depends on other people."""
        return self.scope is not Scope.TARGET or any(need.uses_sources for need in self.needs)


@dataclass(frozen=True)
class Encoder:
    """A transform of single trials that fits nothing, so that it can be applied once for all jobs."""

    name: str
    apply: Callable[[Float[Array, "trial channel time"]], Float[Array, "trial ..."]]


class Arrival(NamedTuple):
    """One trial of a stream, after the method's encoder, and the rest before it if there is any."""

    signal: Float[Array, "..."]
    rest: Float[Array, "channel rest_time"] | None


Step = Callable[[State, Arrival], tuple[Float[Array, " label"], State]]


class Unfolding(NamedTuple):
    """How a method's calibrated scores grow within a trial, which allows dynamic stopping.

    Attributes:
        seconds: The moments at which it may decide, counted from the window's start. The last is its end.
        scores: From the state and trials to log-probabilities at each moment, each from the samples so far.
    """

    seconds: tuple[float, ...]
    scores: Callable[[State, Any], Float[Array, "trial moment label"]]


class Decisions(NamedTuple):
    """What a method's `predict` gives under dynamic stopping: scores, and when each was reached."""

    scores: Float[Array, "trial label"]
    seconds: Float[Array, " trial"]


@dataclass(frozen=True, eq=False)
class Method:
    """A way to decode one new person.

    Attributes:
        access: What its TARGET stages may see of that person.
        final: The stage whose output is the decoder's state.
        predict: From that state and trials to a score for each class; the highest wins.
        encoder: Applied to every trial before any stage or `predict` sees it.
        inspect: From the state and the test trials, without their labels, to diagnostics for the report.
        on_host: Runs the stages and `predict` as plain Python on NumPy arrays, as scikit-learn needs.
        fewest_per_class: The calibration trials that each class must have.
        needs_every_class: False if it can decode a class of which the calibration has no trial.
        without_sources: The method that takes its place where there are no other people.
        calibrated: Whether its scores are logarithms of probabilities that can be taken at their word.
        step: For STREAM access, from the state and one trial to its scores and a state of the same shapes.
        unfolding: What `protocol.stop_at` needs of a method.
        margins: Whether its scores are margins or correlations, and no probabilities.
        reported: Stages that only give diagnostics for the report. No score depends on them.
        inspected: The stage whose output `inspect` gets, if not the final one.
        sees_response: For STREAM access, from the state to False once its trials have shown no response.
        as_decoder: The form that a decoder takes, where this one's state holds objects that cannot be saved.
        restore: From a decoder's saved state to the state that `predict` takes.
        spells: For STREAM access, whether its scores are those of `info.symbols` in the selection so far. Its
            trials then have a further row, which begins with the flash's stimulus, the seconds since the
            flash before, and 1 if it begins a selection.
    """

    access: Access
    final: Stage
    predict: Callable[[State, Any], Any]
    encoder: Encoder | None = None
    inspect: Callable[[State, Examples], State] | None = None
    on_host: bool = False
    fewest_per_class: int = 0
    needs_every_class: bool = True
    without_sources: "Method | None" = None
    calibrated: bool = False
    step: Step | None = None
    unfolding: Unfolding | None = None
    margins: bool = False
    reported: tuple[Stage, ...] = ()
    inspected: Stage | None = None
    as_decoder: "Method | None" = None
    restore: Callable[[State], State] | None = None
    sees_response: Callable[[State], Any] | None = None
    spells: bool = False

    def __post_init__(self) -> None:
        require(
            isinstance(self.access, Access), f"A method's access must be an `Access`, not {self.access!r}."
        )
        require(isinstance(self.final, Stage), f"A method's `final` must be a `Stage`, not {self.final!r}.")

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The stages that its scores rest on, each after those that it needs."""
        return self.final.upstream

    @property
    def uses_sources(self) -> bool:
        """Whether it learns from other people."""
        return self.final.uses_sources

    def helped_by(self, sources: Stage) -> "Method":
        """Returns the method whose final stage also gets a stage of the sources, where there are any."""
        return replace(self, final=replace(self.final, needs=(sources,)), without_sources=self)


def learns_in_use(factory: Callable[..., Method]) -> Callable[..., Method]:
    """Does nothing. A method is known to adapt online by its access, which `streaming` sets."""
    return factory


def streaming(first: Stage, step: Step, encoder: Encoder | None = None, calibrated: bool = False) -> Method:
    """Returns the method that starts from a stage's output, and learns from each trial through `step`."""

    def predict(state: State, trials: Array) -> Float[Array, "trial label"]:
        return jax.lax.map(lambda signal: step(state, Arrival(signal, None))[0], trials)

    return Method(Access.STREAM, first, predict, encoder, calibrated=calibrated, step=step)


def trained(
    name: str,
    scope: Scope,
    task: Callable[..., loop.Task],
    train: loop.TrainSettings,
    needs: tuple[Stage, ...] = (),
    settings: object = (),
    shared: bool = False,
    reads_rest: bool = False,
) -> Stage:
    """Returns the stage that learns `task(key, examples, *needed)`, an epoch at a step."""

    def start(key: PRNGKeyArray, *inputs: Any) -> loop.TrainState:
        return loop.start(task(key, *inputs), train)

    def advance(state: loop.TrainState, epoch: Array, key: PRNGKeyArray, *inputs: Any) -> loop.TrainState:
        return loop.run_epoch(task(key, *inputs), train, state, key, epoch)

    return Stage(name, scope, start, needs, settings, train.epochs, advance, loop.finish, shared, reads_rest)
