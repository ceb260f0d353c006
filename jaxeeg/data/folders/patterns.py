"""Finds a folder's recordings, and guesses the patterns that name them and their files of events."""

import collections
import contextlib
import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from jaxeeg.data import readers
from jaxeeg.data.folders.listing import natural_order
from jaxeeg.data.readers import bids, headers
from jaxeeg.data.readers.event_files import is_mne_events, named_events_file
from jaxeeg.errors import require

_BINARY = (".edf", ".bdf", ".gdf", ".fif", ".vhdr", ".set", ".cnt", ".xdf", ".xdfz", ".mff", ".cdt", ".nedf")
_TABULAR = (".csv", ".tsv", ".txt")
# In order of preference: tables beside recordings mostly describe them.
_SUFFIXES = (_BINARY, (".mat", ".npz"), _TABULAR, ())  # and last, whatever its content gives away
_MOST_ENTRIES = 200_000
_HIDDEN = (".", "~$", "derivatives", "sourcedata")
_NO_RECORDING = re.compile(
    r"(readme|licen[cs]e|changes|participants|notes|sha\d+sums).*|.*[-_](annot|ica|ave|cov|trans|fwd|inv|proj)\.fif"
    r"|.*\.(toml|json|ya?ml|xml|html?|md|rst|log|py|m|ipynb)",
    re.IGNORECASE,
)
_BIDS_FIELDS = {"sub": "{subject}", "ses": "{session}", "run": "{run}"}
_FIELD_WORDS = {"subject": "sub|subj|subject|participant", "session": "ses|sess|session", "run": "run|block"}


def _holds_events(path: Path) -> bool:
    tabular = path.suffix.lower() in _TABULAR
    return is_mne_events(path) or (tabular and "event" in path.stem.lower())


def _looks_like_samples(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return bool(path.suffix) and (readers.reader_of(path) is readers.tables or headers.is_bci2000(path))
    return False


def recording_files(folder: Path) -> list[Path]:
    """Returns the files of the folder's commonest recording format."""
    entries = list(itertools.islice(folder.rglob("*"), _MOST_ENTRIES + 1))
    require(
        len(entries) <= _MOST_ENTRIES, f"{folder} holds over {_MOST_ENTRIES:,} files. Name a smaller folder."
    )
    shown = [
        path
        for path in entries
        if readers.is_file(path)
        and not any(part.startswith(_HIDDEN) for part in path.relative_to(folder).parts)
        and not (_holds_events(path) or _NO_RECORDING.fullmatch(path.name))
    ]
    for suffixes in _SUFFIXES:
        paths = [path for path in shown if path.suffix.lower() in suffixes]
        if not suffixes:  # the largest first, so that recordings win a tie with their side files
            paths = sorted(filter(_looks_like_samples, shown), key=lambda path: -path.stat().st_size)
        if paths := [path for path in paths if bids.is_bids(path)] or paths:
            commonest = collections.Counter(path.suffix.lower() for path in paths).most_common(1)[0][0]
            alike = (path for path in paths if path.suffix.lower() == commonest)
            return sorted(alike, key=lambda path: natural_order(str(path)))
    return []


def _bids_pattern(names: Sequence[str]) -> str | None:
    """Returns `files` for BIDS names, with a field for subject, session and run even if it has one value."""
    if not all("sub" in bids.entities(Path(name).name) for name in names):
        return None
    values = collections.defaultdict(set)
    for name in names:
        for key, value in bids.entities(Path(name).name).items():
            values[key].add(value)

    def general(entity: re.Match[str]) -> str:
        key, value = entity.groups()
        return f"{key}-{_BIDS_FIELDS.get(key, value if len(values[key]) < 2 else '*')}"

    patterns = sorted({re.sub(r"([a-zA-Z]+)-([^_./]+)", general, name) for name in names})
    if len(patterns) == 1:
        return patterns[0]
    folders = {pattern.rpartition("/")[0] for pattern in patterns}
    if len(folders) > 1:  # as where only some subjects have sessions
        return (
            f"sub-{{subject}}/**/*_{names[0].rpartition('_')[2]}" if patterns[0].startswith("sub-") else None
        )
    return f"{folders.pop()}/sub-{{subject}}_*{names[0].rpartition('_')[2]}".lstrip("/")


def _named_fields(columns: Sequence[tuple[str, ...]]) -> dict[int, str]:
    """Maps the index of each number that follows a field's word, as in `session2`, to that field."""
    fields: dict[int, str] = {}
    for index in range(1, len(columns), 2):
        for field, words in _FIELD_WORDS.items():
            if re.search(rf"(?<![a-z])({words})[-_ ]?$", columns[index - 1][0], re.IGNORECASE):
                earlier = [other for other, taken in fields.items() if taken == field]
                if all(columns[other] == columns[index] for other in earlier):
                    fields[index] = field
    return fields


def guess_pattern(names: Sequence[str]) -> str:
    """Returns `files` for some relative paths. What varies is the subject, then the session or the run."""
    if pattern := _bids_pattern(names):
        return pattern
    for separator in (r"(\d+)", r"([/_.-])", r"(/|\.[^./]*$)"):
        tokens = [re.split(separator, name) for name in names]
        columns = list(zip(*tokens, strict=False))
        varying = [column for column in dict.fromkeys(columns) if len(set(column)) > 1]
        by_numbers = separator == r"(\d+)"
        numbers_only = not by_numbers or all(column[0].isdecimal() for column in varying)
        if len(set(map(len, tokens))) == 1 and numbers_only and len(varying) <= 3:
            break
    else:
        return "/".join(["{subject}", *["*"] * names[0].count("/")]) + Path(names[0]).suffix
    fields = _named_fields(columns) if by_numbers else {}
    explained = {columns[index]: field for index, field in fields.items()}
    free = [field for field in _FIELD_WORDS if field not in fields.values()]
    unexplained = [column for column in varying if column not in explained]
    if "subject" in free and not unexplained:
        numbers = (
            column for index, column in enumerate(columns) if column[0].isdecimal() and index not in fields
        )
        unexplained = list(itertools.islice(numbers, 1))
        if not unexplained:
            return Path(names[0]).with_stem("{subject}").as_posix()
    if len(unexplained) < len(free) and "session" in free and "run" in free:
        free.remove("session")
    guessed = explained | dict(zip(unexplained, free, strict=False))
    parts = []
    for index, column in enumerate(columns):
        field = fields.get(index) or guessed.get(column)
        parts.append(f"{{{field}}}" if field else column[0] if len(set(column)) == 1 else "*")
    pattern = "".join(parts)
    in_sessions = "{session}" not in pattern and re.search(r"ses[a-z]*[-_]?\{run\}", pattern, re.IGNORECASE)
    return pattern.replace("{run}", "{session}") if in_sessions else pattern


def guess_events(files: Mapping[Path, Mapping[str, str]]) -> str | None:
    """Returns a pattern for `events` that gives each recording a different existing file, if there is one."""
    first, fields = next(iter(files.items()))
    if bids.is_bids(first):
        return None
    for candidate in sorted(filter(_holds_events, first.parent.iterdir())):
        by_fields = candidate.name
        for field, value in fields.items():
            by_fields = re.sub(rf"(?<![0-9]){re.escape(value)}(?![0-9])", f"{{{field}}}", by_fields, count=1)
        for pattern in (candidate.name.replace(first.stem, "{stem}"), by_fields):
            named = {named_events_file(path, pattern, each) for path, each in files.items()}
            if len(named) == len(files) and all(path.is_file() for path in named):
                return pattern
    return None
