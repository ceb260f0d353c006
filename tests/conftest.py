import os
from pathlib import Path

import hypothesis
import jax
import numpy as np
import pytest

from jaxeeg.engine import program_cache

os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
jax.config.update("jax_num_cpu_devices", int(os.environ["JAX_NUM_CPU_DEVICES"]))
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
