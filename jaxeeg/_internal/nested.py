"""Configs as nested dictionaries, and by their dotted keys."""

from collections.abc import Iterator, Mapping
from typing import Any

from ml_collections import ConfigDict

Config = Mapping[str, Any]


class Sweep(tuple):
    """Several values of a key that takes one. It is told apart from a key's own list of values."""


def plain(config: Any) -> Any:
    """Returns a config as dictionaries and tuples, whether it was a ConfigDict or read from JSON."""
    if isinstance(config, ConfigDict | Mapping):
        return {key: plain(value) for key, value in config.items()}
    return tuple(map(plain, config)) if type(config) in (list, tuple) else config


def flatten(config: Config, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yields each dotted key with its value."""
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def with_values(config: Config, values: Mapping[str, Any]) -> dict[str, Any]:
    """Returns a copy of a config with other values for some dotted keys."""
    changed = dict(config)
    for key, value in values.items():
        first, dot, others = key.partition(".")
        changed[first] = with_values(changed.get(first, {}), {others: value}) if dot else value
    return changed


def choices(value: Any) -> tuple[Any, ...]:
    """Returns the values of a key that may be swept: several, or the one."""
    return tuple(value) if isinstance(value, list | tuple) else (value,)
