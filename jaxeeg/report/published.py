"""A paper's figures beside a run's, where the run is on that paper's data set."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg._internal.nested import flatten
from jaxeeg.config.sweeps import short_name
from jaxeeg.methods.registry import METHODS, sections_of
from jaxeeg.report.papers import BY_COLOUR_EXPERIMENT, BY_SOURCE, Paper, Printed
from jaxeeg.report.run import Run, variants_without
from jaxeeg.report.style import Block, counted, titled

# The keys that published figures depend on.
_KEYS = (
    *("model.name", "restl.start", "restl.anchored", "ssvep.n_channels", "selection.threshold"),
    *("protocol.calibration_fraction", "protocol.calibration_order", "protocol.golden", "protocol.task"),
    *("style.ablation", "emd.features"),
)


def _paper_of(run: Run) -> Paper | None:
    """A folder counts as a colour paper's if it has that paper's classes and number of subjects."""
    source = run.record["data"]["source"]
    paper = BY_COLOUR_EXPERIMENT.get(run.record["name"].partition(":")[0])
    if paper is None or source != "files":
        return BY_SOURCE.get(source)
    has_colours = {name.lower() for name in run.info["classes"]} == {"red", "green", "blue"}
    return paper if has_colours and len(run.record["cohort"]["subjects"]) == paper.n_subjects else None


def _plain(value: Any) -> str:
    """Returns a value as text in which 1, 1.0 and 01 are the same."""
    try:
        return f"{float(str(value)):g}"
    except ValueError:
        return str(value)


def _settings(run: Run, method: str, variant: str) -> dict[str, Any]:
    """Returns the values of those of `_KEYS` that a method reads, by their names in a variant."""
    sections, settings = {"protocol", *sections_of(method)}, dict(flatten(run.record))
    swept = run.record["variants"][variant]
    values = {
        short_name(key): swept.get(key, swept.get(short_name(key), settings.get(key)))
        for key in _KEYS
        if key.partition(".")[0] in sections
    }
    if "n_channels" in values:
        values["n_channels"] = int(values["n_channels"]) or len(run.info["channels"])
    return values


def _ours(paper: Paper, figure: Printed, rows: pd.DataFrame) -> pd.DataFrame:
    """Returns the method's splits that match a figure, or none unless they cover all that it is a mean of."""
    for key, wanted in (paper.usual | figure.at).items():
        if key in rows and wanted is not None:
            values, present = set(map(_plain, np.ravel(wanted))), rows[key].map(_plain)
            rows = rows[present.isin(values) & (values <= set(present))]
    return rows


def _setting_text(figure: Printed) -> str:
    return " ".join(
        f"{key}={value[0]}–{value[-1]}" if isinstance(value, tuple) else f"{key}={value}"
        for key, value in figure.at.items()
        if value is not None
    )


def beside_ours(run: Run) -> Iterator[Block]:
    """Each published figure for which the run has the method at the same settings."""
    if (paper := _paper_of(run)) is None:
        return
    splits: dict[str, pd.DataFrame] = {}
    for (method, variant), rows in run.results.groupby(["method", "variant"], sort=False):
        if method in METHODS:
            splits[method] = pd.concat([splits.get(method), rows.assign(**_settings(run, method, variant))])
    lines = []
    for figure in (figure for figure in paper.figures if figure.method in splits):
        rows, fixed = _ours(paper, figure, splits[figure.method]), paper.usual | figure.at
        for other, alike in rows.groupby(variants_without(rows, *fixed), sort=False):
            ours = 100 * alike.groupby("subject")[paper.metric].mean().mean()
            setting = titled(_setting_text(figure), other)
            lines.append(
                (figure.table, figure.method, setting, figure.score, ours, ours - float(figure.score))
            )
    if lines:
        n_subjects = run.results["subject"].nunique()
        text = (
            f"{paper.metric.replace('_', ' ').capitalize()} in percent. {paper.name} has "
            f"{counted(paper.n_subjects, 'subject')}, and this run {n_subjects}. {paper.note} Ours has this "
            "run's preprocessing and training, and no test score chose anything in it."
        )
        if paper not in BY_SOURCE.values():
            text += " These recordings are taken for the paper's by their classes and number of subjects."
        columns = ["the paper's", "method", "setting", "published %", "ours %", "ours − published"]
        yield Block("published", "Beside the paper", text, pd.DataFrame(lines, columns=columns))
