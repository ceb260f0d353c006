"""Which kind of device a program is being built for. Kernels choose their form by it as they are traced."""

import contextlib
import os
from collections.abc import Iterator

import jax

# A context of JAX's own is part of the key of every trace, so that no trace for one kind serves the other.
_planned = jax.make_user_context(default_value="")


def on_accelerator() -> bool:
    """Returns whether to take the forms that suit a TPU or GPU: native convolutions and wide batches.

    `JAXEEG_ACCELERATOR_PATHS=1` takes them on a CPU too, where they can be tested.
    """
    forced = os.environ.get("JAXEEG_ACCELERATOR_PATHS", "0") != "0"
    return _planned.value == "accelerator" if _planned.value else forced or jax.default_backend() != "cpu"


@contextlib.contextmanager
def accelerator_paths(taken: bool = True) -> Iterator[None]:
    """Builds programs for an accelerator, whatever device is here."""
    with _planned("accelerator" if taken else ""):
        yield


@contextlib.contextmanager
def cpu_paths() -> Iterator[None]:
    """Builds programs for a CPU, whatever device is here."""
    with _planned("cpu"):
        yield
