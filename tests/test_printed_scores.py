"""Presets at their full size, compiled as a user's are, against the figures that the manual prints."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from experiments.manual.sections import Section

PROJECT = Path(__file__).parents[1]

pytestmark = pytest.mark.long


def means(folder, *arguments):
    """Returns each method's balanced accuracy in percent, from the main job, which must give no warning."""
    command = [sys.executable, "-W", "error", PROJECT / "experiments/main.py", *arguments, "--workdir=study"]
    environment = {key: value for key, value in os.environ.items() if key != "XLA_FLAGS"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "warning" not in done.stderr.lower(), done.stderr
    return 100 * pd.read_csv(folder / "study/results.csv").groupby("method")["balanced_accuracy"].mean()


def printed(page, column):
    """Returns one column of a method page's results, by method."""
    header, *rows = Section(PROJECT / "docs" / page, "Results").table
    cells = {row[0].strip("`"): row[header.index(column)] for row in rows}
    return pd.Series({method: float(cell.split()[0]) for method, cell in cells.items() if cell})


def test_the_main_job_scores_what_the_readme_shows(tmp_path):
    rows = re.findall(
        r"^ *(\w+) +(?:none|rest) +\d+ +8 +(\S+)", (PROJECT / "README.md").read_text("utf-8"), re.M
    )
    shown = pd.Series({method: float(score) for method, score in rows})
    ours = means(tmp_path, f"--config={PROJECT}/configs/resTL.py", "--config.methods=baseline,restl,ocular")
    # Training magnifies the rounding of another processor.
    assert len(ours) == 3 and (ours - shown[ours.index]).abs().max() < 4


def test_physionets_motor_channels_score_what_the_manual_prints(real_data, tmp_path):
    ours = means(
        tmp_path,
        "--config=resTL:physionet_motor",
        f"--config.data.root={real_data / 'eegmmidb'}",
        "--config.methods=tangent_rest,tangent_unlabelled",
    )
    assert len(ours) == 2 and (ours - printed("restl.md", "Motor channels")[ours.index]).abs().max() < 1.5


def test_nakanishis_recordings_score_what_the_manual_prints(real_data, tmp_path):
    ours = means(
        tmp_path,
        "--config=itrca:files",
        f"--config.data.root={real_data / 'nakanishi'}",
        "--config.methods=trca,itrca,ss_itrca,etrca",
        "--config.protocol.windows=0.6",
        "--config.protocol.calibration_blocks=2",
    )
    assert len(ours) == 4 and (ours - printed("itrca.md", "0.6 s, 2 blocks")[ours.index]).abs().max() < 0.6
