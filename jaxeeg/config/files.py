"""Runs a config file, which may import the files beside it."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from jaxeeg._internal.user_code import blamed, is_installed
from jaxeeg.errors import require

# Those that config files imported from beside them. Each load imports them anew, and so sees an edit.
_siblings: set[str] = set()


class ConfigFile(NamedTuple):
    """The file that a config came from, as it was when it was read.

    Attributes:
        path: Where it lies.
        content: Its text.
        spec: How a command names it, with its preset. Empty for an experiment that comes with jaxeeg.
        imported: The text of the files that it imported from beside it, by their paths from there.
        values: The dotted keys that it gave, before any override.
    """

    path: Path
    content: bytes
    spec: str
    imported: dict[str, bytes]
    values: dict[str, Any]


def _modules_under(folder: Path) -> dict[str, Path]:
    files = {name: vars(module).get("__file__") for name, module in list(sys.modules.items()) if module}
    return {
        name: Path(file)
        for name, file in files.items()
        if isinstance(file, str) and file.startswith(str(folder / name.partition(".")[0]))
        if not is_installed(file) and not name.startswith("jaxeeg")
    }


@contextlib.contextmanager
def importing_from(folder: Path) -> Iterator[dict[str, bytes]]:
    """Lets code import from a folder. Afterwards, what it yields holds the files that were imported."""
    for name in _siblings:
        sys.modules.pop(name, None)
    _siblings.clear()
    imported: dict[str, bytes] = {}
    before, wrote_no_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.path_importer_cache.pop(str(folder), None)
    sys.dont_write_bytecode = True  # Python's cache of bytecode can miss an edit within the same second
    try:
        yield imported
    finally:
        sys.dont_write_bytecode = wrote_no_bytecode
        sys.path.remove(str(folder))
        modules = _modules_under(folder)
        _siblings.update(modules.keys() - before)
        imported |= {path.relative_to(folder).as_posix(): path.read_bytes() for path in modules.values()}


def run_file(path: Path, preset: str) -> tuple[ModuleType, bytes, Any]:
    """Returns a file as a module, its text, and the config that it gives."""
    content, module = path.read_bytes(), ModuleType(f"_jaxeeg_config_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    with blamed(f"The config file {path.name}"):
        exec(compile(content, path, "exec"), vars(module))
        require(callable(getattr(module, "get_config", None)), f"{path} does not define get_config(preset).")
        return module, content, module.get_config(preset) if preset else module.get_config()
