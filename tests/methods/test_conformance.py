"""What holds for every method of the registry. A new one is tested here by being registered."""

import dataclasses
import functools
import re

import jax
import numpy as np
import pytest
from running import split_scores

from jaxeeg import load_config
from jaxeeg._internal.hardware import accelerator_paths
from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.engine import compiler, runner
from jaxeeg.engine.jobs import JobGraph
from jaxeeg.engine.tracer import Tracer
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

pytestmark = pytest.mark.long


@functools.cache
def experiment(name):
    keys = dict(flatten(plain(load_config(name))))
    config = plain(load_config(name, {key: value for key, value in SMALL.items() if key in keys}))
    return config, load_cohort(DataSettings(**config["data"]))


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
    if name == "erp_speller":
        flashes = {"stimuli": cohort.trials.numbers % 2, "selections": cohort.trials.numbers // 20}
        info = dataclasses.replace(cohort.info, symbols=("a", "b"), flashes=((0,), (1,)))
        cohort = dataclasses.replace(cohort, trials=dataclasses.replace(cohort.trials, info=info, **flashes))
        config = config | {"protocol": config["protocol"] | {"name": "selections"}}
    if name in ("csp", "fbcsp", "tangent", "fine_tuned"):
        config = config | {"protocol": config["protocol"] | {"shots": 5}}
    (condition,), _ = conditions.plan(config, cohort, [name])
    cohort = condition.cohort
    method, exported, lowered = condition.method, name in EXPORTED and not model, []

    def lower(_, trace, lanes, shared, effort):
        lowered.append(lanes.mapped(trace, shared))

    with accelerator_paths(exported), monkeypatch.context() as patch:
        graph = JobGraph(cohort, method, condition.splits[:2], 0, Tracer())
        patch.setattr(runner, "on_accelerator", lambda: False)  # its sizing would compile
        patch.setattr(compiler.Compiler, "on_lanes", lower)
        patch.setattr(compiler.Compiler, "on_device", lambda *_: None)
        for group in graph.schedule([0, 1], set()) if exported else ():
            runner.Runner(jax.devices()).dry_run(group)
    assert bool(lowered) == exported
    for traced in lowered:
        text = traced.lower(lowering_platforms=("cuda", "tpu")).as_text()
        assert not re.search(
            "all_reduce|all_gather|all_to_all|collective_|reduce_scatter|stablehlo.fft", text
        )

    if method.on_host:
        scores = split_scores(cohort, method, condition.splits[:1])[0]
    else:
        scores = graph.jobs_of(graph.decoding, 0)[0].program.output["scores"]
    assert scores.shape[1] == len(cohort.info.classes)
    assert len({job.program for job in graph.all_jobs([0, 1])}) == len(graph.stages)
    for index, split in enumerate(graph.splits):
        for job in graph.all_jobs([index]):
            if job.program.visible.labels:
                assert not np.isin(job.rows(), split.test).any()
                is_targets = np.isin(job.rows(), cohort.rows(split.subject)).any()
                assert method.access is Access.LABELLED or not is_targets


def test_emd_features_lower_for_accelerators():
    config, cohort = experiment("color_emd")
    encoder = conditions.plan(config, cohort, ["emd_svm"])[0][0].method.encoder
    exported = jax.export.export(jax.jit(encoder.apply), platforms=("cuda", "tpu"))(cohort.trials.signals[:4])
    assert exported.out_avals[0].shape == (4, 4, 3, 12)
