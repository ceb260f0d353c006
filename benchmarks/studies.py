"""Whole closed-form studies on real recordings, from process start to results, beside benchmarks/peers.py."""

import os
import statistics
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import commands

_PEER_JOBS = {"one process": 1, "a process a core": -1}


class Study(NamedTuple):
    """Our command, the folder under JAXEEG_TEST_DATA that it reads, and the peer's name."""

    config: str
    folder: str
    keys: tuple[str, ...]
    peer: str


STUDIES = {
    "tangent_study": Study(
        "resTL:files", "eegmmidb", ("methods=tangent_rest", "data.band=8,30", "data.trial=0.5,3"), "pyRiemann"
    ),
    "ssvep_study": Study(
        "itrca:files",
        "nakanishi",
        ("methods=etrca", "protocol.calibration_blocks=2,3", "protocol.windows=0.3,0.4,0.6,0.8,1"),
        "meegkit",
    ),
    "csp_study": Study(
        "resTL:files",
        "riken",
        ("methods=csp", "protocol.name=folds", "data.band=8,30", "report.describe="),
        "MNE",
    ),
    "xdawn_study": Study(
        "cssstn:files", "gtec_p300", ("methods=xdawn_riemann", "report.describe="), "pyRiemann"
    ),
}


def recordings(name: str) -> Path:
    """Returns a folder of real recordings."""
    folder = Path(os.environ.get("JAXEEG_TEST_DATA", ""), name)
    if not folder.is_dir():
        raise OSError(f"JAXEEG_TEST_DATA must name a folder that holds {name}")
    return folder.resolve()


def measure(name: str, rounds: int) -> dict[str, Any]:
    """Returns a study's row. Ours runs with empty caches, and again in a new work folder."""
    study = STUDIES[name]
    data = recordings(study.folder)
    cold: list[float] = []
    warm: list[float] = []
    peers: dict[str, list[commands.Timed]] = {f"{study.peer}, {setting}": [] for setting in _PEER_JOBS}
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as work:
            for run, seconds in (("cold", cold), ("warm", warm)):
                keys = (f"data.root={data}", *study.keys)
                seconds.append(commands.our_study(study.config, keys, Path(work, run), Path(work)).seconds)
            accuracy = commands.accuracy_in(Path(work, "cold"))
        for runs, jobs in zip(peers.values(), _PEER_JOBS.values(), strict=True):
            runs.append(commands.timed(commands.PROJECT / "benchmarks/peers.py", name, data.parent, jobs))
    row = commands.row(cold, {setting: [run.seconds for run in runs] for setting, runs in peers.items()})
    warm_s = statistics.median(warm)
    ratio = row["peer_s"] / warm_s
    row |= {"warm_s": warm_s, "warm_ratio": ratio, "remark": f"warm {warm_s:.1f} s, {ratio:.1f} times"}
    return commands.with_accuracies(row, accuracy, float(peers[row["peer"]][0].output.split()[-1]))
