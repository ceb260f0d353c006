import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from recordings import CHANNELS, SFREQ, study

from jaxeeg import cohort_from_arrays
from jaxeeg.cli import main

TUTORIAL = Path(__file__).parents[3] / "docs/tutorial.md"


def test_a_person_who_lacks_a_direction_is_decoded_like_the_others(tmp_path, rng):
    """Only `a` has an interpolated channel. The class changes the power of all channels alike."""
    labels, subjects = np.arange(100) % 2, np.repeat(list("abcde"), 20)
    rest, signals = windows = rng.normal(size=(2, 100, len(CHANNELS), 64))
    signals[labels == 1] *= 1.4
    windows[:, :20, 3] = (windows[:, :20, 2] + windows[:, :20, 4]) / 2
    cohort = cohort_from_arrays(signals, labels, subjects, SFREQ, CHANNELS, rest=rest)
    results, _ = study("resTL", tmp_path, {"methods": "tangent_rest"}, cohort)
    assert results["accuracy"].min() > 0.9


@pytest.mark.long
def test_the_tutorial_ends_in_a_working_decoder_on_physionet(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("eegmmidb").symlink_to(real_data / "eegmmidb")
    (block,) = re.findall(r"```bash\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL)
    train, *for_one_person = block.splitlines()
    people = ("S013", "S014", "S015", "S016")
    for command in [train, *(line.replace("S013", person) for person in people for line in for_one_person)]:
        assert main(shlex.split(command)[1:]) == 0
    tables = [pd.read_csv(f"{person}.csv") for person in people]
    assert all(table["predicted"].nunique() == 2 for table in tables)
    assert np.mean([(table["label"] == table["predicted"]).mean() for table in tables]) > 0.6
