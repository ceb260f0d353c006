"""The header and rows of a CSV or TSV file, however a spreadsheet or a recorder saved it."""

import codecs
import contextlib
import csv
import itertools
import re
import statistics
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from jaxeeg.data.folders.manifest import unit_named
from jaxeeg.data.text import encoding_of
from jaxeeg.errors import InputError, require

Row = tuple[int, list[str]]
"""A line's number, and its cells."""

_DELIMITERS = "\t;|, "
_SAMPLED_LINES = 200
_LONGEST_LINE = 1_000_000
_MOST_ROWS = 1_000_000  # of a table that is read whole
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#NV|##+")

# What is not UTF-8 is most often Windows-1252. A wrong guess can only make a name fail to match.
codecs.register_error(
    "jaxeeg.legacy",
    lambda error: (error.object[error.start : error.end].decode("cp1252", "replace"), error.end),  # type: ignore[attr-defined, union-attr]
)


class Table(NamedTuple):
    """A table's column names and its row of units, each empty if it has none, and the rows below them."""

    names: list[str]
    units: list[str]
    rows: Iterator[Row]
    delimiter: str


def _numbers_in(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in cells)


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if len(line) >= _LONGEST_LINE:
            raise InputError(f"line {number} exceeds {_LONGEST_LINE:,} characters. Is it a table?")
        line = line.lstrip("\ufeff").rstrip("\n\x1a")
        if '"' in line:  # a line at a time, so that a stray quote cannot swallow the next
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = line.split(None if delimiter == " " else delimiter)
        if (cells and cells[0].strip()) or any(map(str.strip, cells)):
            yield number, cells


def _delimiter(lines: list[str]) -> str:
    """Returns the first delimiter that splits most lines. Decimal commas split them too, so come later."""
    split = {mark: sum(len(cells) > 1 for _, cells in _rows(lines, mark)) for mark in _DELIMITERS}
    return next(mark for mark in _DELIMITERS if 2 * split[mark] >= max(split.values()))


def _is_comment(cells: list[str]) -> bool:
    first = cells[0].strip()
    return first.startswith(("#", "%")) and not _SPREADSHEET_ERROR.fullmatch(first)


def _holds_units(row: list[str]) -> bool:
    """Returns whether a row has no numbers, and is mostly in brackets or has a unit of voltage."""
    cells = [cell.strip() for cell in row if cell.strip()]
    bracketed = sum(cell[0] in "[(" and cell[-1] in "])" for cell in cells)
    voltages = sum(bool(unit_named(cell)) for cell in cells)
    return not _numbers_in(cells) and (2 * bracketed > len(cells) or 3 * voltages >= len(cells))


def _find_header(rows: list[list[str]], known: Callable[[str], bool]) -> tuple[list[str], int]:
    """Returns the header's cells (none if there is no header), and the index of the first row below it.

    The header is the last row with the most known names, or else the row above the first numbers.
    """
    hits = [sum(known(cell.strip()) for cell in row if not _NUMBER.fullmatch(cell.strip())) for row in rows]
    if max(hits):
        start = len(hits) - hits[::-1].index(max(hits))
        return rows[start - 1], start
    counts = [0 if _is_comment(row) else _numbers_in(row) for row in rows]
    require(any(counts), "it holds no table of numbers. Is it the right file, and a text file?")
    usual = statistics.median_high(count for count in counts if count)
    start = next(index for index, count in enumerate(counts) if 2 * count > usual)
    if start > 1 and _holds_units(rows[start - 1]):
        start -= 1
    named = start > 0 and sum(bool(cell.strip()) for cell in rows[start - 1]) >= max(usual - 1, 2)
    return rows[start - 1] if named else [], start


@contextlib.contextmanager
def open_table(path: Path, known: Callable[[str], bool]) -> Iterator[Table]:
    """Gives a table, without comments and empty rows.

    `known` tells the names that are expected, by which the header is found among title lines.
    """
    with path.open(encoding=encoding_of(path), errors="jaxeeg.legacy") as file:
        lines = iter(lambda: file.readline(_LONGEST_LINE), "")
        first = list(itertools.islice(lines, _SAMPLED_LINES))
        if any("\0" in line for line in first):
            raise InputError("it is not a text file. Export the table as CSV.")
        delimiter = _delimiter(first)
        rows = _rows(itertools.chain(first, lines), delimiter)
        sample = list(itertools.islice(rows, _SAMPLED_LINES))
        require(sample, "it has no rows.")
        header, start = _find_header([cells for _, cells in sample], known)
        names = [cell.strip().lstrip("#% ") for cell in header]
        while names and not names[-1]:
            names.pop()
        body = [(line, cells) for line, cells in sample[start:] if not _is_comment(cells)]
        units = body.pop(0)[1] if names and body and _holds_units(body[0][1]) else []
        later = ((line, cells) for line, cells in rows if not _is_comment(cells))
        yield Table(names, units, itertools.chain(body, later), delimiter)


def column_key(name: str) -> str:
    """Returns `trial_type` for `Trial Type`, and `onset` for `Onset (s)`."""
    return re.sub(r"\s*[(\[](s|secs?|seconds)[)\]]$", "", name.lower()).replace(" ", "_")


def read_columns(path: Path, expected: tuple[str, ...]) -> dict[str, list[str]]:
    """Returns a small table's columns by `column_key`. The header is found by its `expected` names."""
    with open_table(path, lambda name: column_key(name) in expected) as table:
        width = len(table.names)
        columns: dict[str, list[str]] = {column_key(name): [] for name in table.names}
        require(len(columns) == width, "two of its columns have one name.")
        # In a table of channels, a first row that looks like units is a channel with its unit.
        units = [(0, table.units)] if "name" in columns and table.units else []
        for line, cells in itertools.chain(units, table.rows):
            require(line <= _MOST_ROWS, f"it exceeds {_MOST_ROWS:,} rows.")
            require(not any(map(str.strip, cells[width:])), f"line {line} has more cells than the header.")
            for values, cell in zip(columns.values(), [*cells, *[""] * width], strict=False):
                values.append(cell.strip())
    return columns
