"""A library call leaves its caller's process as it was. Only a command forks."""

import subprocess
import sys
import time
from pathlib import Path

import pytest
from recordings import write_cohort

from jaxeeg._internal import forks

needs_forks = pytest.mark.skipif(sys.platform != "linux" or forks.cores() < 2, reason="nothing is forked")

CALLER = """
import logging, os, signal, sys, warnings
import jax, numpy as np
import jaxeeg
from jaxeeg import Decoder, load_config, run_study

def state():
    loggers = {"root": logging.root, **logging.root.manager.loggerDict}
    return {
        **{f"logger {name}": (each.level, each.handlers[:], each.propagate, each.disabled)
           for name, each in loggers.items() if isinstance(each, logging.Logger)},
        **{f"environment {name}": value for name, value in os.environ.items()},
        **{f"jax {name}": value for name, value in jax.config.values.items()},
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
    }

before = state()
labels, signals = np.arange(24) % 2, np.random.default_rng(0).normal(size=(24, 2, 64))
cohort = jaxeeg.cohort_from_arrays(signals, labels, np.repeat(["a", "b"], 12), 64, ["F7", "F8"])
for _ in range(2):
    run_study(load_config("resTL", {"methods": "ocular"}), "study", cohort)
Decoder.train(load_config("cssstn"), "evoked_online", cohort).save("decoder")
Decoder.load("decoder").step(signals[0])
after = state()
known = [name for name in after if name in before or "logger" not in name]  # an import may add its logger
print(*(name for name in known if after[name] != before.get(name)), sep=",")
"""
SPIED_COMMAND = """
import os, sys
def spy(event, arguments):
    if event == "open" and str(arguments[0]).endswith(("S04_raw.fif", ".png.unfinished")):
        os.write(log, f"{os.getpid() == main_process} {arguments[0]}\\n".encode())
main_process, log = os.getpid(), os.open(sys.argv.pop(1), os.O_WRONLY | os.O_CREAT | os.O_APPEND)
sys.addaudithook(spy)
from jaxeeg.cli import main
sys.exit(main())
"""


def python(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


@pytest.mark.long
def test_a_study_and_a_decoder_change_only_the_count_of_cpu_devices(tmp_path, monkeypatch):
    for name in ("JAX_NUM_CPU_DEVICES", "KMP_DUPLICATE_LIB_OK", "KMP_INIT_AT_FORK", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    done = python(CALLER, cwd=tmp_path)
    assert done.stdout == "jax jax_num_cpu_devices\n", done.stderr


@needs_forks
def test_a_killed_worker_is_one_error():
    done = python("""
import os
from jaxeeg._internal.forks import pool
with pool(2) as each:
    list(each(os._exit, [1, 1]))""")
    assert done.stderr.splitlines()[-1].startswith("OSError: A worker process was killed")


@needs_forks
def test_a_worker_does_not_outlive_its_killed_caller():
    done = python("""
import os
from jaxeeg._internal.forks import pool
def identify(_):
    os.close(1), os.close(2)
    return os.getpid()
with pool(1) as each:
    print(*each(identify, [0]), flush=True), os.kill(os.getpid(), 9)""")

    def is_running():
        try:
            return Path(f"/proc/{int(done.stdout)}/stat").read_text().split()[2] != "Z"
        except OSError:
            return False

    deadline = time.monotonic() + 20
    while is_running() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not is_running()


@pytest.mark.long
@needs_forks
def test_a_command_reads_and_draws_in_forks_and_gives_the_same_files(tmp_path):
    root = write_cohort(tmp_path / "recordings", n_subjects=4)

    def run(name, *flags, first=""):
        log, folder = tmp_path / f"{name}.log", tmp_path / name
        folder.mkdir()
        keys = (f"data.root={root}", "methods=ocular", "data.band=1,25", *flags)
        flags = ("--config=resTL:files", "--workdir=work", *(f"--config.{key}" for key in keys))
        done = python(first + SPIED_COMMAND, log, "run", *flags, cwd=folder)
        opened = [line.split(" ", 1) for line in log.read_text().splitlines()]
        outputs = [*folder.glob("work/predictions.csv"), *folder.glob("work/figures/*.svg")]
        files = {path.name: path.read_bytes() for path in outputs}
        return done, {(in_main, Path(path).suffix) for in_main, path in opened}, files

    shared, opened, files = run("shared")
    assert shared.returncode == 0 and opened == {("False", ".fif"), ("False", ".unfinished")}
    alone, opened, same = run("alone", "data.cache=false", first="import numpy")
    assert opened == {("True", ".fif"), ("True", ".unfinished")}  # a user's program is never forked
    assert (alone.stdout, alone.stderr, same) == (shared.stdout, shared.stderr, files) and len(files) > 2

    (root / "S03_raw.fif").write_bytes(b"damaged")
    refused, *_ = run("refused")
    assert refused.returncode == 2 and refused.stderr.count("\n") == 1 and "S03_raw.fif" in refused.stderr
