"""Scores along what a study swept, and the parts that only SSVEP studies have."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxeeg.report.embedding import draw_embedding, sample
from jaxeeg.report.run import Run, reportable, variants_without
from jaxeeg.report.style import Block, legend, line_style, panels, titled

_METRICS = {"balanced_accuracy": ("Balanced accuracy (%)", 100), "itr": ("ITR (bit/min)", 1)}
_AXES = {"window_s": "Window (s)", "calibration_blocks": "Calibration blocks"}
_MOST_EMBEDDED = 6
_MOST_IN_LEGEND = 12


def _curves(name: str, results: pd.DataFrame, along: str, label: str, metric: str, apart: list[str]) -> Block:
    """Draws a metric along one column, with a panel for each value of the columns in `apart`."""
    groups = list(results.groupby(apart, sort=True))
    series = list(dict.fromkeys(results["series"]))
    height = max(3.2, 0.26 * len(series) / math.ceil(len(groups) / 3))
    figure, axes = panels(len(groups), 3, height, sharey=True, sharex=True)
    ticks = np.sort(results[along].unique())
    # The series are set a little apart, so that their bars do not meet.
    step = np.diff(ticks).min(initial=np.ptp(ticks)) * min(0.025, 0.3 / len(series))
    title, factor = _METRICS[metric]
    for axis, (values, rows) in zip(axes, groups, strict=True):
        for method, of_method in rows.groupby("series", sort=False):
            scores = factor * of_method.groupby(["subject", along])[metric].mean().dropna().unstack()
            index = series.index(method)
            positions = scores.columns + step * (index - (len(series) - 1) / 2)
            errors = scores.sem().fillna(0)
            axis.errorbar(positions, scores.mean(), errors, label=method, elinewidth=0.5, **line_style(index))
        heading = ", ".join(
            f"{_AXES[column]}: {value:g}"
            for column, value in zip(apart, values, strict=True)
            if column in _AXES
        )
        axis.set(xlabel=label, ylabel=title, title=heading, xticks=ticks)
    last = rows[rows[along] == rows[along].max()]
    legend(figure, axes, order=last.groupby("series")[metric].mean().sort_values().index[::-1])
    heading = f"{'ITR' if metric == 'itr' else 'Accuracy'} by {label.split(' (')[0].lower()}"
    text = "Mean and standard error over subjects, set a little apart. The legend has the last point's order."
    return Block(name, heading, text, figure=figure)


def windows_and_blocks(run: Run) -> Iterator[Block]:
    """Accuracy and ITR against window length and calibration blocks."""
    results = run.results.dropna(subset="window_s").fillna({"calibration_blocks": 0})
    results = results.assign(series=list(map(titled, results["method"], results["variant"])))
    for along, other in (tuple(_AXES), tuple(_AXES)[::-1]):
        rows = results[results[along] > 0]  # a stream has no blocks
        if rows[along].nunique() > 1:
            for metric in _METRICS:
                yield _curves(f"{metric}-{along}", rows, along, _AXES[along], metric, [other])


def _as_number(value: object) -> float:
    return value if isinstance(value, int | float) and not isinstance(value, bool) else math.nan


def settings(run: Run) -> Iterator[Block]:
    """Accuracy against each numeric setting that was swept."""
    values = pd.DataFrame(list(run.results["swept"]), run.results.index).map(_as_number)
    for number, key in enumerate(values.columns[values.nunique() > 1].drop("shots", errors="ignore")):
        others = variants_without(run.results, key)
        rows = run.results.assign(
            value=values[key], series=list(map(titled, run.results["method"], others)), one=0
        )
        label = key.replace("_", " ").capitalize()
        yield _curves(
            f"setting-{number}", rows.dropna(subset="value"), "value", label, "balanced_accuracy", ["one"]
        )


def shots(run: Run) -> Iterator[Block]:
    """Accuracy against the labelled calibration trials, beside the levels of methods that take no label."""
    results = reportable(run.results)
    results = results.assign(
        shots=[values.get("shots", 0) for values in results["swept"]],
        series=list(map(titled, results["method"], variants_without(results, "shots"))),
        window_s=results["window_s"].fillna(0),
    )
    labelled = results[(results["access"] == "labelled") & (results["shots"] > 0)]
    if labelled["shots"].nunique() < 2:
        return
    apart = ["window_s"] if labelled["window_s"].any() else ["one"]
    label = "Labelled calibration trials of each class"
    block = _curves("shots", labelled.assign(one=0), "shots", label, "balanced_accuracy", apart)
    assert block.figure is not None
    levels = results[results["access"] != "labelled"]
    names = list(dict.fromkeys([*labelled["series"], *levels["series"]]))
    for axis, window in zip(block.figure.axes, np.sort(labelled["window_s"].unique()), strict=True):
        for name, rows in levels[levels["window_s"] == window].groupby("series", sort=False):
            level = 100 * rows.groupby("subject")["balanced_accuracy"].mean().mean()
            look = line_style(names.index(name), linestyle="--", marker="", linewidth=1)
            axis.axhline(level, label=f"{name} (no labels)", **look)
    block.figure.legends.clear()
    legend(block.figure, block.figure.axes)
    text = "Mean and standard error over subjects. Every point is tested on the same trials."
    yield block._replace(title="Accuracy by labelled trials", text=text)


def tuned(run: Run) -> Iterator[Block]:
    """Which settings `tuned` chose, and how often."""
    if "chosen" not in run.results or not len(rows := run.results[run.results["chosen"] != ""]):
        return
    counts = rows.groupby(["method", "point", "chosen"], sort=False).size().rename("splits").reset_index()
    counts["share %"] = (
        100 * counts["splits"] / counts.groupby(["method", "point"])["splits"].transform("sum")
    )
    text = (
        "Each split chose the settings of the best balanced accuracy outside its test: on a network's "
        "validation trials, on folds of the calibration, or on held-out sources. Report the variant tuned. "
        "The best of the single settings below is picked by its test score, which flatters it."
    )
    order = ["method", "point", "splits"]
    yield Block("tuned", "What was chosen", text, counts.sort_values(order, ascending=[True, True, False]))


def selected_sources(run: Run) -> Iterator[Block]:
    """How many sources each target's decoder used, for each swept setting."""
    variants = dict(zip(run.results["point"], run.results["variant"], strict=True))
    counts = [
        pd.DataFrame(
            {"series": titled(method, variants[point]), "subject": subjects, "sources": shares.sum(1)}
        )
        for method, point, subjects, arrays in run.diagnostics_of("selection")
        for shares in arrays.values()
    ]
    if counts:
        table = pd.concat(counts).pivot_table("sources", "subject", "series", sort=False).astype(float)
        table.loc["mean"] = table.mean()
        n_sources = max(
            shares.shape[1] for *_, each in run.diagnostics_of("selection") for shares in each.values()
        )
        text = f"Of {n_sources}; the mean over classes, bands, windows and calibration blocks."
        yield Block("selection", "Sources selected", text, table.rename_axis(columns=None).reset_index())


def score_space(run: Run) -> Iterator[Block]:
    """t-SNE of each trial's class scores, and how well they cluster by class."""
    predictions = run.predictions.dropna(subset=list(_AXES))
    if not len(predictions):
        return
    from sklearn.metrics import calinski_harabasz_score  # which other reports need not wait for

    for column in _AXES:
        predictions = predictions[predictions[column] == predictions[column].max()]
    groups, indices = [], []
    for (method, point), rows in predictions.groupby(["method", "point"], sort=False):
        scores, labels = rows.filter(regex="^score_").to_numpy(), rows["label"].to_numpy()
        if 1 < len(set(labels)) < len(labels):
            indices.append((method, point, float(calinski_harabasz_score(scores, labels))))
            groups.append((titled(method, rows["variant"].iloc[0]), scores, labels))
    if not groups:
        return
    shown = groups if len(groups) <= _MOST_EMBEDDED else [*groups[: _MOST_EMBEDDED - 1], groups[-1]]
    figure, axes = panels(len(shown), 3, 2.8)
    for axis, (title, scores, labels) in zip(axes, shown, strict=True):
        some = sample(len(labels))
        draw_embedding(axis, scores[some], labels[some], run.info["classes"])
        axis.set_title(title)
    if len(run.info["classes"]) <= _MOST_IN_LEGEND:
        legend(figure, axes)
    yield Block(
        "score-space",
        "Class scores",
        "A sample of test trials at the longest window and most blocks, coloured by true class. The "
        "Calinski-Harabasz index is of all trials' scores, not of the embedding; higher is better separated.",
        pd.DataFrame(indices, columns=["method", "point", "Calinski-Harabasz index"]),
        figure,
    )
