"""One page that compares several runs."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from jaxeeg._internal.nested import flatten
from jaxeeg.report import online, other_labs, scores, significance
from jaxeeg.report.page import write_page
from jaxeeg.report.ranking import require_reference
from jaxeeg.report.run import Run, read_run

_UNCOMPARED = (
    "cohort.",
    "notes",
    "methods",
    "data.root",
    "variants.",
    "runs",
    "inherited",
    "unchecked",
    "descriptions.",
    "fitting.",
)
_PAIRED_PARTS = (
    *(scores.overview, scores.spread, online.trials_seen, online.decision_time),
    *(scores.subjects, significance.all_pairs),
)
_FEWEST_TELLING_TRIALS = 20  # with fewer, two orders of classes could agree by luck


def _differences(runs: dict[str, Run]) -> Iterator[str]:
    settings = {name: dict(flatten(run.record)) for name, run in runs.items()}
    for key in dict.fromkeys(key for of_run in settings.values() for key in of_run):
        values = {name: of_run.get(key) for name, of_run in settings.items()}
        first, *others = values.values()
        if not key.startswith(_UNCOMPARED) and any(other != first for other in others):
            yield f"{key}: " + "; ".join(f"{value} in {name}" for name, value in values.items())


def _bare(subject: str) -> str:
    """Returns 7 for S007, sub-07 and 7, as different readers name one person."""
    return re.sub(r"^(sub(ject)?|s)?[-_ ]?0*(?=\d)", "", subject, flags=re.IGNORECASE)


def _common_names(first: Run, other: Run) -> dict[str, str]:
    """Returns the first run's name for each of the other's subjects that it has too."""
    ours, theirs = (run.record["cohort"]["subjects"] for run in (first, other))
    if any(len(set(map(_bare, names))) < len(names) for names in (ours, theirs)):
        return {name: name for name in theirs if name in ours}
    known = {_bare(name): name for name in ours}
    return {name: known[_bare(name)] for name in theirs if _bare(name) in known}


def _same_order_of_classes(first: Run, other: Run) -> bool:
    """Whether each person has the same classes in the same order, and that order tells people apart."""
    ours, theirs = (
        run.predictions[["subject", "trial", "label"]].drop_duplicates() for run in (first, other)
    )
    theirs = theirs.assign(subject=theirs["subject"].map(_common_names(first, other))).dropna()
    both = ours.merge(theirs, on=["subject", "trial"])
    is_personal = (both.groupby("trial")["label_x"].nunique() > 1).sum() >= _FEWEST_TELLING_TRIALS / 2
    return bool(is_personal and (both["label_x"] == both["label_y"]).all())


def _origins(run: Run) -> set[str]:
    """Returns the names that a run's recordings go by. Simulated people differ with the seed."""
    cohort = run.record["cohort"]
    if cohort["simulated"]:
        return {f"{cohort['name']} {run.record['data']['seed']}"}
    return {cohort["name"].casefold(), Path(run.recordings_folder).name.casefold()} - {""}


def _same_recordings(first: Run, other: Run) -> bool:
    if set(first.info["classes"]) != set(other.info["classes"]) or not _common_names(first, other):
        return False
    ours, theirs = (set(run.record["cohort"].get("fingerprints", {}).values()) for run in (first, other))
    return bool(ours & theirs or _origins(first) & _origins(other)) or _same_order_of_classes(first, other)


def _partners(runs: dict[str, Run]) -> Iterator[tuple[str, ...]]:
    """Yields for each run the names of those that pair up with it, its own included."""
    for run in runs.values():
        yield tuple(name for name, other in runs.items() if other is run or _same_recordings(run, other))


def _joined(runs: dict[str, Run], reference: str) -> Run:
    first, groups = next(iter(runs.values())), _partners(runs)
    partners = next(groups)
    paired = len(partners) == len(runs)
    if not paired:
        partners = max([partners, *groups], key=len)

    def joined(table: str) -> pd.DataFrame:
        parts = []
        for name, run in runs.items():
            rows = getattr(run, table)
            subjects = rows["subject"].replace(_common_names(first, run)) if paired else rows["subject"]
            parts.append(rows.assign(method=f"{name}: " + rows["method"], subject=subjects))
        return pd.concat(parts, ignore_index=True)

    results, predictions, failures = map(joined, ("results", "predictions", "failures"))
    return dataclasses.replace(
        first,
        record=first.record
        | {"variants": {k: v for run in runs.values() for k, v in run.record["variants"].items()}},
        results=results,
        predictions=predictions,
        failures=failures,
        reference=reference,
        parts=runs,
        paired=paired,
        partners=partners,
    )


def write_comparison(folders: Sequence[str | Path], page: Path, reference: str = "") -> Run:
    """Draws the scores of all runs' methods side by side, and returns the runs joined as one."""
    paths = [Path(folder).resolve() for folder in folders]
    depth = next(n for n in range(1, 99) if len({path.parts[-n:] for path in paths}) == len(set(paths)))
    whole = _joined({Path(*path.parts[-depth:]).as_posix(): read_run(path) for path in paths}, reference)
    require_reference(whole)
    write_page(
        whole,
        page,
        _PAIRED_PARTS if whole.paired else (other_labs.ranks, scores.overview, scores.spread),
        f"{page.stem}-",
        title=f"Comparison of {', '.join(whole.parts)}",
        settings="\n".join(_differences(whole.parts)),
        settings_title="Where the runs differ",
    )
    return whole
