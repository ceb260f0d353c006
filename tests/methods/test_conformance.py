"""What holds for every method of the registry. A new one is tested here by being registered."""

import functools
import re

import jax
import numpy as np
import pytest

from jaxeeg import load_config
from jaxeeg._internal.hardware import accelerator_paths
from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.engine import jobs, lanes, runner
from jaxeeg.evaluation import conditions
from jaxeeg.methods.interface import Access
from jaxeeg.methods.registry import METHODS, experiment_of, is_streaming
from jaxeeg.settings import flatten, plain

EXPORTED = ("restl", "ss_itrca", "transfer_augmented", "cssstn")
SMALL = {
    "data.n_subjects": 3,
    "data.n_classes": 3,
    "data.blinks": False,
    "protocol.task": "classes",
    "protocol.windows": (0.4,),
    "protocol.calibration_blocks": (2,),
    "train.epochs": 1,
    "transfer.epochs": 1,
    "generator.epochs": 1,
    "restl.epochs": 1,
    "fusion.groups": 2,
}


@functools.cache
def experiment(name):
    keys = dict(flatten(plain(load_config(name))))
    config = plain(load_config(name, {key: value for key, value in SMALL.items() if key in keys}))
    return config, load_cohort(DataSettings(**config["data"])).cohort


@pytest.mark.parametrize(
    ("name", "model"),
    [
        *((name, "") for name in METHODS),
        *((name, "conformer") for name in ("restl", "bcm", "deep_inversion")),
        ("transfer", "atcnet"),
        ("bcm", "cram"),
    ],
)
def test_a_method_sees_only_its_access_level_and_gives_a_score_per_class(name, model, monkeypatch):
    """Programs are traced and not run, which checks every shape. Some also lower for accelerators."""
    config, cohort = experiment(experiment_of(name))
    config = config | {"model": {"name": model}} if model else config
    if is_streaming(name):
        config = config | {"protocol": config["protocol"] | {"name": "stream"}}
    (condition,), _ = conditions.plan(config, cohort, [name])
    method, two = condition.method, dict(list(condition.lanes.items())[:2])
    executables, views, view = set(), [], jobs.view

    def traced(program, shared, lanes):
        executable = program.for_inputs(shared, lanes)
        executables.add(executable)
        return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), executable.traced.out_info), 0.0

    monkeypatch.setattr(jobs, "view", lambda *inputs: views.append(view(*inputs)) or views[-1])
    if not method.on_host:
        monkeypatch.setattr(lanes.Program, "__call__", traced)
    monkeypatch.setattr(runner, "on_accelerator", lambda: False)  # its sizing would compile
    (key, lane), engine = next(iter(two.items())), runner.Runner(jax.devices())
    with accelerator_paths(name in EXPORTED and not model):
        engine.evaluate(cohort, method, two, 0, name)

    assert engine.journal.done[key]["scores"].shape[1] == len(cohort.info.classes)
    assert len(executables) <= 3 * len(method.stages) + 2
    for executable in executables if name in EXPORTED and not model else ():
        text = executable.traced.lower(lowering_platforms=("cuda", "tpu")).as_text()
        assert not re.search(
            "all_reduce|all_gather|all_to_all|collective_|reduce_scatter|stablehlo.fft", text
        )
    for seen in views:
        rows = seen.rows[: seen.count]
        if seen.labels is not None and set(cohort.owners[rows]) == {0}:
            is_source = len(rows) == cohort.trials.trainable[cohort.rows("01")].sum() and method.uses_sources
            assert is_source or method.access is Access.LABELLED
            assert is_source or any(
                not np.isin(rows, own.test).any() for own in two.values() if own.subject == lane.subject
            )


def test_emd_features_lower_for_accelerators():
    config, cohort = experiment("color_emd")
    encoder = conditions.plan(config, cohort, ["emd_svm"])[0][0].method.encoder
    exported = jax.export.export(jax.jit(encoder.apply), platforms=("cuda", "tpu"))(cohort.trials.signals[:4])
    assert exported.out_avals[0].shape == (4, 4, 3, 12)
