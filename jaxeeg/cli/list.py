"""`list`."""

import shutil
import textwrap
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from jaxeeg._internal.nested import Config, flatten, plain
from jaxeeg.config import catalogue
from jaxeeg.config.loading import load_config
from jaxeeg.config.sections import experiment_name, network_keys
from jaxeeg.data.sources import SOURCES
from jaxeeg.errors import require, unknown
from jaxeeg.methods.registry import METHODS, is_streaming, meaning_of, methods_of
from jaxeeg.models.catalogue import NETWORKS

_TOPICS = ("experiments", "presets", "keys", "methods")
_WIDEST_NAME = 44


def _print_lines(heading: str, meanings: Mapping[str, str]) -> None:
    """Prints names with their meanings, which wrap in a terminal and stay on one line in a pipe."""
    width = max((len(name) for name in meanings if len(name) <= _WIDEST_NAME), default=0)
    columns = max(shutil.get_terminal_size((10_000, 0)).columns, width + 30)
    print(heading)
    for name, meaning in meanings.items():
        print(textwrap.fill(f"  {name:{width}}  {meaning}", columns, subsequent_indent=" " * (width + 4)))
    print(flush=True)


def _experiments(config: Config) -> None:
    heading = "Experiments, for --config=NAME. With no preset, each runs on simulated people."
    _print_lines(heading, catalogue.experiment_meanings())


def _presets(config: Config) -> None:
    meanings = {
        f"{experiment}:{name}": meaning
        for experiment in catalogue.experiment_meanings()
        for name, meaning in catalogue.preset_meanings(experiment).items()
        if experiment_name(config) in ("", experiment)
    }
    hint = " DATA is a preset that names recordings." if any("DATA" in name for name in meanings) else ""
    if meanings:
        _print_lines(f"Presets, for --config=NAME:PRESET.{hint}", meanings)


def _typed(value: Any) -> str:
    """Returns a value as it is typed on the command line."""
    if isinstance(value, tuple):
        return ",".join(map(str, value)) if value else "()"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _keys(config: Config) -> None:
    meanings, values = catalogue.key_meanings(config), dict(flatten(config))
    if not config:
        _print_lines("Keys of all experiments, for --config.KEY=VALUE.", meanings)
        return
    keys = [key for key in dict.fromkeys([*meanings, *values]) if key in values]
    lines = {f"{key}={_typed(values[key])}": meanings.get(key, "") for key in keys}
    for key, value in network_keys(config).items():
        lines |= {} if key in values else {key: f"a field of the network; for typical trials {_typed(value)}"}
    _print_lines(f"Keys of {config['name']}, for --config.KEY=VALUE.", lines)


def _methods(config: Config) -> None:
    def line(name: str) -> str:
        return meaning_of(name) + (" Needs protocol.name=stream." if is_streaming(name) else "")

    for experiment in [experiment_name(config)] if config else catalogue.experiment_meanings():
        usual = (config or load_config(experiment))["methods"]
        names = dict.fromkeys([*usual, *methods_of(experiment), *(METHODS.added if config else ())])
        for name in names.keys() - METHODS.keys():
            raise unknown("method", name, METHODS)
        heading = f"Methods of {experiment}, for --config.methods=A,B. Those with * run by default."
        _print_lines(heading, {f"{name}*" if name in usual else name: line(name) for name in names})


def _registered() -> None:
    kinds = {f"model.name={name}": "a network" for name in NETWORKS.added}
    kinds |= {f"data.source={name}": "a source of recordings" for name in SOURCES.added}
    if kinds:
        _print_lines("Also registered, for --config.KEY=VALUE.", kinds)


def main(options: Namespace) -> int:
    """Prints one topic, or all that concern a config, or without either an overview."""
    topic, spec = (options.what, options.config) if options.what in _TOPICS else ("", options.what)
    if spec and not topic:
        name = spec.partition(":")[0].lower()
        if ".py" not in spec and name not in map(str.lower, catalogue.experiment_meanings()):
            raise unknown("topic or experiment", spec, [*_TOPICS, *catalogue.experiment_meanings()])
        require(not options.config, f"Name one config, not both {spec} and --config={options.config}.")
    spec = spec or options.config
    require(spec or not options.overrides, "Keys belong to a config. Name one with --config=NAME.")
    config = plain(load_config(spec, options.overrides)) if spec else {}
    printers = dict(zip(_TOPICS, (_experiments, _presets, _keys, _methods), strict=True))
    left_out = "experiments" if config else "keys"
    for name in [topic] if topic else [name for name in _TOPICS if name != left_out]:
        printers[name](config)
    if config and topic in ("", "methods"):
        _registered()
    if not topic and not config:
        print("A config's keys and their values: jaxeeg list keys --config=NAME[:PRESET]")
    return 0
