"""Evoked responses: waveforms, scalp maps, peaks, and how alike people are."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from jaxeeg.evaluation.statistics import holm, repeated_measures
from jaxeeg.report.run import Run
from jaxeeg.report.scalp import can_be_mapped, scalp_figure
from jaxeeg.report.style import Block, class_style, legend, panels

_PEAKS = {"P100": (0.08, 0.15), "P200": (0.17, 0.25), "P300": (0.25, 0.45)}  # seconds
_PREFERRED = ("PO7", "PO8", "Oz", "Pz", "POz", "Cz")
_MOST_CLASSES = 6
_ALPHA = 0.05


def _peak_windows(run: Run) -> dict[str, np.ndarray]:
    masks = {name: (run.times >= first) & (run.times <= last) for name, (first, last) in _PEAKS.items()}
    return {name: mask for name, mask in masks.items() if mask.any()}


def waveforms(run: Run) -> Iterator[Block]:
    """The grand average of each class at a few channels."""
    if not (described := run.described("evoked")):
        return
    channels, averages = run.info["channels"], described["averages"]
    shown = list(dict.fromkeys([*(name for name in _PREFERRED if name in channels), *channels]))[:6]
    figure, axes = panels(len(shown), 3, 2.3, sharey=True)
    for axis, channel in zip(axes, shown, strict=True):
        for label, name in enumerate(run.info["classes"][:_MOST_CLASSES]):
            each, look = averages[:, label, channels.index(channel)], class_style(label, name)
            mean, error = each.mean(0), each.std(0) / max(len(each) - 1, 1) ** 0.5
            axis.plot(run.times, mean, **look)
            axis.fill_between(
                run.times, mean - error, mean + error, color=look["color"], alpha=0.15, linewidth=0
            )
        axis.set(title=channel, xlabel="Time (s)", ylabel="Amplitude (µV)")
    legend(figure, axes)
    yield Block("evoked", "Evoked responses", "Mean and standard error over subjects.", figure=figure)


def scalp_maps(run: Run) -> Iterator[Block]:
    """Each class's mean amplitude in each peak's window."""
    windows, classes = _peak_windows(run), run.info["classes"][:_MOST_CLASSES]
    if not (described := run.described("evoked")) or not can_be_mapped(run.info["channels"]) or not windows:
        return
    grand = described["averages"].mean(0)[: len(classes)]
    maps = np.concatenate(np.stack([grand[..., mask].mean(-1) for mask in windows.values()], 1))
    titles = [
        f"{name}, {1000 * _PEAKS[peak][0]:g} to {1000 * _PEAKS[peak][1]:g} ms"
        for name, peak in itertools.product(classes, windows)
    ]
    figure = scalp_figure(run.info["channels"], maps, titles, len(windows), "Amplitude (µV)")
    yield Block("scalp-maps", "Scalp maps", figure=figure)


def peaks(run: Run) -> Iterator[Block]:
    """Whether peak amplitude and latency differ between classes."""
    if not (described := run.described("evoked")) or len(described["averages"]) < 2:
        return
    rows, classes = [], run.info["classes"][:_MOST_CLASSES]
    traces = described["averages"][:, : len(classes), described["channel"]].astype(float)
    for peak, mask in _peak_windows(run).items():
        latencies = 1000 * run.times[mask][traces[..., mask].argmax(-1)]
        for measure, values in (("amplitude (µV)", traces[..., mask].max(-1)), ("latency (ms)", latencies)):
            row = {
                "peak": peak,
                "measure": measure,
                **{f"mean, {c}": v for c, v in zip(classes, values.mean(0), strict=True)},
            }
            for effect in repeated_measures(values, ["class"]).to_dict("records"):
                row |= {"F": effect["F"], "p": effect["p"]}
            for first, second in itertools.combinations(range(min(len(classes), 3)), 2):
                change = values[:, first] - values[:, second]
                effect = change.mean() / (change.std(ddof=1) or np.nan)
                pair = f"{classes[first]} − {classes[second]}"
                row[f"Cohen's d, {pair}"] = effect
                row[f"p (Holm), {pair}"] = 2 * scipy.stats.t.sf(
                    abs(effect) * len(change) ** 0.5, len(change) - 1
                )
            rows.append(row)
    text = (
        f"The highest point of each subject's average at {run.info['channels'][described['channel']]}. "
        "Repeated-measures ANOVA over classes (Greenhouse-Geisser), and paired t-tests with their d. Holm's "
        "adjustment is over all the ANOVAs, and over all the t-tests."
    )
    if not rows:
        return
    table = pd.DataFrame(rows)
    paired = [column for column in table if column.startswith("p (Holm), ")]
    table[paired] = _adjusted(table[paired].to_numpy())
    if "p" in table:
        table.insert(list(table).index("p") + 1, "p (Holm)", _adjusted(table["p"].to_numpy()))
    yield Block("peaks", "Peaks", text, table)


def _adjusted(p_values: np.ndarray) -> np.ndarray:
    """Applies Holm's adjustment to the tests that could be made."""
    adjusted, tested = p_values.astype(float), ~pd.isna(p_values)
    adjusted[tested] = holm(adjusted[tested])
    return adjusted


def consistency(run: Run) -> Iterator[Block]:
    """At which channels people's responses to each class agree."""
    if not (described := run.described("evoked")) or len(described["averages"]) < 3:
        return
    table, counts = {"channel": run.info["channels"]}, []
    centred = described["averages"] - described["averages"].mean(-1, keepdims=True, dtype=float)
    scaled = centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-30)
    for name, traces in zip(run.info["classes"][:_MOST_CLASSES], scaled.swapaxes(0, 1), strict=False):
        pairs = np.einsum("sct,rct->src", traces, traces)[np.triu_indices(len(traces), 1)]
        t = pairs.mean(0) / np.maximum(scipy.stats.sem(pairs), 1e-12)
        corrected = np.minimum(scipy.stats.t.sf(t, len(pairs) - 1) * len(t), 1)
        table |= {f"mean r, {name}": pairs.mean(0), f"p (Bonferroni), {name}": corrected}
        counts.append(f"{np.sum(corrected < _ALPHA)} for {name}")
    text = (
        "A one-sided t-test of the correlations between all pairs of subjects' averages. Channels that agree "
        f"at p < {_ALPHA}: {', '.join(counts)}. Pairs share subjects, so these p-values are optimistic."
    )
    yield Block("consistency", "Consistency between subjects", text, pd.DataFrame(table))


def chosen_sources(run: Run) -> Iterator[Block]:
    """Whom each target's network was pretrained on."""
    rows = []
    for _, point, subjects, arrays in run.diagnostics_of("sources"):
        for subject, scores, chosen in zip(
            subjects, arrays["ranking/typicality"], arrays["ranking/chosen"], strict=True
        ):
            others = run.sources_of(subject, point)
            ranked = (f"{others[row]} (r = {scores[row]:.2f})" for row in np.argsort(-scores) if chosen[row])
            rows.append((subject, ", ".join(ranked)))
    if rows:
        text = "Ranked by mean correlation with the other sources. No trial of the target enters."
        yield Block(
            "sources", "Sources", text, pd.DataFrame(rows, columns=["target", "sources"]).drop_duplicates()
        )
