"""Every method by name. Ours are registered as a user's are."""

import dataclasses
import inspect
import typing
from collections.abc import Callable, Mapping
from typing import Any

from ml_collections import ConfigDict

from jaxeeg._internal.fields import read_section
from jaxeeg._internal.registry import Registry
from jaxeeg._internal.user_code import blamed
from jaxeeg.errors import InputError, require
from jaxeeg.info import TYPICAL, Info
from jaxeeg.methods.catalogue import BY_EXPERIMENT
from jaxeeg.methods.estimator import EstimatorFactory
from jaxeeg.methods.interface import Access, Method
from jaxeeg.models.catalogue import NETWORKS, ModelSettings
from jaxeeg.training.loop import TrainSettings

METHODS = Registry[Callable[..., Method]]("method")

_COMMON_SECTIONS = {"model": ModelSettings, "train": TrainSettings}


def register_method(name: str, factory: Callable[..., Method]) -> None:
    """Makes a method available to `methods`. docs/your-own.md has examples.

    Args:
        name: What configs and tables call it.
        factory: From the trials' `Info` to a `Method`. Each further argument receives the config section of
            its name: as the dataclass that it is annotated with, or else as a ConfigDict. `model` and `train`
            need no annotation. The first paragraph of its docstring describes it in lists and reports.
    """
    require(callable(factory), f"The method {name!r} needs a factory: a function from `Info` to a `Method`.")
    METHODS.add(name, factory)


def register_estimator(name: str, estimator: Any, access: str | Access = "labelled") -> None:
    """Makes a method of anything that has `fit` and `predict`, such as a scikit-learn pipeline.

    Args:
        name: What configs and tables call it. Its parameters are the keys `NAME.PARAMETER`.
        estimator: Takes trials as (trial, channel, time) in microvolts, and classes as numbers from 0.
            It is cloned for each fit.
        access: `labelled` fits it on the person's calibration, and `none` on the sources.
    """
    taken = {"data", "protocol", "report"}.union(*map(sections_of, METHODS.built_in))
    taken |= {"name", "methods", "seed", "n_seeds", "devices", "chunk"}
    require(name not in taken, f"Configs already have a key or section {name!r}. Choose another name.")
    register_method(name, EstimatorFactory(name, estimator, access))


for _factories in BY_EXPERIMENT.values():
    for _name, _factory in _factories.items():
        register_method(_name, _factory)
METHODS.seal()


def methods_of(experiment: str) -> tuple[str, ...]:
    """Returns the methods that come with an experiment."""
    return tuple(BY_EXPERIMENT.get(experiment, ()))


def experiment_of(name: str) -> str:
    """Returns the experiment whose config holds a method's settings; for a user's, the main one."""
    _factory_of(name)
    return next((experiment for experiment, names in BY_EXPERIMENT.items() if name in names), "resTL")


def _factory_of(name: str) -> Callable[..., Method]:
    if name not in METHODS and name in NETWORKS:
        raise InputError(
            f"{name} is a network, and no method. Train it with methods=baseline model.name={name}."
        )
    return METHODS.entry(name)


def example_of(name: str) -> Method:
    """Returns a method as it is built for typical trials at its default settings, to show its traits."""
    return build_method(name, TYPICAL, {})


def is_streaming(name: str) -> bool:
    """Returns whether a method adapts online."""
    try:
        return example_of(name).access is Access.STREAM
    except Exception:  # a user's method may need other trials
        return False


def meaning_of(name: str) -> str:
    """Returns a method's line in lists and reports: the first paragraph of its factory's docstring."""
    factory = METHODS.get(name)
    docstring = getattr(factory, "func", factory).__doc__ if factory else ""  # of a partial, its function's
    return " ".join((docstring or "").split("\n\n")[0].split())


def sections_of(name: str) -> dict[str, type]:
    """Returns the config sections that a method reads, each with the type that it takes."""
    factory = _factory_of(name)
    if isinstance(factory, EstimatorFactory):
        return {factory.name: factory.parameters}
    hints = typing.get_type_hints(factory) if inspect.isfunction(factory) else {}
    _, *arguments = inspect.signature(factory).parameters.values()
    sections = {}
    for argument in arguments:
        kind = hints.get(argument.name, argument.annotation)
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            sections[argument.name] = kind
        elif argument.default is argument.empty and argument.kind is not argument.VAR_KEYWORD:
            sections[argument.name] = _COMMON_SECTIONS.get(argument.name, ConfigDict)
    return sections


def build_method(name: str, info: Info, config: Mapping[str, Any]) -> Method:
    """Returns a method by name, with its settings from a config's sections."""
    sections = {section: read_section(config, section, kind) for section, kind in sections_of(name).items()}
    if isinstance(sections.get("model"), ModelSettings) and isinstance(sections.get("train"), TrainSettings):
        sections["train"] = sections["train"].suited(NETWORKS[sections["model"].name].learning_rate)
    with blamed(f"The factory of {name}", f"trials of {len(info.channels)} × {info.n_times}"):
        method = METHODS[name](info, **sections)
    require(isinstance(method, Method), f"The factory of {name} gives {method!r}, and must give a Method.")
    return method
