"""A finished run, as read from its work folder."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg import upgrades
from jaxeeg._internal import files
from jaxeeg._internal.nested import choices
from jaxeeg.config.sweeps import TUNED, variant_name
from jaxeeg.data.loading import choose_subjects
from jaxeeg.errors import InputError, require
from jaxeeg.evaluation.metrics import GAZE_SHIFT, information_transfer_rate
from jaxeeg.evaluation.statistics import guessing_range
from jaxeeg.evaluation.workdir import RECORD_NAME, TABLE_FILES, without_folders
from jaxeeg.methods import registry

POINT = ["variant", "window_s", "calibration_blocks"]
SPLIT = ["subject", "session", "fold", "seed"]
FILES = (RECORD_NAME, *TABLE_FILES, "diagnostics.npz")

_ROUNDING = 0.005  # seconds: a window ends on a whole sample


@dataclass(frozen=True, eq=False)
class Run:
    """A work folder's files. Each table also has `protocol`, `point` as text, and the `swept` values.

    In `results`, `itr` is that of the row's subject at its point, over all their splits.

    A comparison is a run too, whose tables are those of its `parts`, and whose record is the first one's.
    """

    record: dict[str, Any]
    results: pd.DataFrame
    predictions: pd.DataFrame
    timings: pd.DataFrame
    failures: pd.DataFrame
    diagnostics: dict[str, np.ndarray]
    reference: str = ""  # the method that the reader wants the others compared with
    parts: dict[str, "Run"] = field(default_factory=dict)
    paired: bool = True  # whether a subject's name means the same person throughout
    partners: tuple[str, ...] = ()  # the most of its parts that pair up with each other

    @property
    def info(self) -> dict[str, Any]:
        """The fields of the cohort's `Info`. Where symbols are scored, those are its classes."""
        info = self.record["cohort"]["info"]
        return info | {"classes": info["symbols"]} if self.spells else info

    @property
    def spells(self) -> bool:
        """Whether its predictions are selections of symbols."""
        return self.record["protocol"]["name"] == "selections"

    @property
    def recordings_folder(self) -> str:
        """`data.root`; of an absolute path, its last name."""
        return self.record["data"]["root"]

    @property
    def has_given_cohort(self) -> bool:
        """Whether the config's `data` cannot have made the cohort, which a program thus handed over."""
        source = self.record["data"]["source"]
        lacks_folder = source == "files" and not self.recordings_folder
        return lacks_folder or source.startswith("simulated") != self.record["cohort"]["simulated"]

    def meaning_of(self, method: str) -> str:
        """Returns a method's line. The record has those of a user's methods."""
        return self.record.get("descriptions", {}).get(method, {}).get("meaning") or registry.meaning_of(
            method
        )

    def sections_of(self, method: str) -> list[str]:
        """Returns the config sections that a method read."""
        if described := self.record.get("descriptions", {}).get(method):
            return list(described["sections"])
        return list(registry.sections_of(method)) if method in registry.METHODS else []

    @property
    def times(self) -> np.ndarray:
        """Each sample's time in seconds from the event."""
        return self.info["start"] + np.arange(self.info["n_times"]) / self.info["sfreq"]

    def chance(self, variant: str = "") -> float:
        """Returns the balanced accuracy of guessing."""
        first_task = choices(self.record["protocol"]["task"])[0]
        task = self.record["variants"].get(variant, {}).get("task", first_task)
        return 0.5 if task.startswith("stimulus") else 1 / len(self.info["classes"])

    def guessing(self, variant: str) -> tuple[tuple[float, float], tuple[float, float]]:
        """Returns the balanced accuracies between which guessing stays: for one subject, and for the mean."""
        trials = self.predictions[self.predictions["variant"] == variant]
        counts = trials.groupby(["method", "point", "seed", "subject", "label"]).size()
        counts = counts.groupby(["subject", "label"]).max().unstack(fill_value=0).to_numpy()
        counts = counts.sum(1, keepdims=True) if self.spells else counts
        typical, chance = counts[np.argsort(counts.sum(1))[(len(counts) - 1) // 2]], self.chance(variant)
        return guessing_range(typical[None], chance), guessing_range(counts, chance)

    @property
    def chance_text(self) -> str:
        """What guessing would score, in a sentence for each level of chance."""
        if not self.paired:
            return " ".join(f"In {name}: {part.chance_text}" for name, part in self.parts.items())
        variants = {self.chance(variant): variant for variant in self.results["variant"].unique()[::-1]}
        sentences: list[str] = []
        for chance, variant in sorted(variants.items()):
            one, mean = (f"{100 * low:.1f} to {high:.1%}" for low, high in self.guessing(variant))
            level = "50% for a stimulus against rest" if sentences else f"{chance:.1%}"
            of_all = f", and the mean over subjects {mean}" if mean != one else ""
            sentences.append(f"Chance is {level}: 19 times in 20, guessing gives a subject {one}{of_all}.")
        return " ".join(sentences)

    def first_labels(self, method: str, point: str) -> np.ndarray:
        """Returns the true classes of the test trials of the first split that `diagnostics_of` yields."""
        rows = self.predictions[(self.predictions["method"] == method) & (self.predictions["point"] == point)]
        splits = rows.groupby(SPLIT, dropna=False, sort=False).ngroup()
        return rows.loc[splits == splits.iloc[0], "label"].to_numpy()

    def sources_of(self, subject: str, point: str) -> list[str]:
        """Returns a target's sources, in the order of a diagnostic's axis of sources."""
        swept: dict[str, Any] = next(iter(self.results.loc[self.results["point"] == point, "swept"]), {})
        protocol = {key: swept.get(key, value) for key, value in self.record["protocol"].items()}
        targets, others = self.record["cohort"]["subjects"], self.record["cohort"].get("others", ())
        if protocol["golden"]:
            return choose_subjects([*targets, *others], [protocol["golden"]])
        count = protocol.get("groups") or len(targets)
        same = [name for name in targets if name not in targets[targets.index(subject) % count :: count]]
        return {"same": same, "other": list(others), "all": [*same, *others]}[protocol.get("sources", "all")]

    def described(self, name: str) -> dict[str, np.ndarray]:
        """Returns the arrays of one of the cohort's descriptions, if it was stored."""
        prefix = f"cohort/{name}/"
        return {key.removeprefix(prefix): a for key, a in self.diagnostics.items() if key.startswith(prefix)}

    def diagnostics_of(self, name: str) -> Iterator[tuple[str, str, np.ndarray, dict[str, np.ndarray]]]:
        """Yields each method's diagnostics under a name, as (method, point, subjects, arrays by split)."""
        for key, text in self.diagnostics.items():
            if key.endswith("/point"):
                number, point = key.removesuffix("point"), json.loads(str(text))
                arrays = {
                    path.removeprefix(number).replace(f"/{name}/", "/"): values
                    for path, values in self.diagnostics.items()
                    if path.startswith(number) and f"/{name}/" in path.removeprefix(number)
                }
                if arrays and point["seed"] == self.record["seed"]:
                    label = point_label(*(point[column] for column in POINT))
                    yield point["method"], label, self.diagnostics[f"{number}subjects"], arrays


def point_label(variant: str, window: Any, blocks: Any) -> str:
    """Returns a sweep point as text."""
    seconds = "" if pd.isna(window) else f"{window:g} s"
    count = "" if pd.isna(blocks) else f"{blocks:g} block{'s' * (blocks != 1)}"
    return ", ".join(filter(None, (variant, seconds, count)))


def variants_without(table: pd.DataFrame, *names: str) -> pd.Series:
    """Returns each row's variant without some of its keys."""
    swept = dict(zip(table["variant"], table["swept"], strict=True))
    return table["variant"].map({text: variant_name(values, *names) for text, values in swept.items()})


def _completed(table: pd.DataFrame, record: dict[str, Any]) -> pd.DataFrame:
    """Adds `point`, `swept` and `protocol`, and the decision time where a table leaves it out."""
    groups = table.groupby(POINT, dropna=False, sort=False).ngroup()
    points = list(table[POINT].drop_duplicates().itertuples(index=False))
    swept = [record["variants"][point.variant] for point in points]
    protocol = choices(record["protocol"]["name"])[0]
    return table.assign(
        point=np.array([point_label(*point) for point in points], object)[groups],
        swept=np.array(swept, object)[groups],
        protocol=np.array([values.get("protocol", protocol) for values in swept], object)[groups],
        decision_s=table.get("decision_s", table["window_s"] if "itr" in table else np.nan),
    )


def _require_whole(folder: Path, record: dict[str, Any], *tables: pd.DataFrame) -> None:
    """Refuses tables that were cut short: they must agree with each other and with the study's record."""
    results, predictions, timings, failures = tables
    remedy = "Run the study again: it rewrites its tables, and computes nothing that it has."
    everyone = set(results["subject"]) | set(failures["subject"])
    protocols = set(choices(record["protocol"]["name"]))
    some_untested = record["protocol"]["golden"] or protocols & {"sessions", "selections"}
    subjects = some_untested or len(everyone) >= len(record["cohort"]["subjects"])
    require(
        subjects and len(results) == len(timings),
        f"{folder}/results.csv or timings.csv is cut short. {remedy}",
    )
    trials = len(predictions) == results["n_test"].sum()
    require(trials, f"{folder}/results.csv and predictions.csv disagree, so one is cut short. {remedy}")


def read_run(folder: Path) -> Run:
    """Reads a work folder."""
    record = without_folders(upgrades.read_record(folder / RECORD_NAME))
    require(
        (folder / "results.csv").exists(), f"{folder} has no results yet. Run the study to its end first."
    )
    tables = [files.read_csv(folder / name) for name in TABLE_FILES]
    _require_whole(folder, record, *tables)
    try:
        with np.load(folder / "diagnostics.npz") as stored:
            diagnostics = dict(stored)
    except Exception as error:
        raise InputError(
            f"{folder}/diagnostics.npz cannot be read. Run the study again to rewrite it."
        ) from error
    record, diagnostics = upgrades.upgrade_run(record, tables, diagnostics)
    results, predictions, timings, failures = (_completed(table, record) for table in tables)
    run = Run(record, results, predictions, timings, failures, diagnostics)
    return replace(run, results=results.assign(itr=_subjects_itr(run)))


def _subjects_itr(run: Run) -> list[float]:
    """Returns for each split the ITR of all its subject's trials at that point.

    ITR is convex in accuracy, so the mean of small splits' own rates is too high.
    """
    results = run.results
    totals = results[["accuracy", "decision_s"]].mul(results["n_test"], axis=0).assign(n=results["n_test"])
    totals = totals.groupby([results[key] for key in ("method", "point", "subject")]).transform("sum")
    n_classes = {variant: round(1 / run.chance(variant)) for variant in results["variant"].unique()}
    return [
        information_transfer_rate(right / n, n_classes[variant], seconds / n + GAZE_SHIFT)
        if seconds
        else np.nan
        for variant, (right, seconds, n) in zip(results["variant"], totals.to_numpy(float), strict=True)
    ]


def by_subject(results: pd.DataFrame, metric: str = "balanced_accuracy") -> pd.DataFrame:
    """Returns a row per subject and a column per method, averaged over everything else."""
    return results.pivot_table(metric, "subject", "method", sort=False)


def by_variant(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Splits by variant. A method that a swept key does not touch joins every variant, for comparison."""
    swept = {text: values.items() for text, values in zip(table["variant"], table["swept"], strict=True)}
    finest = [text for text, values in swept.items() if not any(values < other for other in swept.values())]
    return [(text, table[[values.items() <= swept[text] for values in table["swept"]]]) for text in finest]


def reportable(results: pd.DataFrame) -> pd.DataFrame:
    """Leaves out the settings that a method's `tuned` chose among, since their best is chosen by the test."""
    is_tuned = pd.Series([TUNED in values for values in results["swept"]], results.index, bool)
    return results[is_tuned | ~results["method"].isin(results.loc[is_tuned, "method"])]


def comparable(results: pd.DataFrame) -> pd.DataFrame:
    """Keeps the windows and block counts at which most methods ran. Streams, which have no blocks, stay."""
    points = results.groupby(["window_s", "calibration_blocks"], dropna=False)["method"].transform("nunique")
    return results[points == points.groupby(results["calibration_blocks"].isna()).transform("max")]


def stopped_early(table: pd.DataFrame) -> pd.Series:
    """Returns which splits or trials were decided before their window's end."""
    return table["decision_s"] < table["window_s"] - _ROUNDING
