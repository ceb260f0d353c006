"""Tables and figures as text and files, for the page, the terminal and a paper."""

import io
import re
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from jaxeeg._internal import files

_DPI = 130
_TWO_DECIMALS = ("effect", "partial", "Cohen", "mean r", "weight", "decision", "mean rank")
# An underscore between letters or digits is no emphasis, so `rest_aligned` stays as it is.
_MARKDOWN = re.compile(r"[\\|*<`\[$~&]|(?<![^\W_])_|_(?![^\W_])")
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"−": "$-$", "<": "$<$", ">": "$>$", "|": "$|$", "±": r"$\pm$", "[": "{[}", "*": "{*}"},
}


def _cell(column: str, value: Any) -> str:
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    if column == "p" or column.startswith("p ("):
        return f"{value:.3f}" if value >= 0.001 else "< 0.001"
    return f"{value:.2f}" if column.startswith(_TWO_DECIMALS) else f"{value:,.1f}"


def as_text(table: pd.DataFrame) -> list[list[str]]:
    """Returns a table's heading and rows, with each number rounded as its column needs."""
    columns = list(map(str, table.columns))
    return [columns, *(list(map(_cell, columns, row)) for row in table.itertuples(index=False))]


def _numeric_columns(table: pd.DataFrame) -> list[bool]:
    """A column of scores may end in its mean ± SD, as text."""
    return [pd.api.types.is_numeric_dtype(column.iloc[:1].infer_objects()) for _, column in table.items()]


def _markdown(table: pd.DataFrame) -> str:
    heading, *rows = ([_MARKDOWN.sub(r"\\\g<0>", cell) for cell in row] for row in as_text(table))
    rule = ["--:" if is_numeric else "---" for is_numeric in _numeric_columns(table)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (heading, rule, *rows))


def _latex(table: pd.DataFrame) -> str:
    escapes = str.maketrans(_LATEX)
    heading, *rows = (" & ".join(cell.translate(escapes) for cell in row) + r" \\" for row in as_text(table))
    sides = "".join("r" if is_numeric else "l" for is_numeric in _numeric_columns(table))
    lines = (rf"\begin{{tabular}}{{{sides}}}", r"\toprule", heading, r"\midrule", *rows, r"\bottomrule")
    return "\n".join((r"% Needs \usepackage{booktabs}.", *lines, r"\end{tabular}", ""))


def save_table(table: pd.DataFrame, folder: Path, name: str) -> None:
    """Writes a table as CSV, with its numbers unrounded, and as Markdown and LaTeX."""
    folder.mkdir(exist_ok=True)
    for suffix, write in (("csv", files.csv_text), ("md", _markdown), ("tex", _latex)):
        files.write_text(folder / f"{name}.{suffix}", write(table))


def save_figure(figure: Figure, folder: Path, name: str) -> bytes:
    """Writes a figure as PNG, SVG and PDF, and returns the PNG."""
    png, svg, pdf = io.BytesIO(), io.BytesIO(), io.BytesIO()
    figure.set_dpi(_DPI)
    if engine := figure.get_layout_engine():  # `savefig` would draw each file twice for it
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(png, format="png", dpi=_DPI)
    for mesh in (part for axis in figure.axes for part in axis.collections if isinstance(part, QuadMesh)):
        mesh.set_rasterized(True)  # or each of its cells would be a path
    figure.savefig(svg, format="svg", dpi=_DPI, metadata={"Date": None})
    figure.savefig(pdf, format="pdf", dpi=_DPI, metadata={"CreationDate": None})
    folder.mkdir(exist_ok=True)
    for suffix, content in (("png", png), ("svg", svg), ("pdf", pdf)):
        files.write_bytes(folder / f"{name}.{suffix}", content.getvalue())
    return png.getvalue()
