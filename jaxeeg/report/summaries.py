"""The tables that sum a run up, for the page and the terminal."""

import numpy as np
import pandas as pd

from jaxeeg.evaluation.statistics import mean_interval
from jaxeeg.report.run import POINT, stopped_early


def summary(results: pd.DataFrame) -> pd.DataFrame:
    """Returns each method's scores over subjects at each sweep point, in percent."""
    keys = ["point", "method", "access"]
    metrics = ["n_calibration", "balanced_accuracy", "accuracy", "auc", "kappa", "itr", "decision_s"]
    results = results.assign(kappa=results.get("kappa", np.nan))  # which earlier releases did not store
    subjects = results.groupby([*keys, "subject"], sort=False)[metrics].mean().groupby(keys, sort=False)
    scores, means = subjects["balanced_accuracy"], subjects.mean()
    intervals = np.clip([mean_interval(values.to_numpy()) for _, values in scores], 0, 1)
    table = {
        "calibration trials": means["n_calibration"].round().astype(int),
        "subjects": scores.size(),
        "balanced accuracy %": 100 * scores.mean(),
        "CI from": 100 * intervals[:, 0],
        "CI to": 100 * intervals[:, 1],
        "SD": 100 * scores.std(),
        "worst": 100 * scores.min(),
        "best": 100 * scores.max(),
        "accuracy %": 100 * means["accuracy"],
        "AUC %": 100 * means["auc"],
        "Cohen's kappa": means["kappa"],
        "decision s": means["decision_s"] if stopped_early(results).any() else np.nan,
        "ITR bit/min": means["itr"],
    }
    frame = pd.DataFrame(table).dropna(axis=1, how="all").reset_index()
    frame = frame.iloc[np.argsort(pd.factorize(frame["point"])[0], kind="stable")]
    return frame if frame["point"].str.len().any() else frame.drop(columns="point")


def mean_and_deviation(scores: pd.Series) -> str:
    """Returns scores as papers sum them up."""
    return f"{scores.mean():.1f}" + (f" ± {scores.std():.1f}" if scores.count() > 1 else "")


def sweep_grid(results: pd.DataFrame) -> pd.DataFrame | None:
    """Returns balanced accuracy in percent with a column per window, if those or blocks were swept."""
    results = results.dropna(subset="window_s").fillna({"calibration_blocks": 0})
    if len(results[POINT[1:]].drop_duplicates()) < 2 or stopped_early(results).any():
        return None
    keys = ["calibration_blocks", "method", "variant", "access"]
    grid = 100 * results.pivot_table("balanced_accuracy", [*keys, "subject"], "window_s", sort=False)
    grid = grid.groupby(keys, sort=False).mean().sort_index(axis=1).rename(columns="{:g} s".format)
    grid = grid.rename_axis(columns=None).reset_index().sort_values(keys[0], kind="stable")
    grid = grid.astype({keys[0]: int}).rename(columns={keys[0]: "blocks"})
    return grid.drop(columns=[column for column in ("blocks", "variant") if not grid[column].any()])


def averaging_text(results: pd.DataFrame) -> str:
    """Says what a method's score is a mean over, if windows or blocks were swept."""
    if not results[POINT[1:]].nunique().max() > 1:
        return ""
    return "Each method is averaged over the windows and block counts at which most methods ran."


def with_variant(tables: dict[str, pd.DataFrame], column: str = "variant") -> pd.DataFrame:
    """Stacks tables, with their names in a first column unless all are empty."""
    joined = pd.concat(tables, names=[column]).reset_index(0).rename_axis(columns=None)
    return joined if any(tables) else joined.drop(columns=column)
