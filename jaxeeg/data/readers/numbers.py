"""Numbers and timestamps in the cells of a table, with whichever marks its writer's locale has."""

import contextlib
import math
import re
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from jaxeeg.errors import InputError, require

MISSING = ("", "na", "n/a", "#n/a", "nan", "null")
NO_EVENT = (*MISSING, "0")  # in a column of markers
OTHER_MARK = {".": ",", ",": "."}
_SPACING = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_TIME_OF_DAY = re.compile(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")
_FEWEST_TO_JUDGE = 50
_DAY = 86_400


def is_grouped(cell: str, mark: str) -> bool:
    """Returns whether the mark may part thousands in a cell, as the comma in 1,049 and in 1,049.5."""
    grouped = rf"[-+\u2212]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{OTHER_MARK[mark]}\d*)?"
    return bool(re.fullmatch(grouped, cell.strip()))


def as_number(cell: str, decimal: str = "") -> float:
    """Returns a cell's number, or NaN if it is marked as missing. Raises ValueError for anything else.

    Without `decimal`, the cell's last mark is taken as that, unless it occurs twice.
    """
    text = _SPACING.sub("", cell.strip()).replace("\u2212", "-").replace("_", "?")
    if text.lower() in MISSING:
        return math.nan
    if not decimal:
        last = max(".,", key=text.rfind)
        decimal = OTHER_MARK[last] if text.count(last) > 1 else last
    thousands = OTHER_MARK[decimal]
    if thousands in text and not is_grouped(text, thousands):
        raise ValueError(cell)
    return float(text.replace(thousands, "").replace(",", "."))


def number_or_nan(cell: str, decimal: str = "") -> float:
    """Returns a cell's number as `as_number` does, or NaN if it holds none."""
    try:
        return as_number(cell, decimal)
    except ValueError:
        return math.nan


def is_number(cell: str) -> bool:
    """Returns whether a cell holds a number in any locale."""
    return not math.isnan(number_or_nan(cell))


class SampleReader:
    """Reads a table's samples part by part, and holds the whole file to one decimal mark."""

    def __init__(self, decimal: str | None, delimiter: str) -> None:
        self._decimal, self._given, self._delimiter = decimal or "", bool(decimal), delimiter
        self.notes: dict[str, None] = {}

    def read(self, cells: list[str], line_of: Callable[[int], int]) -> Float[np.ndarray, " cell"]:
        """Returns the cells' numbers. `line_of` gives a cell's line, for messages."""
        text = "\n".join(cells)
        if not self._decimal and ("." in text or "," in text):
            self._decimal = self._decimal_mark(cells, "," if "," in text else ".")
        thousands = OTHER_MARK[self._decimal or "."]
        if thousands in text:
            self._check_thousands(cells, thousands, line_of)
            self.notes[f"read {thousands!r} in its numbers as a thousands mark."] = None
        elif "_" not in text:
            with contextlib.suppress(ValueError):  # then the cells are read one by one
                return np.array(text.replace(",", ".").split("\n") if "," in text else cells, float)
        return np.array([self._number(cell, index, line_of) for index, cell in enumerate(cells)])

    def _number(self, cell: str, index: int, line_of: Callable[[int], int]) -> float:
        try:
            return as_number(cell, self._decimal or ".")
        except ValueError:
            raise InputError(
                f"line {line_of(index)} holds {cell.strip()!r} where a number belongs. Correct it."
            ) from None

    def _decimal_mark(self, cells: list[str], mark: str) -> str:
        marked, other = (cell for cell in cells if mark in cell), OTHER_MARK[mark]
        if not all(is_grouped(cell, mark) for cell in marked):
            return mark
        if any(other in cell or cell.count(mark) > 1 for cell in cells):
            return other
        # A writer of decimals gives every number three of them, or else some numbers one or two.
        whole = sum(cell.strip().lstrip("-+").isdecimal() and cell.strip() != "0" for cell in cells)
        if len(cells) >= _FEWEST_TO_JUDGE and whole > len(cells) / 100:
            return other
        example = next(cell.strip() for cell in cells if mark in cell)
        require(
            mark == "." or self._delimiter == ";",
            f'the comma in {example!r} may be a decimal or a thousands mark. Set decimal = "," '
            'for the first, or decimal = "." for the second.',
        )
        return mark

    def _check_thousands(self, cells: list[str], mark: str, line_of: Callable[[int], int]) -> None:
        """Refuses a mark that cannot part thousands, or that stands where others of that size have none."""
        ungrouped = re.compile(r"\s*[-+]?\d{4}")
        for index, cell in enumerate(cells):
            misplaced = mark in cell and not is_grouped(cell, mark)
            if misplaced or (not self._given and ungrouped.match(cell)):
                raise InputError(
                    f"its numbers hold both points and commas, or thousands marks only in places (line "
                    f"{line_of(index)}: {cell.strip()!r}). Save it with no thousands marks."
                )
        if not self._given and self._decimal in "".join(cells):
            both = any(mark in cell and self._decimal in cell for cell in cells)
            require(both, "its numbers hold both points and commas. Save it with no thousands marks.")


def as_ticks(cells: Sequence[str]) -> Float[np.ndarray, " cell"]:
    """Returns timestamps or counts, with NaN for what is neither. Times of day become seconds."""
    try:
        return np.array(cells, float)
    except ValueError:
        ticks = np.array(list(map(_tick, cells)))
    if any(":" in cell for cell in cells[:10]):
        known = np.isfinite(ticks)
        ticks[known] = np.unwrap(ticks[known], period=_DAY)
    return ticks


def _tick(cell: str) -> float:
    if time := _TIME_OF_DAY.search(cell):
        return 3600 * int(time[1]) + 60 * int(time[2]) + float(time[3].replace(",", "."))
    return number_or_nan(cell)
