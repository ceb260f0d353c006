"""A leave-one-subject-out EEGNet study, from process start to results, in jaxeeg and in braindecode.

Run as a script with a folder and a number of epochs, this file is the braindecode study.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # the peer's process must not pay for importing JAX
    from benchmarks.harness import Case

SUBJECTS, TRIALS, EPOCHS = 9, 72, 20
_CHANNELS = (
    "Fz",
    "FC3",
    "FC1",
    "FCz",
    "FC2",
    "FC4",
    "C5",
    "C3",
    "C1",
    "Cz",
    "C2",
    "C4",
    "C6",
    "CP3",
    "CP1",
    "CPz",
    "CP2",
    "CP4",
    "P1",
    "Pz",
    "P2",
    "POz",
)
_MANIFEST = """files = "S{subject}.npz"
signal = "x"
axes = ["trial", "channel", "time"]
labels = "y"
sfreq = 250
[classes]
left = 0
right = 1
"""


def _write_cohort(folder: Path) -> None:
    """Writes trials of IV-2a's shape, in which one side's 10 Hz rhythm is weaker."""
    from jaxeeg.data.simulation.head import Head, rhythm

    for subject in range(SUBJECTS):
        rng, labels = np.random.default_rng(subject), np.arange(TRIALS) % 2
        sources = 10 * rhythm(rng, 2, TRIALS * 750, 250, 10.5) * (1 - 0.5 * np.eye(2)[:, labels.repeat(750)])
        x = Head(rng, _CHANNELS, ("C4", "C3")).record(rng, sources, 250, 8.0)[:-1]
        np.savez(
            folder / f"S{subject}.npz",
            x=x.reshape(22, TRIALS, 750).swapaxes(0, 1).astype(np.float32),
            y=labels,
        )
    (folder / "dataset.toml").write_text(_MANIFEST)


def case(epochs: int = EPOCHS) -> "Case":
    """Our run starts with an empty work folder and compilation cache, and also draws its report."""
    import braindecode  # noqa: F401
    import pandas as pd

    from benchmarks.harness import Case, Compiled

    scratch = tempfile.TemporaryDirectory()
    _write_cohort(Path(scratch.name))
    accuracies = {}

    def ours() -> None:
        with tempfile.TemporaryDirectory() as work:
            keys = {
                "methods": "baseline",
                "data.root": scratch.name,
                "data.band": (),
                "data.cache": False,
                "train.epochs": epochs,
                "train.decay": 1,
            }
            command = [sys.executable, "experiments/main.py", "--config=resTL:files", f"--workdir={work}/run"]
            flags = [f"--config.{key}={value}" for key, value in keys.items()]
            environment = os.environ | {"JAXEEG_CACHE": work}
            subprocess.run(
                [*command, *flags],
                cwd=Path(__file__).parents[1],
                env=environment,
                check=True,
                capture_output=True,
            )
            accuracies["ours"] = pd.read_csv(f"{work}/run/results.csv")["accuracy"].mean()

    def theirs() -> None:
        accuracies["braindecode's"] = float(
            subprocess.check_output([sys.executable, __file__, scratch.name, str(epochs)])
        )

    def remark() -> str:
        return f"{epochs} epochs; accuracy: " + ", ".join(
            f"{who} {value:.1%}" for who, value in accuracies.items()
        )

    return Case(Compiled(ours), "braindecode", theirs, remark=remark, most_rounds=1)


def _with_braindecode(folder: Path, epochs: int) -> float:
    import copy

    import torch
    from braindecode.models import EEGNet

    torch.manual_seed(0)
    people = [[torch.tensor(np.load(path)[name]) for name in "xy"] for path in sorted(folder.glob("*.npz"))]
    loss, accuracies = torch.nn.CrossEntropyLoss(), []
    for target, (tests, truth) in enumerate(people):
        x, y = (torch.cat(part) for part in zip(*people[:target], *people[target + 1 :], strict=True))
        held_out, training = torch.randperm(len(x)).tensor_split([len(x) // 5])
        mean, scale = x[training].mean((0, 2))[:, None], x[training].std((0, 2))[:, None]
        x = (x - mean) / scale
        network = EEGNet(22, 2, 750, kernel_length=125, drop_prob=0.5, batch_norm_momentum=0.1)
        optimizer, lowest, best = torch.optim.Adam(network.parameters(), 2e-3), np.inf, {}
        for _ in range(epochs):
            network.train()
            for batch in training[torch.randperm(len(training))[: len(training) // 32 * 32]].split(32):
                optimizer.zero_grad()
                loss(network(x[batch]), y[batch]).backward()
                optimizer.step()
            with torch.no_grad():
                error = loss(torch.cat([network.eval()(x[some]) for some in held_out.split(32)]), y[held_out])
            if error < lowest:
                lowest, best = float(error), copy.deepcopy(network.state_dict())
        network.load_state_dict(best)
        with torch.no_grad():
            accuracies.append(float((network((tests - mean) / scale).argmax(1) == truth).float().mean()))
    return float(np.mean(accuracies))


if __name__ == "__main__":
    print(_with_braindecode(Path(sys.argv[1]), int(sys.argv[2])))
