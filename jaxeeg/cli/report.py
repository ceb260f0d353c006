"""`report`, and the summary that a finished study prints."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from jaxeeg._internal import forks
from jaxeeg.cli.outputs import new_file
from jaxeeg.report.answers import idle_table, selection_table
from jaxeeg.report.cautions import warnings_of
from jaxeeg.report.comparison import write_comparison
from jaxeeg.report.exports import as_text
from jaxeeg.report.other_labs import ranks
from jaxeeg.report.page import write_report
from jaxeeg.report.published import beside_ours
from jaxeeg.report.ranking import finding
from jaxeeg.report.run import FILES, Run
from jaxeeg.report.summaries import summary, sweep_grid


def _aligned(table: pd.DataFrame) -> list[str]:
    rows = as_text(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [*("  ".join(map(str.rjust, row, widths)) for row in rows), ""]


def summary_text(finished: Run, page: Path) -> str:
    """Returns a run's table, finding and warnings, and where its report is."""
    lines = []
    if len(finished.results):
        grid, ranked = sweep_grid(finished.results), finding(finished)
        lines += _aligned(summary(finished.results) if grid is None else grid)
        for block in () if finished.parts else beside_ours(finished):
            lines += [block.text, *_aligned(block.table)]
        if finished.spells and not finished.parts:
            lines += _aligned(selection_table(finished))
        elif not finished.parts and len(starts := idle_table(finished)):
            lines += _aligned(starts)
        for block in () if finished.paired else ranks(finished):
            lines += [block.text] if block.table is None else [block.text, *_aligned(block.table)]
        lines += [f"{name}: {verdict}" if name else verdict for name, verdict in ranked.verdicts.items()]
        lines += ranked.caveats
    return "\n".join(
        [*lines, *(f"Warning: {warning}" for warning in warnings_of(finished)), f"Report: {page}"]
    )


def main(options: Namespace) -> int:
    """Redraws one run's report, or compares several."""
    if len(options.folders) == 1 and not options.out:
        processes = forks.cores() if options.may_fork and forks.is_safe() else 1
        finished = write_report(options.folders[0], reference=options.reference, processes=processes)
        page = Path(options.folders[0]) / "report.html"
    else:
        read = [Path(folder, name) for folder in options.folders for name in FILES]
        page = new_file(options.out or "comparison.html", options.overwrite, inputs=read)
        finished = write_comparison(options.folders, page, options.reference)
    print(summary_text(finished, page))
    return 0
