"""What a run takes from its folder, and the notes that say what it computes and why."""

import collections
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxtyping import PyTree

from jaxeeg import upgrades
from jaxeeg._internal.nested import Config
from jaxeeg.engine import journal, ledger
from jaxeeg.engine.jobs import HALF, Group, Job
from jaxeeg.engine.ledger import Ledger
from jaxeeg.evaluation.provenance import package_versions
from jaxeeg.evaluation.workdir import JOURNAL_NAME, Workdir, changed_settings, read_record
from jaxeeg.methods.registry import sections_of

_NEW = "not computed before"
_CHANGED = "the computation changed"
_OTHER_TRIALS = "the trials changed"
_DEPENDENT = "an earlier stage changed"
_NOT_KEPT = "the output is needed, and was too large to keep"


class Holdings(NamedTuple):
    """What a work folder and its neighbours hold.

    Attributes:
        stored: The checkpoint of each finished entry, by name.
        paused: The states of the folder's own unfinished training.
        released: The results of an earlier release, which are taken unchecked.
        previous: The record that changes are told against: the folder's own, or its latest neighbour's.
        history: The names that the jobs of that record had.
    """

    stored: dict[str, Path]
    paused: dict[str, PyTree]
    released: dict[str, PyTree]
    previous: dict[str, Any]
    history: ledger.History


def read_holdings(workdir: Workdir) -> Holdings:
    """Looks into a folder. Names say what was computed, so a neighbour's entries serve as well as its own."""
    checkpoints = workdir.path / JOURNAL_NAME
    stored: dict[str, Path] = {}
    for folder in (*workdir.neighbours, workdir.path):
        stored |= journal.stored_names(folder / JOURNAL_NAME)
    latest = workdir.neighbours[0] if workdir.neighbours and not workdir.record else workdir.path
    released = upgrades.released_results(workdir.record, checkpoints)
    history = ledger.read_history(latest / JOURNAL_NAME)
    return Holdings(stored, journal.read_paused(checkpoints), released, read_record(latest), history)


def _reason(job: Job, names: Ledger, stored: Collection[str]) -> str:
    earlier = names.earlier_name(job.label)
    if job.name in stored:
        return _NOT_KEPT
    if earlier is None or earlier == job.name or job.name in names.aliases:
        return _NEW
    if earlier[:HALF] != job.name[:HALF]:
        return _CHANGED
    needs = (need for jobs in job.needs for need in jobs)
    return _DEPENDENT if any(names.earlier_name(need.label) != need.name for need in needs) else _OTHER_TRIALS


def causes(previous: Config, config: Config, sections: Collection[str]) -> str:
    """Names in brackets the settings of some sections, and the versions, that differ from a record's."""
    changed = changed_settings(previous, config)
    changes = [text for key, text in changed.items() if key.split(".")[0] in sections]
    if "data" not in sections:
        before, now = previous.get("versions", {}), package_versions()
        upgraded = [name for name, old in before.items() if now.get(name, old) != old]
        changes += [f"{name} was {before[name]} and is {now[name]}" for name in upgraded]
    return f" ({'; '.join(changes)})" if changes else ""


def explanations(
    work: Mapping[str, Sequence[Group]],
    names: Ledger,
    stored: Collection[str],
    previous: Config,
    config: Config,
) -> Iterator[str]:
    """Yields for each method the stages that are computed, by reason. New methods share a line."""
    new = []
    for method, groups in work.items():
        stages: dict[str, dict[str, None]] = collections.defaultdict(dict)
        for job in (job for group in groups for job in group.jobs):
            stages[_reason(job, names, stored)][f"`{job.stage.name}`"] = None
        if set(stages) == {_NEW}:
            new.append(method)
        elif stages:
            hints = {
                _CHANGED: causes(previous, config, {"protocol", *sections_of(method)}),
                _OTHER_TRIALS: causes(previous, config, {"data"}),
            }
            parts = (f"{', '.join(which)}: {why}{hints.get(why, '')}" for why, which in stages.items())
            yield f"Recomputing for {method}: {'. '.join(parts)}."
    if new:
        yield f"Computing what has not been computed before, for {', '.join(new)}."
