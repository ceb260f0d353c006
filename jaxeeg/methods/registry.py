"""Every method by name.

A factory takes the cohort's `Info`, and by keyword the config sections that it reads: an argument
`train: TrainSettings` receives the section `train` as that dataclass.
"""

import typing
from collections.abc import Mapping
from typing import Any

from jaxeeg._internal.fields import read_section
from jaxeeg.errors import unknown
from jaxeeg.info import Info
from jaxeeg.methods.catalogue import BY_EXPERIMENT
from jaxeeg.methods.interface import Access, Method

METHODS = {name: factory for factories in BY_EXPERIMENT.values() for name, factory in factories.items()}

_TYPICAL = Info(128.0, ("F7", "F8", "C3", "C4"), ("left", "right"), 256, 0.0, (10.0, 12.0), (0.0, 0.5))


def methods_of(experiment: str) -> tuple[str, ...]:
    """Returns the methods that come with an experiment."""
    return tuple(BY_EXPERIMENT.get(experiment, ()))


def experiment_of(name: str) -> str:
    """Returns the experiment whose config holds a method's settings."""
    for experiment, factories in BY_EXPERIMENT.items():
        if name in factories:
            return experiment
    raise unknown("method", name, METHODS)


def example_of(name: str) -> Method:
    """Returns a method as it is built for typical trials at its default settings, to show its traits."""
    return build_method(name, _TYPICAL, {})


def is_streaming(name: str) -> bool:
    """Returns whether a method adapts online."""
    try:
        return example_of(name).access is Access.STREAM
    except Exception:  # a user's method may need other trials
        return False


def meaning_of(name: str) -> str:
    """Returns a method's line in lists and reports: the first paragraph of its factory's docstring."""
    docstring = METHODS[name].__doc__ if name in METHODS else ""
    return " ".join((docstring or "").split("\n\n")[0].split())


def sections_of(name: str) -> dict[str, type]:
    """Returns the config sections that a method reads, with their dataclasses."""
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    hints = typing.get_type_hints(METHODS[name])
    return {section: kind for section, kind in hints.items() if section not in ("info", "return")}


def build_method(name: str, info: Info, config: Mapping[str, Any]) -> Method:
    """Returns a method by name, with its settings from a config's sections."""
    sections = {section: read_section(config, section, kind) for section, kind in sections_of(name).items()}
    return METHODS[name](info, **sections)
