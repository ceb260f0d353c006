"""The presets for the papers' tables and figures, pointed at small simulated cohorts."""

import re

import pytest
from recordings import LONG, study

from jaxeeg import load_cohort, load_config, write_report
from jaxeeg.config.catalogue import preset_meanings
from jaxeeg.engine.jobs import JobGraph
from jaxeeg.engine.tracer import Tracer
from jaxeeg.evaluation import conditions
from jaxeeg.settings import plain

SHORT = {
    "resTL": {
        "data.n_subjects": 2,
        "data.n_trials": 20,
        "train.epochs": 1,
        "restl.steps": 2,
        "restl.epochs": 1,
    },
    "itrca": {
        "data.source": "simulated_ssvep",
        "data.n_subjects": 2,
        "data.n_classes": 2,
        "data.n_blocks": 6,
    },
    "cssstn": {
        "data.source": "simulated_rsvp",
        "data.n_subjects": 2,
        "data.n_trials": 1100,
        "data.channels": "Pz,Cz,Oz,Fz",
        "train.batch_size": 128,
        "train.epochs": 1,
        "scalogram.size": 8,
        "scalogram.width": 4,
        "generator.width": 2,
        "generator.epochs": 1,
        "protocol.folds": 2,
    },
    "color_transfer": {
        "data.source": "simulated_colour",
        "data.n_subjects": 3,
        "data.n_trials": 60,
        "data.channels": "Pz,Oz",
        "data.sfreq": 100,
        "data.blinks": False,
        "train.epochs": 1,
        "transfer.epochs": 1,
        "protocol.folds": 2,
    },
    "color_emd": {
        "data.source": "simulated_colour",
        "data.n_subjects": 2,
        "data.n_trials": 30,
        "data.channels": "Oz",
        "data.sfreq": 64,
        "protocol.folds": 2,
    },
}
_CSSSTN = {"methods": "cssstn"}
_ONE_SECOND = {"methods": "itrca", "protocol.windows": 1}
# Each preset's number of conditions, and the part of them that runs unless JAXEEG_TEST_LONG asks for all.
PRESETS = {
    "resTL:table1": (14, {"methods": "min2net"}),
    "resTL:table2": (12, {"methods": "deep_dream", "model.name": "eegnet", "restl.start": "noise"}),
    "resTL:table3": (10, {"model.name": "eegnet", "protocol.calibration_fraction": 0.8}),
    "resTL:figure2": (1, {}),
    "itrca:files_figure4": (15, _ONE_SECOND),
    "itrca:files_figure5": (21, _ONE_SECOND | {"ssvep.n_channels": 3}),
    "itrca:files_figure6": (12, _ONE_SECOND),
    "itrca:files_figure7": (3, {"methods": "ss_itrca"}),
    "itrca:files_figure8": (8, {"methods": "ss_itrca", "selection.threshold": 0.5}),
    "itrca:files_figure9": (25, _ONE_SECOND),
    "cssstn:table1": (8, {"methods": "xdawn_mdm"}),
    "cssstn:table3": (6, {"methods": "cnn", "protocol.calibration_fraction": 0.25}),
    "cssstn:table5": (8, _CSSSTN | {"style.ablation": "no_class"}),
    "cssstn:table6": (4, {"methods": "cnn"}),
    "cssstn:figure5": (2, _CSSSTN),
    "cssstn:section5_5": (6, {"methods": "cnn", "protocol.calibration_order": "latest"}),
    "color_transfer:table1": (4, {"methods": "scratch"}),
    "color_transfer:table1_atcnet": (2, {"methods": "scratch"}),
    "color_transfer:figure4": (8, {"transfer.source_trials": 30}),
    "color_transfer:figure11": (1, {}),
    "color_emd:table1": (30, {"methods": "emd_bayes"}),
    "color_emd:table2": (30, {"methods": "emd_bayes"}),
}


def planned(spec, settings, cohort):
    config = load_config(spec, settings)
    return conditions.plan(plain(config), cohort, config.methods)


@pytest.mark.parametrize("spec", PRESETS)
def test_a_preset_holds_each_column_of_its_table_and_runs(spec, tmp_path):
    (count, part), settings = PRESETS[spec], SHORT[spec.partition(":")[0]]
    if spec.endswith("table6"):
        settings = settings | {"data.n_subjects": 3, "protocol.golden": "1,3"}
    cohort = load_cohort(load_config(spec, settings))
    whole, notices = planned(spec, settings, cohort)
    assert len(whole) == count and (not notices or spec == "resTL:table1")
    if spec == "cssstn:table5":
        tracer = Tracer()
        graphs = [
            JobGraph(cohort, each.method, each.splits[:1], 0, tracer, goals=[each.method.final])
            for each in whole
        ]
        assert len({graph.jobs_of(graph.method.final, 0)[0].name for graph in graphs}) == count
    settings = settings if LONG else settings | part
    results = study(spec, tmp_path, settings, cohort)[0]
    assert len(results) == sum(len(condition.splits) for condition in planned(spec, settings, cohort)[0])
    if LONG:
        write_report(tmp_path)


def test_no_table_or_figure_is_left_out():
    named = (f"{experiment}:{preset}" for experiment in SHORT for preset in preset_meanings(experiment))
    results = {
        spec.replace("DATA+", "").replace("DATA", "files")
        for spec in named
        if re.search("table|figure|section", spec)
    }
    assert results == set(PRESETS)
