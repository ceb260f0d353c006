"""A speller's selections, and hits against false starts where a decoder may answer "nothing"."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxeeg.evaluation.metrics import GAZE_SHIFT, information_transfer_rate
from jaxeeg.report.run import Run, reportable
from jaxeeg.report.style import Block, legend, line_style, panels, titled


def selections(run: Run) -> Iterator[Block]:
    """Symbols right and bits a minute, against the repetitions and at the decisions."""
    if "flashes" not in run.predictions:
        return
    figure, (accuracy, rate) = panels(2, 2, 3.2)
    for index, (method, point, _, arrays) in enumerate(run.diagnostics_of("repetitions")):
        right, seconds = (
            arrays[f"spelling/{name}"].sum(0) / arrays["spelling/count"].sum()
            for name in ("right", "seconds")
        )
        bits = [
            information_transfer_rate(p, len(run.info["classes"]), s + GAZE_SHIFT)
            for p, s in zip(right, seconds, strict=True)
        ]
        for axis, values in ((accuracy, 100 * right), (rate, bits)):
            axis.plot(np.arange(len(right)) + 1, values, label=titled(method, point), **line_style(index))
    accuracy.set(xlabel="Repetitions", ylabel="Symbols right (%)", ylim=(0, 102))
    rate.set(xlabel="Repetitions", ylabel="ITR (bit/min)")
    for axis in (accuracy, rate):
        axis.locator_params("x", integer=True)
    legend(figure, [accuracy])
    text = (
        "All subjects' selections pooled. An online method learns from whole selections, so its earlier "
        "repetitions show what it would have answered by then, not a session with so few. A selection lasts "
        f"from its first flash to the end of the last used one's trial, plus {GAZE_SHIFT} s."
    )
    yield Block("selections", "Selections", text, selection_table(run), figure)


def selection_table(run: Run) -> pd.DataFrame:
    """Returns each method's symbols, flashes and early decisions."""
    rows = []
    for (method, point), each in reportable(run.predictions).groupby(["method", "point"], sort=False):
        right, stopped = each["label"] == each["predicted"], each["stopped"].astype(bool)
        early = f"{right[stopped].sum()} of {stopped.sum()}" if stopped.any() else np.nan
        means = each[["flashes", "decision_s"]].mean()
        rows.append((titled(method, point), f"{right.sum()} of {len(right)}", *means, early))
    columns = ["method", "symbols right", "flashes", "seconds", "right where it stopped"]
    return pd.DataFrame(rows, columns=columns).dropna(axis=1, how="all")


def _starts(run: Run) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yields each entry's trials, with whether each `is_idle`, its `margin` and whether it was `right`."""
    info, trials = run.info, reportable(run.predictions)
    if 0 not in info["frequencies"] or not np.any(run.record["protocol"].get("false_starts", 0)):
        return
    idle = info["classes"][info["frequencies"].index(0)]
    facts = {"is_idle": trials["label"] == idle, "right": trials["label"] == trials["predicted"]}
    trials = trials.assign(margin=-trials[f"score_{idle}"], **facts)
    for (method, point), rows in trials.groupby(["method", "point"], sort=False):
        yield titled(method, point), rows


def _curve(trials: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Returns the shares of idle trials and of the others that start, as the threshold falls."""
    counts = pd.crosstab(-trials["margin"], trials["is_idle"]).cumsum()
    return tuple(np.append(0, counts[kind] / counts[kind].iloc[-1]) for kind in (True, False))  # type: ignore[return-value]


def idle_table(run: Run) -> pd.DataFrame:
    """Returns each method's false starts and hits. It is empty where no class is idle."""
    rows = []
    for name, trials in _starts(run):
        idle, use = trials[trials["is_idle"]], trials[~trials["is_idle"]]
        area = np.trapezoid(*_curve(trials)[::-1]) if len(idle) and len(use) else np.nan
        shares = ((idle["margin"] > 0).mean(), (use["margin"] > 0).mean(), use["right"].mean(), area)
        rows.append((name, *(100 * np.array(shares))))
    return pd.DataFrame(
        rows, columns=["method", "false starts %", "hits %", "hits of the right class %", "AUC %"]
    )


def false_starts(run: Run) -> Iterator[Block]:
    """How many trials of use start, against how many idle ones do."""
    if not len(table := idle_table(run)):
        return
    figure, (axis,) = panels(1, 1, 3.4)
    for index, (name, trials) in enumerate(_starts(run)):
        if trials["is_idle"].nunique() == 2:
            axis.plot(
                *(100 * shares for shares in _curve(trials)), **line_style(index, marker="", linewidth=1)
            )
        axis.plot(
            *table.loc[index, ["false starts %", "hits %"]], label=name, **line_style(index, markersize=7)
        )
    axis.set(
        xlabel="False starts (% of idle trials)",
        ylabel="Hits (% of the others)",
        xlim=(-1, 100),
        ylim=(0, 101),
    )
    legend(figure, [axis])
    wanted = " or ".join(f"{rate:.1%}" for rate in np.ravel(run.record["protocol"]["false_starts"]))
    text = (
        f"All test trials pooled. A curve follows the threshold, and its mark is the one set for {wanted} of "
        "false starts. Methods without labels share a curve, since one detector serves them all."
    )
    yield Block("false-starts", "Hits and false starts", text, table, figure)
