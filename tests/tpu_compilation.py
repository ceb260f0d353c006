"""One small program of each kind through the real TPU compiler. It needs libtpu, so it runs only by name."""

import numpy as np
import pytest

from jaxeeg import cohort_from_arrays, load_config
from jaxeeg._internal.hardware import accelerator_paths
from jaxeeg.engine import sizing
from jaxeeg.engine.runner import Runner
from jaxeeg.engine.targets import described_devices
from jaxeeg.evaluation import conditions, planning
from jaxeeg.settings import plain

CHANNELS = ("F7", "F8", "C3", "C4")


def planned(experiment, settings, shape=(64, 4, 32)):
    signals = np.broadcast_to(np.random.default_rng(0).normal(size=(shape[0], 1, 1)), shape)
    names = CHANNELS if shape[1] == len(CHANNELS) else ()
    people = np.repeat(range(8), shape[0] // 8)
    cohort = cohort_from_arrays(signals, np.arange(shape[0]) % 2, people, 32, names, rest=signals)
    config = plain(load_config(experiment, settings))
    with accelerator_paths():
        wanted = conditions.plan(config, cohort, config["methods"])[0]
        rows = planning.plan_conditions(Runner(described_devices("tpu:v5e:2x2")), wanted)
        return {plan.stage: plan for _, plan in rows}


@pytest.mark.parametrize(
    ("experiment", "settings", "stages"),
    [
        ("resTL", {"methods": "restl"}, {"disentangling", "calibration", "fine-tuning", "decoding"}),
        ("itrca", {"methods": "itrca", "protocol.windows": 0.5}, {"encoding", "source components", "itrca"}),
        ("color_emd", {"methods": "emd_svm", "protocol.task": "classes", "protocol.folds": 2}, {"encoding"}),
    ],
    ids=["a network", "a solver", "an encoder"],
)
def test_it_compiles_and_fits(experiment, settings, stages):
    plans = planned(experiment, settings)
    for stage in stages:
        assert 0 < plans[stage].peak_bytes < 2**28 and 15 * 2**30 < plans[stage].limit_bytes < 16 * 2**30


def test_trials_can_be_fed_from_the_host(monkeypatch):
    monkeypatch.setattr(sizing, "_MOST_FOR_TRIALS", 0)
    plan = planned("resTL", {"methods": "ocular"})["ocular"]
    assert (plan.trials, plan.devices, plan.chunk) == ("host", 4, 2)


def test_a_batch_is_gathered_without_a_copy_of_the_pool():
    """The pools hold 2 × 8,000 × 8 × 128 floats, 62.5 MiB. A copy of the signals would add half of that."""
    plan = planned("resTL", {"methods": "ocular"}, (8000, 4, 120))["ocular"]
    assert plan.trials == "device" and 31 * 2**20 < plan.peak_bytes < 75 * 2**20


def test_min2net_does_not_crash_the_compiler():
    config = plain(load_config("resTL:bciiv2a", {"methods": "min2net"}))
    signals = np.broadcast_to(np.random.default_rng(0).normal(size=(2304, 1, 1)), (2304, 22, 750))
    cohort = cohort_from_arrays(signals, np.arange(2304) % 4, np.repeat(range(8), 288), 250)
    with accelerator_paths():
        wanted = conditions.plan(config, cohort, config["methods"])[0]
        rows = planning.plan_conditions(Runner(described_devices("tpu:v5e:2x2")), wanted)
        assert [plan.peak_bytes < plan.limit_bytes for _, plan in rows] == [True] * 3
