import html
import re
import shlex
import xml.etree.ElementTree as ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from work_folders import PLACE, lane, lanes_scoring, scoring, write_folder

from jaxeeg import cli, load_config
from jaxeeg.report import comparison, page, procedure, scores, significance
from jaxeeg.report.cautions import warnings_of
from jaxeeg.report.follow_ups import run_command
from jaxeeg.report.run import read_run
from jaxeeg.report.style import line_style
from jaxeeg.settings import plain

ONE_CLASS = np.arange(100) % 2 == 0


@pytest.fixture
def without_figures(monkeypatch):
    monkeypatch.setattr(comparison, "_PAIRED_PARTS", ())
    monkeypatch.setattr(scores, "spread", lambda run: ())


def text_of(path):
    return html.unescape(path.read_text().replace("<code>", "`").replace("</code>", "`"))


def config_of(command):
    options = cli.parser.parse(shlex.split(command)[1:])
    return plain(load_config(options.config, options.overrides))


def test_the_page_opens_with_what_was_done_and_found_and_exports_it(tmp_path, monkeypatch, capsys):
    lanes = lanes_scoring({"baseline": [60, 70, 80]}, access="none")
    lanes += lanes_scoring({"rest_aligned": [80, 92, 98]}, access="rest", n_calibration=45)
    monkeypatch.setattr(page, "_PARTS", (scores.overview, scores.spread))
    assert (
        cli.main(
            [
                "report",
                str(write_folder(tmp_path, lanes, overrides={"data.band": "8,30", "data.root": "lab"})),
            ]
        )
        == 0
    )
    text = text_of(tmp_path / "report.html")
    facts = (
        "3 subjects",
        "(C3, C4) at 100 Hz",
        "from 0.5 to 2.5 s",
        "8 to 30 Hz",
        "left out",
        "rest (45 windows)",
    )
    verdict = (
        "whitened by the covariance",
        "`rest_aligned` ranks first",
        "guessing gives a subject 40.0 to 60.0%",
    )
    places = [text.index(words) for words in (*facts, *verdict, "<nav>")]
    assert places == sorted(places) and verdict[1] in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "tables/summary.csv")["balanced accuracy %"].tolist() == pytest.approx(
        [70, 90]
    )
    assert "| rest_aligned | rest | 45 | 3 | 90.0 |" in (tmp_path / "tables/summary.md").read_text()
    latex = (tmp_path / "tables/summary.tex").read_text()
    assert r"rest\_aligned & rest & 45 & 3 & 90.0 &" in latex and r"accuracy \%" in latex
    assert "rest_aligned" in ElementTree.parse(tmp_path / "figures/methods.svg").getroot().itertext()
    assert cli.main(["report", str(tmp_path), "--reference=baselin"]) == 2


@pytest.mark.parametrize(
    ("config", "variant", "words"),
    [
        (
            "color_emd:table1",
            "task=stimulus_uncentred features=mean",
            "tell apart uncentred stimulus and rest",
        ),
        ("resTL", "", "handed over from Python"),
        ("cssstn:table6", "golden=3", "subject 1, 3, 5, 6, 7, 8 and 10, in turn"),
        ("cssstn:section5_5", "order=latest", "earliest, latest and random 25%"),
        ("resTL:files+table3", "fraction=0.2 model=eegnet", "20, 40, 60, 80 and 100%"),
    ],
)
def test_the_paragraph_follows_the_config(config, variant, words, tmp_path):
    run = read_run(write_folder(tmp_path, lanes_scoring({"restl": [60, 70]}, variant=variant), config))
    assert words in procedure.paragraph(run)


def test_each_warning_names_a_command_that_is_understood(tmp_path):
    lanes = [lane("baseline", 1, ONE_CLASS), lane("baseline", 2, scoring(70), labels=[0] * 100)]
    lanes += lanes_scoring({"ocular": [90, 90]})
    failure = PLACE | {"method": "restl", "subject": "02"}
    folder = write_folder(tmp_path, lanes, overrides={"data.root": "/home/me/my lab"}, failures=[failure])
    diverged, stuck, lacking, ocular = warnings = warnings_of(read_run(folder))
    assert "subject 01 from baseline." in stuck and stuck.endswith("`jaxeeg inspect 'PATH/TO/my lab'`")
    assert config_of(diverged.split("`")[1])["train"]["learning_rate"] == 3e-4
    assert config_of(lacking.split("`")[1])["data"]["subjects"] == ("01",)
    motor = config_of(ocular.split("`")[1])["data"]
    assert (motor["band"], motor["channels"]) == ((8, 30), ("C3", "C4")) and "/home" not in str(warnings)


def test_the_command_gives_the_config_again_and_runs_no_file(tmp_path):
    changes = {
        "train.drops": "((0.5, 0.1),)",
        "data.band": "()",
        "model.name": "eegnet,atcnet",
        "methods": "scratch",
    }
    run = read_run(write_folder(tmp_path, lanes_scoring({"scratch": [60]}), "color_transfer:paper", changes))
    assert config_of(run_command(run)) == plain(load_config("color_transfer:paper", changes))
    (tmp_path / "mine.py").write_text("raise SystemExit")
    run.record["name"] = str(tmp_path / "mine.py")
    assert "YOUR_CONFIG.py" in run_command(run)


@pytest.mark.parametrize(
    ("other", "order", "paired"),
    [
        ({"name": "lab"}, 1, True),
        ({"name": "copy"}, 0, True),
        ({"name": "copy", "overrides": {"data.root": "/data/lab"}}, 1, True),
        ({"name": "elsewhere"}, 1, False),
    ],
)
def test_runs_on_the_same_recordings_pair_up(other, order, paired, tmp_path, capsys, without_figures):
    def lanes(prefix, seed, right):
        orders = np.random.default_rng(seed).integers(2, size=(3, 100))
        return [lane("baseline", f"{prefix}{n + 1}", right(orders[n]), labels=orders[n]) for n in range(3)]

    write_folder(tmp_path / "a", lanes("00", 0, lambda labels: labels == 0), "resTL:physionet")
    write_folder(tmp_path / "b", lanes("S0", order, lambda labels: labels >= 0), **other)
    assert cli.main(["report", str(tmp_path / "a"), str(tmp_path / "b"), f"--out={tmp_path}/both.html"]) == 0
    printed, text = capsys.readouterr().out, text_of(tmp_path / "both.html")
    assert ("50.0 points over the reference `a: baseline`" in printed) == paired
    warnings = re.findall("Warning: (.*)", printed)
    assert len(warnings) == 2 - paired and all(warning in text for warning in warnings)
    assert warnings[0].startswith("a: Every trial got the same class") and str(tmp_path) not in text


def test_runs_that_pair_up_are_named_beside_one_that_does_not(tmp_path, without_figures):
    for folder, name in (("far", "elsewhere"), ("a", "lab"), ("b", "lab")):
        write_folder(tmp_path / folder, lanes_scoring({"baseline": [60, 70]}), name=name)
    whole = comparison.write_comparison(
        [tmp_path / name for name in ("far", "a", "b")], tmp_path / "all.html"
    )
    assert (
        "a and b pair up on a page of their own: `jaxeeg report PATH/TO/a PATH/TO/b" in warnings_of(whole)[-1]
    )
    assert "There are no ranks" in text_of(tmp_path / "all.html")


def test_each_network_has_its_own_time(tmp_path):
    lanes = [lane("baseline", 1, ONE_CLASS, variant=f"model={name}") for name in ("eegnet", "cram")]
    (block,) = scores.timings(
        read_run(write_folder(tmp_path, lanes, overrides={"model.name": "eegnet,cram"}))
    )
    assert list(block.table["method"]) == ["baseline, model=eegnet", "baseline, model=cram"]


def test_one_subject_or_no_result_at_all_is_reported(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(page, "_PARTS", (scores.overview, scores.spread, significance.all_pairs))
    failure = PLACE | {"method": "restl", "subject": "01"}
    write_folder(tmp_path, lanes_scoring({"baseline": [70], "ocular": [55]}), failures=[failure])
    assert cli.main(["report", str(tmp_path)]) == 0
    assert "with 70.0%. It gains 15.0 points over the runner-up `ocular`." in capsys.readouterr().out
    for name in ("results", "predictions", "timings"):
        (tmp_path / f"{name}.csv").write_text((tmp_path / f"{name}.csv").read_text().splitlines(True)[0])
    assert cli.main(["report", str(tmp_path)]) == 0 and "restl failed" in text_of(tmp_path / "report.html")


def test_thirteen_series_differ_in_both_colour_and_marker():
    looks = [line_style(index) for index in range(13)]
    colours = np.array([to_rgb(look["color"]) for look in looks])
    distances = np.linalg.norm(colours[:, None] - colours, axis=-1) + np.eye(13)
    assert distances.min() > 0.2 and len({look["marker"] for look in looks}) == 13
