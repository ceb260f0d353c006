"""Experiment files, presets and overrides, resolved into one locked config."""

import contextlib
import importlib
import pkgutil
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ml_collections import ConfigDict

from jaxeeg._internal.nested import Config, choices, flatten, plain, with_values
from jaxeeg.config.overrides import convert
from jaxeeg.config.sections import completed
from jaxeeg.errors import InputError, require, unknown


class ConfigFile(NamedTuple):
    """The file that a config came from, as it was when it was read."""

    path: Path
    content: bytes


def make_config(name: str, base: Config, presets: Mapping[str, Config], preset: str) -> ConfigDict:
    """Returns an experiment's locked config: its base values under a preset's, given as dotted keys.

    It has every key that its methods read, at the key's default where neither has a value.
    """
    if preset and preset not in presets:
        raise unknown("preset", preset, presets)
    config = completed({"name": f"{name}:{preset}" if preset else name, **plain(base)})
    return ConfigDict(completed(with_values(config, presets.get(preset, {})))).lock()


def load_config(spec: str, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """Returns the config `NAME[:PRESET]` or `PATH.py[:PRESET]`, with values for some dotted keys.

    A value may be text as typed on a command line. Several values for a key that takes one sweep it.
    With the protocol `stream`, the methods default to the experiment file's `STREAM_METHODS`.
    """
    name, colon, preset = spec.rpartition(":")
    if not colon or preset.endswith(".py"):
        name, preset = spec, ""
    path = name if name.endswith(".py") else str(import_experiment(name).__file__)
    module, source = _import_file(Path(path))
    require(callable(getattr(module, "get_config", None)), f"{name} does not define get_config(preset).")
    config = {"name": source.path.stem, **plain(module.get_config(preset) if preset else module.get_config())}
    overrides = overrides or {}
    if "methods" in overrides:  # first, since they may bring sections
        config["methods"] = convert("methods", overrides["methods"], ())
    defaults = dict(flatten(config := completed(config)))
    for key, value in overrides.items():
        if key not in defaults:
            raise unknown("config key", key, defaults)
        config = with_values(config, {key: convert(key, value, defaults[key])})
    if "protocol.name" in overrides and "methods" not in overrides:
        online, protocols = getattr(module, "STREAM_METHODS", ()), choices(config["protocol"]["name"])
        if online and "stream" in protocols:
            others = config["methods"] if len(protocols) > 1 else ()
            config["methods"] = tuple(dict.fromkeys((*others, *online)))
    loaded = ConfigDict(completed(config)).lock()
    vars(loaded)["_file"] = source  # beside its keys, since it is no setting
    return loaded


def file_of(config: Any) -> ConfigFile | None:
    """Returns the file that `load_config` made a config from."""
    return vars(config).get("_file") if isinstance(config, ConfigDict) else None


def experiment_names() -> list[str]:
    """Returns the names of the experiment files that come with jaxeeg."""
    folder = importlib.import_module("jaxeeg.configs").__path__
    return [module.name for module in pkgutil.iter_modules(folder)]


def import_experiment(name: str) -> ModuleType:
    """Returns one of those files, by its name in any case."""
    names = {known.lower(): known for known in experiment_names()}
    if name.lower() not in names:
        raise unknown("config", name, names.values())
    return importlib.import_module(f"jaxeeg.configs.{names[name.lower()]}")


def default_values(name: str) -> dict[str, Any]:
    """Returns the dotted keys of the config `NAME[:PRESET]`, if that comes with jaxeeg."""
    if ".py" not in name:  # a work folder may come from anyone, so it names no file to be run
        with contextlib.suppress(InputError):
            return dict(flatten(plain(load_config(name))))
    return {}


def _import_file(path: Path) -> tuple[ModuleType, ConfigFile]:
    """Runs the file's text. Python's cache of bytecode can miss an edit within the same second."""
    require(path.is_file(), f"The config file {path} does not exist. Check the path.")
    source, module = ConfigFile(path.absolute(), path.read_bytes()), ModuleType(f"_jaxeeg_config_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(source.path), module
    try:
        exec(compile(source.content, source.path, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"The config file {path} fails: {type(error).__name__}: {error}") from error
    return module, source
