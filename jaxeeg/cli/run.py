"""`run`."""

import importlib
import logging
import sys
from argparse import Namespace
from pathlib import Path

import jax

from jaxeeg._internal import files, forks
from jaxeeg._internal.nested import Config
from jaxeeg.config.loading import load_config
from jaxeeg.data.cohort import Cohort
from jaxeeg.data.loading import load_cohort
from jaxeeg.engine import devices, runtime
from jaxeeg.engine.journal import Stopped
from jaxeeg.engine.watching import Board
from jaxeeg.evaluation import study, workdir

_log = logging.getLogger(__name__)


def _import(module: str) -> None:
    importlib.import_module(module)


def _report(job: tuple[Path, int]) -> tuple[str, int]:
    """Draws a folder's report in some processes. Returns the summary to print, and the exit status."""
    from jaxeeg.cli.report import summary_text
    from jaxeeg.report.page import write_report

    folder, processes = job
    finished = write_report(folder, processes=processes)
    return summary_text(finished, folder / "report.html"), 0 if len(finished.results) else 1


def _name_devices(count: int) -> None:
    if fallback := devices.fallback_to_cpu():
        _log.warning(fallback)
    chosen = runtime.choose_devices(count)
    if runtime.is_writer():
        print(f"Running on {devices.described(chosen)}, with JAX {jax.__version__}.", flush=True)


def main(options: Namespace) -> int:
    """Runs a study. The status is 1 if every split failed."""
    hosts = (options.coordinator, options.process_count, options.process_id)
    if options.distributed or any(value is not None for value in hosts):
        runtime.join_hosts(*hosts)
    runtime.use_all_cores()  # before a config file can start JAX, by making an array
    config = load_config(options.config, options.overrides)
    files.require_path(options.workdir or "")
    kept = workdir.as_kept_by(options.workdir, study.checked(config))
    if options.tensorboard:
        Board.require_installed()
    processes = forks.cores() if options.may_fork and forks.is_safe() else 1
    cohort = load_cohort(kept, processes=processes)

    def load(wanted: Config) -> Cohort:
        return cohort if wanted["data"] == kept["data"] else load_cohort(wanted)

    with forks.pool(1 if processes > 1 else 0) as in_a_fork:
        in_a_fork(_import, ["jaxeeg.cli.report"])  # forks now, since it cannot once JAX computes
        _name_devices(kept["devices"])
        try:
            folder = study.run_on(load, config, options.workdir, options.reuse, options.tensorboard)
        except Stopped as stop:
            print(stop, file=sys.stderr)
            return stop.status
        writes = runtime.is_writer()
        runtime.leave_hosts()
        if not writes:
            return 0
        ((summary, status),) = in_a_fork(_report, [(folder, processes)])
    print(summary)
    return status
