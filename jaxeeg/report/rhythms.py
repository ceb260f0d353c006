"""Imagery: the classes' desynchronisation, and what on the scalp each method's scores follow."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxeeg.report.run import Run, reportable
from jaxeeg.report.scalp import can_be_mapped, scalp_figure
from jaxeeg.report.style import Block, panels, titled

_MOST_CLASSES, _MOST_MAPPED = 4, 12
_FEWEST_TRIALS = 4


def desynchronisation(run: Run) -> Iterator[Block]:
    """Each class's power over time and frequency, against rest, at the channels over the hands' cortex."""
    described = run.described("rhythms")
    if not described or min(described["change"].shape[-2:]) < 2:
        return
    change, classes = described["change"][:_MOST_CLASSES], run.info["classes"]
    channels, limit = [run.info["channels"][row] for row in described["channels"]], np.abs(change).max()
    figure, axes = panels(len(change) * len(channels), len(channels), 2.0, sharex=True, sharey=True)
    for axis, (label, row) in zip(axes, np.ndindex(change.shape[:2]), strict=True):
        grid = (described["times"], described["frequencies"], change[label, row])
        image = axis.pcolormesh(*grid, vmin=-limit, vmax=limit, cmap="RdBu_r", rasterized=True)
        axis.set(title=f"{classes[label]}, {channels[row]}", xlabel="Time (s)", ylabel="Frequency (Hz)")
        axis.label_outer()
    baseline = "rest" if described["against_rest"] else "the mean of all trials"
    figure.colorbar(image, ax=axes, label=f"Power against {baseline} (dB)", shrink=0.8)
    text = (
        f"Mean over subjects, against {baseline}. Imagining a hand lowers the power at 8 to 30 Hz (blue) "
        "most over the opposite hemisphere: at C4 for the left hand, and at C3 for the right."
    )
    yield Block("desynchronisation", "Desynchronisation", text, figure=figure)


def _pattern(trials: pd.DataFrame, features: Float[np.ndarray, "row kind channel"]) -> np.ndarray:
    """Returns the correlation of `contrast` with each feature, within a session, averaged over sessions."""
    correlations = [np.zeros(features.shape[1:])]
    for _, session in trials.groupby(["subject", "session"]):
        if len(session) >= _FEWEST_TRIALS:
            x, y = features[session["row"]].astype(float), session["contrast"].to_numpy(float)
            x, y = x - x.mean(0), y - y.mean()
            norms = np.linalg.norm(x, axis=0) * np.linalg.norm(y)
            correlations.append(np.tensordot(y, x, 1) / np.maximum(norms, 1e-30))
    return np.sum(correlations, 0) / max(len(correlations) - 1, 1)


def patterns(run: Run) -> Iterator[Block]:
    """Scalp maps of how each channel varies with the true class, and with each method's scores."""
    described = run.described("rhythms")
    if not described or not len(described["kinds"]) or not can_be_mapped(run.info["channels"]):
        return
    first, second = run.info["classes"][:2]
    rows = pd.DataFrame({"subject": described["subjects"], "trial": described["trials"]})
    trials = reportable(run.predictions).query("label in (@first, @second) and seed == @run.record['seed']")
    trials = trials.merge(rows.reset_index(names="row"))
    if not len(trials):
        return
    truth = trials.drop_duplicates("row")
    maps = {"true class": _pattern(truth.assign(contrast=truth["label"] == second), described["features"])}
    trials["contrast"] = trials[f"score_{second}"] - trials[f"score_{first}"]
    if trials.groupby(["method", "point"]).ngroups > _MOST_MAPPED:
        trials = trials[trials["point"] == trials.groupby("method")["point"].transform("last")]
    for (method, point), scored in list(trials.groupby(["method", "point"], sort=False))[:_MOST_MAPPED]:
        maps[titled(method, point).replace(", ", "\n")] = _pattern(scored, described["features"])
    values = np.stack(list(maps.values()), 1)
    titles = [f"{name}\n{kind}" for kind in described["kinds"] for name in maps]
    label = f"Correlation with {second} against {first}"
    figure = scalp_figure(run.info["channels"], np.concatenate(values), titles, len(maps), label)
    text = (
        f"How each channel varies with the score for {second} less that for {first}, over a subject's test "
        "trials, averaged over subjects. Opposite signs around C3 and C4 in the mu and beta bands are motor "
        "cortex. Opposite slow shifts around F7 and F8 are the eyes."
    )
    yield Block("patterns", "What the scores follow", text, figure=figure)
