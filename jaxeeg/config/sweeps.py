"""A config with several values for a key stands for one config for each. Those are a method's variants."""

import collections
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jaxeeg._internal.nested import Config, with_values
from jaxeeg.config.sections import ProtocolSettings, section_kinds
from jaxeeg.methods.registry import sections_of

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


def short_name(key: str) -> str:
    """Returns what tables call a dotted key, unless another swept key is called so too."""
    return _SHORT_NAMES.get(key, key.rpartition(".")[2])


def variant_name(values: Mapping[str, Any], *left_out: str) -> str:
    """Returns the text of the column `variant`, such as `fraction=0.5 model=eegnet`."""

    def text(value: Any) -> str:
        return f"{value:g}" if isinstance(value, float) and float(f"{value:g}") == value else str(value)

    return " ".join(f"{name}={text(value)}" for name, value in values.items() if name not in left_out)


def _swept(config: Config, kinds: Mapping[str, type]) -> dict[str, tuple[Any, ...]]:
    return {
        f"{section}.{key}": values
        for section, kind in kinds.items()
        for key, values in config.get(section, {}).items()
        if isinstance(values, tuple) and not isinstance(getattr(kind, key, ()), tuple)
    }


def variants(config: Config, method: str) -> Iterator[Variant]:
    """Yields each combination of the swept keys that a method reads."""
    everyones = _swept(config, {section: kinds[0] for section, kinds in section_kinds(config).items()})
    swept = _swept(config, {"protocol": ProtocolSettings, **sections_of(method)})
    uses = collections.Counter(map(short_name, everyones | swept))
    names = [short_name(key) if uses[short_name(key)] == 1 else key for key in swept]
    for values in itertools.product(*swept.values()):
        keys = dict(zip(swept, values, strict=True))
        yield Variant(keys, dict(zip(names, values, strict=True)), with_values(config, keys))
