import subprocess
import sys
from pathlib import Path

import pytest

from jaxeeg.cli import main
from jaxeeg.settings import load_config

PROJECT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--config=resTL --config.train.epoch=3", "Did you mean 'train.epochs'"),
        ("--config=resTL --config.train.epochs=many", "train.epochs takes a whole number"),
        ("--config=resTL --config.train.epochs=0", "train.epochs must be 1 or more"),
        ("--config=resTL --config.train.epochs", "needs a value"),
        ("--config=resTL --config.methods=restel", "Unknown method 'restel'"),
        ("--config=resTL --config.model.name=resnet", "Unknown model.name"),
        ("--config=resTL --config.data.band=30,8", "data.band"),
        ("--config=resTL --config.data.rest=(-2,0),(-1,0)", "only `band` and `trial` can be swept"),
        ("--config=resTL --config.devices=999", "devices is 999"),
        ("--config=resTL:physio", "Unknown preset 'physio'"),
        ("--config=nothing", "Unknown config"),
        ("--config=configs/nothing.py", "does not exist"),
        ("--config=resTL:files --config.data.root=nowhere", "nowhere (data.root) does not exist"),
        ("--config=resTL:physionet --config.data.root=nowhere", "nowhere (data.root) does not exist"),
        ("--config=resTL:files", "data.root is empty"),
        ("--config=resTL --config.data.n_subjects=1", "one subject"),
        ("--config=resTL --workdri=x", "unrecognized"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(flags, named, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *flags.split()]) == 2
    message = capsys.readouterr().err
    assert named in message and message.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("data.subjects", "001,002", ("001", "002")),
        ("data.subjects", "('001',)", ("001",)),
        ("data.subjects", "()", ()),
        ("data.band", "(8, 30)", (8, 30)),
        ("data.root", "a,b", "a,b"),
        ("data.interpolate", "False", False),
        ("protocol.calibration_fraction", "(0.25, 1)", (0.25, 1.0)),
        ("protocol.calibration_fraction", "(0.25,)", 0.25),
    ],
)
def test_overrides_take_the_type_of_their_key(key, text, expected):
    section, leaf = key.split(".")
    assert load_config("resTL", {key: text})[section][leaf] == expected


def test_configs_are_locked():
    with pytest.raises(AttributeError):
        load_config(str(PROJECT / "configs/resTL.py:physionet")).train.epoch = 3


def test_help_does_not_import_jax():
    command = [sys.executable, "-X", "importtime", PROJECT / "experiments/main.py", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--workdir" in done.stdout and " jax\n" not in done.stderr


@pytest.mark.parametrize(
    ("key", "limit"),
    [
        ("data.band=0.000001,20", "0.01 Hz"),
        ("data.sfreq=64000", "10,000 Hz"),
        ("ssvep.harmonics=100000", "to 200"),
        ("ssvep.n_bands=1000000000", "to 200"),
        ("chunk=1000000000", "10,000"),
    ],
)
def test_a_size_that_would_never_end_is_refused_at_a_stated_limit(key, limit, tmp_path, capsys):
    assert main(["run", "--config=itrca", f"--config.{key}", f"--workdir={tmp_path / 'run'}"]) == 2
    assert limit in capsys.readouterr().err and not (tmp_path / "run").exists()
