"""What the report says of scores, of methods, and with awkward names."""

import html
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from work_folders import lane, lanes_scoring, scoring, write_folder

from jaxeeg import cli, load_cohort, load_config
from jaxeeg.evaluation import conditions, provenance
from jaxeeg.evaluation.metrics import information_transfer_rate
from jaxeeg.evaluation.study import checked
from jaxeeg.report import exports, page, procedure
from jaxeeg.report.cautions import warnings_of
from jaxeeg.report.follow_ups import run_command
from jaxeeg.report.ranking import finding
from jaxeeg.report.run import read_run
from jaxeeg.report.style import class_style, legend
from jaxeeg.report.summaries import summary

NAMES = ("Smith, J", "a b", "`x` y", "O'Neil", "(1)", 'say "a",\\b', "007")


def run_of(folder, lanes, *config, **options):
    return read_run(write_folder(folder, lanes, *config, **options))


def test_itr_comes_from_each_subjects_accuracy_and_time(tmp_path):
    folds = [(1, 3, 0.2), (1, 1, 1.0), (2, 3, 1.0), (2, 3, 1.0)]
    lanes = [
        lane("trca", who, np.arange(3) < right, 3, decision_s=[seconds] * 3, window_s=1.0, fold=fold)
        for fold, (who, right, seconds) in enumerate(folds)
    ]
    run = run_of(tmp_path, lanes, "itrca")
    expected = (information_transfer_rate(4 / 6, 3, 1.1) + information_transfer_rate(1, 3, 1.5)) / 2
    for table in (summary(run.results), finding(run).table):
        assert table["ITR bit/min"].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("scores", "named"),
    [
        ({"a": [90, 10, 90], "b": [80, 12, 50]}, "subject 02 with a and b."),
        ({"a": [38] * 6}, "the mean over subjects with a."),
        ({"a": [38, 50, 60, 55, 52, 49]}, None),
    ],
)
def test_scores_far_below_chance_are_named(scores, named, tmp_path):
    run = run_of(tmp_path, lanes_scoring(scores))
    assert [named in text and "swapped labels" in text for text in warnings_of(run)] == [True] * bool(named)
    assert ("below what guessing gives" in finding(run).verdicts[""]) == ("mean" in str(named))


@pytest.mark.parametrize(("column", "values"), [("session", "ab"), ("fold", (0, 1))])
def test_a_part_with_one_class_is_named(column, values, tmp_path):
    first, second = ({column: value} for value in values)
    lanes = [lane("a", 1, scoring(70), **first), lane("a", 1, scoring(70), labels=[0] * 100, **second)]
    (warning,) = warnings_of(run_of(tmp_path, lanes))
    assert f"subject 01 ({column} {values[1]}) are all of one class" in warning
    assert "data.subjects" not in warning  # nobody would be left


@pytest.mark.parametrize("sessions", ["aa", "ab"])
def test_calibration_on_other_sessions_is_said(sessions, tmp_path):
    lanes = [lane("trca", 1, scoring(70), session=name, fold=fold) for fold, name in enumerate(sessions)]
    assert ("other sessions" in procedure.paragraph(run_of(tmp_path, lanes, "itrca"))) == (sessions == "ab")


def test_the_paragraph_says_what_each_method_did(tmp_path):
    methods = ("scratch", "transfer", "deepconvnet", "toeplitz_lda")
    changes = {"methods": methods, "model.name": "atcnet", "train.epochs": 7, "transfer.epochs": 2}
    config = checked(load_config("color_transfer", changes | {"data.n_subjects": 2, "data.blinks": False}))
    planned, _ = conditions.plan(config, load_cohort(config), methods)
    run = run_of(tmp_path, lanes_scoring(dict.fromkeys(methods, (60, 70))), "color_transfer", changes)
    run.record["fitting"] = provenance.describe_fitting(planned)
    point = {"method": "transfer", "variant": "", "seed": 0, "window_s": None, "calibration_blocks": None}
    run.diagnostics.update({"0/point": json.dumps(point), "0/subjects": np.array(["01"])})
    run.diagnostics["0/ranking/sources/chosen"] = np.array([[True, False, True]])
    text = procedure.paragraph(run)
    assert "Only transfer had all other subjects" in text and "transfer pretrained on the 2 most" in text
    assert "scratch trained atcnet for 7 epochs." in text and "toeplitz_lda" not in text
    assert "transfer trained atcnet for 7 epochs (pretraining) and 2 epochs (fine-tuning)." in text
    assert "deepconvnet trained the method's own network for 7 epochs." in text


def test_the_paragraph_names_the_sources_that_were_taken(tmp_path):
    run = run_of(tmp_path, lanes_scoring({"baseline": [70]}))
    run.record["cohort"]["others"] = ["far/1", "far/2"]
    run.record["protocol"]["sources"] = "other"
    text = procedure.paragraph(run)
    assert "had 2 subjects of far as candidate sources" in text and "all other subjects" not in text
    run.record["protocol"]["sources"] = ("other", "same")
    assert "Another variant had all other subjects of this data set." in procedure.paragraph(run)


def test_only_ssvep_methods_are_said_to_use_windows(tmp_path):
    run = run_of(tmp_path, lanes_scoring({"trca": [70], "toeplitz_lda": [60]}, window_s=0.4), "itrca")
    assert "toeplitz_lda used 2 channels (C3, C4) at 100 Hz, from 0.5 to 2.5 s" in procedure.paragraph(run)


@pytest.mark.parametrize("name", NAMES)
def test_names_come_through_a_suggested_command(name, tmp_path):
    changes = {"data.subjects": (name, "z"), "data.channels": (name,), "data.root": name}
    command = run_command(run_of(tmp_path, lanes_scoring({"a": [70]})), changes | {"protocol.golden": name})
    options = cli.parser.parse(shlex.split(command)[1:])
    config = load_config(options.config, options.overrides)
    assert {key: config.data[key[5:]] for key in changes} == changes and config.protocol.golden == name


def test_a_backtick_does_not_end_a_command_on_the_page(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_PARTS", ())
    lanes = [lane("a", "`x", scoring(70), labels=[0] * 100), lane("a", "y` z", scoring(70))]
    page.write_report(write_folder(tmp_path, lanes))
    text = html.unescape((tmp_path / "report.html").read_text())
    assert "of subject `x are" in text and "--config.data.subjects='y` z'</code>" in text


def test_names_stay_text_in_markdown_and_legends(tmp_path):
    exports.save_table(pd.DataFrame({"name": ["_a_ $b$ ~c &d e_f"]}), tmp_path, "table")
    assert r"\_a\_ \$b\$ \~c \&d e_f" in (tmp_path / "table.md").read_text()
    axis = (figure := Figure(layout="constrained")).subplots()
    axis.plot([0, 1])
    axis.plot([1, 0], **class_style(0, "_a"))
    axis.errorbar([0], [0], [1], label="b")
    legend(figure, [axis])
    legend(axis, [axis])
    for box in (figure.legends[0], axis.get_legend()):
        assert [text.get_text() for text in box.get_texts()] == ["_a", "b"]
