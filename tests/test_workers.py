"""Each case runs in a new process, since this one has JAX's threads and must not fork."""

import ast
import subprocess
import sys
import time
from pathlib import Path

import pytest
from recordings import as_raw, imagery, write_cohort

from jaxeeg import Decoder, load_config, process
from jaxeeg._internal.files import csv_text

pytestmark = pytest.mark.skipif(sys.platform != "linux" or process.cores() < 2, reason="nothing is forked")

SPIED_COMMAND = """
import os, sys
def spy(event, arguments):
    if event == "open" and str(arguments[0]).endswith(("_raw.fif", ".png.unfinished")):
        os.write(log, f"{os.getpid() == main_process} {arguments[0]}\\n".encode())
main_process, log = os.getpid(), os.open(sys.argv.pop(1), os.O_WRONLY | os.O_CREAT | os.O_APPEND)
sys.addaudithook(spy)
from jaxeeg.cli import main
sys.exit(main())
"""


def python(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def mapped(body):
    """Maps a function of `n`, whose first call in each process waits for the other's, over six numbers."""
    return python(f"""
import multiprocessing, os
from jaxeeg.workers import shared_map
caller, both, calls = os.getpid(), multiprocessing.get_context("fork").Barrier(2), []
def function(n):
    calls.append(n)
    if len(calls) == 1:
        both.wait(60)
    {body}
print(shared_map(function, range(6), 2))""")


def test_processes_share_the_items_and_results_keep_their_order():
    numbers, owners = zip(*ast.literal_eval(mapped("return n, os.getpid()").stdout), strict=True)
    assert numbers == tuple(range(6)) and len(set(owners)) == 2


@pytest.mark.parametrize("mishap", ["os.kill(os.getpid(), 9)", "1 / 0"])
def test_the_caller_does_what_a_lost_worker_left(mishap):
    done = mapped(f"return n * n if os.getpid() == caller else {mishap}")
    assert (done.stdout, done.stderr) == ("[0, 1, 4, 9, 16, 25]\n", "")


def test_no_thread_is_left_to_endanger_the_next_fork():
    done = python("""
import threading
from jaxeeg.workers import shared_map
print(shared_map(abs, [-1, -2], 2, "label"), threading.active_count())""")
    assert done.stdout == "[1, 2] 1\n"


def test_an_error_shows_once():
    done = mapped("return 1 / (n - 4)")
    assert done.returncode == 1 and done.stderr.count("ZeroDivisionError") == 1


def test_a_worker_does_not_outlive_its_killed_caller():
    done = python("""
import os, time
from jaxeeg.workers import Worker
ready, tell = os.pipe()
def work(_):
    print(os.getpid(), flush=True), os.close(1), os.close(2), os.write(tell, b"!"), time.sleep(60)
worker = Worker(work)
os.read(ready, 1), os.kill(os.getpid(), 9)""")

    def is_running():
        try:
            return Path(f"/proc/{int(done.stdout)}/stat").read_text().split()[2] != "Z"
        except OSError:
            return False

    deadline = time.monotonic() + 20
    while is_running() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not is_running()


def test_a_study_leaves_reading_and_drawing_to_workers_and_gives_the_same_files(tmp_path):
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


def test_predict_leaves_reading_to_a_worker_and_gives_the_same_table(tmp_path):
    root, decoder = write_cohort(tmp_path / "recordings"), tmp_path / "decoder"
    Decoder.train(load_config("resTL:files", {"data.root": root, "data.band": (1, 25)}), "ocular").save(
        decoder
    )
    as_raw(*imagery(9)[:2], [0, 1, 2] * 6 + [0, 1]).save(tmp_path / "new_raw.fif", verbose="error")
    done = python(SPIED_COMMAND, tmp_path / "log", "predict", decoder, tmp_path / "new_raw.fif", "--cue=T3")
    table = Decoder.load(decoder).predict(tmp_path / "new_raw.fif", cues=["T3"])
    assert done.stdout == csv_text(table) and list(table["label"][:3]) == ["left", "right", ""]
    assert {line.split()[0] for line in (tmp_path / "log").read_text().splitlines()} == {"False"}
