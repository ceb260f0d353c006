"""dataset.toml: how a folder of recordings describes itself."""

import dataclasses
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from jaxeeg.data.recording import Window, event_code
from jaxeeg.data.text import UNREADABLE, read_text
from jaxeeg.errors import InputError, require, unknown

MANIFEST_NAME = "dataset.toml"
MICROVOLTS_PER_UNIT = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}

_MOST_BYTES = 1_000_000
_LONGEST_WINDOW = 3600.0
_HIGHEST_RATE = 1e6
_SELECTION_KEYS = ("symbols", "repetitions", "pause", "boundary")
_ALSO_CLASS_NAMES = (
    *("columns", "rename", "skip", "scale", "decimal", "first_sample", "options", "overrides"),
    *("stimuli", *_SELECTION_KEYS),
)
_FOR_ALL_FILES = ("files", "classes", "trial", "rest", "frequencies", "phases", "overrides", *_SELECTION_KEYS)
_AXES = ("trial", "channel", "time", "class", "block")


@dataclass(frozen=True)
class Manifest:
    """The keys of dataset.toml; docs/your-data.md explains each.

    `asked_for` is no key: it holds the channels that a config or a decoder names, which are read even if they
    do not look like electrodes. `*` stands for all. Nor is `typed_eeg`: the channels that a recording's BIDS
    table types as EEG.
    """

    files: str
    classes: Mapping[str, tuple[str, ...]]
    trial: Window | None = None
    rest: Window | None = None
    signal: str | None = None
    axes: tuple[str, ...] = ()
    markers: str | None = None
    labels: str | None = None
    events: str | None = None
    sfreq: float | str | None = None
    unit: str | None = None
    channels: tuple[str, ...] | str = ()
    onset: float = 0.0
    frequencies: tuple[float, ...] = ()
    phases: tuple[float, ...] = ()
    columns: tuple[str, ...] | str = ()
    rename: Mapping[str, str] = dataclasses.field(default_factory=dict)
    skip: tuple[str, ...] = ()
    scale: float = 1.0
    decimal: str | None = None
    first_sample: int | str | None = None
    asked_for: tuple[str, ...] = ()
    typed_eeg: tuple[str, ...] = ()
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    overrides: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)
    stimuli: str | None = None
    symbols: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    repetitions: int = 0
    pause: float = 0.0
    boundary: str = ""

    @property
    def codes(self) -> list[str]:
        """The event codes of all classes, in order."""
        return [code for codes in self.classes.values() for code in codes]

    def microvolts(self, stored_unit: str) -> float:
        """Returns the factor from a file's numbers to microvolts, given the unit that the file implies."""
        return MICROVOLTS_PER_UNIT[self.unit or stored_unit] * self.scale

    def for_file(self, path: Path) -> "Manifest":
        """Returns the manifest with the `overrides` that match a file applied, in their order."""
        matched = (keys for pattern, keys in self.overrides.items() if ends_with(path, pattern))
        return dataclasses.replace(self, **{key: value for keys in matched for key, value in keys.items()})


def wildcard_regex(pattern: str) -> str:
    """Returns the regex for a path in which `*` is any part of a name, and `/**/` any folders."""
    return "/(?:[^/]+/)*".join(
        "[^/]*".join(map(re.escape, part.split("*"))) for part in pattern.split("/**/")
    )


def ends_with(path: Path, pattern: str) -> bool:
    """Returns whether a pattern matches a file's name, or its name and the folders above it."""
    return bool(re.search(f"/{wildcard_regex(pattern)}$", path.absolute().as_posix(), re.IGNORECASE))


def unit_named(text: str) -> str | None:
    """Returns the unit that text such as `µV`, `[mV]` or `microvolts` names, if any."""
    spelling = text.strip(" []()").lower().replace("\u00b5", "u").replace("\u03bc", "u")
    for word, letter in (("volts", "v"), ("volt", "v"), ("micro", "u"), ("milli", "m"), ("nano", "n")):
        spelling = spelling.replace(word, letter)
    return next((unit for unit in MICROVOLTS_PER_UNIT if unit.lower() == spelling), None)


def find_manifest(folder: Path) -> Path | None:
    """Returns a folder's dataset.toml, in any letter case."""
    return next((path for path in sorted(folder.iterdir()) if path.name.lower() == MANIFEST_NAME), None)


def read_manifest(path: Path, defaults: Mapping[str, Any] | None = None) -> Manifest:
    """Reads and checks a dataset.toml. `defaults` stand for keys that it lacks."""
    try:
        text = read_text(path, _MOST_BYTES)
        table = tomllib.loads(text)
        lacking = {key: value for key, value in (defaults or {}).items() if key not in map(str.lower, table)}
        return parse_manifest(table | lacking)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, paths forward slashes, "
            "and numbers a decimal point."
        ) from error


def _parsed(table: Mapping[str, Any]) -> dict[str, Any]:
    values = {}
    for spelling, value in table.items():
        key = spelling.lower()
        if key not in _PARSERS:
            raise unknown("key", spelling, _PARSERS)
        require(key not in values, f"`{key}` is given twice. Remove one.")
        values[key] = _PARSERS[key](key, value)
    return values


def parse_manifest(table: Mapping[str, Any]) -> Manifest:
    """Checks the contents of a dataset.toml."""
    values = _parsed(table)
    for key in ("files", "classes"):
        require(key in values, f"`{key}` is missing. Add it.")
    manifest = Manifest(**values)
    lists_events = len(manifest.axes) == 2 and not manifest.events
    require(
        lists_events or not (manifest.markers and manifest.labels), "Give `markers` or `labels`, not both."
    )
    for key in ("frequencies", "phases"):
        count, expected = len(getattr(manifest, key)), len(manifest.classes)
        require(count in (0, expected), f"`{key}` has {count} entries for {expected} classes; give one each.")
    require(
        min(manifest.frequencies, default=0) >= 0, "`frequencies` must be above 0 Hz, or 0 for an idle class."
    )
    for key in (key for key in ("stimuli", *_SELECTION_KEYS) if key in values):
        require(
            manifest.symbols,
            f"`{key}` needs `[symbols]`, each with the codes that light it, as in A = [1, 7].",
        )
        require(len(manifest.classes) == 2, "A speller has two `[classes]`: nontarget and target.")
        require(
            manifest.repetitions or manifest.pause or manifest.boundary,
            "Say where a selection of `[symbols]` ends, by `repetitions`, `pause` or `boundary`.",
        )
    return manifest


def _text(key: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"`{key}` must be text in quotes, not {value!r}.")
    require(UNREADABLE not in value, f"`{key}` holds {value!r}, in an unknown code page. Save it as UTF-8.")
    require(value.strip().isprintable(), f"`{key}` holds a control character: {value!r}. Use / in paths.")
    return value.strip()


def _number(key: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e15:
        raise InputError(f"`{key}` must hold finite numbers, not {value!r}.")
    return float(value)


def _list(key: str, value: object, parse: Callable[[str, object], Any]) -> tuple:
    if not isinstance(value, list | tuple):
        raise InputError(f"`{key}` must be a list in square brackets, not {value!r}.")
    return tuple(parse(key, entry) for entry in value)


def parse_window(key: str, value: object) -> Window:
    """Checks a pair of seconds."""
    edges = _list(key, value, _number)
    require(
        len(edges) == 2 and edges[0] < edges[1],
        f"`{key}` must be [start, end] in seconds with start < end, such as [0.5, 3.0], not {value!r}.",
    )
    require(
        max(map(abs, edges)) <= _LONGEST_WINDOW,
        f"`{key}` reaches beyond the limit of {_LONGEST_WINDOW:g} s from the event. Give seconds.",
    )
    return edges[0], edges[1]


def _pattern(key: str, value: object) -> str:
    pattern = _text(key, value).replace("\\", "/").removeprefix("./")
    outside = pattern.startswith("/") or ".." in pattern.split("/") or pattern[1:2] == ":"
    require(not outside, f"`{key}` must stay inside the folder, but is {pattern!r}.")
    return pattern


def _rate(key: str, value: object) -> float | str:
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            return _text(key, value)
    rate = _number(key, value)
    require(1 <= rate <= _HIGHEST_RATE, f"`{key}` must be from 1 to {_HIGHEST_RATE:,.0f} Hz, not {value}.")
    return rate


def _unit(key: str, value: object) -> str:
    if unit := unit_named(_text(key, value)):
        return unit
    raise InputError(f"{unknown('unit', value, MICROVOLTS_PER_UNIT)} Give any other factor in `scale`.")


def _scale(key: str, value: object) -> float:
    factor = _number(key, value)
    require(factor, f"`{key}` multiplies the samples, so it must not be 0.")
    return factor


def _decimal(key: str, value: object) -> object:
    require(value in (".", ","), f'`{key}` must be "." or ",", not {value!r}.')
    return value


def _first_sample(key: str, value: object) -> object:
    whole = isinstance(value, int) and not isinstance(value, bool) and abs(value) < 1e15
    require(whole or value == "first_samp", f'`{key}` must be a whole number or "first_samp", not {value!r}.')
    return value


def _name_or_nothing(key: str, value: object) -> str:
    return "" if value == "" else _text(key, value)


def _names(key: str, value: object) -> tuple[str, ...] | str:
    """Checks a list of names, or the name of the variable that holds them."""
    if isinstance(value, str):
        return _text(key, value)
    return _list(key, value, _name_or_nothing if key == "columns" else _text)


def _options(key: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f'`{key}` must be a table, as in {key} = {{data_format = "int32"}}.')
    for name, entry in value.items():
        # Given text, `preload` would write over the file of that name.
        require(name not in ("preload", "verbose"), f"`{key}` cannot set {name}. Remove it.")
        entries = entry if isinstance(entry, list | tuple) else [entry]
        plain = all(isinstance(each, str | int | float) for each in entries)
        require(plain, f"`{key}.{name}` must be text, a number, true, false or a list of those.")
    return dict(value)


def _overrides(key: str, value: object) -> dict[str, dict[str, Any]]:
    if not isinstance(value, Mapping) or not all(isinstance(keys, Mapping) for keys in value.values()):
        raise InputError(f'`{key}` must give keys for a pattern of files, as in {key}."S2_*".unit = "mV".')
    overrides = {_pattern(key, pattern): _parsed(keys) for pattern, keys in value.items()}
    for name in _FOR_ALL_FILES:
        shared = all(name not in keys for keys in overrides.values())
        require(shared, f"`{name}` holds for all files. Move it out of `{key}`.")
    return overrides


def _renaming(key: str, value: object) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise InputError(f'`{key}` must pair old names with new ones, as in {key} = {{"Channel 1" = "C3"}}.')
    return {_text(key, old): _text(key, new) for old, new in value.items()}


def _axes(key: str, value: object) -> tuple[str, ...]:
    axes = tuple(axis.lower() for axis in _list(key, value, _text))
    for axis in axes:
        if axis not in _AXES:
            raise unknown("axis", axis, _AXES)
    require(
        len(set(axes)) == len(axes) and {"channel", "time"} <= set(axes),
        f"`{key}` must name each axis once, `channel` and `time` among them, but is {list(axes)}.",
    )
    return axes


def _classes(key: str, value: object) -> dict[str, tuple[str, ...]]:
    if not isinstance(value, Mapping) or len(value) < 2:
        raise InputError(f'`[{key}]` must list two classes or more, each as in left = "T1".')
    classes: dict[str, tuple[str, ...]] = {}
    for name, codes in value.items():
        if name in _PARSERS and name not in _ALSO_CLASS_NAMES and (name != "rest" or _is_window(codes)):
            raise InputError(f"`{name}` stands below `[{key}]`, which makes it a class. Move it above.")
        codes = codes if isinstance(codes, list | tuple) else [codes]
        require(codes, f"Class {name!r} has no code.")
        classes[_text(key, name)] = tuple(dict.fromkeys(_code(f"{key}.{name}", code) for code in codes))
    require(len(classes) == len(value), f"Two classes in `[{key}]` have one name.")
    everything = [code for codes in classes.values() for code in codes]
    repeated = sorted({code for code in everything if everything.count(code) > 1})
    require(not repeated, f"Code {', '.join(repeated)} is given to two classes in `[{key}]`. Keep one.")
    return classes


def _code(key: str, value: object) -> str:
    return event_code((_text if isinstance(value, str) else _number)(key, value))


def _symbols(key: str, value: object) -> dict[str, tuple[str, ...]]:
    if not isinstance(value, Mapping) or len(value) < 2:
        raise InputError(f"`[{key}]` must list two symbols or more, each with its codes, as in A = [1, 7].")
    symbols: dict[str, tuple[str, ...]] = {}
    for name, codes in value.items():
        require(
            name not in _SELECTION_KEYS,
            f"`{name}` stands below `[{key}]`, which makes it a symbol. Move it above.",
        )
        require(name.strip(), f"A symbol in `[{key}]` has no name. Call the space _.")
        lighting = _list(f"{key}.{name}", codes if isinstance(codes, list | tuple) else [codes], _code)
        require(lighting, f"Symbol {name!r} has no code.")
        for other in (other for other, theirs in symbols.items() if set(theirs) == set(lighting)):
            raise InputError(
                f"The symbols {other!r} and {name!r} have the same codes, so no flash tells them apart."
            )
        symbols[name] = lighting
    return symbols


def _repetitions(key: str, value: object) -> int:
    count = _number(key, value)
    require(count >= 1 and count.is_integer(), f"`{key}` must be a whole number above 0, not {value!r}.")
    return int(count)


def _pause(key: str, value: object) -> float:
    require(0 < _number(key, value) <= _LONGEST_WINDOW, f"`{key}` must be seconds above 0, not {value!r}.")
    return _number(key, value)


def _is_window(codes: object) -> bool:
    """Tells a misplaced `rest = [-3.0, 0.0]` from the codes of a class that is called rest."""
    return isinstance(codes, list) and any(isinstance(code, float) or str(code)[:1] == "-" for code in codes)


_PARSERS: dict[str, Callable[[str, object], Any]] = {
    "files": _pattern,
    "classes": _classes,
    "trial": parse_window,
    "rest": parse_window,
    "signal": _text,
    "axes": _axes,
    "markers": _text,
    "labels": _text,
    "events": _pattern,
    "sfreq": _rate,
    "unit": _unit,
    "channels": _names,
    "onset": _number,
    "frequencies": partial(_list, parse=_number),
    "phases": partial(_list, parse=_number),
    "columns": _names,
    "rename": _renaming,
    "skip": partial(_list, parse=_text),
    "scale": _scale,
    "decimal": _decimal,
    "first_sample": _first_sample,
    "options": _options,
    "overrides": _overrides,
    "stimuli": _text,
    "symbols": _symbols,
    "repetitions": _repetitions,
    "pause": _pause,
    "boundary": _code,
}
