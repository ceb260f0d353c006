"""What transfer did: gains over controls, golden subjects, and features before and after."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxeeg.report.embedding import draw_embedding
from jaxeeg.report.run import Run, by_subject, by_variant
from jaxeeg.report.style import COLOURS, Block, legend, panels, titled

_CONTROLS = (
    ("cssstn", "cnn"),
    ("cssstn", "cnn_ensemble"),
    ("ssstn", "se_cnn"),
    ("stnn", "cnn"),
    ("transfer", "scratch"),
    ("transfer_augmented", "transfer"),
    ("restl", "disentangled"),
)


def gains(run: Run) -> Iterator[Block]:
    """Each subject's gain or loss against the control."""
    changes = {
        titled(f"{method} − {control}", name): scores[method] - scores[control]
        for name, rows in by_variant(run.results)
        for scores in [100 * by_subject(rows)]
        for method, control in _CONTROLS
        if method in scores and control in scores
    }
    if not changes:
        return
    table = pd.DataFrame(changes)
    figure, (axis,) = panels(1, 1, 1.0 + 0.3 * table.shape[1])
    for place, name in enumerate(table):
        axis.plot(table[name], place + np.linspace(-0.2, 0.2, len(table)), "o", color=COLOURS[0])
    axis.axvline(0, color="grey", linestyle=":")
    axis.set_yticks(range(table.shape[1]), table.columns)
    axis.set(
        xlabel="Change in balanced accuracy (points); a dot is a subject", ylim=(table.shape[1] - 0.4, -0.6)
    )
    counts = {
        "mean change": table.mean(),
        "subjects who gain": (table > 0).sum(),
        "subjects who lose": (table < 0).sum(),
    }
    yield Block(
        "gains", "Gain or loss", "", pd.DataFrame(counts).rename_axis("comparison").reset_index(), figure
    )


def golden_subjects(run: Run) -> Iterator[Block]:
    """Whose classifier each target borrowed."""
    rows = []
    for method, _, subjects, arrays in run.found("golden"):
        for subject, merits in zip(subjects, arrays["choosing/merit"], strict=True):
            others = run.others(subject)
            golden = others[merits.argmax()] if len(merits) == len(others) else "as in protocol.golden"
            rows.append((method, subject, golden, 100 * float(merits.max())))
    if rows:
        table = pd.DataFrame(rows, columns=["method", "target", "golden subject", "their validation score %"])
        yield Block(
            "golden",
            "Golden subjects",
            "Chosen on the sources' own validation trials.",
            table.drop_duplicates(),
        )


def restyling(run: Run) -> Iterator[Block]:
    """t-SNE of the golden subject's features of a target's trials, without and with the generator."""
    for method, point, subjects, arrays in run.found("restyling"):
        labels = run.first_labels(method, point)[: arrays["test/after"].shape[1]]
        figure, axes = panels(2, 2, 3.0)
        for axis, moment in zip(axes, ("before", "after"), strict=True):
            draw_embedding(axis, arrays[f"test/{moment}"][0, : len(labels)], labels, run.info["classes"])
            axis.set_title(f"{moment} the generator")
        legend(figure, axes)
        text = f"The source CNN's last maps of subject {subjects[0]}'s first fold ({titled(method, point)})."
        yield Block("restyling", "Before and after transfer", text, figure=figure)
        return
