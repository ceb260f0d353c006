"""An edit recomputes what it changes and what depends on that, and nothing else."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from recordings import CHANNELS, SFREQ

from jaxeeg import InputError, cohort_from_arrays, load_config, run_study, write_report
from jaxeeg._internal import files
from jaxeeg.engine import journal, waves
from jaxeeg.methods import registry
from jaxeeg.methods.imagery import restl
from jaxeeg.report import scores

PROJECT = Path(__file__).parents[2]
CONFIG_FILE = """
import dataclasses

import jax.numpy as jnp
import numpy as np

from jaxeeg.methods.interface import Access, Method, Scope, Stage
from jaxeeg.methods.registry import METHODS
from jaxeeg.settings import make_config

ON_HOST, SHRINKAGE = False, 1.0


@dataclasses.dataclass(frozen=True)
class Mine:
    gain: float = 1.0


def nearest_mean(info, *, mine: Mine):
    xp = np if ON_HOST else jnp

    def centre(key, examples):
        return {"centre": SHRINKAGE * examples.signals.mean(0)}

    def fit(key, examples, sources):
        members = (examples.labels[:, None] == xp.arange(2)) * examples.real[:, None]
        means = xp.tensordot((members / members.sum(0)).T, examples.signals, 1)
        return {"means": mine.gain * (means - 0.01 * sources["centre"])}

    def predict(state, trials):
        return -xp.sum((trials[:, None] - state["means"]) ** 2, (2, 3))

    final = Stage("means", Scope.TARGET, fit, (Stage("centre", Scope.SOURCES, centre),))
    return Method(Access.LABELLED, final, predict, on_host=ON_HOST)


METHODS["nearest_mean"] = nearest_mean


def get_config():
    base = {"methods": ("nearest_mean",), "protocol": {"name": "folds", "folds": 2}, "mine": {"gain": 1.0}}
    return make_config("mine", base, {}, "")
"""
EVERYTHING = {"centre", "means", "decoding"}


def people():
    labels, (rest, signals) = np.arange(48) % 2, np.random.default_rng(0).normal(size=(2, 48, 6, 64))
    signals[labels == 1, 2] += 2
    return cohort_from_arrays(signals, labels, np.repeat(["a", "b", "c"], 16), SFREQ, CHANNELS, rest=rest)


class Lab:
    """A user with a config file, who edits it and runs the same command."""

    def __init__(self, folder, text, computed):
        self.file, self.work, self.text, self._computed = folder / "mine.py", folder / "work", text, computed

    def run(self, *edits, keys=None, cohort=None, **options):
        """Returns the stages that were computed."""
        text = self.text
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        self.file.write_text(text)
        self._computed.clear()
        self.folder = run_study(load_config(str(self.file), keys), self.work, cohort or people(), **options)
        return set(self._computed)

    def table(self, name="results"):
        return files.read_csv(self.folder / f"{name}.csv")


@pytest.fixture
def computed(monkeypatch):
    names, stage = [], waves.Waves._stage
    monkeypatch.setattr(
        waves.Waves, "_stage", lambda *given: names.append(given[1][0].stage.name) or stage(*given)
    )
    methods = dict(registry.METHODS)
    yield names
    registry.METHODS.clear()
    registry.METHODS.update(methods)


@pytest.fixture(params=["traced", "on the host"])
def lab(request, tmp_path, computed):
    lab = Lab(tmp_path, CONFIG_FILE.replace("= False,", f"= {request.param != 'traced'},"), computed)
    assert lab.run() == EVERYTHING and (lab.table()["accuracy"] == 1).all()
    return lab


NEGATED = ("return -xp.sum", "return xp.sum")


def test_an_edit_recomputes_its_stage_and_the_later_ones_and_undoing_it_nothing(lab, caplog):
    first = lab.table("predictions")
    assert lab.run(NEGATED) == {"decoding"} and (lab.table()["accuracy"] == 0).all()
    assert "Reused 0 of 6 results" in caplog.text and "`decoding`: the computation changed" in caplog.text
    assert lab.run(NEGATED, ("0.01 *", "0.02 *")) == {"means", "decoding"}
    assert "`means`: the computation changed. `decoding`: an earlier stage changed" in caplog.text
    assert lab.run((", 1.0\n", ", 0.5\n")) == EVERYTHING
    assert lab.run(('"gain": 1.0', '"gain": 2.0')) == {"means", "decoding"}
    assert "(mine.gain was 1.0 and is 2.0)" in caplog.text
    assert lab.run() == set() and "Reused 6 of 6 results" in caplog.text
    pd.testing.assert_frame_equal(lab.table("predictions"), first)
    assert (write_report(lab.work / "replaced/2").results["accuracy"] == 0).all()


def test_a_comment_a_figure_and_another_device_count_cost_nothing(lab, monkeypatch):
    assert (
        lab.run(
            ("    def fit(", "    # Class means.\n\n    def fit("),
            ("examples):\n", 'examples):\n        """A mean."""\n'),
        )
        == set()
    )
    monkeypatch.setattr(scores, "overview", None)
    assert lab.run(keys={"report.describe": "evoked"}) == set()
    assert lab.run(keys={"devices": 1, "chunk": 3}) == set()
    assert not (lab.work / "replaced").exists()
    inspecting = (
        "on_host=ON_HOST",
        "on_host=ON_HOST, inspect=lambda state, tests: {'figure': {'n': tests.count}}",
    )
    assert lab.run(inspecting) == {"test"}


def test_a_swept_key_that_a_stage_closes_over_gives_each_value_its_result(lab, computed):
    assert lab.run(keys={"mine.gain": "1,-1"}) == {"means", "decoding"}
    once = len(computed)
    accuracy = lab.table().groupby("variant")["accuracy"].mean()
    assert accuracy["gain=1"] == 1 and accuracy["gain=-1"] < 0.6
    assert lab.run(keys={"mine.gain": "1,-1,3"}) == {"means", "decoding"} and len(computed) == once
    assert lab.run(keys={"mine.gain": "3,1"}) == set()


def test_a_copied_method_with_its_classes_swapped_has_its_own_result(lab):
    start, end = lab.text.index("def nearest_mean"), lab.text.index("def get_config")
    copy = (
        lab.text[start:end].replace("nearest_mean", "swapped").replace("xp.arange(2)", "xp.arange(2)[::-1]")
    )
    lab.run(("def get_config", copy + "def get_config"), keys={"methods": "nearest_mean,swapped"})
    assert lab.table().groupby("method")["accuracy"].mean().to_dict() == {"nearest_mean": 1, "swapped": 0}


def test_other_preprocessing_of_the_same_recordings_is_an_edit(lab, caplog):
    cohort = people()
    cohort.trials.signals[...] *= 2
    assert lab.run(cohort=cohort) == EVERYTHING and "`centre`: the trials changed" in caplog.text


def test_reuse_takes_stored_results_and_never_passes_them_off_as_checked(lab, caplog):
    edit = ("0.01 *", "50 *")
    assert lab.run(edit, NEGATED, reuse=True) == set() and (lab.table()["accuracy"] == 1).all()
    assert "Through --reuse, nearest_mean took stored work" in " ".join(
        write_report(lab.work).record["notes"]
    )
    assert lab.run(edit, NEGATED, keys={"n_seeds": 2}, reuse=True) == EVERYTHING
    assert lab.run(edit, NEGATED) == {"means", "decoding"}
    edited = lab.table()
    assert lab.run() == set() and "Left out of the tables, as their computation has changed" in caplog.text
    assert lab.table()["accuracy"].tolist() == [1] * 6 and edited["accuracy"].mean() < 0.7
    assert (
        lab.run(edit, reuse=True) == set() and lab.table().query("seed == 0")["accuracy"].tolist() == [1] * 6
    )


@pytest.mark.long
def test_a_method_that_is_no_longer_defined_leaves_the_others_to_run_and_report(lab, caplog):
    del registry.METHODS["nearest_mean"]
    assert set(write_report(lab.work).results["method"]) == {"nearest_mean"}
    lab.run(('METHODS["nearest_mean"] = nearest_mean', ""), keys={"methods": "ocular"})
    assert set(write_report(lab.work).results["method"]) == {"ocular"} and "no longer defined" in caplog.text
    assert lab.run() == set() and set(lab.table()["method"]) == {"nearest_mean", "ocular"}


def test_default_folders_of_other_settings_stay_apart_and_share_their_work(lab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lab.work = None
    assert lab.run() == EVERYTHING
    first = lab.folder
    assert lab.run(keys={"mine.gain": "1,2"}) == {"means", "decoding"} and lab.folder != first
    assert len(files.read_csv(first / "results.csv")) == 6 and len(lab.table()) == 12
    shutil.rmtree(first)
    assert lab.run(keys={"mine.gain": "1,2"}) == set()


def test_a_folder_records_its_commit_config_file_and_devices(tmp_path, computed):
    def git(*arguments):
        identity = ("-c", "user.name=A", "-c", "user.email=a@example.org")
        return subprocess.check_output(["git", "-C", tmp_path, *identity, *arguments], text=True).strip()

    lab = Lab(tmp_path, CONFIG_FILE, computed)
    lab.file.write_text(CONFIG_FILE)
    git("init", "-q"), git("add", "mine.py"), git("commit", "-qm", "Add a method")
    lab.run(), lab.run(), lab.run(NEGATED)
    runs = json.loads((lab.work / "config.json").read_text())["runs"]
    assert [run["config_git"] for run in runs] == [
        {"commit": git("rev-parse", "HEAD"), "changed": c} for c in (0, 0, 1)
    ]
    assert [(lab.work / run["config_file"]).read_text() == CONFIG_FILE for run in runs] == [True, True, False]
    assert runs[0]["devices"] == ["cpu", "cpu"] and [run["reused"] for run in runs] == [0, 6, 0]


@pytest.mark.exhaustive
def test_an_edit_to_restls_last_stage_keeps_the_earlier_ones(tmp_path, computed, monkeypatch):
    config = load_config(
        "resTL", {"methods": "restl", "train.epochs": 1, "restl.steps": 2, "restl.epochs": 1}
    )
    run_study(config, tmp_path, people())
    computed.clear()
    adapting = restl.trained
    monkeypatch.setattr(
        restl,
        "trained",
        lambda name, scope, task, *more: adapting(
            name, scope, lambda *a: task(*a)._replace(batch_size=4), *more
        ),
    )
    run_study(config, tmp_path, people())
    assert set(computed) == {"fine-tuning", "final statistics", "aligning", "decoding"}


@pytest.mark.long
def test_reuse_goes_on_from_paused_training_after_an_upgrade(tmp_path, computed, monkeypatch, caplog):
    config = load_config("resTL", {"methods": "baseline", "train.epochs": 4, "checkpoint_seconds": 0})
    steps, run, rest = [], waves.Waves._run, journal.Journal.rest

    def stop_within_training(self, *pause):
        self._signal = 15 if len(steps) == 2 else 0
        rest(self, *pause)

    monkeypatch.setattr(
        waves.Waves, "_run", lambda *given: (given[2] == "advance" and steps.append(1)) or run(*given)
    )
    with monkeypatch.context() as patch, pytest.raises(journal.Stopped):
        patch.setattr(journal.Journal, "rest", stop_within_training)
        run_study(config, tmp_path, people())
    monkeypatch.setattr("jax.__version__", "0.10.99")
    computed.clear()
    run_study(config, tmp_path, people(), reuse=True)
    assert (
        "scaling" not in computed and len(steps) == 2 + 2 + 4
    )  # the first wave goes on, and the third target starts
    run_study(config, tmp_path, people())
    assert "scaling" in computed


def test_a_work_folder_cannot_be_a_url(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="gs://bucket/run is a URL"):
        run_study(load_config("resTL"), "gs://bucket/run")
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_an_edit_to_the_package_is_never_answered_with_old_results(tmp_path):
    package = shutil.copytree(
        PROJECT / "jaxeeg", tmp_path / "jaxeeg", ignore=shutil.ignore_patterns("configs")
    )
    shutil.copytree(PROJECT / "configs", package / "configs")
    keys = (
        "methods=trca,fbcca",
        "data.n_subjects=2",
        "data.n_classes=4",
        "protocol.windows=0.8",
        "protocol.calibration_blocks=3",
    )
    script = (
        "import sys, jaxeeg.report.page as p; p._PARTS = (); from jaxeeg.cli import main; sys.exit(main())"
    )

    def run(devices=2):
        command = [
            sys.executable,
            "-c",
            script,
            "run",
            "--config=itrca",
            *(f"--config.{key}" for key in keys),
        ]
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "PYTHONPATH": str(tmp_path)}
        notes = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        ).stderr
        (table,) = tmp_path.glob("runs/*/results.csv")
        return files.read_csv(table).groupby("method")["accuracy"].mean(), notes

    before, solver = run()[0], package / "linear/ssvep/trca.py"
    text = solver.read_text()
    solver.write_text(
        text.replace("    return products * inverse_norm", "    return -products * inverse_norm")
    )
    negated, notes = run()
    assert before["trca"] > 0.7 and negated["trca"] < 0.1 and negated["fbcca"] == before["fbcca"]
    assert "Reused 8 of 16" in notes and "Recomputing for trca: `decoding`: the computation changed." in notes
    solver.write_text(f"# A comment.\n\n{text}")
    again, notes = run(devices=3)
    assert again.equals(before) and "Reused 16 of 16" in notes and "ecomputing" not in notes
