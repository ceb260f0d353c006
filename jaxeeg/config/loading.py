"""Experiment files, presets and overrides, resolved into one locked config."""

import contextlib
import difflib
import importlib
import importlib.util
import pkgutil
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from ml_collections import ConfigDict

from jaxeeg._internal.fields import is_plain
from jaxeeg._internal.nested import Config, choices, flatten, plain, with_values
from jaxeeg.config.files import ConfigFile, importing_from, run_file
from jaxeeg.config.overrides import as_written, convert
from jaxeeg.config.sections import completed, declared, network_keys, section_kinds, storable
from jaxeeg.errors import InputError, require, unknown
from jaxeeg.methods.estimator import EstimatorFactory
from jaxeeg.methods.registry import METHODS


def make_config(name: str, base: Config, presets: Mapping[str, Config], preset: str) -> ConfigDict:
    """Returns an experiment's locked config: its base values under a preset's, given as dotted keys.

    It has every key that its methods read, at the key's default where neither has a value.
    """
    if preset and preset not in presets:
        raise unknown("preset", preset, presets)
    config = completed({"name": f"{name}:{preset}" if preset else name, **plain(base)})
    return _locked(with_values(config, presets.get(preset, {})))


def _locked(config: Config) -> ConfigDict:
    """A file may give a key several values, or an optimiser, so a ConfigDict must not hold it to one type."""
    return ConfigDict(completed(config), type_safe=False).lock()


def load_config(spec: str, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """Returns the config `NAME[:PRESET]` or `PATH.py[:PRESET]`, with values for some dotted keys.

    A value may be text as typed on a command line. Several values for a key that takes one sweep it.
    With the protocol `stream`, the methods default to the experiment file's `STREAM_METHODS`, and with
    `selections` to its `SELECTION_METHODS`.
    """
    name, colon, preset = spec.rpartition(":")
    if not colon or preset.endswith(".py"):
        name, preset = spec, ""
    path = Path(name if name.endswith(".py") else str(import_experiment(name).__file__)).absolute()
    require(path.is_file(), f"The config file {name} does not exist. Check the path.")
    is_ours = path.resolve().parent == Path(str(import_experiment("resTL").__file__)).resolve().parent
    with contextlib.ExitStack() as stack:
        imported = {} if is_ours else stack.enter_context(importing_from(path.parent))
        module, content, given = run_file(path, preset)
    require(isinstance(given, ConfigDict | Mapping), f"get_config of {name} must return a ConfigDict.")
    config = completed(storable({"name": path.stem, **plain(given)}))
    _require_no_misspelt_section(config)
    source = ConfigFile(path, content, "" if is_ours else spec, imported, dict(flatten(config)))
    overrides = overrides or {}
    config = _overridden(config, overrides)
    if "protocol.name" in overrides and "methods" not in overrides:
        online, protocols = getattr(module, "STREAM_METHODS", ()), choices(config["protocol"]["name"])
        if online and "stream" in protocols:
            others = config["methods"] if len(protocols) > 1 else ()
            config["methods"] = tuple(dict.fromkeys((*others, *online)))
        if "selections" in protocols:
            config["methods"] = getattr(module, "SELECTION_METHODS", config["methods"])
    config["data"]["other_sources"] = tuple(map(_source_of_preset, config["data"]["other_sources"]))
    loaded = _locked(config)
    vars(loaded)["_file"] = source  # beside its keys, since it is no setting
    return loaded


def _source_of_preset(entry: str) -> str:
    """Returns an entry of `data.other_sources` with a preset's name replaced by its `data.source`."""
    name, at, folder = entry.partition("@")
    experiment, _, preset = name.rpartition(":")
    for known in () if Path(entry).exists() else experiment_names():
        module = import_experiment(known)
        if experiment in ("", known) and preset in module.PRESETS and "DATA" not in preset:
            source = module.get_config(preset).data.source
            return entry if source == "files" and not folder else source + at + folder
    return entry


def _require_no_misspelt_section(config: Config) -> None:
    """A file may have sections that no method reads. One that is nearly one that they do read is a slip."""
    read = section_kinds(config)
    for name in (key for key, value in config.items() if isinstance(value, dict) and key not in read):
        for close in difflib.get_close_matches(name, read, 1, 0.8):
            raise InputError(f"No method reads the section {name!r}. Did you mean {close!r}?")


def _overridden(config: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Methods go first, since they may bring sections, and then the networks, which bring their fields."""
    for key in sorted(overrides, key=lambda key: (key != "methods", key != "model.name")):
        value, defaults = overrides[key], {"methods": ()} | dict(flatten(config))
        section = key.partition(".")[0]
        if section == "model" and key != "model.name":
            fields = network_keys(config)
            if key not in fields:
                hint = "A network's keys are its factory's keyword arguments, and a Linen module's fields."
                raise InputError(f"{unknown('config key', key, ['model.name', *fields])} {hint}")
            value = as_written(key, value, fields[key])
        elif key == "model.name" and key not in defaults:
            raise InputError(
                "None of these methods takes a network by model.name. Name one that does in `methods`: "
                "`baseline` trains it on the sources, and `scratch` on the person's calibration."
            )
        elif key not in defaults:
            raise unknown("config key", key, defaults)
        elif isinstance(METHODS.get(section), EstimatorFactory):
            value = as_written(key, value, declared(config)[key].default)
        elif key != "train.optimizer" or is_plain(value):
            require(
                key in declared(config) or section in section_kinds(config),
                f"No method reads {key}, so changing it here would change nothing. Give your method's "
                f"factory an argument `{section}`, or your network's a keyword argument, for model.NAME.",
            )
            # A file may write a whole number where the key takes any.
            is_real = key in declared(config) and isinstance(declared(config)[key].default, float)
            value = convert(key, value, 0.0 if is_real else defaults[key])
        config = completed(storable(with_values(config, {key: value})))
    if "train.learning_rate" in overrides and "default_rate" in config["train"]:
        config["train"]["default_rate"] = 0.0  # a given rate holds, even if it equals the default
    return config


def file_of(config: Any) -> ConfigFile | None:
    """Returns the file that `load_config` made a config from."""
    return vars(config).get("_file") if isinstance(config, ConfigDict) else None


def _experiments_package() -> ModuleType:
    name = "jaxeeg.configs"
    if importlib.util.find_spec(name) is None:
        # Python that starts in a clone imports the clone, and only an installation puts configs/ inside it.
        spec = importlib.util.spec_from_file_location(name, Path(__file__).parents[2] / "configs/__init__.py")
        assert spec is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
    return importlib.import_module(name)


def experiment_names() -> list[str]:
    """Returns the names of the experiment files that come with jaxeeg."""
    return [module.name for module in pkgutil.iter_modules(_experiments_package().__path__)]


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
