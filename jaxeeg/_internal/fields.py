"""A config section is a dataclass. Each key's default and meaning stand once, beside its field."""

import dataclasses
from collections.abc import Callable
from typing import Any

from jaxeeg._internal.nested import Config
from jaxeeg.errors import InputError, unknown


def setting(default: Any, meaning: str) -> Any:
    """Declares a config key. `jaxeeg list keys` and docs/configs.md show its meaning."""
    return dataclasses.field(default=default, metadata={"meaning": meaning})


def taken_from(key: str, default: Any, convert: Callable[[Any], Any] = lambda value: value) -> Any:
    """Declares a field that takes its value from a dotted key of another section, unless that is empty."""
    return dataclasses.field(default=default, metadata={"source": key.split("."), "convert": convert})


def settings_of(kind: type) -> dict[str, dataclasses.Field]:
    """Returns the fields of a section that `setting` declared."""
    return {field.name: field for field in dataclasses.fields(kind) if "meaning" in field.metadata}


def read_section(config: Config, section: str, kind: type) -> Any:
    """Returns a config section as its dataclass. Keys that the config lacks keep their defaults."""
    values, fields = dict(config.get(section, {})), {field.name: field for field in dataclasses.fields(kind)}
    for key in values:
        if key not in fields:
            raise unknown("key", f"{section}.{key}", (f"{section}.{name}" for name in fields))
    for name, field in fields.items():
        if "source" in field.metadata:
            other_section, key = field.metadata["source"]
            if value := config.get(other_section, {}).get(key):
                values.setdefault(name, field.metadata["convert"](value))
    try:
        return kind(**values)
    except InputError as error:
        named = f"{section}." in str(error) or section == "data"
        raise InputError(str(error) if named else f"{section}.{error}") from error
