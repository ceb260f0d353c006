"""Devices, hosts, kills and resumption."""

import dataclasses
import errno
import os
import random
import signal
import socket
import subprocess
import sys
import time

import jax
import numpy as np
import pandas as pd
import pytest
from recordings import QUICK, study, write_cohort
from tiers import exhaustive_but_for

from jaxeeg import InputError, write_report
from jaxeeg._internal import files
from jaxeeg.cli import main
from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.engine import checkpoints, lanes, waves
from jaxeeg.evaluation import workdir

SETTINGS = QUICK | {"methods": "baseline,ocular", "train.epochs": 6, "train.batch_size": 8}
BRIEF = {"data.n_subjects": 3, "protocol.folds": 2, "report.describe": ()}
ONE_EPOCH = BRIEF | {"train.epochs": 1}
# Each with the MiB of a device, which hold several lanes.
EXPERIMENTS = {
    "resTL": (
        {"methods": "restl", "data.n_subjects": 4, "train.epochs": 1, "restl.steps": 3, "restl.epochs": 1},
        512,
    ),
    "itrca": (
        {
            "methods": "ss_itrca,fusion",
            "data.n_subjects": 3,
            "protocol.windows": 0.4,
            "protocol.calibration_blocks": 2,
        },
        64,
    ),
    "color_emd": (BRIEF | {"methods": "emd_svm", "protocol.task": "classes"}, 128),
    "color_transfer": (
        ONE_EPOCH
        | {
            "methods": "transfer_augmented",
            "transfer.epochs": 1,
            "transfer.source_trials": 60,
            "model.name": "eegnet",
        },
        128,
    ),
    "cssstn": (
        ONE_EPOCH | {"methods": "cssstn,xdawn_riemann", "generator.epochs": 1, "scalogram.size": 8},
        128,
    ),
}
# Gloo would otherwise listen on whatever address the host's name has. Figures would only take time.
# Each host's devices report a memory of their own, and only to it.
LAUNCH = """
import functools, sys
from jaxlib import _jax
_jax.make_gloo_tcp_collectives = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
import jax, os
def memory_stats(device):
    if device.process_index != jax.process_index():
        raise RuntimeError("A process asked another's device for its memory.")
    return {"bytes_limit": int(os.environ.get("DEVICE_BYTES", 2**30)) * (1 + device.process_index)}
_jax.Device.memory_stats = memory_stats
import jaxeeg.report.page
jaxeeg.report.page._PARTS = ()
from jaxeeg.cli import main
sys.exit(main())
"""

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    return SETTINGS | {"data.root": write_cohort(tmp_path_factory.mktemp("recordings"))}


@pytest.fixture(scope="module")
def undisturbed(settings, tmp_path_factory):
    folder = tmp_path_factory.mktemp("work")
    study("resTL:files", folder, settings)
    return folder


def launch(folder, settings, *flags, devices=2, config="resTL:files"):
    keys = [f"--config.{key}={value}" for key, value in settings.items()]
    command = [
        sys.executable,
        "-c",
        LAUNCH,
        "run",
        f"--config={config}",
        f"--workdir={folder}",
        *keys,
        *flags,
    ]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)}
    return subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)


def assert_same_predictions(folder, other):
    tables = [files.read_csv(own / "predictions.csv") for own in (folder, other)]
    pd.testing.assert_frame_equal(*tables, atol=2e-3)


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not condition() and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_a_wide_chunk_changes_nothing(settings, undisturbed, tmp_path):
    study("resTL:files", tmp_path, settings | {"devices": 1, "chunk": 2})
    assert_same_predictions(tmp_path, undisturbed)


def run_on_two_hosts(tmp_path, settings, **options):
    with socket.create_server(("127.0.0.1", 0)) as free:
        flags = [f"--coordinator=127.0.0.1:{free.getsockname()[1]}", "--process-count=2"]
    hosts = [
        launch(tmp_path / str(n), settings, *flags, f"--process-id={n}", devices=1, **options) for n in (0, 1)
    ]
    try:
        assert [host.wait(900) for host in hosts] == [0, 0]
    finally:
        for host in hosts:
            host.kill()


def test_two_hosts_on_an_accelerators_paths_equal_the_plain_run(settings, undisturbed, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXEEG_ACCELERATOR_PATHS", "1")
    run_on_two_hosts(tmp_path, settings)
    assert_same_predictions(tmp_path / "0", undisturbed)
    assert not (tmp_path / "1").exists()


@pytest.mark.exhaustive
@pytest.mark.parametrize("config", EXPERIMENTS)
def test_an_experiment_is_the_same_on_two_hosts_with_little_memory(config, tmp_path, monkeypatch):
    settings, megabytes = EXPERIMENTS[config]
    assert launch(tmp_path / "plain", settings, config=config).wait(900) == 0
    monkeypatch.setenv("JAXEEG_ACCELERATOR_PATHS", "1")
    monkeypatch.setenv("DEVICE_BYTES", str(megabytes * 2**20))
    run_on_two_hosts(tmp_path, settings, config=config)
    assert_close_scores(config, tmp_path / "0", tmp_path / "plain")


@pytest.mark.parametrize("config", exhaustive_but_for(["resTL", "itrca"], EXPERIMENTS))
def test_an_experiment_is_the_same_on_any_number_of_devices(config, tmp_path):
    for devices in (1, 2, 8):
        assert (
            launch(tmp_path / str(devices), EXPERIMENTS[config][0], devices=devices, config=config).wait(600)
            == 0
        )
        assert_close_scores(config, tmp_path / str(devices), tmp_path / "1")


def assert_close_scores(config, *folders):
    scores = [files.read_csv(folder / "predictions.csv").filter(regex="^score_") for folder in folders]
    # Adam's first steps magnify rounding, and after one epoch many scores are nearly tied.
    np.testing.assert_allclose(*scores, atol=1e-4 if config == "itrca" else 0.01, rtol=0)


@pytest.mark.parametrize("kills", [2, pytest.param(20, marks=pytest.mark.exhaustive)])
def test_a_run_that_is_stopped_and_killed_ends_as_an_undisturbed_one(kills, settings, undisturbed, tmp_path):
    chance, saved = random.Random(0), tmp_path / "checkpoints"
    settings = settings | {"checkpoint_seconds": 0}
    process = launch(tmp_path, settings)
    wait_for(lambda: any(saved.glob("training-*")), process)
    process.terminate()
    assert process.wait(60) == 128 + signal.SIGTERM and not (tmp_path / "results.csv").exists()
    for kill in range(kills):
        began, process = time.time(), launch(tmp_path, settings)
        wait_for(lambda since=began: saved.stat().st_mtime > since, process)  # a write has just begun
        time.sleep(chance.uniform(0, 0.12) * (kill % 2))
        process.kill()
        process.wait()
    study("resTL:files", tmp_path, settings)
    for name in ("results.csv", "predictions.csv"):
        assert (tmp_path / name).read_bytes() == (undisturbed / name).read_bytes()


def test_only_new_methods_and_seeds_are_computed(settings, tmp_path, monkeypatch):
    quick = settings | {"methods": "ocular"}
    study("resTL:files", tmp_path, quick)
    computed, call = [], waves.Waves._run
    monkeypatch.setattr(waves.Waves, "_run", lambda *inputs: computed.append(1) or call(*inputs))
    study("resTL:files", tmp_path, quick)
    assert not computed
    study("resTL:files", tmp_path, quick | {"n_seeds": 2})
    assert len(computed) == 2  # a wave of fitting, and one of decoding
    results = study("resTL:files", tmp_path, quick | {"methods": "tangent_rest", "n_seeds": 2})[0]
    assert results.groupby(["method", "seed"]).size().tolist() == [3] * 4


def test_other_recordings_and_a_busy_folder_are_refused(settings, undisturbed, tmp_path):
    with pytest.raises(InputError, match="the data differs in subject 04"):
        study("resTL:files", undisturbed, settings | {"data.root": write_cohort(tmp_path / "more", 4)})
    with workdir.locked(undisturbed), pytest.raises(InputError, match="in use by another run"):
        study("resTL:files", undisturbed, settings)


def test_a_diverged_split_is_named_and_in_no_average(settings, tmp_path):
    cohort = load_cohort(DataSettings(root=str(settings["data.root"])))
    cohort.trials.signals[cohort.rows("02")] = np.inf
    cohort = dataclasses.replace(cohort, subjects=("01", "02", "=<b>3"))
    own = {"methods": "xdawn_riemann", "protocol.folds": 2, "report.describe": ()}
    assert set(study("cssstn", tmp_path, own, cohort)[0]["subject"]) == {"01", "=<b>3"}
    write_report(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "xdawn_riemann failed for subject 02" in page and "<b>" not in page
    assert ",'=<b>3," in (tmp_path / "results.csv").read_text()


def test_a_full_disk_leaves_earlier_results_whole(settings, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    quick = settings | {"methods": "ocular"}
    study("resTL:files", tmp_path, quick)
    before = (tmp_path / "results.csv").read_bytes()
    for owner, name in ((os, "fsync"), (checkpoints, "save_tree")):
        with monkeypatch.context() as patched, pytest.raises(OSError, match="No space"):
            patched.setattr(owner, name, full)
            study("resTL:files", tmp_path, quick | {"n_seeds": 2})
        assert (tmp_path / "results.csv").read_bytes() == before
    assert len(study("resTL:files", tmp_path, quick | {"n_seeds": 2})[0]) == 6


def test_reports_are_redrawn_and_compared_from_files_alone(settings, undisturbed, tmp_path, capsys):
    study("resTL:files", tmp_path / "other", settings | {"methods": "ocular", "seed": 1})
    assert main(["report", str(undisturbed), str(tmp_path / "other"), f"--out={tmp_path}/both.html"]) == 0
    assert "other: ocular" in capsys.readouterr().out and "seed: 0 in" in (tmp_path / "both.html").read_text()
    assert main(["report", str(tmp_path)]) == 2


def test_each_device_holds_its_own_lanes_alone():
    spread = lanes.Lanes(jax.devices()[:2], 2)
    held = spread.scatter([np.full(3, lane) for lane in range(3)])
    assert [shard.data[:, 0].tolist() for shard in held.addressable_shards] == [[0, 1], [2, 2]]
