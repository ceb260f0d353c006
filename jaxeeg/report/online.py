"""Online decoders: accuracy against the trials seen, and against the time that a decision took."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxeeg.report.run import SPLIT, Run, stopped_early, variants_without
from jaxeeg.report.style import Block, legend, line_style, panels, titled

_MOST_STRETCHES = 10


def _series(table: pd.DataFrame, *ignored: str) -> pd.Series:
    """Names each row by its method and variant, without some keys of the variant."""
    variants = variants_without(table, *ignored)
    return (table["method"] + ", " + variants).str.removesuffix(", ")


def _in_stretches(trials: pd.DataFrame) -> pd.DataFrame:
    """Adds each trial's stretch of its session, as the number of trials at that stretch's end."""
    sessions = trials.groupby(["method", "point", *SPLIT], dropna=False, sort=False)
    length, shares = int(sessions.size().median()), trials["label"].value_counts(normalize=True)
    cycle = round(1 / shares.min())  # so many trials hold the rarest class once
    width = cycle * math.ceil(length / _MOST_STRETCHES / cycle)
    seen = sessions.cumcount()
    return trials.assign(end=np.minimum((seen // width + 1) * width, length))[seen < length]


def _accuracy_by_stretch(trials: pd.DataFrame) -> pd.DataFrame:
    """Returns balanced accuracy in percent, with a row per subject and a column per stretch."""
    right = trials["label"] == trials["predicted"]
    recalls = right.groupby([trials["subject"], trials["end"], trials["label"]]).mean()
    stretches = recalls.groupby(["subject", "end"])
    return 100 * stretches.mean().where(stretches.size() > 1).unstack()


def _draw_levels(axis: Axes, calibrated: pd.DataFrame, names: list[str], end: float) -> None:
    """Draws each calibrated decoder's score from the number of trials on that it was calibrated with."""
    for name, rows in calibrated.groupby("series", sort=False):
        subjects = rows.groupby(["point", "subject"])[["n_calibration", "balanced_accuracy"]].mean()
        levels = subjects.groupby("point").mean().sort_values("n_calibration")
        starts, heights = list(levels["n_calibration"]), list(100 * levels["balanced_accuracy"])
        axis.step(
            [*starts, max(end, starts[-1])],
            [*heights, heights[-1]],
            where="post",
            markevery=range(len(starts)),
            label=f"{name} (calibrated)",
            **line_style(names.index(name), linestyle="--", linewidth=1),
        )


def trials_seen(run: Run) -> Iterator[Block]:
    """Accuracy along the sessions of the protocol `stream`, beside the levels of calibrated decoders."""
    trials = run.predictions[run.predictions["protocol"] == "stream"]
    if not len(trials):
        return
    trials = _in_stretches(trials.assign(series=_series(trials, "protocol", "fraction", "order")))
    calibrated = run.results[(run.results["protocol"] != "stream") & (run.results["access"] != "none")]
    calibrated = calibrated.assign(series=_series(calibrated, "protocol", "fraction"))
    names = list(dict.fromkeys([*trials["series"].unique(), *calibrated["series"].unique()]))
    windows = trials.groupby(trials["window_s"].fillna(0))
    figure, axes = panels(len(windows), 2, max(3.4, 0.2 * len(names)), sharey=True)
    rows = {}
    for axis, (window, at_window) in zip(axes, windows, strict=True):
        title, ends = f"{window:g} s" if window else "", np.sort(at_window["end"].unique())
        starts = np.r_[0, ends[:-1]]
        for name, sessions in at_window.groupby("series", sort=False):
            scores = _accuracy_by_stretch(sessions).reindex(columns=ends)
            look = line_style(names.index(name), linestyle="-")
            middles, mean, error = (starts + ends) / 2, scores.mean(), scores.sem().fillna(0)
            axis.plot(middles, mean, label=name, **look)
            axis.fill_between(middles, mean - error, mean + error, color=look["color"], alpha=0.12, lw=0)
            rows[titled(name, title)] = {f"{a + 1}–{b}": mean[b] for a, b in zip(starts, ends, strict=True)}
        _draw_levels(axis, calibrated[calibrated["window_s"].fillna(0) == window], names, ends[-1])
        axis.axhline(100 * run.chance(), color="grey", linestyle=":", label="chance")
        axis.set(xlabel="Trials seen", ylabel="Balanced accuracy (%)", title=title, xlim=(0, None))
    legend(figure, axes)
    text = (
        "Balanced accuracy in percent within each stretch of a session, up to the median session's length: "
        "mean and standard error over subjects."
    )
    if len(calibrated):
        text += " A calibrated decoder's level starts at the number of trials that it was calibrated with."
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method").reset_index()
    yield Block("trials-seen", "Accuracy by trials seen", text, table, figure)


def decision_time(run: Run) -> Iterator[Block]:
    """Accuracy and ITR against the mean time to a decision, with fixed windows for comparison."""
    results = run.results.dropna(subset="decision_s")
    if not stopped_early(results).any():
        return
    stops = stopped_early(results).groupby([results["method"], results["point"]]).transform("any")
    results = results.assign(series=_series(results, "stop_at"), stops=stops)
    names = list(results["series"].unique())
    by_blocks = results.groupby(results["calibration_blocks"].fillna(0))
    figure, axes = panels(2 * len(by_blocks), 2, max(3.2, 0.22 * len(names) / len(by_blocks)), sharex=True)
    for (blocks, at_blocks), left, right in zip(by_blocks, axes[::2], axes[1::2], strict=True):
        for (name, stopping), rows in at_blocks.groupby(["series", "stops"], sort=False):
            subjects = rows.groupby(["point", "subject"])[["decision_s", "balanced_accuracy", "itr"]].mean()
            means = subjects.groupby("point").mean().sort_values("decision_s")
            look = line_style(names.index(name), label=name, linestyle=":", markerfacecolor="none")
            if stopping:
                look = line_style(
                    names.index(name), label=f"{name}, dynamic stopping", linestyle="-", markersize=7
                )
            left.plot(means["decision_s"], 100 * means["balanced_accuracy"], **look)
            right.plot(means["decision_s"], means["itr"], **look)
        title = f"Calibration blocks: {blocks:g}" if blocks else ""
        left.set(xlabel="Mean decision time (s)", ylabel="Balanced accuracy (%)", title=title)
        right.set(xlabel="Mean decision time (s)", ylabel="ITR (bit/min)", title=title)
        left.set(xlim=(0, 1.05 * results["window_s"].max()), ylim=(None, min(left.get_ylim()[1], 101)))
    legend(figure, axes)
    text = "Means over subjects. Filled marks use dynamic stopping, and open ones use a fixed window."
    yield Block("decision-time", "Accuracy by decision time", text, figure=figure)


def stopping(run: Run) -> Iterator[Block]:
    """When the decisions fell, and how often those up to each moment were right."""
    trials = run.predictions.dropna(subset="decision_s")
    if not len(trials):
        return
    figure, (decided, right) = panels(2, 2, 3.2, sharex=True)
    rows = []
    for index, ((method, point), group) in enumerate(trials.groupby(["method", "point"], sort=False)):
        hits, early = group["label"] == group["predicted"], stopped_early(group)
        moments = hits.groupby(group["decision_s"]).agg(["size", "sum"]).cumsum()
        look = line_style(index, where="post", markevery=0.2, label=titled(method, point))
        decided.step(moments.index, 100 * moments["size"] / len(group), **look)
        right.step(moments.index, 100 * moments["sum"] / moments["size"], **look)
        rows.append(
            (titled(method, point), *(100 * part.mean() for part in (early, hits[early], hits[~early])))
        )
    decided.set(xlabel="Decision time (s)", ylabel="Trials decided so far (%)")
    right.set(xlabel="Decision time (s)", ylabel="Right among those decided (%)")
    legend(figure, [decided])
    columns = ["method", "stopped early %", "right of those %", "right of the others %"]
    text = "All test trials pooled. A trial in which no class becomes sure is decided at the window's end."
    yield Block("stopping", "When decisions fell", text, pd.DataFrame(rows, columns=columns), figure)
