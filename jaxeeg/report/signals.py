"""Figures of signals: saliency, recombined trials, spectra and intrinsic modes."""

from collections.abc import Iterator

import numpy as np

from jaxeeg.report.embedding import draw_embedding
from jaxeeg.report.run import Run
from jaxeeg.report.style import COLOURS, Block, class_style, legend, line_style, panels

_MOST_CLASSES = 4
_MOST_TICKS = 16


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(power + 1e-20)


def _top_frequency(run: Run) -> float:
    band = run.record["data"].get("band") or (0, np.inf)
    return min(1.3 * band[1], run.info["sfreq"] / 2)


def saliency(run: Run) -> Iterator[Block]:
    """Where and at which frequencies each network's decisions are sensitive."""
    found = {method: arrays for method, _, _, arrays in run.found("saliency")}
    if not found:
        return
    channels, times = run.info["channels"], run.times
    figure, axes = panels(len(found) + 1, 3, 3.0)
    ticks = range(0, len(channels), -(-len(channels) // _MOST_TICKS))
    for index, (axis, (method, arrays)) in enumerate(zip(axes, found.items(), strict=False)):
        heat, power = arrays["test/map"].mean(0), arrays["test/spectrum"].mean(0)
        image = axis.pcolormesh(times, range(len(channels)), heat / (heat.max() or 1), vmin=0, vmax=1)
        axis.set_yticks(ticks, [channels[row] for row in ticks], fontsize=7)
        axis.set(title=method, xlabel="Time (s)")
        hz = np.fft.rfftfreq(len(times), 1 / run.info["sfreq"])
        axes[-1].plot(
            hz, _decibels(power / (power.max() or 1)), label=method, markevery=0.2, **line_style(index)
        )
    figure.colorbar(image, ax=axes[:-1], label="Saliency (share of its peak)", location="bottom", shrink=0.4)
    axes[-1].set(xlabel="Frequency (Hz)", ylabel="Saliency (dB below its peak)")
    axes[-1].legend(fontsize=7)
    text = "The gradient of the winning class's margin by the scaled input, over all test trials."
    yield Block("saliency", "Saliency", text, figure=figure)


def recombination(run: Run) -> Iterator[Block]:
    """Original against recombined trials."""
    if not (found := run.described("recombination")):
        return
    original, new, channel = found["original"], found["new"], found["channel"]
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
    if not (found := run.described("decomposition")):
        return
    classes, top = run.info["classes"][:_MOST_CLASSES], _top_frequency(run)
    channel = run.info["channels"][found["channel"]]
    hz = np.fft.rfftfreq(len(run.times), 1 / run.info["sfreq"])
    figure, (spectrum, *axes) = panels(1 + len(classes), 2, 2.6)
    shown = found["frequencies"] <= top
    levels = _decibels(found["spectrograms"][:, shown])
    for label, (axis, name) in enumerate(zip(axes, classes, strict=True)):
        spectrum.plot(
            hz[hz <= top], _decibels(found["spectra"][label, hz <= top]), **class_style(label, name)
        )
        image = axis.pcolormesh(
            found["times"],
            found["frequencies"][shown],
            levels[label],
            vmin=levels.max() - 30,
            vmax=levels.max(),
        )
        axis.set(title=name, xlabel="Time (s)", ylabel="Frequency (Hz)", xlim=run.times[[0, -1]])
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")
    spectrum.legend()
    figure.colorbar(image, ax=axes, label="Power (dB re 1 µV²/Hz)", shrink=0.7)
    yield Block("spectra", "Spectrum and spectrograms", f"Mean over trials at {channel}.", figure=figure)

    modes = found["modes"]
    names = ["signal", *(f"IMF {number}" for number in range(1, len(modes))), "residue"]
    figure, axes = panels(len(names), 1, 0.85, sharex=True)
    for axis, name, trace in zip(axes, names, [modes.sum(0), *modes], strict=True):
        axis.plot(run.times, trace, color=COLOURS[0], linewidth=1)
        axis.set_ylabel(f"{name}\n(µV)")
    axes[-1].set_xlabel("Time (s)")
    yield Block("modes", "Intrinsic modes", f"The first trial at {channel}.", figure=figure)


def scalograms(run: Run) -> Iterator[Block]:
    """Each class's first trial and average, before resizing."""
    if not (found := run.described("scalograms")):
        return
    classes = run.info["classes"][:_MOST_CLASSES]
    figure, axes = panels(2 * len(classes), len(classes), 2.4)
    for row, kind in enumerate(("one trial", "average")):
        maps, own = found["maps"][row], axes[row * len(classes) :][: len(classes)]
        limit = np.abs(maps).max()
        for axis, name, values in zip(own, classes, maps, strict=False):
            image = axis.pcolormesh(
                run.times, found["frequencies"], values, cmap="RdBu_r", vmin=-limit, vmax=limit
            )
            axis.set(title=f"{name}, {kind}", xlabel="Time (s)", ylabel="Frequency (Hz)")
        figure.colorbar(image, ax=own, label="Coefficient (µV)")
    text = f"The first subject at {run.info['channels'][found['channel']]}."
    yield Block("scalograms", "Scalograms", text, figure=figure)
