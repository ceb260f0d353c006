"""`jaxeeg list`, the configs and the docs say the same. JAXEEG_WRITE_DOCS=1 rewrites the docs' tables."""

import importlib
import os
import re
from pathlib import Path

import pytest

from jaxeeg import InputError
from jaxeeg.cli import main
from jaxeeg.config.catalogue import experiment_meanings, key_meanings, preset_meanings
from jaxeeg.methods.registry import METHODS, experiment_of, meaning_of
from jaxeeg.models.catalogue import ModelSettings
from jaxeeg.settings import flatten, load_config, plain

PROJECT = Path(__file__).parents[1]
GENERATED = re.compile(r"<!-- (keys|presets|methods|experiments):(.*?)-->\n(?:\|.*\n)*")


def table(marker):
    kind, names = marker[1], [name.strip(".") for name in marker[2].split()]
    if kind == "keys":
        lines = {key: line for key, line in key_meanings().items() if key.rpartition(".")[0] in names}
    elif kind == "methods":
        lines = {name: meaning_of(name) for name in METHODS if experiment_of(name) in names}
    else:
        lines = preset_meanings(names[0]) if kind == "presets" else experiment_meanings()
    rows = "".join(f"| `{name}` | {line} |\n" for name, line in lines.items())
    return f"<!-- {kind}:{marker[2]}-->\n| {kind[:-1].capitalize()} | Meaning |\n|---|---|\n{rows}"


@pytest.mark.parametrize(("page", "names"), [("configs.md", key_meanings()), ("catalogue.md", METHODS)])
def test_the_docs_tables_are_those_of_the_code(page, names):
    path = PROJECT / "docs" / page
    expected = GENERATED.sub(table, path.read_text("utf-8"))
    if os.environ.get("JAXEEG_WRITE_DOCS"):
        path.write_text(expected, "utf-8")
    assert path.read_text("utf-8") == expected, "Run this test with JAXEEG_WRITE_DOCS=1."
    assert [name for name in names if f"| `{name}` |" not in expected] == []


def test_every_experiment_key_method_and_network_has_its_line():
    assert set(experiment_meanings()) == {path.stem for path in (PROJECT / "configs").glob("[!_]*.py")}
    keys = {key for name in experiment_meanings() for key, _ in flatten(plain(load_config(name)))}
    assert keys == set(key_meanings())
    assert [name for name in METHODS if not meaning_of(name)] == []
    with pytest.raises(InputError) as refusal:
        ModelSettings("none")
    networks = re.findall(r"\w+", str(refusal.value).partition("Choose from")[2])
    assert set(re.findall("`(.*?)`", key_meanings()["model.name"])) == set(networks)


@pytest.mark.parametrize("experiment", experiment_meanings())
def test_the_listed_presets_are_those_that_exist(experiment):
    names = preset_meanings(experiment)
    listed = {name.replace("DATA", data) for name in names for data in names if "DATA" not in data}
    assert all(load_config(f"{experiment}:{name}") for name in listed)
    module = importlib.import_module(f"jaxeeg.configs.{experiment}")
    assert {*module._VALUES, *(f"files+{study}" for study in getattr(module, "_STUDIES", ()))} <= listed


def test_list_shows_what_was_asked_for(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "10000")  # so that no line wraps
    assert main(["list"]) == 0
    overview = capsys.readouterr().out
    assert all(meaning_of(name) in overview for name in METHODS) and "itrca:DATA_figure4" in overview
    assert main(["list", "resTL:physionet_motor", "--config.train.epochs=7"]) == 0
    lines = capsys.readouterr().out
    assert re.search(r"data.band=8.0,30.0 +the pass band", lines) and "train.epochs=7 " in lines
    assert " restl* " in lines and " bcm " in lines and "trca" not in lines
    assert main(["list", "method"]) == 2 and "Did you mean 'methods'" in capsys.readouterr().err
