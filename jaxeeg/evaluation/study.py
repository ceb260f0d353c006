"""A whole study: from a config to a work folder of results."""

import contextlib
import io
import json
import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from jaxeeg._internal import files
from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.data.cohort import Cohort
from jaxeeg.data.loading import load_cohort
from jaxeeg.data.settings import data_settings
from jaxeeg.engine import checkpoints, runtime, workdir
from jaxeeg.engine.checkpoints import Journal
from jaxeeg.engine.lanes import choose_devices
from jaxeeg.engine.pacing import Pacer
from jaxeeg.engine.planner import Lookahead, Planner
from jaxeeg.engine.runner import Runner
from jaxeeg.errors import InputError, require
from jaxeeg.evaluation import conditions, descriptions, inheritance, planning, tables
from jaxeeg.evaluation.conditions import Condition, Config
from jaxeeg.settings import plain

_log = logging.getLogger(__name__)


def run_study(config: Any, folder: str | Path | None = None, cohort: Cohort | None = None) -> Path:
    """Scores a config's methods, going on from what the work folder holds, and returns that folder.

    A `cohort` takes the place of the config's `data` section.
    """
    config = plain(config)
    config["methods"] = tuple(dict.fromkeys(config["methods"]))
    conditions.check_settings(config)
    runtime.configure()
    devices = choose_devices(config["devices"])
    cohort = cohort or load_cohort(data_settings(config)).cohort
    chosen = _on_writer(lambda: _choose_folder(folder, config, cohort))
    folder, inherited = Path(chosen["folder"]), plain(json.loads(chosen["inherited"]))
    config = inheritance.with_values(config, inherited)
    wanted, notices = conditions.plan(config, cohort, config["methods"])
    if inherited:
        kept = ", ".join(f"{key} = {value!r}" for key, value in inherited.items())
        notices.append(
            f"This folder keeps the behaviour that it was made with: {kept}. A new one would differ."
        )
    for notice in notices:
        _log.warning(notice)
    limits = {"chunk": config["chunk"], "memory_gib": config.get("device_memory", 0.0)}
    planner = Planner(devices, **limits)
    if on_accelerator():
        planning.require_fit(list(planning.plan_conditions(planner, wanted)))
    with contextlib.ExitStack() as stack:
        journal, whole = _open(stack, folder, config, cohort, notices, list(inherited))
        pacer = Pacer(journal, config["checkpoint_seconds"])
        runner = Runner(devices, pacer=pacer, **limits)
        runner.programs = planner.programs
        with pacer.catching_signals(), runtime.one_blas_thread():
            hidden, ordered = None if runtime.is_writer() else True, _by_encoding(wanted)
            if not on_accelerator():  # there, the plan has compiled
                threads = ThreadPoolExecutor(len(devices))
                stack.callback(threads.shutdown, cancel_futures=True)
                _compile_ahead(Lookahead(runner, devices, config["chunk"], threads), ordered, pacer)
            checkpoints.import_orbax()  # while other threads compile
            for condition in tqdm(ordered, "study", unit="condition", leave=False, disable=hidden):
                _evaluate(runner, condition)
            journal.save({})
        if runtime.is_writer():
            everything = wanted if whole == config else conditions.plan(whole, cohort, whole["methods"])[0]
            _write_results(folder, everything, journal, descriptions.describe(cohort, config))
    return folder


def _evaluate(runner: Runner, condition: Condition) -> None:
    point = condition.point
    runner.evaluate(condition.cohort, condition.method, condition.lanes, point.seed, str(point))


def _compile_ahead(lookahead: Lookahead, ordered: Sequence[Condition], pacer: Pacer) -> None:
    """Conditions that share a method share its programs, so the first of them stands for all."""
    firsts: dict[object, Condition] = {}
    for condition in ordered:
        firsts.setdefault(condition.method, condition)
    hidden = None if runtime.is_writer() else True
    for condition in tqdm(firsts.values(), "compiling", unit="method", leave=False, disable=hidden):
        _evaluate(lookahead, condition)
        pacer.rest()


def _by_encoding(planned: Sequence[Condition]) -> list[Condition]:
    """Puts together the conditions that see the same encoded trials, of which the runner keeps one set."""
    groups: dict[object, list[Condition]] = {}
    for condition in planned:
        encoder = condition.method.encoder
        groups.setdefault((condition.cohort, encoder and encoder.name), []).append(condition)
    return [condition for group in groups.values() for condition in group]


def _on_writer(action: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Does what needs the work folder in the one process that has it. All hosts get its result or refusal."""
    outcome: dict[str, Any] = {}
    if runtime.is_writer():
        try:
            outcome = action()
        except InputError as error:
            outcome = {"refusal": str(error)}
    outcome = runtime.from_writer(outcome)
    require("refusal" not in outcome, outcome.get("refusal", ""))
    return outcome


def _differences(record: Config, config: Config, cohort: Cohort) -> list[str]:
    return workdir.differences(record, inheritance.earlier_values(record), config, cohort) if record else []


def _choose_folder(given: str | Path | None, config: Config, cohort: Cohort) -> dict[str, str]:
    """Returns the work folder, and as JSON the values that it keeps from the release that began it."""
    folder = Path(given) if given else _default_folder(config, cohort)
    record = workdir.read_earlier(folder)
    inherited = inheritance.inherited_values(record, config) if record else {}
    _require_same_study(folder, record, inheritance.with_values(config, inherited), cohort)
    return {"folder": str(folder), "inherited": json.dumps(inherited)}


def _default_folder(config: Config, cohort: Cohort) -> Path:
    """An earlier release had fewer keys, so another name. Its folder serves unless a default outdates it."""
    folder = workdir.default_workdir(config, cohort)
    for other in () if folder.exists() else sorted(folder.parent.glob(f"{folder.name[:-6]}??????")):
        with contextlib.suppress(InputError):
            if record := workdir.read_earlier(other):
                inherited = inheritance.inherited_values(record, config)
                outdated = inherited and (other / "results.csv").exists()
                if not outdated and not _differences(
                    record, inheritance.with_values(config, inherited), cohort
                ):
                    return other
    return folder


def _require_same_study(folder: Path, record: Config, config: Config, cohort: Cohort) -> None:
    changes = _differences(record, config, cohort)
    require(not changes, f"{folder} holds another study: {'; '.join(changes)}. Choose another --workdir.")


def _open(
    stack: contextlib.ExitStack,
    folder: Path,
    config: Config,
    cohort: Cohort,
    notices: list[str],
    inherited: list[str],
) -> tuple[Journal, Config]:
    """Takes the folder. Returns its journal, and the config with the methods and seeds of earlier runs."""
    journal, whole = Journal(), config

    def take() -> dict[str, Any]:
        nonlocal journal, whole
        stack.enter_context(workdir.locked(folder))
        earlier = workdir.read_earlier(folder)
        _require_same_study(folder, earlier, config, cohort)  # another run may have taken it meanwhile
        journal = Journal(folder / "checkpoints")
        methods = tuple(dict.fromkeys([*earlier.get("methods", ()), *config["methods"]]))
        whole = {**config, "methods": methods, "n_seeds": max(config["n_seeds"], earlier.get("n_seeds", 1))}
        notes = dict.fromkeys([*cohort.notes, *earlier.get("notes", ()), *notices])
        workdir.write_record(
            folder, whole, cohort, list(notes), sorted({*inherited, *earlier.get("inherited", ())})
        )
        return {"done": journal.done, "paused": journal.paused}

    stored = _on_writer(take)
    journal.done, journal.paused = stored["done"], stored["paused"]
    return journal, whole


def _write_results(
    folder: Path, planned: Sequence[Condition], journal: Journal, described: Mapping[str, Any]
) -> None:
    finished = [condition for condition in planned if all(name in journal.done for name in condition.lanes)]
    diagnostics = tables.collect_diagnostics(finished, journal.done)
    files.write_bytes(folder / "diagnostics.npz", _packed({**diagnostics, **described}))
    for name, table in tables.collect_tables(finished, journal.done).items():
        files.write_text(folder / f"{name}.csv", files.csv_text(table))


def _packed(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()
