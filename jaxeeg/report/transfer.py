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
    ("evoked_bayes", "toeplitz_lda"),
    ("augmented", "scratch"),
    ("transfer", "scratch"),
    ("transfer_augmented", "transfer"),
    ("restl", "rest_statistics"),
    ("restl", "disentangled"),
    ("fine_tuned", "unlabelled_aligned"),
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
    for height, name in enumerate(table):
        axis.plot(table[name], height + np.linspace(-0.2, 0.2, len(table)), "o", color=COLOURS[0])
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
    """Whose classifier served each target."""
    rows = []
    for method, point, subjects, arrays in run.diagnostics_of("golden"):
        for subject, merits in zip(subjects, arrays["choosing/merit"], strict=True):
            golden = run.sources_of(subject, point)[merits.argmax()]
            rows.append((method, subject, golden, 100 * float(merits.max())))
    if rows:
        table = pd.DataFrame(rows, columns=["method", "target", "golden subject", "their validation score %"])
        text = "Chosen on the sources' own validation trials."
        yield Block("golden", "Golden subjects", text, table.drop_duplicates())


def votes(run: Run) -> Iterator[Block]:
    """How much validation let the golden subject count."""
    rows = [
        (titled(method, point), weights[:, 1].mean(dtype=float), 100 * np.mean(weights[:, 1] == 0))
        for method, point, _, arrays in run.diagnostics_of("vote")
        if (weights := arrays["voting/weights"]).shape[1] > 1
    ]
    if rows:
        table = pd.DataFrame(rows, columns=["method", "weight, mean", "folds with weight 0, %"])
        text = "Chosen on each fold's validation trials. At weight 0 the target's own CNN decides alone."
        yield Block("votes", "The golden subject's vote", text, table)


def restyling(run: Run) -> Iterator[Block]:
    """t-SNE of the golden subject's features of a target's trials, without and with each generator."""
    by_method = {
        method: (point, subjects, arrays)
        for method, point, subjects, arrays in run.diagnostics_of("restyling")
    }
    if not by_method:
        return
    figure, axes = panels(2 * len(by_method), 2, 3.0)
    for row, (method, (point, subjects, arrays)) in enumerate(by_method.items()):
        # Older work folders hold the last layer alone.
        prefix, layer = ("first_", "first") if "test/first_after" in arrays else ("", "last")
        labels = run.first_labels(method, point)[: arrays["test/after"].shape[1]]
        for axis, moment in zip(axes[2 * row :], ("before", "after"), strict=False):
            draw_embedding(
                axis, arrays[f"test/{prefix}{moment}"][0, : len(labels)], labels, run.info["classes"]
            )
            axis.set_title(titled(method, point, f"{moment} the generator"))
        text = f"The source CNN's {layer} layer, on the test trials of subject {subjects[0]}'s first fold."
    legend(figure, axes)
    yield Block("restyling", "Before and after transfer", text, figure=figure)
