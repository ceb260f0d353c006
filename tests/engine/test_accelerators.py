"""The paths that accelerators take, forced on CPU devices: layouts, pools, and memory that runs out."""

import dataclasses
import json
import math

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from running import split_scores

from jaxeeg import InputError, cohort_from_arrays, load_config, run_study
from jaxeeg._internal.hardware import accelerator_paths
from jaxeeg.cli import main
from jaxeeg.engine import memory, pools, runner, runtime, sizing, waves
from jaxeeg.engine.jobs import JobGraph
from jaxeeg.engine.pools import Placement
from jaxeeg.engine.runner import Runner
from jaxeeg.engine.tracer import Tracer
from jaxeeg.evaluation.planning import plan_graph
from jaxeeg.evaluation.protocols import ProtocolSettings, make_splits
from jaxeeg.methods.interface import Access, Encoder, Method, Scope, Stage
from jaxeeg.training.ordering import argsort

STEPS = 4
SIZES = (20, 24, 28, 20, 30, 20, 24, 28)
_REST, _SIGNALS = np.random.default_rng(0).normal(size=(2, sum(SIZES), 7, 120))
COHORT = cohort_from_arrays(
    _SIGNALS, np.arange(sum(SIZES)) % 2, np.repeat(list("abcdefgh"), SIZES), 8, rest=_REST
)
SPLITS = make_splits(COHORT, ProtocolSettings(), 0, 0)


def toy_method(scratch=1):
    """Every trial, step and source enters its scores. A step holds `scratch` squared numbers."""

    def total(examples, part):
        return examples.sum(lambda batch: jnp.tensordot(batch.weights, getattr(batch, part), 1))

    def advance(state, step, _, examples, __):
        wide = jnp.sin(state["sum"].mean() + jnp.arange(scratch**2.0).reshape(scratch, scratch))
        wide = jax.lax.optimization_barrier(wide[::-1])  # or a compiler may never hold it whole
        return {
            "sum": state["sum"] / 2 + (step + 1) * total(examples, "signals") + 1e-30 * (wide @ wide).max()
        }

    each = Stage("each", Scope.SUBJECT, lambda _, examples: {"sum": total(examples, "signals")})
    pooled = Stage(
        "pooled", Scope.SOURCES, lambda _, __, sums: {"sum": sums["sum"][0]}, (each,), scratch, STEPS, advance
    )
    final = Stage(
        "own",
        Scope.TARGET,
        lambda _, seen, state: {"sum": state["sum"] + total(seen, "rest")},
        (pooled,),
        reads_rest=True,
    )
    encoder = Encoder("doubling", lambda trials: 2 * trials)
    return Method(Access.REST, final, lambda state, x: (x * state["sum"]).mean(-1)[:, :2], encoder)


def scores(method, **options):
    return split_scores(COHORT, method, SPLITS, **options)


def plans(method, memory_gib):
    with accelerator_paths(), Runner(jax.devices()[:2], memory_gib=memory_gib) as planner:
        return {row.stage: row for row in plan_graph(planner, JobGraph(COHORT, method, SPLITS, 0, Tracer()))}


@pytest.fixture(scope="module")
def plain():
    return scores(toy_method())


@given(st.integers(1, 600), st.sampled_from([1, 2, 4, 8]), st.integers(1, 64))
def test_a_layout_covers_its_jobs_with_little_padding(n_jobs, n_devices, widest):
    layout = sizing.arrange(n_jobs, n_devices, widest, Placement.ON_DEVICE, False)
    assert 1 <= layout.chunk <= widest and 1 <= layout.devices <= n_devices
    assert layout.lanes_for(n_jobs) >= n_jobs
    assert n_devices < 4 or 1 - n_jobs / layout.lanes_for(n_jobs) < 0.2
    assert (
        n_jobs > n_devices * widest or n_jobs < 4 * n_devices or layout.chunk == math.ceil(n_jobs / n_devices)
    )


def test_a_device_holds_its_own_subjects_in_whole_tiles(plain, monkeypatch):
    uploads, upload = [], pools._uploaded
    monkeypatch.setattr(pools, "_uploaded", lambda *inputs: uploads.append(upload(*inputs)) or uploads[-1])
    with accelerator_paths():
        chex.assert_trees_all_close(scores(toy_method(), chunk=2), plain, atol=1e-3)
    shapes = [pool.addressable_shards[0].data.shape for pool in uploads]
    # Two waves of signals for each subject, everyone's once for both waves, and two waves of both pools.
    assert shapes == [(52, 8, 128)] * 2 + [(sum(SIZES), 8, 128)] + [(52, 8, 128)] * 4


def test_trials_are_fed_from_the_host_and_encoded_as_they_are_needed(plain, monkeypatch):
    monkeypatch.setattr(runner, "_MOST_ENCODED_AHEAD", 0)
    monkeypatch.setattr(runner, "_encode", None)
    monkeypatch.setattr(sizing, "_MOST_FOR_TRIALS", 0)
    monkeypatch.setattr(pools, "_uploaded", None)
    with accelerator_paths():
        chex.assert_trees_all_close(scores(toy_method(), chunk=2), plain, atol=1e-3)


def test_each_stage_is_as_wide_as_its_own_memory_allows():
    method = toy_method(scratch=2048)  # 16 MiB for each lane
    planned = plans(method, 0.05)
    assert {name: row.chunk for name, row in planned.items() if name != "encoding"} == {
        "each": 4,
        "pooled": 2,
        "own": 4,
        "decoding": 4,
    }
    assert 2**25 < planned["pooled"].peak_bytes < planned["pooled"].limit_bytes == round(0.05 * 2**30)
    with (
        accelerator_paths(),
        pytest.raises(InputError, match=r"`pooled` needs .* GiB for one lane.*smaller batch"),
    ):
        scores(method, memory_gib=0.01)


def test_memory_that_runs_out_narrows_the_chunk_and_repeats_no_step(plain, monkeypatch, caplog):
    run, steps = waves.Waves._run, []

    def failing(self, job, role, inputs):
        if role == "advance":
            step = np.asarray(inputs[1])
            with memory.watched():
                if len(step) > 2 and step[0] == 2:
                    raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 1 bytes.")
            steps.extend(step.tolist())
        return run(self, job, role, inputs)

    monkeypatch.setattr(waves.Waves, "_run", failing)
    with accelerator_paths():
        chex.assert_trees_all_close(scores(toy_method()), plain, atol=1e-3)
    assert np.bincount(steps).tolist() == [len(SPLITS)] * STEPS
    assert "ran out of memory, and goes on with a chunk of 1" in caplog.text


def test_a_study_that_cannot_fit_is_refused_before_it_starts(tmp_path):
    config = load_config("resTL", {"methods": "ocular", "device_memory": 1e-5})
    frontal = dataclasses.replace(COHORT.info, channels=tuple(f"F{n}" for n in range(1, 8)))
    cohort = dataclasses.replace(COHORT, trials=dataclasses.replace(COHORT.trials, info=frontal))
    with accelerator_paths(), pytest.raises(InputError, match="ocular does not fit"):
        run_study(config, tmp_path / "study", cohort)
    assert not (tmp_path / "study").exists()


def test_a_public_preset_is_planned_without_its_data(tmp_path, capsys):
    command = ["plan", "--config=itrca:beta", "--config.methods=fbcca", f"--json={tmp_path}/plan.json"]
    assert main(command) == 0
    assert "70 subjects and 11,200 trials of 40 classes, 9 channels" in capsys.readouterr().out
    last = json.loads((tmp_path / "plan.json").read_text())[-1]
    assert (last["method"], last["stage"], last["jobs"], last["chunk"]) == ("fbcca", "decoding", 280, 24)
    assert 0 < last["peak_bytes"] < last["limit_bytes"] and last["compile_s"] > 0
    assert main([*command, "--subjects=3", "--config.device_memory=0.0001"]) == 2
    assert "does not fit" in capsys.readouterr().err
    assert main([*command, "--target=gpu:h100"]) == 2


@pytest.mark.parametrize("length", [1, 7, 1100])
def test_the_order_by_counting_equals_a_stable_sort(length, rng):
    values = rng.integers(0, 50, length).astype(np.float32)
    with accelerator_paths():
        np.testing.assert_array_equal(jax.jit(argsort)(values), np.argsort(values, kind="stable"))


@pytest.mark.parametrize(
    ("coordinator", "variable", "bound"),
    [
        ("127.0.0.1:99", None, "127.0.0.1:99"),
        ("localhost:99", None, "localhost:99"),
        ("node7:99", None, None),
        ("127.0.0.1:99", "127.0.0.2:99", None),
    ],
)
def test_the_coordinator_binds_to_no_host_name(coordinator, variable, bound, monkeypatch):
    asked = {}
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **options: asked.update(options))
    monkeypatch.delenv("JAX_COORDINATOR_BIND_ADDRESS", raising=False)
    if variable:
        monkeypatch.setenv("JAX_COORDINATOR_BIND_ADDRESS", variable)
    runtime.join_hosts(coordinator, 2, 0)
    assert asked == {"coordinator_bind_address": bound}
