"""A whole study: from a config to a work folder of results."""

import collections
import contextlib
import io
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxeeg import upgrades
from jaxeeg._internal import files
from jaxeeg._internal.nested import Config, choices, plain, with_values
from jaxeeg._internal.progress import tracked
from jaxeeg.config.files import ConfigFile
from jaxeeg.config.loading import file_of
from jaxeeg.config.sections import completed, storable
from jaxeeg.data.cohort import Cohort
from jaxeeg.data.loading import load_cohort, with_findings
from jaxeeg.engine import journal, runtime
from jaxeeg.engine.jobs import OUTPUT, Group, Job, JobGraph
from jaxeeg.engine.journal import Journal
from jaxeeg.engine.ledger import Ledger
from jaxeeg.engine.runner import Runner
from jaxeeg.engine.sizing import Layout
from jaxeeg.engine.tracer import Tracer
from jaxeeg.engine.watching import Board
from jaxeeg.errors import InputError, NotApplicable
from jaxeeg.evaluation import conditions, descriptions, provenance, reuse, tables, weights, workdir
from jaxeeg.evaluation.answers import as_answered
from jaxeeg.evaluation.conditions import Condition, Point
from jaxeeg.evaluation.parts import Part
from jaxeeg.evaluation.tuning import Tuning, candidates_by_point
from jaxeeg.evaluation.workdir import JOURNAL_NAME, Workdir
from jaxeeg.methods.registry import METHODS

_log = logging.getLogger(__name__)


def run_study(
    config: Any,
    folder: str | Path | None = None,
    cohort: Cohort | None = None,
    *,
    reuse: bool = False,
    tensorboard: bool = False,
) -> Path:
    """Scores a config's methods, and returns the work folder. What that holds is not computed again.

    Args:
        config: As `load_config` returns it, or a mapping with the keys that differ from their defaults.
        folder: The work folder; by default one under runs/.
        cohort: Takes the place of the config's `data` section.
        reuse: Takes the folder's stored work also where its computation has changed since.
        tensorboard: Writes training curves to the folder's `tensorboard/`, as each epoch ends.
    """
    return run_on(lambda kept: cohort or load_cohort(kept), config, folder, reuse, tensorboard)


def run_on(
    load: Callable[[Config], Cohort], config: Any, folder: str | Path | None, reuse: bool, tensorboard: bool
) -> Path:
    """Runs a study on the cohort that `load` gives for the config, as its work folder keeps it."""
    if tensorboard:
        Board.require_installed()
    config_file, config = file_of(config), checked(config)
    files.require_path(folder or "")
    with runtime.configured(), contextlib.ExitStack() as stack:
        devices = runtime.choose_devices(config["devices"])
        kept = workdir.as_kept_by(folder, config)
        loaded = load(kept)
        chosen = runtime.on_writer(lambda: workdir.choose(folder, config, loaded))
        config = with_values(config, chosen.inherited)
        if config["data"] != kept["data"]:
            loaded = load(config)
        runner = stack.enter_context(Runner(devices, config["chunk"], config["device_memory"]))
        study = _Study(chosen, config, with_findings(loaded), stack, reuse)
        work = study.dry_run(runner)
        runner.journal = study.begin(config_file, devices)
        with runner.journal.catching_signals():
            runner.run(work, "study", Board(chosen.path / "tensorboard") if tensorboard else None)
            runner.journal.paused.clear()
            runner.journal.save()
        runtime.on_writer(lambda: study.write_results(runner.journal))
    return chosen.path


def checked(config: Any) -> dict[str, Any]:
    """Returns a config complete and plain, once nothing is wrong with it that would be whatever the data."""
    config = completed(storable(plain(config)))
    config["methods"] = tuple(dict.fromkeys(choices(config["methods"])))
    conditions.check_settings(config)
    return config


class _Study:
    """One run in a work folder. The folder's tables hold the methods and seeds of its earlier runs too."""

    def __init__(
        self, chosen: Workdir, config: Config, cohort: Cohort, stack: contextlib.ExitStack, reuses: bool
    ) -> None:
        self._workdir, self._config, self._cohort, self._stack = chosen, config, cohort, stack
        self._whole = workdir.with_earlier_work(chosen, config)
        self._wanted, self._notes = conditions.plan(config, cohort, config["methods"])
        if chosen.record:
            self._lock()  # a new folder is made only once the study is known to fit
        self._held = runtime.on_writer(lambda: reuse.read_holdings(chosen))
        names = self._held.stored.keys() | self._held.paused.keys()
        self._ledger = Ledger(self._held.history, names, reuses and bool(chosen.record))
        self._tracer = Tracer()
        self._parts: dict[Point, Part] = {}
        self._tunings: dict[Point, Tuning] = {}
        self._work: dict[str, list[Group]] = collections.defaultdict(list)

    def dry_run(self, runner: Runner) -> list[tuple[Group, Layout]]:
        """Traces every stage, and returns what is lacking. That is compiled while the next is traced.

        A host method cannot be traced. So its first split goes before all else, and shows any error early.
        """
        known = set(self._held.stored)
        first: list[tuple[Group, Layout]] = []
        later: list[tuple[Group, Layout]] = []
        for part in self._traced_parts():
            condition = part.condition
            known |= self._aliased().keys()
            # What an earlier method will compute, this one may need.
            waited_for = {job.name for group, _ in later if group.graph.method.on_host for job in group.jobs}
            goes_first = condition.method.on_host and condition.point.method not in self._work
            goes_first = goes_first and waited_for.isdisjoint(job.name for job in part.jobs(part.splits[:1]))
            for number, splits in enumerate(part.batches()):
                for group in part.graph.schedule(splits, known) if part.graph else ():
                    self._work[condition.point.method].append(group)
                    (first if goes_first and number == 0 else later).append((group, runner.dry_run(group)))
        return first + later

    def begin(self, config_file: ConfigFile | None, devices: Sequence[jax.Device]) -> Journal:
        """Says what is reused and computed, writes the record, and returns the journal to go on with."""
        stored = self._held.stored | self._aliased()
        counts = self._say_what_is_reused(stored)
        self._add_earlier_conditions()
        for note in self._notes:
            _log.warning(note)
        if not self._workdir.record:
            self._lock()
        folder = self._workdir.path / JOURNAL_NAME
        work = Journal(folder if runtime.is_writer() else None, self._config["checkpoint_seconds"])
        entries = runtime.on_writer(self._read_entries)
        for name, entry in entries.items():
            if name in self._held.stored and self._held.stored[name].parent != folder:
                work.add(name, entry)  # a neighbour's, so that this folder is whole without it
        work.done |= entries
        paused, aliases = self._held.paused, self._ledger.aliases
        work.paused = paused | {alias: paused[name] for alias, name in aliases.items() if name in paused}
        runtime.on_writer(lambda: self._write_record(config_file, devices, counts))
        return work

    def write_results(self, work: Journal) -> None:
        """Writes the tables and the diagnostics. Tables that they replace are kept."""
        scored: list[Tuning | Part] = [*self._tunings.values(), *self._parts.values()]
        finished = [as_answered(each.condition, each.results(work.done)) for each in scored]
        texts = {f"{name}.csv": files.csv_text(t) for name, t in tables.collect_tables(finished).items()}
        arrays: Any = tables.collect_diagnostics(finished) | descriptions.describe(self._cohort, self._config)
        earlier = self._workdir.path / "predictions.csv"
        earlier_rows = earlier.read_text("utf-8").splitlines()[1:] if earlier.exists() else ()
        if set(earlier_rows) - set(texts[earlier.name].splitlines()):
            self._set_results_aside()
        aliases = self._ledger.aliases
        finals = [
            (part.condition, index, aliases.get(job.name, job.name) + OUTPUT)
            for part in self._parts.values()
            for index, job in part.finals().items()
        ]
        for tuning in self._tunings.values():
            options = [part.finals() for part in tuning.candidates]
            chosen = {index: options[n].get(index) for index, n in enumerate(tuning.choices(work.done))}
            names = {index: aliases.get(job.name, job.name) for index, job in chosen.items() if job}
            finals += [(tuning.condition, index, name + OUTPUT) for index, name in names.items()]
        weights.write_index(self._workdir.path, finals)
        packed = io.BytesIO()
        np.savez(packed, **arrays)
        files.write_bytes(self._workdir.path / "diagnostics.npz", packed.getvalue())
        for name, text in texts.items():
            files.write_text(self._workdir.path / name, text)

    def _lock(self) -> None:
        def lock() -> None:
            path = self._workdir.path
            self._stack.enter_context(workdir.locked(path))
            if workdir.read_record(path) != self._workdir.record:
                raise InputError(f"{path} has just been used by another run. Run this command again.")

        runtime.on_writer(lock)

    def _traced_parts(self) -> Iterator[Part]:
        """Yields the parts that are asked for, and then those that choose their `tuned`."""
        for condition in tracked(self._by_encoding(), "tracing", runtime.is_writer()):
            self._parts[condition.point] = self._part(condition)
            yield self._parts[condition.point]
        in_order = (self._parts[condition.point] for condition in self._wanted)
        for tuning in self._new_tunings(in_order):
            self._tunings[tuning.condition.point] = tuning
            yield from tuning.inner

    def _new_tunings(self, parts: Iterable[Part]) -> Iterator[Tuning]:
        for point, candidates in candidates_by_point(parts).items():
            try:
                if point not in self._tunings:
                    yield Tuning.of(point, candidates, self._part)
            except NotApplicable as reason:
                if (note := f"Skipped {point}: {reason}.") not in self._notes:
                    self._notes.append(note)

    def _all_parts(self) -> list[Part]:
        return [*self._parts.values(), *(part for each in self._tunings.values() for part in each.inner)]

    def _by_encoding(self) -> list[Condition]:
        """Puts together the conditions that see the same encoded trials, since the runner keeps one set."""
        groups = collections.defaultdict(list)
        for condition in self._wanted:
            encoder = self._tracer.encoder_digest(condition.cohort, condition.method)
            groups[condition.cohort, encoder].append(condition)
        return [condition for group in groups.values() for condition in group]

    def _part(self, condition: Condition) -> Part:
        point, variant, cohort, method, splits, *_ = condition
        protocols, released = choices(self._config["protocol"]["name"]), {}
        for index, split in enumerate(splits if self._held.released else ()):
            name = upgrades.released_name(point, variant.keys, split, protocols)
            if result := self._held.released.get(name):
                released[index] = result
        if len(released) == len(splits):
            return Part(condition, released, None)
        naming = (self._tracer, str(point), self._ledger.rename)
        graph = JobGraph(
            cohort, method, splits, point.seed, *naming, keeps_weights=self._config["keep_weights"]
        )
        return Part(condition, released, graph)

    def _aliased(self) -> dict[str, Path]:
        stored = self._held.stored
        return {alias: stored[name] for alias, name in self._ledger.aliases.items() if name in stored}

    def _add_earlier_conditions(self) -> None:
        """Orders the parts as the tables do. An earlier run's condition stays if its results still hold."""
        parts, outdated = {}, []
        methods = [name for name in self._whole["methods"] if name in METHODS]
        everything = self._wanted
        if self._whole != self._config:
            everything, notices = conditions.plan(self._whole, self._cohort, methods, self._config["methods"])
            self._notes += [notice for notice in notices if notice not in self._notes]
        for condition in everything:
            part = self._parts.get(condition.point) or self._part(condition)
            stored = self._held.stored.keys() | self._aliased().keys()
            if condition.point in self._parts or all(job.name in stored for job in part.decodings()):
                parts[condition.point] = part
            elif any(self._ledger.earlier_name(job.label) for job in part.decodings()):
                outdated.append(condition.point.method)
        self._parts = parts
        for tuning in list(self._new_tunings(parts.values())):
            stored = self._held.stored.keys() | self._aliased().keys()
            if all(job.name in stored for part in tuning.inner for job in part.decodings()):
                self._tunings[tuning.condition.point] = tuning
        if undefined := [name for name in self._whole["methods"] if name not in METHODS]:
            self._notes.append(f"Left out of the tables, as no longer defined: {', '.join(undefined)}.")
        if outdated:
            self._notes.append(
                "Left out of the tables, as their computation has changed: results of "
                f"{', '.join(dict.fromkeys(outdated))}. "
                "To compute them, name them in `methods`, with the `n_seeds` that they had."
            )
        self._add_notes_on_unchecked_work()

    def _add_notes_on_unchecked_work(self) -> None:
        if unchecked := self._workdir.record.get("unchecked"):
            self._notes.append(unchecked)
        if inherited := self._workdir.inherited:
            kept = ", ".join(f"{key} = {value!r}" for key, value in inherited.items())
            self._notes.append(
                f"This folder keeps the behaviour that it was made with: {kept}. A new one would differ."
            )
        aliased = self._ledger.aliases.keys()
        methods = [p.method for p, part in self._parts.items() if aliased & {job.name for job in part.jobs()}]
        if methods:
            causes = reuse.causes(self._held.previous, self._config, self._config.keys() - {"data"})
            self._notes.append(
                f"Through --reuse, {', '.join(dict.fromkeys(methods))} took stored work whose computation "
                f"has changed since{causes}. Without that flag, it is computed again."
            )

    def _say_what_is_reused(self, stored: Mapping[str, Path]) -> dict[str, int]:
        total = sum(len(condition.splits) for condition in self._wanted)
        lacking = sum(job.name not in stored for part in self._parts.values() for job in part.decodings())
        _log.warning(f"Reused {total - lacking} of {total} results; {lacking} to compute.")
        if previous := self._held.previous:
            for line in reuse.explanations(self._work, self._ledger, stored, previous, self._config):
                _log.warning(line)
        return {"reused": total - lacking, "computed": lacking}

    def _read_entries(self) -> dict[str, PyTree]:
        """Reads each job's summary, the scores, and the outputs that the lacking jobs need."""
        names = {job.name for job in self._jobs()}
        names |= {job.name + OUTPUT for part in self._all_parts() for job in part.decodings()}
        # Weights that a neighbour has are copied, so that `load_weights` finds them here.
        ours, stored = self._workdir.path / JOURNAL_NAME, self._held.stored
        finals = (job.name + OUTPUT for part in self._parts.values() for job in part.finals().values())
        names |= {name for name in finals if name in stored and stored[name].parent != ours}
        lacking = (job for groups in self._work.values() for group in groups for job in group.jobs)
        names |= {need.name + OUTPUT for job in lacking for jobs in job.needs for need in jobs}
        stored_as = {name: self._ledger.aliases.get(name, name) for name in names}
        stored_as = {name: other for name, other in stored_as.items() if other in self._held.stored}
        entries = journal.read_entries(self._held.stored, set(stored_as.values()))
        return {name: entries[other] for name, other in stored_as.items()}

    def _write_record(self, config_file: ConfigFile | None, devices: Sequence[Any], counts: Config) -> None:
        chosen = self._workdir
        run = {**provenance.describe_run(chosen.path, config_file, self._config, devices), **counts}
        if workdir.changed_settings(chosen.record, self._config):
            self._set_results_aside()  # or they would stand beside settings that did not make them
        tabled = [each.condition for kind in (self._tunings, self._parts) for each in kind.values()]
        facts = {
            "notes": list(dict.fromkeys([*self._cohort.notes, *self._notes])),
            "variants": {each.point.variant: each.variant.values for each in tabled},
            "descriptions": chosen.record.get("descriptions", {}) | provenance.describe_methods(self._whole),
            "fitting": provenance.describe_fitting(part.condition for part in self._parts.values()),
            "runs": [*chosen.record.get("runs", ()), run],
        }
        workdir.write_record(chosen, self._whole, self._cohort, facts)
        self._ledger.write(chosen.path / JOURNAL_NAME, self._jobs())

    def _jobs(self) -> Iterator[Job]:
        return (job for part in self._all_parts() for job in part.jobs())

    def _set_results_aside(self) -> None:
        if aside := workdir.set_results_aside(self._workdir):
            _log.warning(f"The earlier tables and report are now in {aside}.")
