"""What the engine hands to a target's stage, at each access level."""

import jax.numpy as jnp
import numpy as np
import pytest
from running import split_scores, stage_outputs

from jaxeeg import InputError, cohort_from_arrays
from jaxeeg.engine.inputs import Split
from jaxeeg.evaluation.protocols import ProtocolSettings, make_splits
from jaxeeg.methods.interface import Access, Method, Scope, Stage

SPLIT = Split("b", "", None, ("a",), np.arange(6, 10), np.arange(10, 12))


@pytest.mark.parametrize(
    ("access", "visible"),
    [
        (Access.NONE, set()),
        (Access.STREAM, set()),
        (Access.REST, {"rest"}),
        (Access.UNLABELLED, {"rest", "signals"}),
        (Access.LABELLED, {"rest", "signals", "labels"}),
    ],
)
def test_a_stage_gets_only_what_its_access_level_shows(access, visible, rng):
    rest, signals = rng.normal(size=(2, 12, 2, 8))
    cohort = cohort_from_arrays(signals, np.arange(12) % 2, np.repeat(["a", "b"], 6), 8, rest=rest)

    def spy(_, examples):
        batch = examples.take()._asdict()
        return {
            name: batch[name] for name in ("rest", "signals", "labels", "weights") if batch[name] is not None
        }

    method = Method(access, Stage("spying", Scope.TARGET, spy), lambda _, trials: trials[..., 0])
    seen = stage_outputs(cohort, method, SPLIT)[method.final]
    assert set(seen) - {"weights"} == visible
    for name in visible:  # padding repeats the first trial, and never reaches the test trials
        np.testing.assert_array_equal(seen[name], getattr(cohort.trials, name)[[6, 7, 8, 9, 6, 6]])


@pytest.mark.parametrize("on_host", [False, True])
def test_the_arrays_of_a_stage_hold_its_own_trials_alone(on_host, rng):
    rest, signals = rng.normal(size=(2, 12, 2, 8)).astype(np.float32)
    cohort = cohort_from_arrays(signals, np.arange(12) % 2, np.repeat(["a", "b"], 6), 8, rest=rest)

    def spy(_, examples):
        return {"signals": examples.signals, "rest": examples.rest[examples.rows], "labels": examples.labels}

    method = Method(Access.LABELLED, Stage("spying", Scope.TARGET, spy), None, on_host=on_host)
    rows = [6, 7, 8, 9] if on_host else [6, 7, 8, 9, 6, 7]
    for name, values in stage_outputs(cohort, method, SPLIT)[method.final].items():
        np.testing.assert_array_equal(values, getattr(cohort.trials, name)[rows])


def test_a_bulky_table_gives_only_the_sources(rng):
    cohort = cohort_from_arrays(rng.normal(size=(12, 2, 8)), np.arange(12) % 2, np.repeat(list("abc"), 4), 8)
    firsts = Stage("firsts", Scope.SUBJECT, lambda _, examples: {"x": examples.signals[0, 0, 0]}, bulky=True)

    def spy(_, __, sources):
        return {"x": jnp.stack([sources.at(jnp.array(index))["x"] for index in range(-3, 4)])}

    def predict(state, x):
        return 0 * x[:, :1, 0] + jnp.stack([state["x"].min(), state["x"].max()])

    method = Method(Access.NONE, Stage("spying", Scope.TARGET, spy, (firsts,)), predict)
    splits = make_splits(cohort, ProtocolSettings(), 0, 0)
    for target, scores in enumerate(split_scores(cohort, method, splits)):
        assert set(scores[0]) == set(np.delete(cohort.trials.signals[::4, 0, 0], target))


def test_a_stage_of_one_source_cannot_need_one_of_all():
    pooled = Stage("pooled", Scope.SOURCES, lambda *_: {})
    with pytest.raises(InputError, match="`each` cannot need the SOURCES stage `pooled`"):
        Stage("each", Scope.SUBJECT, lambda *_: {}, (pooled,))
