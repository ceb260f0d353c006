"""Decoding from rest: ResTL's features, and the members of rest_fusion."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxeeg.report.embedding import draw_embedding
from jaxeeg.report.run import Run
from jaxeeg.report.style import Block, legend, panels, titled

_MOST_SOURCES = 4


def features(run: Run) -> Iterator[Block]:
    """t-SNE of the task and subject features of one target's real and calibrated signals."""
    for method, point, subjects, arrays in run.diagnostics_of("features"):
        first = {path: values[0] for path, values in arrays.items()}
        real, classes = run.first_labels(method, point)[: len(first["test/task"])], run.info["classes"]
        calibrated = np.resize(classes, len(first["calibrated signals/task"]))
        figure, (task, subject) = panels(2, 2, 4.0)
        kinds = np.array([*(f"real {name}" for name in real), *(f"calibrated {name}" for name in calibrated)])
        names = [f"{kind} {name}" for kind in ("real", "calibrated") for name in classes]
        draw_embedding(
            task,
            np.concatenate([first["test/task"][: len(real)], first["calibrated signals/task"]]),
            kinds,
            names,
        )
        others = run.sources_of(subjects[0], point)
        shown = first["sampling/owner"] < _MOST_SOURCES
        people = ["target, real"] * len(real) + ["target, calibrated"] * len(calibrated)
        people += [f"source {others[owner]}" for owner in first["sampling/owner"][shown]]
        points = np.concatenate(
            [
                first["test/subject"][: len(real)],
                first["calibrated signals/subject"],
                first["sampling/subject"][shown],
            ]
        )
        draw_embedding(subject, points, np.array(people), list(dict.fromkeys(people)))
        for axis, title in ((task, "Task features"), (subject, "Subject features")):
            axis.set_title(title)
            legend(axis, [axis], loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=2)
        text = f"Subject {subjects[0]}, through the network before fine-tuning ({titled(method, point)})."
        yield Block("features", "Features", text, figure=figure)
        return


def members(run: Run) -> Iterator[Block]:
    """What a fusion of imagery decoders is made of."""
    for method, _, _, arrays in run.diagnostics_of("members"):
        weights, scores = (
            arrays[f"weighing/{name}"].mean(0).astype(float) for name in ("weight", "accuracy")
        )
        # A folder of an earlier release also has a weight for its networks.
        names = ["whole band", "mu", "beta", "networks"][: len(weights)]
        table = {"member": names, "weight": weights, "on held-out sources %": 100 * scores}
        text = "Means over targets. A fusion's network counts as much as these bands together."
        yield Block("members", f"Members of {method}", text, pd.DataFrame(table))
        return
