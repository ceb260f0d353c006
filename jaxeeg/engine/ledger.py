"""Which names each job of a study has had. That tells what an edit changed, and what --reuse takes."""

import contextlib
import hashlib
import json
from collections.abc import Collection, Iterable
from pathlib import Path

from jaxeeg._internal import files
from jaxeeg.engine.jobs import HALF, OUTPUT, Job

History = dict[str, list[str]]
"""For each job's label, its names, the latest first."""

_FILE = "ledger.json"


def read_history(folder: Path) -> History:
    """Reads a journal folder's history. Without it no result is wrong, but all edited work counts as new."""
    with contextlib.suppress(OSError, ValueError):
        return json.loads((folder / _FILE).read_bytes())
    return {}


class Ledger:
    """`stored` holds the names of finished and paused work. With `reuse`, jobs take that of earlier names."""

    def __init__(self, history: History, stored: Collection[str], reuse: bool = False) -> None:
        self._history, self._stored, self._reuse = history, stored, reuse
        self.aliases: dict[str, str] = {}

    def earlier_name(self, label: str) -> str | None:
        """Returns the name under which a job's work was last stored, if it ever was."""
        return next((name for name in self._history.get(label, ()) if name in self._stored), None)

    def rename(self, label: str, name: str) -> str:
        """Returns a job's name, or under `reuse` an alias of what is stored for it.

        The alias is a name of neither computation. So whatever is computed from such work is never taken
        for the result of the old code, or of the new.
        """
        earlier = self.earlier_name(label)
        if not self._reuse or name in self._stored or earlier is None:
            return name
        alias = hashlib.sha256(f"{name} {earlier}".encode()).hexdigest()[: 2 * HALF]
        self.aliases |= {alias: earlier, alias + OUTPUT: earlier + OUTPUT}
        return alias

    def write(self, folder: Path, jobs: Iterable[Job]) -> None:
        """Stores the history, with these jobs' names as the latest."""
        history = dict(self._history)
        for job in jobs:
            kept = (name for name in self._history.get(job.label, ()) if name in self._stored)
            history[job.label] = list(dict.fromkeys([job.name, *kept]))
        folder.mkdir(exist_ok=True)
        files.write_text(folder / _FILE, json.dumps(history))
