"""Runs the commands that stand beside the manual's tables of results, and says which figures moved.

python experiments/results.py RECORDINGS [TABLE ...] [--work=DIR] [--write]
"""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
sys.path[0] = str(PROJECT)

from experiments.manual.measures import Studies
from experiments.manual.sections import Cells, Section
from experiments.manual.tables import TABLES, Table


def _link(work: Path, recordings: Path) -> None:
    """Lets the manual's commands find the recordings and the scripts by the names that it prints."""
    work.mkdir(parents=True, exist_ok=True)
    for folder in (*recordings.iterdir(), PROJECT / "experiments"):
        link = work / folder.name
        if link.is_symlink():
            link.unlink()
        if folder.is_dir() and not link.exists():
            link.symlink_to(folder.resolve())


def _run(commands: str, work: Path) -> Studies:
    """Returns the studies of some commands, which run as they are printed."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = subprocess.check_output(
        ["bash", "-e", "-c", commands], cwd=work, env=os.environ | {"PATH": path}, text=True
    )
    return Studies([work / folder for folder in re.findall(r"^Report: (.*)/report\.html$", printed, re.M)])


def moved_figures(table: Table, printed: Cells, studies: Studies) -> dict[tuple[int, int], str]:
    """Returns what was measured, by row and column, wherever the manual prints something else."""
    measured = {(row, column): studies.figure(choices) for row, column, choices in table.cells(printed)}
    return {(row, column): text for (row, column), text in measured.items() if text != printed[row][column]}


def _check(name: str, docs: Path, work: Path, writes: bool) -> bool:
    """Prints what moved in a table, and returns whether the manual now holds."""
    table = TABLES[name]
    section = Section(docs / table.page, table.heading)
    try:
        studies = _run(section.commands, work)
    except subprocess.CalledProcessError as error:
        print(f"{name}: FAILED, as a command ended with status {error.returncode}.", flush=True)
        return False
    printed = section.table
    moved = moved_figures(table, printed, studies)
    for (row, column), text in moved.items():
        print(f"{name}: {printed[row][0]}; {printed[0][column]}: {printed[row][column]} is now {text}")
    print(f"{name}: {len(moved) or 'no'} figures moved in {table.page}.", flush=True)
    if writes and moved:
        section.rewrite(moved)
    return writes or not moved


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Tables: {', '.join(TABLES)}.")
    parser.add_argument("recordings", type=Path, help="the folder that holds the manual's recordings")
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="only these")
    parser.add_argument("--work", type=Path, default=Path("runs/manual"), help="where the studies are kept")
    parser.add_argument("--docs", type=Path, default=PROJECT / "docs", help="the manual's folder")
    parser.add_argument("--write", action="store_true", help="put the new figures into the manual")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.tables if name not in TABLES]:
        parser.error(f"there is no table {', '.join(unknown)}. Choose from {', '.join(TABLES)}.")
    if not any(options.recordings.glob("*/dataset.toml")):
        parser.error(f"no folder in {options.recordings} has a dataset.toml. See docs/your-data.md.")
    _link(options.work, options.recordings)
    held = [_check(name, options.docs, options.work, options.write) for name in options.tables or TABLES]
    return 0 if all(held) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
