"""Values as they are typed on a command line, turned into those of a config."""

import ast
import math
import os
import re
from typing import Any

from jaxeeg._internal.nested import Sweep, choices, plain
from jaxeeg.data.settings import SWEPT_KEYS
from jaxeeg.errors import InputError, require

_UNSWEPT = ("data", "report")
_TEXT_LISTS = (
    *("methods", "data.subjects", "data.channels", "data.reference", "data.other_sources"),
    *("data.other_classes", "protocol.session_order", "report.describe"),
)
_TRUTHS = {"true": True, "false": False, "1": True, "0": False}
_WORD = re.compile(r"""\s*(['"])(?:\\.|(?!\1)[^\\])*\1\s*(?=,|$)|[^,]+""")


def words_of(text: str) -> tuple[str, ...]:
    """Splits `a,b` or `(a, b)`, keeping leading zeros. A name in quotes stays whole: `'Smith, J',Lee`."""
    text = text.strip()
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1]
    words = (match[0].strip() for match in _WORD.finditer(text))
    return tuple(str(_literal(word)) if word[0] in "'\"" else word for word in words if word)


def convert(key: str, value: Any, default: Any) -> Any:
    """Returns a value as the type of the key's default."""
    if key in _TEXT_LISTS:
        several = isinstance(value, list | tuple | range)
        if isinstance(value, os.PathLike):
            return (os.fspath(value),)
        return tuple(map(str, value)) if several else words_of(str(value))
    is_of_names = isinstance(default, tuple) and default and isinstance(default[0], str)
    if is_of_names or isinstance(default, Sweep):
        default = default[0]
    if default is None:
        return as_written(key, value, default)
    if isinstance(default, tuple):
        numbers = _numbers(key, value)
        if key.removeprefix("data.") in SWEPT_KEYS and _depth(numbers) == 2:
            return tuple(dict.fromkeys(numbers)) if len(set(numbers)) > 1 else numbers[0]
        require(
            _depth(numbers) == 1 or not key.startswith(_UNSWEPT),
            f"{key} takes one list of numbers, not {value!r}. Of `data`, only `band` and `trial` can be "
            "swept: run a study for each value, and compare them with `jaxeeg report DIR1 DIR2`.",
        )
        return numbers
    sweepable = "." in key and not key.startswith(_UNSWEPT)
    values = words_of(value) if isinstance(value, str) and sweepable and value.strip() else value
    if sweepable and isinstance(values, list | tuple) and values:
        converted = tuple(dict.fromkeys(_scalar(key, entry, default) for entry in values))
        return Sweep(converted) if len(converted) > 1 else converted[0]
    return _scalar(key, value, default)


def as_written(key: str, value: Any, default: Any) -> Any:
    """Returns a value of a key that may take any type, such as an estimator's parameter, as Python reads it.

    Several values are a sweep. Where the default is a list, that takes several lists: `(8,16),(4,8)`.
    """
    if isinstance(value, str):
        try:
            value = ast.literal_eval(value.strip())
        except (ValueError, SyntaxError):
            words = [_literal(word) for word in words_of(value)]
            value = words[0] if len(words) == 1 else words
    value = plain(value)
    if isinstance(default, tuple | list):
        value = value if isinstance(value, tuple) else (value,)
        if _depth(value) <= max(_depth(default), 1):
            return value
    values = dict.fromkeys(choices(value))
    require(values, f"{key} needs a value.")
    return Sweep(values) if len(values) > 1 else next(iter(values))


def _literal(word: str) -> Any:
    try:
        return ast.literal_eval(word)
    except (ValueError, SyntaxError):
        return {"true": True, "false": False}.get(word, word)


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, tuple | list) else 0


def _numbers(key: str, value: Any) -> tuple:
    def check(entry: Any) -> Any:
        if isinstance(entry, list | tuple):
            return tuple(map(check, entry))
        finite = isinstance(entry, int | float) and not isinstance(entry, bool) and math.isfinite(entry)
        require(finite, f"{key} takes numbers, as in {key}=1,2, not {value!r}.")
        return entry

    try:
        parsed = ast.literal_eval(value.strip() or "()") if isinstance(value, str) else value
    except (ValueError, SyntaxError):
        parsed = None
    return check(parsed if isinstance(parsed, list | tuple) else (parsed,))


def _scalar(key: str, value: Any, default: Any) -> Any:
    kind, text = type(default), str(value).strip()
    try:
        converted = _TRUTHS[text.lower()] if kind is bool else kind(text)
        if kind is not float or math.isfinite(converted):
            return converted
    except (KeyError, ValueError):
        pass
    wanted = {bool: "true or false", int: "a whole number", float: "a number"}[kind]
    raise InputError(f"{key} takes {wanted}, not {value!r}.")
