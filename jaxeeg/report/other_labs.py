"""Other data sets: what their people bought as sources, and how methods rank across several."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.stats

from jaxeeg.evaluation.statistics import mean_interval
from jaxeeg.report.run import Run, comparable, reportable, variants_without
from jaxeeg.report.style import Block, listed, titled

_FEWEST_FOR_FRIEDMAN = 3  # data sets, and methods


def _scores_by_sources(run: Run) -> Iterator[tuple[str, float, pd.DataFrame]]:
    """Yields each entry that learnt from sources, its chance, and its subjects' scores by their kind."""
    fitting, results = run.record.get("fitting", {}), reportable(run.results)
    results = results[[any(fitting.get(name, {}).get("uses_sources", [True])) for name in results["method"]]]
    kinds = [values.get("sources", run.record["protocol"]["sources"]) for values in results["swept"]]
    entries = list(map(titled, results["method"], variants_without(results, "sources")))
    for entry, rows in results.assign(kind=kinds, entry=entries).groupby("entry", sort=False):
        scores = 100 * rows.pivot_table("balanced_accuracy", "subject", "kind")
        yield str(entry), 100 * run.chance(rows["variant"].iloc[0]), scores


def _comparisons(run: Run) -> pd.DataFrame:
    rows = []
    for entry, chance, scores in _scores_by_sources(run):
        scores = scores.assign(chance=chance)
        for first, second in (("other", "chance"), ("other", "same"), ("all", "same")):
            if first in scores and second in scores:
                gaps = (scores[first] - scores[second]).dropna().to_numpy()
                rows.append((entry, first, second, scores[first].mean(), gaps.mean(), *mean_interval(gaps)))
    return pd.DataFrame(rows, columns=["method", "sources", "against", "score %", "gap", "CI from", "CI to"])


def _standing(comparison: pd.Series, rival: str) -> str:
    gap, low, high = comparison[["gap", "CI from", "CI to"]]
    side = "above" if low > 0 else "below" if high < 0 else "not clearly apart from"
    interval = "" if np.isnan(low) else f", CI {low:+.1f} to {high:+.1f}"
    return f"{side} {rival} " + f"({gap:+.1f} points{interval})".replace("-", "−")


def worth(run: Run) -> list[str]:
    """Says in a sentence for each method what the other data sets' people were worth."""
    if run.parts or not run.record["cohort"].get("others"):
        return []
    names = listed(dict.fromkeys(name.partition("/")[0] for name in run.record["cohort"]["others"]))
    subjects = {"other": f"the people of {names} alone give", "all": f"adding those of {names} gives"}
    rivals = {"chance": "chance", "same": "this data set's own people"}
    table, sentences = _comparisons(run), []
    for entry, rows in table.groupby("method", sort=False):
        clauses = []
        for kind, of_kind in rows.groupby("sources", sort=False):
            standings = (_standing(row, rivals[row["against"]]) for _, row in of_kind.iterrows())
            clauses.append(f"{subjects[kind]} {of_kind['score %'].iloc[0]:.1f}%, {' and '.join(standings)}")
        sentences.append(f"For {entry}, {'; '.join(clauses)}.")
    if "same" not in set(table["against"]) and len(run.record["cohort"]["subjects"]) > 1:
        sentences.append(f"To see what {names} adds, pass --config.protocol.sources=same,other,all.")
    return sentences


def other_sources(run: Run) -> Iterator[Block]:
    """How the other data sets were matched, and the gaps between the kinds of sources."""
    if run.record["cohort"].get("others"):
        table = _comparisons(run)
        text = " ".join(run.record["cohort"]["matching"])
        legend = " Gaps are in points of balanced accuracy, with 95% intervals over subjects." * bool(
            len(table)
        )
        yield Block("other-sources", "Other data sets", text + legend, table if len(table) else None)


def ranks(run: Run) -> Iterator[Block]:
    """The methods that all runs of a comparison have, ranked within each data set."""
    means = {}
    for name, part in run.parts.items():
        rows = comparable(reportable(part.results))
        rows = rows.assign(entry=list(map(titled, rows["method"], rows["variant"])))
        means[name] = 100 * rows.pivot_table("balanced_accuracy", "subject", "entry", sort=False).mean()
    scores = pd.DataFrame(means).dropna()
    if len(scores) < 2:
        text = "There are no ranks: they need two methods that all runs have, in the same variants."
        yield Block("ranks", "Ranks across data sets", text)
        return
    places = scores.round(10).rank(ascending=False)
    table = pd.concat([places.mean(axis=1).rename("mean rank"), places.add_prefix("rank in ")], axis=1)
    table = table.join(scores.add_prefix("% in ")).sort_values("mean rank", kind="stable")
    text = (
        "Ranks of the mean balanced accuracy, 1 for the best. Each data set counts once, whatever its size."
    )
    if min(scores.shape) >= _FEWEST_FOR_FRIEDMAN and places.nunique().max() > 1:
        p = scipy.stats.friedmanchisquare(*scores.to_numpy()).pvalue
        text += f" Friedman's test gives p = {p:.3f}, which is approximate for so few data sets."
    yield Block("ranks", "Ranks across data sets", text, table.rename_axis("method").reset_index())
