import os
import subprocess
import sys

import filelock
import pytest

from jaxeeg.engine import program_cache

COMPILE = """
import jax
from jaxeeg.engine import program_cache
with program_cache.turned_on():
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    print(jax.jit(lambda x: 2 * x + 1)(3))
"""


def compiled_with(cache):
    environment = os.environ | {"JAXEEG_CACHE": str(cache)}
    done = subprocess.run([sys.executable, "-c", COMPILE], env=environment, capture_output=True, text=True)
    return done.stdout.strip(), done.stderr


def test_a_command_neither_waits_for_another_nor_minds_its_half_written_program(tmp_path):
    with filelock.FileLock(tmp_path / "compiled" / ".lockfile"):  # the one that JAX takes to bound a cache
        assert compiled_with(tmp_path) == ("7", "")
    (program,) = (tmp_path / "compiled").glob("*-cache")
    program.write_bytes(program.read_bytes()[:50])
    assert compiled_with(tmp_path) == ("7", "")


@pytest.mark.parametrize("kept", [0, 50])
def test_a_program_that_a_full_disk_cut_short_is_stored_anew(kept, tmp_path):
    compiled_with(tmp_path)
    (program,) = (tmp_path / "compiled").glob("*-cache")
    whole = program.with_name("other-cache")
    whole.write_bytes(program.read_bytes())
    program.write_bytes(program.read_bytes()[:kept])
    assert compiled_with(tmp_path) == compiled_with(tmp_path) == ("7", "")
    assert program.stat().st_size > 500 and whole.exists()


def test_the_programs_unused_for_longest_go_and_only_once_an_hour(tmp_path, monkeypatch):
    def write(name, size, used):
        (tmp_path / f"{name}-cache").write_bytes(bytes(size))
        os.utime(tmp_path / f"{name}-cache", (used, 1000 - used))

    def left():
        program_cache._trim(tmp_path)
        return sorted(path.name.removesuffix("-cache") for path in tmp_path.glob("*-cache"))

    monkeypatch.setattr(program_cache, "_MOST_BYTES", 250)
    for program in (("old", 100, 1), ("recent", 100, 3), ("middling", 100, 2)):
        write(*program)
    assert left() == ["middling", "recent"]
    write("new", 100, 5)
    assert left() == ["middling", "new", "recent"]
    os.utime(tmp_path / ".trimmed", (0, 0))
    assert left() == ["new", "recent"]
