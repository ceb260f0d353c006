"""The presets for the papers' tables and figures, pointed at small simulated cohorts."""

import re

import pytest
from recordings import study
from tiers import exhaustive_but_for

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
# Each preset's number of conditions.
PRESETS = {
    "resTL:table1": 14,
    "resTL:table2": 12,
    "resTL:table3": 10,
    "resTL:figure2": 1,
    "itrca:files_figure4": 15,
    "itrca:files_figure5": 21,
    "itrca:files_figure6": 12,
    "itrca:files_figure7": 3,
    "itrca:files_figure8": 8,
    "itrca:files_figure9": 25,
    "cssstn:table1": 8,
    "cssstn:table3": 6,
    "cssstn:table5": 8,
    "cssstn:table6": 4,
    "cssstn:figure5": 2,
    "cssstn:section5_5": 6,
    "color_transfer:table1": 4,
    "color_transfer:table1_atcnet": 2,
    "color_transfer:figure4": 8,
    "color_transfer:figure11": 1,
    "color_emd:table1": 30,
    "color_emd:table2": 30,
}


def planned(spec, settings, cohort):
    config = load_config(spec, settings)
    return conditions.plan(plain(config), cohort, config.methods)


def shortened(spec):
    settings = SHORT[spec.partition(":")[0]]
    if spec.endswith("table6"):
        settings = settings | {"data.n_subjects": 3, "protocol.golden": "1,3"}
    return settings, load_cohort(load_config(spec, settings))


@pytest.mark.parametrize("spec", PRESETS)
def test_a_preset_holds_each_column_of_its_table(spec):
    whole, notices = planned(spec, *shortened(spec))
    assert len(whole) == PRESETS[spec] and (not notices or spec == "resTL:table1")


@pytest.mark.long
def test_no_two_ablations_of_cssstn_are_the_same_computation():
    spec, tracer = "cssstn:table5", Tracer()
    settings, cohort = shortened(spec)
    graphs = [
        JobGraph(cohort, each.method, each.splits[:1], 0, tracer, goals=[each.method.final])
        for each in planned(spec, settings, cohort)[0]
    ]
    assert len({graph.jobs_of(graph.method.final, 0)[0].name for graph in graphs}) == PRESETS[spec]


@pytest.mark.long
@pytest.mark.parametrize("spec", exhaustive_but_for(["color_transfer:figure11"], PRESETS))
def test_a_preset_runs_and_reports(spec, tmp_path):
    settings, cohort = shortened(spec)
    results = study(spec, tmp_path, settings, cohort)[0]
    assert len(results) == sum(len(condition.splits) for condition in planned(spec, settings, cohort)[0])
    write_report(tmp_path)


def test_no_table_or_figure_is_left_out():
    named = (f"{experiment}:{preset}" for experiment in SHORT for preset in preset_meanings(experiment))
    results = {
        spec.replace("DATA+", "").replace("DATA", "files")
        for spec in named
        if re.search("table|figure|section", spec)
    }
    assert results == set(PRESETS)
