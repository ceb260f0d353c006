"""Training curves."""

from collections.abc import Iterator

import numpy as np

from jaxeeg.report.run import Run
from jaxeeg.report.style import Block, legend, line_style, panels, titled

_CURVES = (
    *("loss", "validation_loss", "task_loss", "subject_loss", "style_loss", "content_loss"),
    *("reconstruction_loss", "separation_loss", "information_loss"),
)
_MOST_PANELS = 16


def curves(run: Run) -> Iterator[Block]:
    """The losses of each trained stage. A stage that methods share is drawn once."""
    stages: dict[bytes, tuple[str, dict[str, np.ndarray]]] = {}
    for method, point, _, arrays in run.diagnostics_of("curves"):
        for stage in dict.fromkeys(path.split("/")[0] for path in arrays):
            losses = {name: arrays[f"{stage}/{name}"] for name in _CURVES if f"{stage}/{name}" in arrays}
            stages.setdefault(losses["loss"].tobytes(), (f"{titled(method, point)}\n{stage}", losses))
    if not stages:
        return
    shown = list(stages.values())[:_MOST_PANELS]
    figure, axes = panels(len(shown), 4, 2.3)
    for axis, (title, losses) in zip(axes, shown, strict=True):
        for name, values in losses.items():
            epochs, look = np.arange(values.shape[1]) + 1, line_style(_CURVES.index(name))
            low, middle, high = np.percentile(values, [25, 50, 75], axis=0)
            axis.plot(
                epochs, middle, label=name.replace("_", " "), markevery=max(len(epochs) // 5, 1), **look
            )
            axis.fill_between(epochs, low, high, color=look["color"], alpha=0.2, linewidth=0)
        axis.set(title=title, xlabel="Epoch", ylabel="Loss")
    legend(figure, axes)
    text = "Median and quartiles over splits. Validation trials come from training data, never from the test."
    yield Block("training", "Training", text, figure=figure)
