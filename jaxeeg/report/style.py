"""What all parts of the report share: the block, and how figures look."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers and dashes differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# For further series: the darker ones of Paul Tol's muted scheme, a brown and a grey.
_SERIES_COLOURS = (*COLOURS, "#882255", "#999933", "#332288", "#8C510A", "#AA4499", "#117733", "#888888")
MARKERS = "osD^vPX*<>hdp"
DASHES = ("-", "--", ":", "-.")
_NAMED_COLOURS = {"red": COLOURS[1], "green": COLOURS[2], "blue": COLOURS[0]}
_UNLABELLED = re.compile(r"|_nolegend_|_(child|container)\d+")

RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # finding each title's place would measure all its panel's labels
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.markersize": 4,
    "svg.fonttype": "none",  # text stays text, for an editor
    "pdf.fonttype": 42,  # TrueType, since journals refuse Type 3
    "svg.hashsalt": "jaxeeg",  # the same figure gives the same file
    "text.parse_math": False,  # a name from a user's file may hold a dollar sign
}


class Block(NamedTuple):
    """A part of the page. `name` is the figure's file name, and never comes from a user's files."""

    name: str
    title: str
    text: str = ""
    table: pd.DataFrame | None = None
    figure: Figure | None = None


def panels(count: int, columns: int = 3, height: float = 2.8, **shared: Any) -> tuple[Figure, list[Axes]]:
    """Returns a figure with a grid of some panels."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure((min(4.5 + 2.5 * columns, 10), height * rows + 0.4), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def line_style(index: int, **changes: Any) -> dict[str, Any]:
    """Returns the look of the n-th series."""
    return {
        "color": _SERIES_COLOURS[index % len(_SERIES_COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index // len(COLOURS) % len(DASHES)],
        **changes,
    }


def class_style(index: int, name: str) -> dict[str, Any]:
    """Returns the look of a class's curve. A class that is named after a colour gets that colour."""
    colour = _NAMED_COLOURS.get(name.lower(), COLOURS[index % len(COLOURS)])
    return {"color": colour, "linestyle": DASHES[index % len(DASHES)], "label": name}


def legend(owner: Figure | Axes, axes: Iterable[Axes], order: Iterable[str] = (), **options: Any) -> None:
    """Puts one legend for all panels in a panel, or at a figure's right. It begins with those in `order`."""
    # Matplotlib would leave out a name that begins with an underscore.
    drawn: Iterable[Any] = (
        part for axis in axes for part in (*axis.collections, *axis.patches, *axis.lines, *axis.containers)
    )
    handles = {str(part.get_label() or ""): part for part in drawn}
    labels = [label for label in dict.fromkeys([*order, *handles]) if not _UNLABELLED.fullmatch(label)]
    place: Any = {"loc": "outside right upper"} if isinstance(owner, Figure) else {}
    box = owner.legend([handles[label] for label in labels], ["-"] * len(labels), **place | options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)


def listed(words: Iterable[object]) -> str:
    """Joins words as a sentence does: a, b and c."""
    *others, last = map(str, words)
    return f"{', '.join(others)} and {last}" if others else last


def counted(count: int, noun: str) -> str:
    """Returns a number with its noun."""
    return f"{count:,} {noun}{('es' if noun.endswith('s') else 's') * (count != 1)}"


def titled(*parts: str) -> str:
    """Joins the parts of a title that are not empty."""
    return ", ".join(filter(None, parts))
