"""The optimiser that `train.optimizer` names: one of optax's, or one that a config file made."""

import inspect
from collections.abc import Callable
from typing import Any

import optax
from jaxtyping import Array

from jaxeeg.errors import InputError, require

CUSTOM = "custom-"  # begins the name that stands in a config for an optimiser of its file

_FROM_FILES: dict[str, Callable[[Array], optax.GradientTransformation]] = {}


def remember(optimizer: Any, digest: str) -> str:
    """Returns a name for an optax optimiser, or for a function from the learning rate to one."""
    is_whole = isinstance(optimizer, optax.GradientTransformation)
    require(
        is_whole or callable(optimizer),
        "train.optimizer must be the name of an optax optimiser, such an optimiser, or a function from the "
        f"learning rate to one, not {optimizer!r}.",
    )
    name = CUSTOM + digest[:8]
    _FROM_FILES[name] = (lambda _: optimizer) if is_whole else optimizer
    return name


def is_known(name: str) -> bool:
    """Returns whether optax has an optimiser of this name that needs only a learning rate."""
    factory = getattr(optax, name, None)
    if not inspect.isfunction(factory):
        return name.startswith(CUSTOM)
    parameters = inspect.signature(factory).parameters
    needed = [key for key, parameter in parameters.items() if parameter.default is parameter.empty]
    return "learning_rate" in parameters and needed in ([], ["learning_rate"])


def optimizer_at(name: str, rate: Array, beta1: float) -> optax.GradientTransformation:
    """Returns an optimiser at one step's rate. Its state does not depend on that rate."""
    if not name.startswith(CUSTOM):
        factory = getattr(optax, name)
        momentum = {"momentum": beta1} if name == "sgd" else {}
        if "b1" in inspect.signature(factory).parameters:
            momentum = {"b1": beta1}
        return factory(learning_rate=rate, **momentum)
    if name not in _FROM_FILES:
        raise InputError(f"train.optimizer is {name}, which a config file made. Pass that file as --config.")
    return _FROM_FILES[name](rate)
