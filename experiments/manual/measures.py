"""How a figure of the manual follows from the files of some studies.

A figure has its choices: values of columns such as `method`, values of config keys, and the `measure`.
"""

import functools
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from jaxeeg._internal import files
from jaxeeg._internal.nested import flatten
from jaxeeg.config.sweeps import short_name
from jaxeeg.evaluation.statistics import mean_interval

Choices = Mapping[str, Any]
Measure = Callable[["Studies", Choices], str]

_SURE = 0.95


def _has(record: Mapping[str, Any], variant: str, key: str, wanted: Any) -> bool:
    """Returns whether a study's variant has a value for a config key."""
    value = record["variants"][variant].get(short_name(key), dict(flatten(record))[key])
    return wanted in value if isinstance(value, list) else wanted == value  # a sweep that it does not read


class Studies:
    """The work folders of one section's commands."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._records = {each: json.loads((each / "config.json").read_text("utf-8")) for each in folders}
        self._read = functools.cache(files.read_csv)
        self.variants = {variant for record in self._records.values() for variant in record["variants"]}

    def figure(self, choices: Choices) -> str:
        """Returns a cell's text."""
        measure: Measure = choices.get("measure", mean)
        return measure(self, {key: value for key, value in choices.items() if key != "measure"})

    def rows(self, name: str, choices: Choices) -> pd.DataFrame:
        """Returns the chosen rows of `results` or `predictions`. They must be of one variant of one study."""
        found = []
        for folder, record in self._records.items():
            table = self._read(folder / f"{name}.csv")
            for column in table.columns.intersection(list(choices)):
                table = table[table[column].isin(np.atleast_1d(choices[column]))]
            for variant, rows in table.groupby("variant"):
                if all(_has(record, variant, key, choices[key]) for key in choices if key not in table):
                    found.append(rows)
        if len(found) != 1:
            raise LookupError(f"{len(found)} variants of these studies have {dict(choices)}, and not one.")
        return found[0]

    def by_subject(self, choices: Choices, metric: str = "balanced_accuracy") -> pd.Series:
        """Returns each subject's mean of a column of the results, in percent."""
        return 100 * self.rows("results", choices).groupby("subject")[metric].mean()

    def decisions(self, choices: Choices) -> pd.DataFrame:
        """Returns predictions with whether each is `right`, and the `probability` if scores are its log."""
        rows = self.rows("predictions", choices)
        highest = rows.filter(regex="^score_").max(axis=1)
        return rows.assign(right=rows["label"] == rows["predicted"], probability=np.exp(highest))


def _signed(value: float) -> str:
    return f"{round(value, 1) + 0:+.1f}".replace("-", "−").replace("+0.0", "0.0")


def mean(studies: Studies, choices: Choices) -> str:
    """The mean of the subjects' balanced accuracies."""
    return f"{studies.by_subject(choices).mean():.1f}"


def spread(studies: Studies, choices: Choices) -> str:
    """The same, with their standard deviation."""
    return f"{mean(studies, choices)} ± {studies.by_subject(choices).std():.1f}"


def auc(studies: Studies, choices: Choices) -> str:
    """The mean area under the ROC curve."""
    return f"{studies.by_subject(choices, 'auc').mean():.1f}"


def spread_and_auc(studies: Studies, choices: Choices) -> str:
    """Both of those."""
    return f"{spread(studies, choices)} ({auc(studies, choices)})"


def column(name: str, form: str) -> Measure:
    """The mean of another column of the results."""
    return lambda studies, choices: format(studies.by_subject(choices, name).mean() / 100, form)


def change(base: Choices, metric: str = "balanced_accuracy", interval: bool = False) -> Measure:
    """The mean gain over what other choices give, and optionally half the width of its 95% interval."""

    def measure(studies: Studies, choices: Choices) -> str:
        gains = studies.by_subject(choices, metric) - studies.by_subject({**choices, **base}, metric)
        margin = f" ± {mean_interval(gains.to_numpy())[1] - gains.mean():.1f}" if interval else ""
        return _signed(gains.mean()) + margin

    return measure


def trials(first: int, last: int) -> Measure:
    """The balanced accuracy in a stretch of each online session, counting from 1."""

    def measure(studies: Studies, choices: Choices) -> str:
        rows = studies.decisions(choices)
        rows = rows[(rows.groupby(["subject", "session", "seed"]).cumcount() + 1).between(first, last)]
        recalls = rows.groupby(["subject", "label"])["right"].mean()
        return f"{100 * recalls.groupby('subject').mean().mean():.1f}"

    return measure


def best_variant(studies: Studies, choices: Choices) -> str:
    """The highest mean among a sweep's settings."""
    swept = (variant for variant in studies.variants if variant != "tuned")
    return f"{max(studies.by_subject({**choices, 'variant': variant}).mean() for variant in swept):.1f}"


def of_decisions(describe: Callable[[pd.DataFrame], str]) -> Measure:
    """Any description of the single decisions."""
    return lambda studies, choices: describe(studies.decisions(choices))


def claims(name: str) -> Measure:
    """The count or a column's mean, over the decisions whose probability lies in the range `claimed`."""

    def measure(studies: Studies, choices: Choices) -> str:
        rows = studies.decisions({key: value for key, value in choices.items() if key != "claimed"})
        rows = rows[rows["probability"].between(*choices["claimed"], "right")]
        return f"{len(rows):,}" if name == "count" else f"{rows[name].mean():.1%}"

    return measure


def right_stops(studies: Studies, choices: Choices) -> str:
    """How many of a speller's early decisions are right."""
    stopped = studies.decisions(choices).query("stopped")
    return f"{stopped['right'].sum()} of {len(stopped)}"


def sure_and_right(studies: Studies, choices: Choices) -> str:
    """The share of decisions that claim over 0.95, and the share of those that is right."""
    rows = studies.decisions(choices)
    sure = rows[rows["probability"] > _SURE]
    return f"{len(sure) / len(rows):.0%}, {sure['right'].mean():.0%}" if len(sure) else "none"


def idleness(name: str) -> Measure:
    """One of the idle detector's figures."""

    def describe(rows: pd.DataFrame) -> str:
        is_idle, starts = rows["label"] == "nothing", rows["predicted"] != "nothing"
        shares = {"false starts": starts[is_idle], "hits": starts[~is_idle], "right": rows["right"][~is_idle]}
        if name == "auc":
            return f"{roc_auc_score(is_idle, rows['score_nothing']):.2f}"
        return f"{shares[name].mean():.0%}"

    return of_decisions(describe)
