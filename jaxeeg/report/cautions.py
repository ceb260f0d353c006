"""What a reader must know before trusting the scores. Each warning names a command, in backticks."""

import collections
import re
import shlex
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxeeg.data.drop_log import some_of
from jaxeeg.engine.inputs import INNER_FOLDS
from jaxeeg.evaluation.statistics import ALPHA, guessing_range
from jaxeeg.report.follow_ups import config_file_of, inspect_command, run_command
from jaxeeg.report.run import Run
from jaxeeg.report.style import listed, titled

REVERSALS = "swapped labels, or channels that are swapped or of reversed polarity"

_FAR_BELOW = 0.8  # of chance; over thousands of trials, a drift makes a smaller gap significant
_OCULAR_MARGIN = 0.05
_UNLOCKED = -3.0  # a log Bayes factor: 20 to 1 against phase locking
_MOTOR_CHANNEL = re.compile(r"(FC|C|CP)[1-6z]")
_SLOW = 4.0  # Hz
_MOST_NAMED = 8


def _named(subjects: pd.Series) -> str:
    names = list(subjects.unique())
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"subject {', '.join(names[:_MOST_NAMED])}{more}"


def _second_look(run: Run, methods: pd.Series) -> str:
    """Names the command that looks into what some methods did with some subjects."""
    if command := inspect_command(run):
        return f"See whether their recordings differ from the others': `{command}`"
    changes = {"methods": tuple(methods.unique()), "seed": run.record["seed"] + run.record["n_seeds"]}
    return f"See whether another seed does the same: `{run_command(run, changes)}`"


def _simulated(run: Run) -> Iterator[str]:
    if run.record["cohort"]["simulated"]:
        config = shlex.quote(f"{run.record['name'].partition(':')[0]}:files")
        command = f"jaxeeg run --config={config} --config.data.root=FOLDER"
        if config_file_of(run):
            command = run_command(run, {"data.source": "files", "data.root": "FOLDER"})
        yield f"The data is simulated. These scores say nothing about real recordings. Use yours: `{command}`"


def _diverged(run: Run) -> Iterator[str]:
    rate = run.record.get("train", {}).get("learning_rate")
    for (method, point), splits in run.failures.groupby(["method", "point"], sort=False):
        remedy = _second_look(run, splits["method"])
        if rate and "train" in run.sections_of(method):
            changes = {"methods": method, "train.learning_rate": f"{np.min(rate) / 10:g}"}
            remedy = f"Try a lower rate: `{run_command(run, changes)}`"
        failed = f"{method} failed{f' at {point}' if point else ''} for {_named(splits['subject'])}"
        yield f"{failed}: it diverged. Those splits are in no average. {remedy}"


def _one_class(run: Run) -> Iterator[str]:
    subjects = run.predictions.groupby(["method", "point", "seed", "subject"], sort=False)
    classes = subjects[["label", "predicted"]].nunique().reset_index()
    if len(stuck := classes[(classes["predicted"] == 1) & (classes["label"] > 1)]):
        methods = collections.defaultdict(list)
        for method, rows in stuck.groupby("method", sort=False):
            methods[_named(rows["subject"])].append(method)
        cases = [f"{who} from {listed(names)}" for who, names in methods.items()]
        yield (
            f"Every trial got the same class: {'; '.join(cases)}. That scores chance, and is no decoder. "
            + _second_look(run, stuck["method"])
        )


def _unlearnt(run: Run) -> Iterator[str]:
    """Names the networks that do no better than guessing on the trials that their training held out."""
    held_out, cases = run.record["cohort"]["trials"] / INNER_FOLDS, {}
    for method, point, _, arrays in run.diagnostics_of("validation"):
        for variant in run.results.loc[run.results["point"] == point, "variant"][:1]:
            accuracy, chance = max(map(np.mean, arrays.values())), run.chance(variant)
            if accuracy < chance + np.sqrt(chance * (1 - chance) / held_out):  # within a standard error
                cases[f"{titled(method, point)} ({accuracy:.0%})"] = method
    if cases and (train := run.record.get("train")):
        changes: dict[str, object] = {
            "methods": tuple(dict.fromkeys(cases.values())),
            "train.epochs": 2 * int(np.max(train["epochs"])),
            "train.learning_rate": f"{np.min(train['learning_rate']) / 10:g}",
        }
        band = np.ravel(run.record["data"]["band"] or 0)
        if np.any(train.get("shift", 0)) and band.min() < _SLOW:  # such a network can only learn rhythms
            changes = {"methods": changes["methods"], "data.band": (8, 30)}
        remedy = "a band without slow waves" if "data.band" in changes else "a lower rate for longer"
        yield (
            f"The kept networks of {listed(cases)} validate at chance, so their scores say nothing of those "
            "methods. If the loss under Training falls, they memorise: give more sources, augmentation or "
            f"alignment. If it is flat, try {remedy}: `{run_command(run, changes)}`"
        )


def _lacking_classes(run: Run) -> Iterator[str]:
    """Names the subjects, sessions or folds whose balanced accuracy is one class's recall."""
    trials, cases = run.predictions, {}
    for keys in (["subject"], ["subject", "session"], ["subject", "session", "fold"]):
        classes = trials.groupby(["method", "point", "seed", *keys], dropna=False)["label"].transform(
            "nunique"
        )
        for subject, rows in trials.loc[classes == 1, keys].drop_duplicates().groupby("subject", sort=False):
            if parts := some_of([str(name) for name in rows[keys[-1]].unique() if name != ""]):
                cases[subject] = f"{subject} ({keys[-1]} {parts})" if keys[1:] else subject
        trials = trials[~trials["subject"].isin(cases)]
    if not cases:
        return
    remedy = f"Check their events: `{inspect_command(run) or 'jaxeeg inspect FOLDER'}`"
    if kept := tuple(name for name in run.record["cohort"]["subjects"] if name not in cases):
        remedy = f"Check their events, or go without them: `{run_command(run, {'data.subjects': kept})}`"
    yield (
        f"The test trials of {_named(pd.Series(cases))} are all of one class, so their score is that class's "
        f"recall, and no balanced accuracy. {remedy}"
    )


def _below_chance(run: Run) -> Iterator[str]:
    """Names the subjects and means that guessing hardly reaches, with Bonferroni's correction over all."""
    trials = run.predictions.assign(right=run.predictions["label"] == run.predictions["predicted"])
    keys = ["method", "variant", "point", "subject", "label"]
    cells = trials.groupby([*keys, "seed"], sort=False)["right"].agg(["mean", "size"])
    cells = cells.groupby(keys, sort=False).mean()  # seeds test the same trials again
    cells = cells[cells.groupby(keys[:-1])["size"].transform("size") > 1]
    alpha = ALPHA / max(cells.groupby(keys[:-1]).ngroups, 1)
    cases: dict[str, list[str]] = collections.defaultdict(list)

    def is_far_below(recalls: np.ndarray, counts: np.ndarray, chance: float) -> bool:
        score = round(np.nanmean(recalls, 1).mean(), 12)
        return score < _FAR_BELOW * chance and score < round(guessing_range(counts, chance, alpha)[0], 12)

    for (method, variant, _), rows in cells.groupby(keys[:3], sort=False):
        table, chance = rows.droplevel(keys[:3]).unstack(), run.chance(variant)
        recalls, counts = table["mean"].to_numpy(), table["size"].fillna(0).to_numpy(int)
        low = [who for n, who in enumerate(table.index) if is_far_below(recalls[[n]], counts[[n]], chance)]
        if low or is_far_below(recalls, counts, chance):
            cases[method] += low
    if cases:
        methods = collections.defaultdict(list)
        for method, low in cases.items():
            methods[_named(pd.Series(low)) if low else "the mean over subjects"].append(method)
        named = "; ".join(f"{who} with {listed(names)}" for who, names in methods.items())
        yield (
            f"Scores are far below chance: {named}. Guessing hardly gives that; the likely causes are "
            f"{REVERSALS}. {_second_look(run, pd.Series(list(cases)))}"
        )


def _unlocked(run: Run) -> Iterator[str]:
    """Names those whose SSVEP calibration speaks against phase locking, where it speaks most clearly."""
    by_point = collections.defaultdict(list)
    for _, _, subjects, arrays in run.diagnostics_of("locking"):
        for subject in dict.fromkeys(subjects):
            by_point[str(subject)].append(np.median(arrays["ssvep_bayes/evidence"][subjects == subject]))
    if unlocked := [subject for subject, evidence in by_point.items() if max(evidence, key=abs) < _UNLOCKED]:
        command = inspect_command(run) or run_command(run, {"methods": ("fbcca", "ssvep_bayes")})
        yield (
            f"The calibration of {_named(pd.Series(unlocked))} shows no phase locking to the markers. "
            "Template methods, which are all but fbcca and ssvep_bayes, will fail there. Check that each "
            f"marker is sent as its stimulus starts, and that dataset.toml has the right phases: `{command}`"
        )


def _ocular(run: Run) -> Iterator[str]:
    means = run.results.groupby(["method", "variant"])["balanced_accuracy"].mean().groupby("method").max()
    if "ocular" not in means or len(means) < 2:
        return
    eyes, best = means["ocular"], means.drop("ocular").max()
    if eyes > max(best - _OCULAR_MARGIN, run.chance() + _OCULAR_MARGIN):
        motor = tuple(filter(_MOTOR_CHANNEL.fullmatch, run.info["channels"]))
        changes = {"data.band": (8, 30)} | ({"data.channels": motor} if len(motor) > 1 else {})
        yield (
            f"The ocular control scores {eyes:.1%} from frontal channels alone, and the best other method "
            f"{best:.1%}. Eye movements may explain these scores. Try motor channels, 8 to 30 Hz: "
            f"`{run_command(run, changes)}`"
        )


_CHECKS = (_simulated, _diverged, _unlearnt, _one_class, _lacking_classes, _below_chance, _unlocked, _ocular)


def warnings_of(run: Run) -> list[str]:
    """Returns a run's warnings. A comparison has those of all its runs."""
    if not run.parts:
        return [text for check in _CHECKS for text in check(run)]
    names = collections.defaultdict(list)
    for name, part in run.parts.items():
        for text in warnings_of(part):
            names[text].append(name)
    warnings = [f"{', '.join(of)}: {text}" for text, of in names.items()]
    return warnings if run.paired else [*warnings, _unpaired(run)]


def _unpaired(run: Run) -> str:
    folders = shlex.join(f"PATH/TO/{name}" for name in run.partners)
    if len(run.partners) == 1:
        return (
            "These runs differ in recordings or classes, so no test pairs them. "
            f"Each has its own tests: `jaxeeg report {folders}`"
        )
    return (
        "Not all of these runs have the same recordings and classes, so each is ranked alone. "
        f"{listed(run.partners)} pair up on a page of their own: `jaxeeg report {folders} --out=paired.html`"
    )
