"""Figures of signals: saliency, recombined trials, spectra and intrinsic modes."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from jaxeeg.report.embedding import draw_embedding
from jaxeeg.report.run import Run
from jaxeeg.report.style import COLOURS, Block, class_style, legend, line_style, panels

_MOST_CLASSES, _MOST_SALIENT_CLASSES = 4, 6
_MOST_TICKS = 16


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(power + 1e-20)


def _top_frequency(run: Run) -> float:
    band = run.record["data"].get("band") or (0, np.inf)
    return min(1.3 * band[1], run.info["sfreq"] / 2)


def _draw_saliency(run: Run, axis: Axes, shares: Float[np.ndarray, "channel time"], title: str) -> QuadMesh:
    channels = run.info["channels"]
    ticks = range(0, len(channels), -(-len(channels) // _MOST_TICKS))
    axis.set_yticks(ticks, [channels[row] for row in ticks], fontsize=7)
    axis.set(title=title, xlabel="Time (s)")
    return axis.pcolormesh(run.times, range(len(channels)), shares, vmin=0, vmax=1)


def saliency(run: Run) -> Iterator[Block]:
    """Where and at which frequencies decisions are sensitive: each network's, and one's for each class."""
    by_method = {method: arrays for method, _, _, arrays in run.diagnostics_of("saliency")}
    if not by_method:
        return
    hz = np.fft.rfftfreq(len(run.times), 1 / run.info["sfreq"])
    figure, (*axes, spectrum) = panels(len(by_method) + 1, 3, 3.0)
    for index, (axis, (method, arrays)) in enumerate(zip(axes, by_method.items(), strict=True)):
        heat, power = arrays["test/map"].mean(0), arrays["test/spectrum"].mean(0)
        image = _draw_saliency(run, axis, heat / (heat.max() or 1), method)
        look = line_style(index, label=method, markevery=0.2)
        spectrum.plot(hz, _decibels(power / (power.max() or 1)), **look)
    figure.colorbar(image, ax=axes, label="Saliency (share of its peak)", location="bottom", shrink=0.4)
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Saliency (dB below its peak)")
    legend(spectrum, [spectrum], fontsize=7)
    text = "The gradient of the winning class's margin by the scaled input, over all test trials."
    yield Block("saliency", "Saliency", text, figure=figure)
    if by_class := [method for method, arrays in by_method.items() if "test/class_map" in arrays]:
        method = "zero_shot" if "zero_shot" in by_class else by_class[-1]  # the paper's is the pretrained one
        yield _class_saliency(run, method, by_method[method], hz)


def _class_saliency(run: Run, method: str, arrays: dict[str, np.ndarray], hz: np.ndarray) -> Block:
    counts, classes = arrays["test/class_count"], run.info["classes"][:_MOST_SALIENT_CLASSES]
    shares = counts / np.maximum(counts.sum(0), 1)
    maps = np.einsum("lk,lkct->kct", shares, arrays["test/class_map"])
    spectra = np.einsum("lk,lkf->kf", shares, arrays["test/class_spectrum"])
    figure, (*axes, spectrum) = panels(len(classes) + 1, 2, 3.0)
    for label, (axis, name) in enumerate(zip(axes, classes, strict=True)):
        title = f"{name}, {counts[:, label].sum():,.0f} trials"
        image = _draw_saliency(run, axis, maps[label] / (maps.max() or 1), title)
        if spectra[label].all():
            spectrum.plot(hz, _decibels(spectra[label] / spectra.max()), **class_style(label, name))
    figure.colorbar(image, ax=axes, label="Saliency (share of the peak)", shrink=0.6)
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Saliency (dB below the peak)")
    legend(figure, [spectrum])
    text = f"For {method}, over the test trials that it gave to each class."
    return Block("class-saliency", "Saliency for each class", text, figure=figure)


def recombination(run: Run) -> Iterator[Block]:
    """Original against recombined trials."""
    if not (described := run.described("recombination")):
        return
    original, new, channel = described["original"], described["new"], described["channel"]
    figure, (traces, space) = panels(2, 2, 3.0)
    traces.plot(run.times, original[0, channel], color=COLOURS[0], label="original")
    traces.plot(run.times, new[0, channel], "--", color=COLOURS[1], label="recombined")
    traces.set(title=run.info["channels"][channel], xlabel="Time (s)", ylabel="Amplitude (µV)")
    kinds = np.repeat(["original", "recombined"], [len(original), len(new)])
    both = np.concatenate([original, new])
    draw_embedding(space, both.reshape(len(both), -1), kinds, ["original", "recombined"])
    legend(figure, [traces, space])
    text = "Trials of the first subject. The recombined trace keeps the original's lowest band."
    yield Block("recombination", "Recombination", text, figure=figure)


def decomposition(run: Run) -> Iterator[Block]:
    """Spectra, spectrograms and one trial's modes."""
    if not (described := run.described("decomposition")):
        return
    classes, top = run.info["classes"][:_MOST_CLASSES], _top_frequency(run)
    channel = run.info["channels"][described["channel"]]
    hz = np.fft.rfftfreq(len(run.times), 1 / run.info["sfreq"])
    figure, (spectrum, *axes) = panels(1 + len(classes), 2, 2.6)
    shown = described["frequencies"] <= top
    levels = _decibels(described["spectrograms"][:, shown])
    for label, (axis, name) in enumerate(zip(axes, classes, strict=True)):
        spectrum.plot(
            hz[hz <= top], _decibels(described["spectra"][label, hz <= top]), **class_style(label, name)
        )
        image = axis.pcolormesh(
            described["times"],
            described["frequencies"][shown],
            levels[label],
            vmin=levels.max() - 30,
            vmax=levels.max(),
        )
        axis.set(title=name, xlabel="Time (s)", ylabel="Frequency (Hz)", xlim=run.times[[0, -1]])
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")
    legend(spectrum, [spectrum])
    figure.colorbar(image, ax=axes, label="Power (dB re 1 µV²/Hz)", shrink=0.7)
    yield Block("spectra", "Spectrum and spectrograms", f"Mean over trials at {channel}.", figure=figure)

    modes = described["modes"]
    names = ["signal", *(f"IMF {number}" for number in range(1, len(modes))), "residue"]
    figure, axes = panels(len(names), 1, 0.85, sharex=True)
    for axis, name, trace in zip(axes, names, [modes.sum(0), *modes], strict=True):
        axis.plot(run.times, trace, color=COLOURS[0], linewidth=1)
        axis.set_ylabel(f"{name}\n(µV)")
    axes[-1].set_xlabel("Time (s)")
    yield Block("modes", "Intrinsic modes", f"The first trial at {channel}.", figure=figure)


def scalograms(run: Run) -> Iterator[Block]:
    """Each class's first trial and average, before resizing."""
    if not (described := run.described("scalograms")):
        return
    classes = run.info["classes"][:_MOST_CLASSES]
    figure, axes = panels(2 * len(classes), len(classes), 2.4)
    for row, kind in enumerate(("one trial", "average")):
        maps, of_kind = described["maps"][row], axes[row * len(classes) :][: len(classes)]
        limit = np.abs(maps).max()
        for axis, name, values in zip(of_kind, classes, maps, strict=False):
            image = axis.pcolormesh(
                run.times, described["frequencies"], values, cmap="RdBu_r", vmin=-limit, vmax=limit
            )
            axis.set(title=f"{name}, {kind}", xlabel="Time (s)", ylabel="Frequency (Hz)")
        figure.colorbar(image, ax=of_kind, label="Coefficient (µV)")
    text = f"The first subject at {run.info['channels'][described['channel']]}."
    yield Block("scalograms", "Scalograms", text, figure=figure)
