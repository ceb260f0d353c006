"""Any network method on aligned sessions: its stages and its decisions see only whitened signals."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxeeg._internal.fields import setting
from jaxeeg.errors import NotApplicable, require, unknown
from jaxeeg.info import Info
from jaxeeg.linear.eigen import covariances
from jaxeeg.methods.interface import Access, Arrival, Method, Scope, Stage, State, streaming
from jaxeeg.methods.parts.alignment import (
    POOLED_WHITE,
    RECOLOURED,
    AlignSettings,
    alignment,
    mean_whitener,
    mixed,
    whitener_of,
)
from jaxeeg.methods.parts.classifier import Classifier, Signals
from jaxeeg.methods.parts.running_covariance import no_covariance, observe
from jaxeeg.methods.parts.scaling import BY_CHANNEL, UNSCALED
from jaxeeg.models.foreign import AnyNetwork
from jaxeeg.training.examples import Examples
from jaxeeg.training.settings import TrainSettings

_WAYS = ("none", "rest", "unlabelled", "online", "auto")
_MEMORY = 100.0  # trials; online, earlier ones fade


@dataclass(frozen=True)
class Aligning(AlignSettings):
    """The section `align`, for a method whose name does not say how it is aligned."""

    by: str = setting(
        "none",
        "what aligns a network's sessions: `none`, `rest`, `unlabelled` trials, or the trials so far, "
        "`online`; `auto` takes what the method sees anyway",
    )

    unread: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.by not in _WAYS:
            raise unknown("align.by", self.by, _WAYS)

    @classmethod
    def of(cls, align: AlignSettings, by: str) -> "Aligning":
        """Returns one way of aligning, with the section's other keys."""
        return cls(align.shrinkage, align.recolour, align.sources_by_trials, by)

    def or_else(self, by: str) -> "Aligning":
        """Returns the settings with a method's own way in the place of `auto`."""
        return self.of(self, by) if self.by == "auto" else self

    def classifier(self, info: Info, network: AnyNetwork, train: TrainSettings) -> Classifier:
        """Returns a network with the scaling that suits its input, which mirrors if its training does."""
        if self.by == "none":
            scaler = POOLED_WHITE if train.whiten else BY_CHANNEL
        else:
            scaler = RECOLOURED if self.recolour else UNSCALED
        return Classifier(info, network, scaler, train.mirror)

    def stage(self, stage: Stage) -> Stage:
        """Returns a stage as it runs on whitened sessions, with all that it needs."""
        if self.by == "none":
            return stage
        scopes = (Scope.TARGET,) if self.sources_by_trials else tuple(Scope)
        return _on_whitened(stage, scopes if self.by == "rest" else (), self.shrinkage)

    def method(self, info: Info, method: Method) -> Method:
        """Returns a method on whitened sessions. Its access grows to what the alignment sees."""
        if self.by == "none":
            return method
        return _online(info, method, self) if self.by == "online" else _beforehand(method, self)


UNALIGNED = Aligning()

_alignment = functools.lru_cache(maxsize=16)(alignment)


@functools.lru_cache(maxsize=256)  # a stage that several others need must stay one stage
def _on_whitened(stage: Stage, by_rest: tuple[Scope, ...], shrinkage: float) -> Stage:
    """Sessions are aligned by their rest in the scopes of `by_rest`, and otherwise by their trials."""

    def start(key: PRNGKeyArray, examples: Examples, aligned: State, *needed: Any) -> PyTree:
        return stage.start(key, examples.aligned(aligned["whiteners"]), *needed)

    def advance(
        state: PyTree, step: Array, key: PRNGKeyArray, examples: Examples, aligned: State, *needed: Any
    ) -> PyTree:
        assert stage.advance is not None
        return stage.advance(state, step, key, examples.aligned(aligned["whiteners"]), *needed)

    earlier = (_on_whitened(need, by_rest, shrinkage) for need in stage.needs)
    needs = (_alignment(stage.scope, stage.scope in by_rest, shrinkage), *earlier)
    return dataclasses.replace(stage, start=start, advance=advance if stage.advance else None, needs=needs)


def _learnt(state: State) -> State:
    return {name: value for name, value in state.items() if name != "diagnostics"}


def _beforehand(method: Method, align: Aligning) -> Method:
    """Aligns the target by all of their rest, or of their unlabelled trials."""
    target = _alignment(Scope.TARGET, align.by == "rest", align.shrinkage)

    def join(_: PRNGKeyArray, __: Examples, state: State, aligned: State) -> State:
        return _learnt(state) | {"whitener": mean_whitener(aligned["whiteners"])}

    def with_whitener(stage: Stage) -> Stage:
        return Stage("aligning", Scope.TARGET, join, (align.stage(stage), target))

    def predict(state: State, trials: Signals) -> Array:
        return method.predict(state, mixed(state["whitener"], trials))

    def on_whitened_tests(inspect: Callable[[State, Examples], State]) -> Callable[[State, Examples], State]:
        return lambda state, tests: inspect(
            state, tests.aligned(jnp.tile(state["whitener"], (tests.n_sessions, 1, 1)))
        )

    seen = Access.REST if align.by == "rest" else Access.UNLABELLED
    return dataclasses.replace(
        method,
        access=Access.LABELLED if method.access is Access.LABELLED else seen,
        final=with_whitener(method.final),
        predict=predict,
        inspect=method.inspect and on_whitened_tests(method.inspect),
        inspected=method.inspected and with_whitener(method.inspected),
        reported=tuple(map(align.stage, method.reported)),
    )


def _online(info: Info, method: Method, align: Aligning) -> Method:
    """Aligns each trial by the trials so far, itself included."""
    if method.access is not Access.NONE:
        raise NotApplicable(f"it needs {method.access.value} data beforehand, so align.by cannot be online")
    require(align.shrinkage > 0, "align.shrinkage is 0, but a mean of a few trials needs some. Try 0.01.")

    def start(_: PRNGKeyArray, __: Examples, state: State) -> State:
        return _learnt(state) | {"trials": no_covariance((len(info.channels),) * 2)}

    def step(state: State, arrival: Arrival) -> tuple[Array, State]:
        trials, _ = observe(state["trials"], covariances(arrival.signal), _MEMORY)
        white = mixed(whitener_of(trials["mean"], align.shrinkage), arrival.signal[None])
        return method.predict(state, white)[0], state | {"trials": trials}

    return streaming(Stage("first use", Scope.SOURCES, start, (align.stage(method.final),)), step)
