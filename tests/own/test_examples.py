"""The files in examples/, and the manual's page that leads through them, from a folder of the user's."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from recordings import QUICK, as_raw, imagery, write_cohort

import jaxeeg
from jaxeeg.cli import main
from jaxeeg.engine import waves

PROJECT = Path(__file__).parents[2]
PAGE = (PROJECT / "docs/your-own.md").read_text("utf-8")
SMALL = {"data.n_subjects": 3, "data.n_trials": 40}

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("registries")]


def block(language, containing):
    return next(text for text in re.findall(rf"```{language}\n(.*?)```", PAGE, re.S) if containing in text)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(PROJECT / "examples", "examples", ignore=shutil.ignore_patterns("__pycache__"))
    write_cohort(tmp_path / "lab")
    return tmp_path


def run(spec, overrides, workdir="study"):
    jaxeeg.run_study(jaxeeg.load_config(spec, overrides), workdir)
    return pd.read_csv(f"{workdir}/results.csv")


def test_the_pages_network_and_pipeline_compare_train_and_predict(folder, registries, capsys):
    shutil.copy("examples/plain_networks.py", folder)
    # These trials are too short for the network's pool of 75 samples.
    Path("mine.py").write_text(block("python", "ShallowConvNet").replace(".classes))", ".classes), pool=20)"))
    as_raw(*imagery(9)).save("session_raw.fif", verbose="error")
    for command in block("sh", "--workdir=study").splitlines():
        arguments = shlex.split(command)[1:]
        quick = ["--config.train.epochs=12", "--config.train.batch_size=8", "--config.data.band=1,25"]
        registries()
        assert main(arguments + quick * (arguments[0] != "predict")) == 0
    results = pd.read_csv("study/results.csv").groupby(["method", "variant"], dropna=False)["accuracy"].mean()
    assert len(results) == 4 and results["baseline", "model=shallow"] > 0.9 and results["riemann"].min() > 0.9
    for name in ("network", "pipeline"):
        table = pd.read_csv(f"{name}.csv")
        assert (table["label"] == table["predicted"]).mean() > 0.9
        assert not [path for path in Path(name).rglob("*") if path.suffix in (".py", ".pkl")]
    report = Path("study/report.html").read_text("utf-8")
    assert "--config=mine.py" in report and "Covariances, MDM, fitted on the sources" in report
    assert list(Path("study").rglob("plain_networks.py"))
    capsys.readouterr()
    exec(block("python", "load_weights"), {})
    assert "(1, 25, 1, 40)" in capsys.readouterr().out

    for name in ("network", "pipeline"):
        registries()
        assert main(["predict", name, "session_raw.fif", "--out=again.csv"]) != 0
        assert "--config=mine.py" in capsys.readouterr().err
    assert main(["list", "--config=mine.py"]) == 0
    assert {"riemann*", "model.name=shallow"} <= set(capsys.readouterr().out.split())
    assert main(["plan", "--config=mine.py", "--config.data.root=lab", "--config.methods=riemann"]) == 0

    network = Path("plain_networks.py")
    network.write_text(network.read_text().replace("x**2", "x**4"))
    assert main(["predict", "network", "session_raw.fif", "--config=mine.py", "--out=again.csv"]) == 0
    assert "the code that it needs has changed" in " ".join(capsys.readouterr().err.split())


def test_editing_the_examples_network_retrains_it_and_nothing_else(folder, monkeypatch):
    computed, original = [], waves.Waves._run

    def watched(self, jobs, *others, **options):
        computed.append(self._graph.title)
        return original(self, jobs, *others, **options)

    def again(old="", new=""):
        network = Path("examples/plain_networks.py")
        assert old in network.read_text()
        network.write_text(network.read_text().replace(old, new) if old else network.read_text())
        computed.clear()
        run("examples/linen_network.py", SMALL | {"train.epochs": 1, "methods": "baseline,tangent_rest"})
        return set(computed)

    monkeypatch.setattr(waves.Waves, "_run", watched)
    assert len(again()) == 3
    assert again("the logarithm of the power", "the power's logarithm") == set()
    (title,) = again("nn.Dropout(0.5)", "nn.Dropout(0.4)")
    assert "shallow" in title


def test_the_nnx_network_learns_and_its_keyword_is_swept(folder):
    keys = {"data.source": "files", "data.root": "lab", "data.band": "1,25", "model.width": "4,8"}
    results = run("examples/nnx_network.py", keys | {"methods": "baseline", "train.batch_size": 8})
    assert set(results["variant"]) == {"width=4", "width=8"} and results["accuracy"].mean() > 0.9
    weights = jaxeeg.load_weights("study", "baseline", "01", variant="width=4")["variables"]
    assert weights["params"]["filters"]["kernel"].shape == (25, 6, 4)
    assert np.abs(weights["batch_stats"]["norm"]["mean"]).min() > 0


def test_the_pipelines_parameters_are_swept(folder):
    keys = {"methods": "riemann", "riemann.mdm__metric": "riemann,euclid"}
    results = run("examples/riemann_pipeline.py", SMALL | keys)
    assert set(results["variant"]) == {"mdm__metric=riemann", "mdm__metric=euclid"}
    scores = pd.read_csv("study/predictions.csv").groupby("variant")[["variant"]].size()
    assert scores.nunique() == 1


def test_the_method_of_two_stages_passes_its_check_and_uses_its_section(folder):
    exec(block("python", "check_method"), {})
    keys = {"methods": "blended_means", "blend.prior_trials": "0,1000", "data.n_subjects": 3}
    results = run("examples/two_stages.py", keys).groupby("variant")["auc"].mean()
    assert results.min() > 0.6 and results.nunique() == 2


def test_a_network_in_parts_serves_restl(folder):
    Path("split.py").write_text(block("python", "def parts"))
    keys = QUICK | {"data.source": "files", "data.root": "lab"}
    assert set(run("split.py", keys)["method"]) == {"disentangled", "restl", "bcm"}


def test_a_registered_source_gives_the_trials_of_the_same_files(folder):
    Path("source.py").write_text(block("python", "register_source"))
    ours = jaxeeg.load_cohort(jaxeeg.load_config("source.py", {"data.band": "1,25"}))
    theirs = jaxeeg.load_cohort(jaxeeg.load_config("resTL:files", {"data.band": "1,25", "data.root": "lab"}))
    assert ours.subjects == ("1", "2", "3")
    for name in ("signals", "labels", "rest"):
        np.testing.assert_array_equal(getattr(ours.trials, name), getattr(theirs.trials, name))
    assert run("source.py", {"data.band": "1,25"})["accuracy"].mean() > 0.9
