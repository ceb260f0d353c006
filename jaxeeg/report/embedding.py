"""t-SNE panels."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Shaped
from matplotlib.axes import Axes
from threadpoolctl import threadpool_limits

from jaxeeg.report.style import line_style

_MOST_POINTS = 240


def sample(count: int) -> np.ndarray:
    """Returns the same few of `count` indices every time."""
    return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_POINTS])


def draw_embedding(
    axis: Axes,
    points: Float[np.ndarray, "point feature"],
    groups: Shaped[np.ndarray, " point"],
    names: Sequence[str],
) -> None:
    """Draws points by their group's name. Fewer than four cannot be embedded, and leave the panel empty."""
    from sklearn.manifold import TSNE  # takes a second, which a report without t-SNE need not wait for

    axis.set(xticks=[], yticks=[], xlabel="t-SNE 1", ylabel="t-SNE 2")
    if len(points) < 4 or not np.ptp(points, axis=0).any():
        return
    embedding = TSNE(
        perplexity=min(30, (len(points) - 1) / 3), max_iter=400, init="random", random_state=0, angle=0.8
    )
    with threadpool_limits(1, "openmp"):  # on so few points, threads only wait for each other
        embedded = embedding.fit_transform(points / points.std())
    for index, name in enumerate(names):
        look = line_style(index)
        look["linestyle"] = ""
        axis.plot(*embedded[groups == name].T, markersize=3, alpha=0.75, label=name, **look)
