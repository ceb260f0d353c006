import gc
import os
from pathlib import Path
from types import SimpleNamespace

import hypothesis
import jax
import numpy as np
import pytest
import threadpoolctl

from jaxeeg.engine import program_cache
from jaxeeg.engine.compiler import Effort, compiler_options

# A test's programs compile for longer than they run, so all get the effort of a closed form.
QUICK_OPTIONS = compiler_options(SimpleNamespace(platform="cpu"), Effort.CLOSED_FORM)
os.environ.setdefault(
    "XLA_FLAGS", " ".join(f"--{key}={value}".lower() for key, value in QUICK_OPTIONS.items())
)
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
jax.config.update("jax_num_cpu_devices", int(os.environ["JAX_NUM_CPU_DEVICES"]))
gc.set_threshold(200_000, 50, 50)  # as a command does: tracing makes millions of lasting objects
hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Lets tests and their subprocesses share compiled programs, away from the user's cache."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("JAXEEG_CACHE", str(base / "cache"))
    with program_cache.turned_on():
        yield


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Each worker has a core, for which the threads of the other's peers would wait."""
    with threadpoolctl.threadpool_limits(1):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("JAXEEG_TEST_DATA", "/nonexistent"))
    if not folder.is_dir():
        pytest.skip("JAXEEG_TEST_DATA names no folder of recordings")
    return folder.resolve()


@pytest.fixture
def registries():
    """Forgets what a test registers."""
    from jaxeeg.data.sources import SOURCES
    from jaxeeg.methods.registry import METHODS
    from jaxeeg.models.catalogue import NETWORKS

    def forget():
        for registry in (METHODS, NETWORKS, SOURCES):
            for name in registry.added:
                del registry[name]

    forget()
    yield forget
    forget()
