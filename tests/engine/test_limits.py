"""What a batch job learns of its devices and its memory, and how it has its programs compiled."""

from types import SimpleNamespace

import jax
import pytest

from jaxeeg.data import storage
from jaxeeg.engine import memory
from jaxeeg.engine.compiler import Effort, compiler_options


def test_a_gpu_is_planned_to_its_allocators_share_of_the_card():
    card = SimpleNamespace(
        process_index=0,
        platform="gpu",
        device_memory_bytes_limit=40,
        memory_stats=lambda: {"bytes_limit": 30},
    )
    assert memory.device_limit([card]) == 30


@pytest.mark.parametrize(
    ("membership", "limit"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:cpu:/x\n3:memory:/slurm/job_7", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_memory_of_a_slurm_job_is_that_of_its_own_cgroup(membership, limit, tmp_path, monkeypatch):
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("1000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "cgroup").write_text(membership)
    monkeypatch.setattr(storage, "_CGROUPS", tmp_path)
    monkeypatch.setattr(storage, "_MEMBERSHIPS", tmp_path / "cgroup")
    assert storage.memory_bytes.__wrapped__() == 1_000_000


@pytest.mark.parametrize("platform", ["cpu", "gpu", "tpu"])
@pytest.mark.parametrize("effort", Effort)
def test_this_jax_knows_the_options_of_every_device(platform, effort):
    options = compiler_options(SimpleNamespace(platform=platform), effort)
    assert jax.jit(lambda x: x + 1).lower(1.0).compile(options)(1.0) == 2
    if platform == "tpu":
        assert bool(options) == (effort is not Effort.FULL)
