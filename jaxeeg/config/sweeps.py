"""A config with several values for a key stands for one config for each. Those are a method's variants."""

import collections
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from typing import Any, NamedTuple

from jaxeeg._internal.fields import unread_keys
from jaxeeg._internal.nested import Config, Sweep, with_values
from jaxeeg.config.sections import ProtocolSettings, network_keys, section_kinds
from jaxeeg.data.settings import SWEPT_KEYS, pairs_in
from jaxeeg.methods.registry import sections_of

TUNED = "tuned"
"""Stands among a variant's values in the place of the settings that validation chose."""

_SHORT_NAMES = {
    "protocol.name": "protocol",
    "protocol.calibration_fraction": "fraction",
    "protocol.calibration_order": "order",
    "model.name": "model",
}


class Variant(NamedTuple):
    """One combination of swept keys.

    Attributes:
        keys: The chosen values, by dotted key.
        values: The same, by the names that tables show.
        config: The config with those values.
    """

    keys: dict[str, Any]
    values: dict[str, Any]
    config: Config

    @property
    def settings(self) -> list[str]:
        """The names of the swept values that are a decoder's to choose, which the protocol's are not."""
        pairs = zip(self.keys, self.values, strict=True)
        return [name for key, name in pairs if not key.startswith("protocol.")]


def short_name(key: str) -> str:
    """Returns what tables call a dotted key, unless another swept key is called so too."""
    return _SHORT_NAMES.get(key, key.rpartition(".")[2])


def variant_name(values: Mapping[str, Any], *left_out: str) -> str:
    """Returns the text of the column `variant`, such as `fraction=0.5 model=eegnet`."""

    def text(value: Any) -> str:
        return f"{value:g}" if isinstance(value, float) and float(f"{value:g}") == value else str(value)

    shown = {name: value for name, value in values.items() if name not in left_out}
    return " ".join(name if name == TUNED else f"{name}={text(value)}" for name, value in shown.items())


def _swept(config: Config, kinds: Mapping[str, type]) -> dict[str, tuple[Any, ...]]:
    """A file may sweep by a plain tuple, where the key's default shows that it takes one value."""

    def is_sweep(values: Any, default: Any) -> bool:
        return isinstance(values, Sweep) or (isinstance(values, tuple) and not isinstance(default, tuple))

    fields = network_keys(config) if len(config.get("model", ())) > 1 else {}
    pairs = {f"data.{key}": pairs_in(config.get("data", {}).get(key, ())) for key in SWEPT_KEYS}
    return {key: values for key, values in pairs.items() if len(values) > 1} | {
        f"{section}.{key}": values
        for section, kind in kinds.items()
        for key, values in config.get(section, {}).items()
        if section != "data"
        and key not in unread_keys(kind)
        and is_sweep(
            values, fields.get(f"{section}.{key}", getattr(kind, key, ()) if is_dataclass(kind) else ())
        )
    }


def _foreign_fields(config: Config) -> set[str]:
    """Returns the keys of `model` that belong to another network than the one that a variant has."""
    given = {f"model.{key}" for key in config.get("model", ()) if key != "name"}
    return given - network_keys(config).keys() if given else given


def _shown(key: str, value: Any) -> Any:
    return ",".join(f"{edge:g}" for edge in value) if key.startswith("data.") else value


def variants(config: Config, method: str) -> Iterator[Variant]:
    """Yields each combination of the swept keys that a method reads."""
    everyones = _swept(config, {section: kinds[0] for section, kinds in section_kinds(config).items()})
    swept = _swept(config, {"protocol": ProtocolSettings, **sections_of(method)})
    uses = collections.Counter(map(short_name, everyones | swept))
    seen = []
    for values in itertools.product(*swept.values()):
        keys = dict(zip(swept, values, strict=True))
        chosen = with_values(config, keys)
        if "train.learning_rate" in keys and "default_rate" in chosen["train"]:
            chosen["train"]["default_rate"] = 0.0  # each swept rate is meant as it stands
        if foreign := _foreign_fields(chosen):
            keys = {key: value for key, value in keys.items() if key not in foreign}
            chosen["model"] = {k: v for k, v in chosen["model"].items() if f"model.{k}" not in foreign}
        if keys not in seen:
            seen.append(keys)
            named = {
                short_name(key) if uses[short_name(key)] == 1 else key: _shown(key, value)
                for key, value in keys.items()
            }
            yield Variant(keys, named, chosen)
