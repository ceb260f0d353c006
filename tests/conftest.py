import os
from pathlib import Path

import hypothesis
import numpy as np
import pytest

from jaxeeg.training import runtime

os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Lets tests and their subprocesses share compiled programs, away from the user's cache."""
    os.environ.setdefault("JAXEEG_CACHE", str(tmp_path_factory.mktemp("cache")))
    runtime.configure()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("JAXEEG_TEST_DATA", "/nonexistent"))
    if not folder.is_dir():
        pytest.skip("JAXEEG_TEST_DATA names no folder of recordings")
    return folder.resolve()
