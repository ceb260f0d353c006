"""The commands and the table under one heading of the manual."""

import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

Cells = list[list[str]]


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.split("|")[1:-1]]


class Section(NamedTuple):
    """The lines from a heading to the next one. The page is read at each use, so that edits are seen."""

    page: Path
    heading: str

    @property
    def commands(self) -> str:
        """All of its blocks of code, as one script."""
        text = "\n".join(self._lines().values())
        return "".join(re.findall(r"^```\w*\n(.*?)^```", text, re.MULTILINE | re.DOTALL))

    @property
    def table(self) -> Cells:
        """The cells of its first table. Row 0 is the header."""
        return [_cells(line) for line in self._table_lines().values()]

    def rewrite(self, figures: Mapping[tuple[int, int], str]) -> None:
        """Replaces some cells of the table, by row and column."""
        lines, numbers = self.page.read_text("utf-8").split("\n"), list(self._table_lines())
        for (row, column), text in figures.items():
            cells = _cells(lines[numbers[row]])
            cells[column] = text
            lines[numbers[row]] = "|" + "".join(f" {cell} |" if cell else " |" for cell in cells)
        self.page.write_text("\n".join(lines), "utf-8")

    def _lines(self) -> dict[int, str]:
        numbered = enumerate(self.page.read_text("utf-8").split("\n"))
        pattern = f"#+ {re.escape(self.heading)}"
        _, *after = itertools.dropwhile(lambda line: not re.fullmatch(pattern, line[1]), numbered)
        return dict(itertools.takewhile(lambda line: not re.match("#+ ", line[1]), after))

    def _table_lines(self) -> dict[int, str]:
        groups = itertools.groupby(self._lines().items(), lambda line: line[1].startswith("|"))
        header, _, *rows = next(lines for is_table, lines in groups if is_table)
        return dict([header, *rows])
