"""The manual's examples, and the direction of imports."""

import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from recordings import as_raw, imagery, write_cohort

from jaxeeg import Decoder
from jaxeeg.cli import main

PROJECT = Path(__file__).parents[1]
LAYERS = (
    "cli",
    "selfcheck",
    "live",
    "decoder",
    "report",
    "evaluation",
    "config",
    "engine",
    "methods",
    "training",
    "models",
    "linear",
    "signal",
)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (PROJECT / "docs" / page).read_text("utf-8"), re.DOTALL)


def test_the_tutorial_leads_to_right_predictions(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    (write_cohort(tmp_path / "lab") / "dataset.toml").unlink()
    as_raw(5 * rng.normal(size=(6, 60 * 64)), [], []).save("rest_raw.fif", verbose="error")
    as_raw(*imagery(9)).save("session_raw.fif", verbose="error")
    for command in blocks("tutorial.md", "sh"):
        assert main(shlex.split(command)[1:]) == 0
        Path("lab/dataset.toml").write_text(*blocks("tutorial.md", "toml"))
    table = pd.read_csv("predictions.csv")
    assert len(table) == 20 and (table["label"] == table["predicted"]).all()


def test_the_tutorial_writes_each_output_once():
    outputs = re.findall(r"--out=(\S+)", "".join(blocks("tutorial.md", "(?:ba)?sh")))
    assert len(outputs) == len(set(outputs))


@pytest.mark.long
def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("python.md", "python")), {})
    assert (tmp_path / "study/report.html").exists()


@pytest.mark.long
def test_the_readmes_examples_run(tmp_path, monkeypatch, registries):
    monkeypatch.chdir(tmp_path)
    library, network, live = blocks("../README.md", "python")
    exec(library, {})
    exec(live, {})
    Path("mine.py").write_text(network)
    shorter = ["--config.model.name=power", "--config.data.n_subjects=3", "--config.train.epochs=4"]
    assert main(["run", "--config=mine.py", *shorter, "--workdir=study"]) == 0
    assert len(pd.read_csv("study/results.csv")) == 3


def test_a_clone_that_is_not_installed_as_editable_finds_its_experiments():
    program = """
import sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in repr(finder).lower()]
import jaxeeg
print(jaxeeg.load_config("itrca").data.source)
"""
    assert subprocess.check_output([sys.executable, "-c", program], cwd=PROJECT) == b"simulated_ssvep\n"


@pytest.mark.long
def test_the_librarys_examples_run():
    exec("\n".join(blocks("library.md", "python")), {})


@pytest.mark.long
def test_the_acquisition_loop_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(*blocks("online-adaptation.md", "python"), {})
    assert Decoder.load("learnt").access == "stream"


def test_the_live_example_runs():
    exec(*blocks("live.md", "python"), {})


@pytest.mark.long
def test_the_way_from_a_headset_to_decisions_can_be_replayed(real_data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for folder in real_data.iterdir():
        Path(folder.name).symlink_to(folder)
    for command in "".join(blocks("live.md", "sh")).splitlines():
        assert main(shlex.split(command)[1:]) == 0
    assert set(pd.read_csv("flicker.csv")["predicted"]) == {"13", "17", "21", "nothing"}
    assert len(pd.read_csv("letters.csv")) == 5 and len(pd.read_csv("hands.csv")) == 15
    hands, said = pd.read_csv("hands.csv"), capsys.readouterr().err
    assert "Decoding 7 of 64 channels" in said
    assert f"Right: {(hands['label'] == hands['predicted']).sum()} of the 15 of known class" in said


@pytest.mark.parametrize("name", ["jaxeeg", "jaxeeg.linear", "jaxeeg.models", "jaxeeg.signal"])
def test_the_api_reference_and_completion_can_find_every_public_name(name):
    package = importlib.import_module(name)
    assert set(package.__all__) <= set(dir(package))


def test_links_lead_somewhere():
    for page in (*PROJECT.glob("*.md"), *(PROJECT / "docs").glob("*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            if anchor:
                text = re.sub(r"\]\(.*?\)", "", target.read_text("utf-8")).lower()
                headings = [re.sub(r"[^\w -]", "", line) for line in re.findall("^#+ (.*)", text, re.M)]
                assert anchor in [line.replace(" ", "-") for line in headings], (
                    f"{page.name}: {name}#{anchor}"
                )


@pytest.mark.parametrize("package", [*LAYERS, "data"])
def test_imports_run_one_way(package):
    allowed = {"_internal", "errors", "info"}
    allowed |= {"data"} if package in (*LAYERS[: LAYERS.index("methods")], "data") else set()
    allowed |= {"signal"} if package == "data" else set(LAYERS[LAYERS.index(package) :])
    for path in (PROJECT / "jaxeeg" / package).rglob("*.py"):
        assert set(re.findall(r"from jaxeeg\.(\w+)", path.read_text("utf-8"))) <= allowed, path
