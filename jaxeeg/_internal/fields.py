"""A config section is a dataclass. Each key's default and meaning stand once, beside its field."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from ml_collections import ConfigDict

from jaxeeg._internal.nested import Config
from jaxeeg._internal.user_code import blamed
from jaxeeg.errors import InputError, unknown


def setting(default: Any, meaning: str) -> Any:
    """Declares a config key. `jaxeeg list keys` and docs/configs.md show its meaning."""
    return dataclasses.field(default=default, metadata={"meaning": meaning})


def taken_from(key: str, default: Any, convert: Callable[[Any], Any] = lambda value: value) -> Any:
    """Declares a field that takes its value from a dotted key of another section, unless that is empty."""
    return dataclasses.field(default=default, metadata={"source": key.split("."), "convert": convert})


def open_keys() -> Any:
    """Declares the field that takes a section's other keys, as pairs."""
    return dataclasses.field(default=(), metadata={"open": True})


def is_plain(value: Any) -> bool:
    """Returns whether a value can stand in a config and its record: a number, text, None or list of those."""
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    return isinstance(value, bool | int | str | None) or (isinstance(value, float) and not math.isnan(value))


def settings_of(kind: type) -> dict[str, dataclasses.Field]:
    """Returns the fields of a section that are keys with a default. A ConfigDict declares none."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    keys = (field for field in fields if not field.metadata.keys() & {"source", "open"})
    return {field.name: field for field in keys if is_plain(field.default)}


def unread_keys(kind: type) -> tuple[str, ...]:
    """Returns the keys that a dataclass leaves to other readers of its section."""
    return getattr(kind, "unread", ()) if dataclasses.is_dataclass(kind) else ()


def read_section(config: Config, section: str, kind: type) -> Any:
    """Returns a config section as its dataclass, or else as a ConfigDict. Lacking keys take defaults."""
    values = {key: value for key, value in config.get(section, {}).items() if key not in unread_keys(kind)}
    if not dataclasses.is_dataclass(kind):
        return ConfigDict(values).lock()
    fields = {field.name: field for field in dataclasses.fields(kind)}
    others = {key: values.pop(key) for key in list(values) if key not in fields}
    for name, field in fields.items():
        if "open" in field.metadata:
            values[name], others = tuple(others.items()), {}
        elif "source" in field.metadata:
            other_section, key = field.metadata["source"]
            if value := config.get(other_section, {}).get(key):
                values.setdefault(name, field.metadata["convert"](value))
    for key in others:
        raise unknown("key", f"{section}.{key}", (f"{section}.{name}" for name in fields))
    try:
        with blamed(f"The section `{section}`"):
            return kind(**values)
    except InputError as error:
        named = f"{section}." in str(error) or f"`{section}`" in str(error) or section == "data"
        raise InputError(str(error) if named else f"{section}.{error}") from error
