"""Studies at the papers' sizes, simulated, from process start to results, beside large_peers.py."""

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import cohorts, commands
from jaxeeg.data.datasets import tsinghua

_CAP = tuple(name for name in tsinghua.CAP if name not in ("CB1", "CB2"))


class Study(NamedTuple):
    """How its cohort is written, our command, and the peers' functions by their names in a row."""

    write: Callable[[Path], None]
    config: str
    keys: tuple[str, ...]
    peers: dict[str, str]


STUDIES = {
    "tangent_large": Study(
        functools.partial(
            cohorts.write_imagery, subjects=54, trials=200, channels=_CAP, times=400, sfreq=100
        ),
        "resTL:files",
        ("methods=tangent_unlabelled", "data.band=8,30", "report.describe="),
        {"pyRiemann": "tangent_by_pyriemann", "batched NumPy": "tangent_by_numpy"},
    ),
    "ssvep_large": Study(
        functools.partial(cohorts.write_ssvep, subjects=35, classes=40, blocks=6),
        "itrca:files",
        (
            "methods=trca,itrca,ss_itrca,etrca",
            "protocol.windows=0.2,0.4,0.6,0.8,1",
            "protocol.calibration_blocks=5",
        ),
        {"batched NumPy": "ssvep_by_numpy"},
    ),
}


def measure(name: str, rounds: int) -> dict[str, Any]:
    """Returns a study's row. The peers compete in the first round, and only the fastest goes on."""
    study, script = STUDIES[name], commands.PROJECT / "benchmarks/large_peers.py"
    ours: list[float] = []
    peers: dict[str, list[commands.Timed]] = {peer: [] for peer in study.peers}
    with tempfile.TemporaryDirectory() as data:
        study.write(Path(data))
        for _ in range(rounds):
            with tempfile.TemporaryDirectory() as work:
                keys = (f"data.root={data}", *study.keys)
                ours.append(commands.our_study(study.config, keys, Path(work, "run"), Path(work)).seconds)
                accuracy = commands.accuracy_in(Path(work, "run"))
            fastest = min(peers, key=lambda peer: peers[peer][0].seconds if peers[peer] else 0)
            for peer in [fastest] if peers[fastest] else peers:
                peers[peer].append(commands.timed(script, study.peers[peer], data))
    row = commands.row(ours, {peer: [run.seconds for run in runs] for peer, runs in peers.items()})
    return commands.with_accuracies(row, accuracy, float(peers[row["peer"]][0].output.split()[-1]))
