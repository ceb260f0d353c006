"""A leave-one-subject-out EEGNet study, from process start to results, beside braindecode_study.py."""

import importlib
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks import cohorts, commands

SUBJECTS, TRIALS, EPOCHS = 9, 72, 20
# The likeliest to win come first, since each setting is stopped once it has lost.
PEER_SETTINGS = ("processes", "processes+compile", "threads", "threads+compile")

_CHANNELS = tuple("Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz".split())  # noqa: SIM905


def _ours(data: Path, epochs: int, seed: int) -> tuple[float, float]:
    """Returns a cold run's seconds and accuracy."""
    # The peer's recipe, in the place of ours for small cohorts.
    plain = (
        "epoch_steps=0",
        "learning_rate=2e-3",
        "schedule=constant",
        "select=loss",
        "shift=0",
        "flip=false",
    )
    train = (f"train.{key}" for key in (*plain, "mirror=false", "whiten=false", f"epochs={epochs}"))
    keys = ("methods=baseline", "data.band=", "report.describe=", *train, f"seed={seed}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "run")
        timed = commands.our_study("resTL:files", (f"data.root={data}", *keys), folder, Path(scratch))
        return timed.seconds, commands.accuracy_in(folder)


def _theirs(data: Path, epochs: int, seed: int, setting: str, limit: float | None = None) -> commands.Timed:
    script = commands.PROJECT / "benchmarks/braindecode_study.py"
    with tempfile.TemporaryDirectory() as cache:
        return commands.timed(script, data, epochs, setting, seed, limit=limit, TORCHINDUCTOR_CACHE_DIR=cache)


def measure(epochs: int = EPOCHS, settings: Sequence[str] = PEER_SETTINGS, runs: int = 1) -> dict[str, Any]:
    """Returns the row. Each run has empty caches and the next seed, since a seed moves accuracy by points.

    The peer's settings compete in the first run, and only the fastest goes on.
    """
    importlib.import_module("braindecode")
    ours: list[tuple[float, float]] = []
    peers: dict[str, list[commands.Timed]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        data = Path(scratch)
        cohorts.write_imagery(data, SUBJECTS, TRIALS, _CHANNELS, 750, 250)
        ours.append(_ours(data, epochs, 0))
        for setting in settings:
            limit = min((timed.seconds for (timed,) in peers.values()), default=None)
            peers[setting] = [_theirs(data, epochs, 0, setting, limit)]
        fastest = min(peers, key=lambda setting: peers[setting][0].seconds)
        for seed in range(1, runs):
            ours.append(_ours(data, epochs, seed))
            peers[fastest].append(_theirs(data, epochs, seed, fastest))
    seconds, accuracies = zip(*ours, strict=True)
    theirs = [float(timed.output.split()[-1]) for timed in peers[fastest]]
    times = {f"braindecode, {setting}": [timed.seconds for timed in peers[setting]] for setting in peers}
    by_seed = {"accuracies": accuracies, "peer_accuracies": theirs, "remark": f"{epochs} epochs"}
    return commands.with_accuracies(commands.row(seconds, times) | by_seed, fmean(accuracies), fmean(theirs))
