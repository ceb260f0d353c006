"""The script that reruns the manual's tables, and the one that plants faults."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from recordings import write_cohort

import jaxeeg
from experiments import plant_faults, results
from experiments.manual.measures import change
from experiments.manual.sections import Section
from experiments.manual.tables import TABLES, Table
from jaxeeg.data.folders.manifest import read_manifest

DOCS = Path(__file__).parents[1] / "docs"
PAGE = """# A page

## Scores

```
jaxeeg run --config=resTL:files --config.data.root=lab --config.methods=tangent_rest,ocular \\
  --config.data.band='(1,25),(20,25)' --workdir=study
```

| Method | wide | narrow | loss |
|---|---|---|---|
| `tangent_rest` | 100.0 | 99.9 | ? |
| `ocular` | | | |

## Next

| Method | wide |
|---|---|
| `tangent_rest` | 1.0 |
"""


@pytest.mark.parametrize("name", TABLES)
def test_every_table_has_commands_and_heads_that_the_script_knows(name):
    table = TABLES[name]
    section = Section(DOCS / table.page, table.heading)
    figures = [section.table[row][column] for row, column, _ in table.cells(section.table)]
    assert "jaxeeg run" in section.commands and "FOLDER" not in section.commands
    assert figures and all(re.search(r"\d|none", figure) for figure in figures)


def test_each_of_the_manuals_recordings_has_a_manifest():
    _, *rows = Section(DOCS / "your-data.md", "The manual's recordings").table
    paths = list(DOCS.parent.glob("experiments/manual/manifests/*/*.toml"))
    assert {path.parent.name for path in paths} == {row[0].strip("`") for row in rows}
    assert all(len(read_manifest(path).classes) > 1 for path in paths)


@pytest.mark.long
def test_a_figure_that_moved_is_named_and_rewritten(tmp_path, monkeypatch, capsys):
    (tmp_path / "recordings").mkdir()
    write_cohort(tmp_path / "recordings/lab")
    page = tmp_path / "page.md"
    page.write_text(PAGE)
    wide, narrow = {"variant": "band=1,25"}, {"variant": "band=20,25"}
    heads = {"wide": wide, "narrow": narrow, "loss": narrow | {"measure": change(wide)}}
    monkeypatch.setattr(results, "TABLES", {"scores": Table("page.md", "Scores", heads)})
    arguments = [str(tmp_path / "recordings"), f"--work={tmp_path}/work", f"--docs={tmp_path}"]

    assert results.main(arguments) == 1 and page.read_text() == PAGE
    table = pd.read_csv(tmp_path / "work/study/results.csv").query("method == 'tangent_rest'")
    score = 100 * table.groupby("variant")["balanced_accuracy"].mean().min()
    printed = capsys.readouterr().out
    assert f"`tangent_rest`; narrow: 99.9 is now {score:.1f}" in printed and "2 figures moved" in printed

    assert results.main([*arguments, "--write"]) == 0
    assert page.read_text() == PAGE.replace("99.9 | ?", f"{score:.1f} | −{100 - score:.1f}")


def test_planted_faults_are_in_the_chosen_file_alone(tmp_path):
    lab, out = write_cohort(tmp_path / "lab"), tmp_path / "out"
    plant_faults.main([str(lab), str(out), "--line=30", "--line-hz=20", "--only=S02*"])
    clean, rough = (jaxeeg.load_cohort(folder) for folder in (lab, out))
    added = rough.trials.signals - clean.trials.signals
    changed = added[clean.rows("02")]
    assert np.count_nonzero(added) == changed.size
    assert np.abs(np.fft.rfft(changed)).mean((0, 1)).argmax() == 20
    assert 15 < changed.std() / clean.trials.signals.std() < 30


def test_planting_replaces_no_other_folder(tmp_path, capsys):
    lab, other = write_cohort(tmp_path / "lab"), write_cohort(tmp_path / "other")
    with pytest.raises(SystemExit):
        plant_faults.main([str(lab), str(other), "--invert"])
    assert "Name a new folder" in capsys.readouterr().err and len(list(other.iterdir())) == 4
