"""The page of `inspect --out`: each subject's spectrum, and each channel's amplitude."""

import base64
import html
import io
import warnings
from collections.abc import Mapping
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from jaxeeg._internal import files
from jaxeeg.data.folders.inspection import Glimpse
from jaxeeg.report.style import COLOURS, RC, panels

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>Recordings</title>
<style>
body { font-family: sans-serif; max-width: 70em; margin: 2em auto }
img { max-width: 100% }
pre { white-space: pre-wrap }
</style>
<h1>Recordings</h1>"""
_MOST_PANELS = 24
_LEVELS = 10.0  # times the median amplitude, either way, that the colours span
_DEPTH = 1e-6  # of the EEG's power: the lowest density that is drawn


def _spectra(glimpses: Mapping[str, Glimpse]) -> Figure:
    """Of very many subjects, shows those with the highest peak over their median."""

    def peakedness(subject: str) -> float:
        density = glimpses[subject].spectra.density
        return density.max() / max(np.median(density), 1e-30)

    shown = set(sorted(glimpses, key=peakedness)[-_MOST_PANELS:])
    figure, axes = panels(len(shown), 4, 2.0, sharey=True)
    for axis, subject in zip(axes, (name for name in glimpses if name in shown), strict=True):
        hz, density, _ = glimpses[subject].spectra
        density = np.maximum(density[:, 1:], 1e-30)
        axis.semilogy(hz[1:], density.T, color="#BBBBBB", linewidth=0.5)
        axis.semilogy(hz[1:], np.median(density, 0), color=COLOURS[0])
        axis.yaxis.set_major_formatter("{x:g}")  # the usual labels are maths, which is turned off
        axis.yaxis.set_minor_formatter("")
        axis.set(title=f"Subject {subject}", xlabel="Hz")
    lowest = min(np.median(glimpses[subject].spectra.amplitudes) for subject in shown) ** 2 * _DEPTH
    axes[0].set_ylim(bottom=max(axes[0].get_ylim()[0], lowest))
    figure.supylabel("µV² / Hz", fontsize=9)
    return figure


def _amplitudes(glimpses: Mapping[str, Glimpse]) -> Figure:
    channels = list(dict.fromkeys(name for glimpse in glimpses.values() for name in glimpse.channels))
    table = np.full((len(glimpses), len(channels)), np.nan)
    for row, glimpse in zip(table, glimpses.values(), strict=True):
        row[[channels.index(name) for name in glimpse.channels]] = np.maximum(
            glimpse.spectra.amplitudes, 1e-30
        )
    usual = np.nanmedian(table)
    figure = Figure(
        (min(3 + 0.3 * len(channels), 14), min(1.6 + 0.22 * len(table), 30)), layout="constrained"
    )
    axis = figure.subplots()
    image = axis.imshow(table, "RdBu_r", LogNorm(usual / _LEVELS, usual * _LEVELS), aspect="auto")
    axis.set_xticks(range(len(channels)), channels, rotation=90)
    axis.set_yticks(range(len(table)), list(glimpses))
    axis.set_ylabel("Subject")
    figure.colorbar(image, label="µV", extend="both", format="%.3g").minorticks_off()
    return figure


def _section(title: str, caption: str, figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<h2>{title}</h2>\n<p>{caption}</p>\n<img alt="{title}" src="{source}">'


def write_inspection(path: Path, text: str, glimpses: Mapping[str, Glimpse]) -> None:
    """Writes one self-contained page, with the text that `inspect` prints."""
    sections = []
    with matplotlib.rc_context(RC), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a name that the font lacks, or that is too wide
        if glimpses:
            few = f" These {_MOST_PANELS} have the highest peaks." if len(glimpses) > _MOST_PANELS else ""
            of_spectra = (
                f"The channels of each subject's first file, less slow trends, and their median.{few}"
            )
            of_amplitudes = "From 4 to 40 Hz. A red channel is loud, and a dark blue one quiet or flat."
            sections.append(_section("Spectra", of_spectra, _spectra(glimpses)))
            sections.append(_section("Amplitude of each channel", of_amplitudes, _amplitudes(glimpses)))
    files.write_text(path, "\n".join([_HEAD, *sections, f"<pre>{html.escape(text)}</pre>\n"]))
