"""Public names that are imported on first use, so that nobody waits for what they do not call."""

import importlib
import sys
from collections.abc import Callable, Mapping
from typing import Any


def exporter(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """Returns a package's `__getattr__`, given the submodule that holds each of its public names."""

    def fetch(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{homes[name]}"), name)

    return fetch


def lister(package: str, homes: Mapping[str, str]) -> Callable[[], list[str]]:
    """Returns a package's `__dir__`, from which completion and the API reference learn of those names."""
    return lambda: sorted({*vars(sys.modules[package]), *homes})
