"""What each command does. Each returns its exit status."""

import sys
from argparse import Namespace

from jaxeeg.evaluation.pacing import Stopped
from jaxeeg.evaluation.study import run_study
from jaxeeg.report.page import write_report
from jaxeeg.report.run import Run, summary, warnings_of
from jaxeeg.settings import load_config
from jaxeeg.training import runtime


def _print_summary(finished: Run) -> None:
    if len(finished.results):
        print(summary(finished.results).to_string(index=False, float_format="{:.1f}".format, na_rep=""))
    print(finished.chance_text, *warnings_of(finished), sep="\n")


def run(options: Namespace) -> int:
    """Runs a study. The status is 1 if every lane failed."""
    config = load_config(options.config, options.overrides)
    try:
        folder = run_study(config, options.workdir)
    except Stopped as stop:
        print(stop, file=sys.stderr)
        return stop.status
    if not runtime.is_writer():
        return 0
    finished = write_report(folder, always=False)
    _print_summary(finished)
    print(f"Report: {folder / 'report.html'}")
    return 0 if len(finished.results) else 1
