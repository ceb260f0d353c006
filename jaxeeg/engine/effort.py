"""How hard the compiler works on a program. A short study would compile for longer than it computes."""

import os
from typing import Any

import jax

# On a CPU these compile in a little over half the time, to code as good, except in networks and EMD.
# Never go to level 0: XLA has then compiled small loops to wrong results.
_QUICK: dict[str, Any] = {"xla_backend_optimization_level": 1}
if jax.__version__.startswith("0.10."):
    _QUICK["xla_cpu_use_fusion_emitters"] = False


def compiler_options(device: jax.Device, closed_form: bool = False) -> dict[str, Any]:
    """Returns XLA's options. A TPU gets little effort: at its default, an epoch compiles for minutes.

    They change the rounding, so they must not depend on the number of devices or on what is left to do.
    """
    if os.environ.keys() & {"JAX_EXEC_TIME_OPTIMIZATION_EFFORT", "JAX_OPTIMIZATION_LEVEL"}:
        return {}
    if device.platform == "tpu":
        if "jax_exec_time_optimization_effort" in jax.config.values:  # up to JAX 0.11.0
            return {"exec_time_optimization_effort": -1.0}
        return {"optimization_level": "O0"}
    return _QUICK if device.platform == "cpu" and closed_form else {}
