"""How much memory the devices have, and what happens when it runs out. All hosts reach the same answers."""

import contextlib
from collections.abc import Iterator, Sequence

import jax

from jaxeeg.data.storage import memory_bytes
from jaxeeg.engine import runtime

GIB = 2**30

_UNREPORTED = 8 * GIB  # for an accelerator that does not say what it has


class OutOfMemory(Exception):
    """A device of some host ran out of memory."""


def _limit_of(device: jax.Device, n_local: int) -> int:
    # The allocator goes first: on a GPU it takes only 75% of the card.
    with contextlib.suppress(jax.errors.JaxRuntimeError):  # a TPU that is only described has none
        if allocated := (device.memory_stats() or {}).get("bytes_limit"):
            return int(allocated)
    if whole := getattr(device, "device_memory_bytes_limit", 0):
        return int(whole)
    if device.platform == "cpu":
        return memory_bytes() // n_local
    return _UNREPORTED


def device_limit(devices: Sequence[jax.Device], allowed_gib: float = 0.0) -> int:
    """Returns the bytes that the smallest device has, or `allowed_gib` if that is given and less.

    A process may ask only its own devices.
    """
    local = [device for device in devices if device.process_index == jax.process_index()]
    limit = min(_limit_of(device, len(local)) for device in local)
    return min(runtime.from_all_hosts(min(limit, round(allowed_gib * GIB) or limit)))


def is_exhaustion(error: Exception) -> bool:
    """Returns whether an error says that a device's memory did not suffice."""
    return isinstance(error, jax.errors.JaxRuntimeError | ValueError) and "RESOURCE_EXHAUSTED" in str(error)


@contextlib.contextmanager
def watched() -> Iterator[None]:
    """Raises OutOfMemory on every host if any ran out within the block, in which hosts must not talk."""
    exhausted = False
    try:
        yield
    except Exception as error:
        if not is_exhaustion(error):
            raise
        exhausted = True
    if runtime.on_any_host(exhausted)[0]:
        raise OutOfMemory
