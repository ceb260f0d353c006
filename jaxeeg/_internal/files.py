"""Writes that never leave half a file, and CSV in which names stay text."""

import json
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from jaxeeg.errors import InputError, require

_FORMULA = r"(?![-+]?\d+(?:\.\d+)?$)'*\s*[=+\-@\t\r]"  # what a spreadsheet would run; numbers are safe
_TEXT_COLUMNS = ("dataset", "method", "variant", "subject", "session", "label", "predicted", "chosen")


def cache_folder() -> Path:
    """Returns where compiled programs and preprocessed trials are kept."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("JAXEEG_CACHE") or home / "jaxeeg")


def require_path(folder: str | Path) -> None:
    """Refuses a URL as a place to write to. As a path, `gs://b` would make a local folder called `gs:`."""
    require(
        not re.match(r"\w\w+:/", str(folder)),
        f"{folder} is a URL. Name a local or a mounted folder, and copy it there afterwards.",
    )


def write_bytes(path: Path, content: bytes) -> None:
    """Replaces a file once the new one is whole and on disk. An unchanged file keeps its date."""
    if path.is_file() and path.read_bytes() == content:
        return
    draft = path.with_name(f".{path.name}.unfinished")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Writes UTF-8, as `write_bytes` does."""
    write_bytes(path, text.encode(errors="backslashreplace"))


def csv_text(table: pd.DataFrame) -> str:
    """Returns a table as CSV, with an apostrophe before any name that a spreadsheet would run."""
    return _with_names(table, f"^(?={_FORMULA})", "'").to_csv(index=False, lineterminator="\n")


def read_csv(path: Path) -> pd.DataFrame:
    """Reads what `csv_text` made. A subject called 001 or NA stays so."""
    try:
        with path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            if file.read() != b"\n":
                raise ValueError("its last line is cut short")
        table = pd.read_csv(
            path, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=[""]
        )
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). Run the study again to rewrite it.") from error
    return _with_names(table.fillna(dict.fromkeys(_TEXT_COLUMNS, "")), f"^'(?={_FORMULA})", "")


def _with_names(table: pd.DataFrame, pattern: str, replacement: str) -> pd.DataFrame:
    changed = {}
    for column in table.columns.intersection(_TEXT_COLUMNS):
        names = (name for name in table[column].unique() if isinstance(name, str))
        changed[column] = table[column].map({name: re.sub(pattern, replacement, name) for name in names})
    return table.assign(**changed)


def read_record(path: Path, newest: int) -> dict[str, Any]:
    """Reads a JSON file whose `format_version` is at most `newest`."""
    require(path.exists(), f"{path} is missing. Check the path.")
    try:
        record = json.loads(path.read_text("utf-8"))
        version = int(record["format_version"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged or not jaxeeg's ({error!r}). Check the path.") from error
    require(version <= newest, f"{path} has format {version}, newer than this jaxeeg reads. Upgrade jaxeeg.")
    return record
