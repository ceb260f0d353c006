"""The parts that every study has: scores, subjects, confusions, times and drop logs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxeeg.data import drop_log
from jaxeeg.evaluation.statistics import mean_interval
from jaxeeg.report.run import Run, by_subject, by_variant, comparable, reportable
from jaxeeg.report.style import COLOURS, Block, legend, panels, titled
from jaxeeg.report.summaries import averaging_text, mean_and_deviation, summary, sweep_grid, with_variant

_MOST_LABELLED_CLASSES = 12
_MOST_SHARES = 5  # classes
_MOST_NUMBERED = 24  # subjects


def overview(run: Run) -> Iterator[Block]:
    """The tables of scores."""
    if (grid := sweep_grid(run.results)) is not None:
        text = "Balanced accuracy in percent by window, the mean over subjects."
        yield Block("sweep", "Overview", text, grid)
    text = (
        "Mean, its 95% confidence interval, standard deviation and range over subjects. Access is what a "
        "method saw of the tested person."
    )
    yield Block("summary", "Scores", text, summary(run.results))


def _scores_by_variant(run: Run) -> dict[str, pd.DataFrame]:
    return {name: 100 * by_subject(comparable(rows)) for name, rows in by_variant(reportable(run.results))}


def spread(run: Run) -> Iterator[Block]:
    """Each method's subjects and mean, against the range of guessing."""
    parts = _scores_by_variant(run)
    height = 1.0 + 0.28 * max(scores.shape[1] for scores in parts.values())
    figure, axes = panels(len(parts), 2, height, sharex=True)
    for axis, (name, unranked) in zip(axes, parts.items(), strict=True):
        scores = unranked[unranked.mean().sort_values(ascending=False, kind="stable").index]
        heights = np.arange(scores.shape[1])
        offsets = np.linspace(-0.22, 0.22, len(scores))[:, None]
        axis.scatter(scores, heights + offsets, 9, COLOURS[5], label="a subject")
        intervals = np.clip([mean_interval(scores[method].dropna().to_numpy()) for method in scores], 0, 100)
        margins = np.abs(intervals.T - scores.mean().to_numpy())
        axis.errorbar(scores.mean(), heights, xerr=margins, fmt="Dk", capsize=3, label="mean, 95% CI")
        if run.paired:
            low, high = run.guessing(name)[0]
            axis.axvspan(100 * low, 100 * high, color="0.92", zorder=0, label="a subject's guessing")
        axis.set_yticks(heights, scores.columns)
        axis.set(xlabel="Balanced accuracy (%)", title=name, ylim=(len(heights) - 0.4, -0.6))
    legend(figure, axes)
    yield Block("methods", "Methods", averaging_text(run.results), figure=figure)


def _subject_grids(parts: dict[str, pd.DataFrame], chance: float) -> Figure:
    """Gives each method a row of its own, so that any number can be told apart."""
    n_subjects, n_methods = np.max([scores.shape for scores in parts.values()], axis=0)
    figure, axes = panels(len(parts), 1 + (n_subjects <= _MOST_NUMBERED // 2), 0.9 + 0.26 * n_methods)
    for axis, (name, scores) in zip(axes, parts.items(), strict=True):
        image = axis.imshow(scores.T, cmap="viridis", vmin=100 * chance, vmax=100, aspect="auto")
        axis.set_xticks(range(len(scores)), scores.index, rotation=90 * (n_subjects > 16), size=7)
        axis.set_yticks(range(scores.shape[1]), scores.columns)
        axis.set(xlabel="Subject", title=name)
        for (column, row), score in np.ndenumerate(scores if n_subjects <= _MOST_NUMBERED else []):
            ink = "k" if score > 100 * chance + 60 * (1 - chance) else "w"
            axis.text(
                column, row, f"{score:.0f}", ha="center", va="center", color=ink, size=7, in_layout=False
            )
    figure.colorbar(image, ax=axes, label="Balanced accuracy (%)", extend="min", aspect=12 * len(parts))
    return figure


def _with_summary(scores: pd.DataFrame) -> pd.DataFrame:
    last = scores.apply(mean_and_deviation).to_frame("mean ± SD").T
    return pd.concat([scores.astype(object), last]).rename_axis("subject").reset_index()


def subjects(run: Run) -> Iterator[Block]:
    """Every subject's score with every method."""
    parts = _scores_by_variant(run)
    table = with_variant({name: _with_summary(scores) for name, scores in parts.items()})
    text = f"Balanced accuracy in percent. {averaging_text(run.results)}"
    yield Block("subjects", "Subjects", text, table, _subject_grids(parts, min(map(run.chance, parts))))


def confusions(run: Run) -> Iterator[Block]:
    """A confusion matrix for each method, and each class's F1."""
    groups = list(reportable(run.predictions).groupby(["method", "variant"], sort=False))
    figure, axes = panels(len(groups), 4, 2.5)
    f1: list[dict[str, object]] = []
    labelled: list[str] = []
    for axis, ((method, variant), rows) in zip(axes, groups, strict=True):
        known = dict.fromkeys([*run.info["classes"], *rows["label"].unique(), *rows["predicted"].unique()])
        classes = [
            name for name in known if (rows["label"] == name).any() or (rows["predicted"] == name).any()
        ]
        counts = rows.groupby(["label", "predicted"]).size().unstack(fill_value=0)
        counts = counts.reindex(index=classes, columns=classes, fill_value=0).to_numpy()
        shares = 100 * counts / np.maximum(counts.sum(1, keepdims=True), 1)
        image = axis.imshow(shares, cmap="Blues", vmin=0, vmax=100)
        ticks = range(0, len(classes), -(-len(classes) // _MOST_LABELLED_CLASSES))
        if classes != labelled or len(classes) <= _MOST_SHARES:  # many labels are slow to draw
            axis.set_xticks(
                ticks, [classes[tick] for tick in ticks], rotation=90 * (len(classes) > 3), size=7
            )
            axis.set_yticks(ticks, [classes[tick] for tick in ticks], size=7)
            axis.set(xlabel="Predicted", ylabel="True")
        else:
            axis.set(xticks=[], yticks=[])
        labelled = classes
        axis.set_title(f"{method}\n{variant}".strip())
        if len(classes) <= _MOST_SHARES:
            for (row, column), share in np.ndenumerate(shares):
                axis.text(
                    column, row, f"{share:.0f}", ha="center", va="center", color="w" if share > 60 else "k"
                )
            scores = 200 * counts.diagonal() / (counts.sum(0) + counts.sum(1))
            f1.append(
                {"method": titled(method, variant)}
                | {f"F1 % {c}": s for c, s in zip(classes, scores, strict=True)}
            )
    figure.colorbar(image, ax=axes, label="Share of the true class (%)", shrink=0.7)
    yield Block(
        "confusions",
        "Confusions",
        "All test trials pooled. A panel without labels has those of the one before.",
        pd.DataFrame(f1) if f1 else None,
        figure,
    )


def timings(run: Run) -> Iterator[Block]:
    """What each method costs."""
    names = pd.Index(map(titled, run.timings["method"], run.timings["variant"]), name="method")
    means = 1000 * run.timings.groupby(names, sort=False)[["pretrain_s", "adapt_s", "predict_s"]].mean()
    means.columns = pd.Index(["training on sources (ms)", "adapting (ms)", "decoding all test trials (ms)"])
    yield Block(
        "timings",
        "Time",
        "For one target on one device, without compilation and preprocessing. Work that methods or targets "
        "share counts in full for each.",
        means.reset_index(),
    )


def drop_logs(run: Run) -> Iterator[Block]:
    """A row for each subject: the events that are used, dropped for each reason, and of no class."""
    logs = run.record["cohort"]["events"]
    if not logs:
        return
    reasons = dict.fromkeys(
        reason for each in logs.values() for reason in drop_log.with_prefix(each, drop_log.DROPPED)
    )
    rows = []
    for subject, counts in logs.items():
        unused = drop_log.with_prefix(counts, drop_log.NO_CLASS)
        row = {"subject": subject, "events": sum(counts.values()), "used": counts[drop_log.USED]}
        row |= {drop_log.DROPPED + reason: counts.get(drop_log.DROPPED + reason, 0) for reason in reasons}
        rows.append(row | {"of no class": sum(unused.values()), "their codes": drop_log.counted(unused)})
    table = pd.DataFrame(rows)
    if not table["of no class"].any():
        table = table.drop(columns=["of no class", "their codes"])
    text = "Each event is used as a trial, or dropped for a reason, or has a code that no class has."
    yield Block("events", "Events", text, table)
