"""The finding: methods ranked, each against one reference, and how sure that is."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxeeg.config.sweeps import TUNED, variant_name
from jaxeeg.errors import unknown
from jaxeeg.evaluation.statistics import ALPHA, mean_interval, paired_tests
from jaxeeg.report.cautions import REVERSALS
from jaxeeg.report.other_labs import worth
from jaxeeg.report.run import POINT, Run, comparable, reportable, stopped_early, variants_without
from jaxeeg.report.significance import futility
from jaxeeg.report.style import listed, titled
from jaxeeg.report.summaries import with_variant

# Swept keys that change the problem and not the decoder. Each of their values has a ranking of its own.
_CIRCUMSTANCES = ("task", "fraction", "order", "golden", "shots")
# Swept keys whose values are rivals in their own right. Any other is a setting, which no test may choose.
_RIVALS = (*_CIRCUMSTANCES, TUNED, "model", "protocol", "stop_at", "sources", "groups", "ablation", "start")


class Finding(NamedTuple):
    """Each ranking's verdict by its circumstances, what holds for all of them, and their table.

    Names in a verdict stand in backticks.
    """

    verdicts: dict[str, str]
    caveats: list[str]
    table: pd.DataFrame


def _grouped(results: pd.DataFrame, keys: tuple[str, ...]) -> pd.DataFrame:
    """Splits the variant into the `group` that is ranked together, and the rest of an `entry`'s name."""
    groups = [variant_name(values, *(values.keys() - keys)) for values in results["swept"]]
    has_one_protocol = results.groupby("method")["protocol"].transform("nunique") == 1
    variants = variants_without(results, *keys).mask(
        has_one_protocol, variants_without(results, *keys, "protocol")
    )
    return results.assign(group=groups, entry=list(map(titled, results["method"], variants)))


def _groups(results: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yields the rows of each ranking. A lone method is ranked against itself in other circumstances."""
    entries = _grouped(results, _CIRCUMSTANCES)
    if entries["entry"].nunique() == 1:
        entries = _grouped(results, ("task",))
    for name, rows in entries.groupby("group", sort=False):
        common = rows["entry"].isin(comparable(rows)["entry"])
        yield name, rows[rows.index.isin(comparable(rows).index) | ~common]


def _points_text(rows: pd.DataFrame) -> str:
    windows, blocks = ([f"{value:g}" for value in sorted(rows[key].dropna().unique())] for key in POINT[1:])
    return titled(
        f"{listed(windows)} s" if windows else "",
        f"{listed(blocks)} block{'s' * (blocks != ['1'])}" if blocks else "",
    )


def _reference(rows: pd.DataFrame, wanted: str) -> str:
    """Returns the entry that was asked for, or the first that does not adapt online. No score chooses it."""
    choices = (
        rows["entry"] == wanted,
        rows["method"] == wanted,
        rows["access"] != "stream",
        rows["entry"] != "",
    )
    return next(rows.loc[chosen, "entry"].iloc[0] for chosen in choices if chosen.any())


def _span(low: float, high: float, sign: str = "") -> str:
    return "" if math.isnan(low) else f"{low:{sign}.1f} to {high:{sign}.1f}".replace("-", "−")


def _interval(scores: pd.Series) -> str:
    return _span(*np.clip(mean_interval(scores.dropna().to_numpy()), 0, 100))


def _lead(test: Any, over: str) -> str:
    """Says how far the first of a pair is ahead."""
    text = f"{test.difference:.1f}".replace("-", "−") + f" points over {over}"
    if test.subjects == 1:
        return text
    return (
        f"{text} (CI {_span(test.low, test.high, '+')}; higher in {test.higher} of {test.subjects} subjects)"
    )


def _significance(tests: pd.DataFrame, entry: str, reference: str) -> str:
    """Says how an entry's test against the reference came out, if it could succeed."""
    test = next(tests[tests["first"] == entry].itertuples(), None)
    if test is None or futility(tests):
        return ""
    p = "p < 0.001" if test.p_holm < 0.001 else f"p = {test.p_holm:.3f}"
    outcome = "significant" if test.p_holm < ALPHA else "not significant"
    return f"The gap between `{entry}` and `{reference}` is {outcome} ({p})."


def _verdict(scores: pd.DataFrame, reference: str, tests: pd.DataFrame, guessing: tuple[float, float]) -> str:
    """Says who won, by how much, and how sure that is. The columns of `scores` are ranked."""
    best, *others = scores.columns
    interval = _interval(scores[best])
    score = f"{scores[best].mean():.1f}%" + (f" (95% CI {interval})" if interval else "")
    standing = f"ranks first of {len(others) + 1}, with" if others else "scores"
    sentences = [f"`{best}` {standing} {score}."]
    mean = round(scores[best].mean() / 100, 12)
    if mean < round(guessing[0], 12):
        return f"{sentences[0]} That is below what guessing gives, so look for {REVERSALS}."
    if mean <= round(guessing[1], 12):
        return f"{sentences[0]} Guessing could give that score, so it is no sign of decoding."
    rivals = {other: f"the runner-up `{other}`" for other in others[:1]}
    rivals |= {reference: f"the reference `{reference}`"} if reference != best else {}
    leads = paired_tests(scores, [(best, rival) for rival in reversed(rivals)])
    if len(leads):
        gains = listed(_lead(test, rivals[test.second]) for test in leads.itertuples())
        sentences.append(f"It gains {gains}.")
        sentences.append(_significance(tests, others[0] if best == reference else best, reference))
        if not (leads["low"] > 0).all():
            sentences.append("Its first place may not hold with other subjects.")
    return " ".join(filter(None, sentences))


def _untuned(rows: pd.DataFrame, scores: pd.DataFrame) -> str:
    """Declines to name a winner that is only the best of a method's swept settings."""
    best = scores.columns[0]
    rivals = variants_without(rows, *{key for values in rows["swept"] for key in values} - set(_RIVALS))
    families = rows["method"] + " " + rivals
    siblings = rows.loc[families == families[rows["entry"] == best].iloc[0], "entry"].unique()
    if len(siblings) < 2:
        return ""
    means, method = scores[siblings].mean(), rows.loc[rows["entry"] == best, "method"].iloc[0]
    return (
        f"No winner is named. The {len(siblings)} settings of `{method}` score {means.min():.1f} to "
        f"{means.max():.1f}%, and the best of those is picked by its own test trials, which flatters it. "
        "For a score that can be reported, run again with --config.protocol.tune=true."
    )


def _table(rows: pd.DataFrame, scores: pd.DataFrame, reference: str, tests: pd.DataFrame) -> pd.DataFrame:
    entries, against = rows.groupby("entry"), tests.set_index("first")
    means = rows.groupby(["entry", "subject"])[["decision_s", "itr"]].mean().groupby("entry").mean()
    points = pd.Series({entry: _points_text(of_entry) for entry, of_entry in entries})
    gaps = {test.first: f"{test.difference:+.1f}".replace("-", "−") for test in tests.itertuples()}
    spans = {test.first: _span(test.low, test.high, "+") for test in tests.itertuples()}
    columns = {
        "access": entries["access"].first(),
        "at": points if points.nunique() > 1 else np.nan,
        "score %": scores.mean(),
        "95% CI": scores.apply(_interval),
        "gap": pd.Series(gaps | {reference: "reference"}) if gaps else np.nan,
        "its 95% CI": pd.Series(spans, dtype=object),
        "higher in": against["higher"].astype(str) + " of " + against["subjects"].astype(str),
        "p (Holm)": np.nan if futility(tests) else against["p_holm"],
        "decision s": means["decision_s"] if stopped_early(rows).any() else np.nan,
        "ITR bit/min": means["itr"],
    }
    return pd.DataFrame(columns, index=scores.columns).rename_axis("method").reset_index()


def require_reference(run: Run) -> None:
    """Refuses a reference that names none of the run's methods."""
    names = dict.fromkeys([*run.results["method"], *_grouped(run.results, _CIRCUMSTANCES)["entry"]])
    if run.reference and run.reference not in names:
        raise unknown("reference", run.reference, map(repr, names) if " " in "".join(names) else names)


def finding(run: Run) -> Finding:
    """Ranks a run's methods by balanced accuracy. Runs that do not pair up are each ranked alone."""
    verdicts, tables, caveats = {}, {}, []
    for label, part in ({"": run} if run.paired else run.parts).items():
        for group, rows in _groups(reportable(part.results)):
            name, reference = titled(label, group), _reference(rows, run.reference.removeprefix(f"{label}: "))
            scores = 100 * rows.pivot_table("balanced_accuracy", "subject", "entry", sort=False)
            scores = scores[scores.mean().sort_values(ascending=False, kind="stable").index]
            tests = paired_tests(scores, [(entry, reference) for entry in scores if entry != reference])
            guessing = part.guessing(rows["variant"].iloc[0])[1]
            verdicts[name] = _untuned(rows, scores) or _verdict(scores, reference, tests, guessing)
            tables[name] = _table(rows, scores, reference, tests)
            if futile := futility(tests):
                caveats.append(f"In {label}: {futile}" if label else futile)
            if (points := _points_text(rows)) and tables[name]["at"].isna().all():
                caveats.append(f"Scores are {'means over' if ' and ' in points else 'at'} {points}.")
    if not tables:
        return Finding({}, [], pd.DataFrame())
    table = with_variant(tables, "setting").replace("", np.nan).dropna(axis=1, how="all")
    return Finding(
        verdicts, list(filter(None, dict.fromkeys([*worth(run), *caveats, run.chance_text]))), table
    )
