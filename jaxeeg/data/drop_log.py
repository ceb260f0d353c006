"""A subject's drop log: how many events were used, dropped for each reason, or had a code of no class."""

import difflib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

DropLog: TypeAlias = dict[str, int]  # as in {"used": 38, "dropped: cross a break": 2, "no class: t0": 40}

USED = "used"
DROPPED = "dropped: "
NO_CLASS = "no class: "
DUPLICATES = "are duplicates"

_MOST_CODES = 20
_OTHER_CODES = "(other codes)"
_MOST_NAMED = 8


def with_dropped(log: DropLog, reason: str, count: int) -> DropLog:
    """Returns the drop log with `count` events moved from USED to a drop reason."""
    if not count:
        return log
    key = DROPPED + reason
    return {**log, USED: log[USED] - count, key: log.get(key, 0) + count}


def of_no_class(codes: Mapping[str, int]) -> DropLog:
    """Returns the entries for events of no class. The rarest of very many codes are counted together."""
    entries = {NO_CLASS + code: count for code, count in Counter(codes).most_common(_MOST_CODES)}
    others = sum(codes.values()) - sum(entries.values())
    return entries | ({NO_CLASS + _OTHER_CODES: others} if others else {})


def with_prefix(log: Mapping[str, int], prefix: str) -> DropLog:
    """Returns the counts by reason for DROPPED, or by code for NO_CLASS."""
    return {key.removeprefix(prefix): count for key, count in log.items() if key.startswith(prefix)}


def counted(codes: Mapping[str, int]) -> str:
    """Returns text such as `left × 20, right × 19`."""
    return ", ".join(
        f"{code if code.isprintable() else ascii(code)} × {count}" for code, count in codes.items()
    )


def reasons(log: Mapping[str, int]) -> str:
    """Returns text such as `2 cross a break; 1 are duplicates`."""
    return "; ".join(f"{count} {reason}" for reason, count in with_prefix(log, DROPPED).items())


def describe(log: Mapping[str, int]) -> str:
    """Returns a subject's drop log as one line."""
    parts = [f"{log[USED]} used"]
    if dropped := with_prefix(log, DROPPED):
        parts.append(f"{sum(dropped.values())} dropped ({reasons(log)})")
    if unused := with_prefix(log, NO_CLASS):
        parts.append(f"{sum(unused.values())} of no class ({counted(unused)})")
    return f"{sum(log.values())} events: {', '.join(parts)}"


def unused_codes(logs: Iterable[DropLog]) -> Counter[str]:
    """Returns how often each code of no class occurs in a cohort."""
    return sum((Counter(with_prefix(log, NO_CLASS)) for log in logs), Counter())


def misspellings(unused: Mapping[str, int], class_codes: Iterable[str]) -> Iterator[str]:
    """Yields a warning for each unused code that looks like a misspelling of a class's code."""
    words = [code for code in class_codes if sum(map(str.isalpha, code)) > 2]
    for code, count in unused.items():
        for word in difflib.get_close_matches(code, words, n=1, cutoff=0.75):
            if list(filter(str.isdigit, code)) == list(filter(str.isdigit, word)):
                yield (
                    f"{count} events have the code {code!r}, of no class. "
                    f"If it is a misspelling of {word!r}, list both under [classes]."
                )


def grouped(notes: Iterable[str]) -> list[str]:
    """Joins notes of the form `where: what` that say the same of several files or subjects."""
    origins: dict[str, dict[str, None]] = {}  # the inner dicts are ordered sets
    for note in notes:
        where, what = note.split(": ", 1) if ": " in note else ("", note)
        origins.setdefault(what, {})[where] = None
    return [f"{some_of(list(where))}: {what}".removeprefix(": ") for what, where in origins.items()]


def some_of(names: list[str]) -> str:
    """Returns a list of names as text, cut short if it is long."""
    if len(names) <= _MOST_NAMED:
        return ", ".join(names)
    return f"{', '.join(names[:3])} and {len(names) - 3} more"
