"""`selfcheck`."""

import sys
from argparse import Namespace

import jax

from jaxeeg.config.loading import load_config
from jaxeeg.engine import devices, runtime
from jaxeeg.errors import require, unknown
from jaxeeg.evaluation.provenance import package_versions
from jaxeeg.selfcheck.kernels import kernel_checks
from jaxeeg.selfcheck.networks import network_check, network_names
from jaxeeg.selfcheck.running import Check, run_checks

_COLUMNS = "{:<20}{:>9}{:>10}{:>10}{:>10}  {}"


def _failed(cause: str) -> int:
    print(f"FAILED. {cause}", file=sys.stderr)
    return 1


def _chosen(names: list[str], platform: str) -> list[Check]:
    kernels = {check.name: check for check in kernel_checks()}
    known = [*kernels, *network_names()]
    for name in set(names) - set(known):
        raise unknown("check", name, known)
    return [kernels.get(name) or network_check(name, platform) for name in dict.fromkeys(names or known)]


def main(options: Namespace) -> int:
    """Prints each check's error and speed. The status is 1 for a wrong result or the wrong device."""
    runtime.use_all_cores()
    if options.config:
        load_config(options.config)  # for the networks that it registers
    platforms = jax.config.values["jax_platforms"]
    require(
        not platforms or "cpu" in platforms,
        f"Results are held against the CPU's, which JAX_PLATFORMS leaves out. Set it to {platforms},cpu.",
    )
    versions = package_versions() | devices.accelerator_packages()
    print(", ".join(f"{name} {version}" for name, version in versions.items()))
    try:
        local = jax.local_devices()
    except RuntimeError as refusal:
        return _failed(f"JAX cannot start: {str(refusal).splitlines()[0]}")
    platform = local[0].platform
    print(f"Devices: {devices.described(local)}.", flush=True)
    if options.expect != "cpu" and (fallback := devices.fallback_to_cpu()):
        return _failed(fallback)
    if options.expect and platform != options.expect:
        return _failed(
            f"JAX runs on a {platform.upper()}, and --expect asks for a {options.expect.upper()}. "
            "Check that the job was given one, and that its extra is installed: `cuda`, `cuda12` or `tpu`."
        )

    with runtime.one_blas_thread():
        chosen = _chosen(options.names, platform)
        print("Compiling, which takes up to a few minutes.", flush=True)
        print(_COLUMNS.format("check", "against", "error", "allowed", "ms", ""))
        failures = []
        for check, error, seconds, fault in run_checks(chosen, local):
            figures = (f"{error:.1e}", f"{check.tolerance:.1e}", f"{1e3 * seconds:.2f}")
            against = "float64" if check.in_float64 else "CPU"
            print(_COLUMNS.format(check.name, against, *figures, fault and f"FAILED: {fault}"), flush=True)
            failures += [check.name] if fault else []
    if failures:
        return _failed(
            f"Wrong on {devices.described(local)}: {', '.join(failures)}. Trust no study that uses them."
        )
    print(f"Passed: {len(chosen)} of {len(chosen)} on {devices.described(local)}.")
    return 0
