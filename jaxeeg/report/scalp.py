"""Figures of values on the scalp."""

from collections.abc import Sequence

import mne
import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from jaxeeg.data.channels import has_position, positioned_info
from jaxeeg.report.style import panels

_FEWEST_MAPPED = 4


def can_be_mapped(channels: Sequence[str]) -> bool:
    """Returns whether enough channels have a known position."""
    return sum(map(has_position, channels)) >= _FEWEST_MAPPED


def scalp_figure(
    channels: Sequence[str],
    maps: Float[np.ndarray, "map channel"],
    titles: Sequence[str],
    columns: int,
    label: str,
) -> Figure:
    """Returns a grid of maps on one scale. Nothing is drawn far from an electrode."""
    positioned = [row for row, name in enumerate(channels) if has_position(name)]
    info, maps = positioned_info([channels[row] for row in positioned]), maps[:, positioned]
    width, limit = min(2.2 * columns + 1, 12), np.abs(maps).max() or 1
    figure, axes = panels(len(maps), columns, min((width - 1) / columns + 0.5, 1.9))
    figure.set_figwidth(width)
    look = {"vlim": (-limit, limit), "cmap": "RdBu_r", "contours": 0, "extrapolate": "local"}
    for axis, values, title in zip(axes, maps, titles, strict=True):
        image = mne.viz.plot_topomap(values, info, axes=axis, show=False, **look)[0]
        axis.set_title(title)
    figure.colorbar(image, ax=axes, label=label, shrink=0.6)
    return figure
