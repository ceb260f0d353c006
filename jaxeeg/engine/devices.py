"""Names the devices in use, and notices an accelerator that JAX has passed over."""

import collections
import importlib.metadata
from collections.abc import Sequence
from pathlib import Path

import jax

_DEVICE_FILES = Path("/dev")


def described(devices: Sequence[jax.Device]) -> str:
    """Returns text such as `4 × TPU v5 lite`, with the number of hosts if there are several."""
    kinds = collections.Counter(device.device_kind for device in devices)
    hosts = len({device.process_index for device in devices})
    text = " and ".join(f"{count} × {kind}" for kind, count in kinds.items())
    return f"{text} on {hosts} hosts" if hosts > 1 else text


def accelerator_packages() -> dict[str, str]:
    """Returns the versions of JAX's installed plugins for GPUs and TPUs."""
    versions = {package.name or "": package.version for package in importlib.metadata.distributions()}
    prefixes = ("jax-cuda", "jax-rocm", "libtpu")
    return {name: versions[name] for name in sorted(versions) if name.replace("_", "-").startswith(prefixes)}


def _is_cpu_chosen() -> bool:
    return (jax.config.values["jax_platforms"] or "").startswith("cpu")


def fallback_to_cpu() -> str:
    """Says why a CPU is probably not what the user meant to run on. It is empty if nothing suggests that."""
    if jax.default_backend() != "cpu" or _is_cpu_chosen():
        return ""
    if packages := accelerator_packages():
        cause = (
            f"though {', '.join(packages)} is installed. Check that the job was given a device, and for a "
            "GPU that its driver suits the CUDA version: the extra `cuda` needs driver 580, `cuda12` 525"
        )
    elif any(_DEVICE_FILES.glob("nvidia[0-9]*")):
        cause = "though this machine has an NVIDIA GPU. Install the extra `cuda`, or `cuda12`"
    elif any(_DEVICE_FILES.glob("accel[0-9]*")):
        cause = "though this machine has a TPU. Install the extra `tpu`"
    elif first := (jax.config.values["jax_platforms"] or "").partition(",")[0]:
        cause = f"though JAX_PLATFORMS asks for {first}. Check that the job was given such a device"
    else:
        return ""
    return f"JAX runs on the CPU, {cause}. If the CPU is meant, set JAX_PLATFORMS=cpu."
