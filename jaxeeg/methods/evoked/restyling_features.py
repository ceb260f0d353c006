"""Features before and after restyling, for the report's version of the CSSSTN paper's Figure 5."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeeg.methods.evoked.networks import layers
from jaxeeg.methods.interface import State
from jaxeeg.methods.parts.classifier import Classifier, Signals
from jaxeeg.models.scalogram_cnn import Maps
from jaxeeg.training.examples import Examples, in_chunks
from jaxeeg.training.loop import Variables

_MOST_EMBEDDED = 240
_SKETCH = 128  # numbers that stand for a trial's first layer


def _sketch(features: Float[Array, "trial feature"]) -> Float[Array, "trial sum"]:
    """Returns a few sums under random signs, which keep the distances between trials."""
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), features.shape[1])
    padded = jnp.pad(features * signs, ((0, 0), (0, -features.shape[1] % _SKETCH)))
    return padded.reshape(len(features), -1, _SKETCH).sum(1)


def restyling_features(
    classifier: Classifier, restyled: Callable[[Variables, Signals], tuple[Maps, Maps]], at_once: int
) -> Callable[[State, Examples], State]:
    """Returns the `inspect` that passes some test trials through the golden subject's CNN, in both forms."""

    def inspect(state: State, tests: Examples) -> State:
        def features(trials: Signals) -> State:
            both = restyled(state["variables"], trials)
            before, after = (layers(classifier, state["variables"]["source"], maps) for maps in both)
            first = {"first_before": _sketch(before[0]), "first_after": _sketch(after[0])}
            return first | {"before": before[-2], "after": after[-2]}

        shown = tests.take(jnp.arange(min(tests.capacity, _MOST_EMBEDDED)))
        return {"restyling": in_chunks(features, shown.signals, at_once)}

    return inspect
