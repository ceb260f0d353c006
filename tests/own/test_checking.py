"""`check_method` finds each fault that is planted in a sound method."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from recordings import CHANNELS, SFREQ

import jaxeeg
from jaxeeg import Access, InputError, Method, Scope, Stage

pytestmark = pytest.mark.usefixtures("registries")


def check(fault):
    builds = itertools.count()

    def nearest_mean(info):
        hidden = next(builds)

        def fit(key, examples):
            members = (examples.labels[:, None] == jnp.arange(2)) * examples.real[:, None]
            totals = jnp.tensordot(members.T * 1.0, examples.signals, 1)
            count = {"padding": len(examples.labels), "zero": 0}.get(fault, examples.count)
            return {"means": 2 * totals / count + (fault == "mean") * examples.signals.mean(0)}

        def predict(state, trials):
            trials = trials - trials.mean(0) * (fault == "leak") + hidden * (fault == "decoder")
            return -jnp.mean((trials[:, None] - state["means"]) ** 2, (2, 3))

        return Method(Access.NONE, Stage("means", Scope.SOURCES, fit), predict)

    labels, signals = np.arange(48) % 2, np.random.default_rng(0).normal(size=(48, 6, 64))
    signals[labels == 1, 2] += 0.2
    cohort = jaxeeg.cohort_from_arrays(signals, labels, np.repeat(["a", "b", "c"], 16), SFREQ, CHANNELS)
    jaxeeg.register_method("mine", nearest_mean)
    return jaxeeg.check_method("resTL", "mine", cohort)


def test_a_sound_method_passes():
    assert check(None) is None


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("leak", "a leak"),
        ("padding", "padding"),
        ("mean", "padding"),
        ("zero", "not finite"),
        ("decoder", "saved decoder"),
    ],
)
def test_a_fault_is_named_and_no_other(fault, message):
    with pytest.raises(InputError, match=message) as caught:
        check(fault)
    assert str(caught.value).count("\n- ") == 1
