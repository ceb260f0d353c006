"""A method's compiled programs for trials that come one at a time, or a few."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxeeg.engine.decoding import guarded_step
from jaxeeg.methods.interface import Arrival, Decisions, Method, State

_TRIALS_AT_ONCE = 32


class Scoring:
    """It holds no state, so a decoder hands it on to those that follow from it, which compile nothing."""

    def __init__(self, method: Method) -> None:
        self.method = method
        self._encode = jax.jit(method.encoder.apply) if method.encoder else lambda trials: trials

    def scores(
        self, state: State, windows: Float[np.ndarray, "trial channel time"]
    ) -> Float[np.ndarray, "trial label"]:
        """Scores any number of trials through two programs: one for a single trial, and one for a batch."""
        count = len(windows)
        if count == 1:
            return np.asarray(self._predict(state, windows))
        batches = np.resize(np.arange(count), (math.ceil(count / _TRIALS_AT_ONCE), _TRIALS_AT_ONCE))
        return np.concatenate([self._predict(state, windows[rows]) for rows in batches])[:count]

    @functools.cached_property
    def step(self) -> Callable[[State, Arrival], tuple[Any, State]]:
        """Takes one trial as a study's stream does, and leaves the parts of the state that do not change."""

        @jax.jit
        def changes(state: State, arrival: Arrival) -> tuple[Any, list[Any]]:
            encoded = arrival._replace(signal=self._encode(arrival.signal[None])[0])
            scores, stepped = guarded_step(self.method, state, encoded)
            pairs = zip(jax.tree.leaves(stepped), jax.tree.leaves(state), strict=True)
            return scores, [None if new is old else new for new, old in pairs]

        def step(state: State, arrival: Arrival) -> tuple[Any, State]:
            (scores, changed), (leaves, structure) = changes(state, arrival), jax.tree.flatten(state)
            pairs = zip(changed, leaves, strict=True)
            return scores, jax.tree.unflatten(structure, [old if new is None else new for new, old in pairs])

        return step

    def stopped(self, state: State, trial: Float[np.ndarray, "channel time"]) -> tuple[np.ndarray, float]:
        """Returns one trial's scores under dynamic stopping, and the seconds that they took."""
        scores, seconds = jax.device_get(self._decide(state, trial[None]))
        return scores[0], float(seconds[0])

    def _predict(self, state: State, trials: np.ndarray) -> Any:
        scores = self._decide(state, trials)
        return scores.scores if isinstance(scores, Decisions) else scores

    @functools.cached_property
    def _decide(self) -> Any:
        def decide(state: State, trials: np.ndarray) -> Any:
            return self.method.predict(state, self._encode(trials))

        return decide if self.method.on_host else jax.jit(decide)
