"""Tests between methods: over the whole study, at each sweep point, and of the sweep's factors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxeeg.evaluation import statistics
from jaxeeg.report.run import POINT, Run, by_subject, by_variant, comparable, point_label, reportable
from jaxeeg.report.style import Block, counted, titled
from jaxeeg.report.summaries import averaging_text, with_variant

_MEASURES = {"balanced_accuracy": ("balanced accuracy %", 100), "itr": ("ITR bit/min", 1)}
_COLUMNS = {
    "difference": "first − second",
    "low": "CI from",
    "high": "CI to",
    "higher": "first is higher in",
    "effect": "effect size",
    "p": "p",
    "p_holm": "p (Holm)",
}


def futility(tests: pd.DataFrame) -> str:
    """Says so if a family of signed-rank tests could not have succeeded, whatever the scores."""
    n_subjects = int(tests["subjects"].max()) if len(tests) else 0
    smallest = statistics.smallest_p(n_subjects, len(tests))
    if smallest < statistics.ALPHA:
        return ""
    advice = ", so go by the intervals" if n_subjects > 1 else ""
    return (
        f"The test cannot succeed: with {counted(n_subjects, 'subject')} and "
        f"{counted(len(tests), 'comparison')}, p is {smallest:.2g} even where all subjects agree. It takes "
        f"{statistics.subjects_needed(len(tests))} subjects{advice}."
    )


def all_pairs(run: Run) -> Iterator[Block]:
    """Signed-rank tests between all methods."""
    tables = {
        name: statistics.paired_tests(100 * by_subject(comparable(rows)))
        for name, rows in by_variant(reportable(run.results))
    }
    if tables := {name: table for name, table in tables.items() if len(table)}:
        futile = [name for name, table in tables.items() if futility(table)]
        sentences = (
            "Two-sided Wilcoxon signed-rank tests of balanced accuracy over subjects, with Holm's correction "
            "over all pairs of a variant. Differences are in points, with their 95% confidence interval. The "
            "effect size is the rank-biserial correlation.",
            averaging_text(run.results),
            *dict.fromkeys(futility(tables[name]) for name in futile),
        )
        shown = {name: table[["first", "second", "subjects", *_COLUMNS]] for name, table in tables.items()}
        yield Block(
            "tests", "Paired tests", " ".join(sentences), with_variant(shown).rename(columns=_COLUMNS)
        )


def at_each_point(run: Run) -> Iterator[Block]:
    """Paired t-tests of accuracy and of ITR at each window and block count, as iTRCA's paper has them."""
    results = run.results.dropna(subset="window_s")
    if not len(results):
        return
    for metric, (measure, factor) in _MEASURES.items():
        tables = {
            point_label(variant, *point): statistics.paired_t_tests(factor * by_subject(rows, metric))
            for variant, of_variant in by_variant(results)
            for point, rows in of_variant.groupby(POINT[1:], dropna=False)
        }
        if tables := {point: table for point, table in tables.items() if len(table)}:
            text = (
                f"Two-sided paired t-tests of {measure} over subjects, with Holm's correction over the pairs "
                "at one point. Unlike the signed-rank test, they assume that differences are normal."
            )
            title = f"Tests of {'ITR' if metric == 'itr' else 'accuracy'} by window"
            yield Block(
                f"tests-{metric}", title, text, with_variant(tables, "point").rename(columns=_COLUMNS)
            )


def variance_analysis(run: Run) -> Iterator[Block]:
    """Repeated-measures ANOVA of method, window and blocks."""
    results = run.results.dropna(subset=POINT[1:])
    if not len(results):
        return
    results = comparable(results.assign(method=list(map(titled, results["method"], results["variant"]))))
    tables = {}
    for metric, (measure, _) in _MEASURES.items():
        cells = results.pivot_table(metric, "subject", ["method", *POINT[1:]]).dropna()
        levels = cells.columns.remove_unused_levels().levshape
        if len(cells) > 1 and cells.shape[1] == np.prod(levels):
            values = cells.to_numpy().reshape(-1, *levels)
            tables[measure] = statistics.repeated_measures(values, ["method", "window", "blocks"])
    if tables := {measure: table for measure, table in tables.items() if len(table)}:
        text = "With Greenhouse-Geisser's correction, over the sweep points at which all methods ran."
        yield Block("anova", "Repeated-measures ANOVA", text, with_variant(tables, "measure"))
