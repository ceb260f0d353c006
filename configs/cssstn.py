"""RSVP or P300 targets, by style transfer from a golden subject.

See docs/cssstn.md. Other keys have their defaults: `jaxeeg list keys --config=cssstn`.
"""

from ml_collections import ConfigDict

from jaxeeg.settings import make_config

PRESETS = {
    "files": "your own recordings, in `data.root`",
    "tsinghua": "Tsinghua's RSVP recordings at the paper's sizes, which need an accelerator",
    "table1": "the paper's Table 1: eight methods",
    "table3": "its Table 3: 25, 50 and 75% of the calibration",
    "table5": "its Table 5: ablations",
    "table6": "its Table 6: seven golden subjects",
    "figure5": "its Figure 5: t-SNE before and after restyling",
    "section5_5": "its Section 5.5: the earliest, the latest or a random 25%",
}

STREAM_METHODS = ("evoked_online", "evoked_sources")
SELECTION_METHODS = ("erp_speller", *STREAM_METHODS, "toeplitz_lda", "evoked_bayes")

_BASE = {
    "methods": (
        "cnn",
        "se_cnn",
        "cnn_ensemble",
        "stnn",
        "ssstn",
        "cssstn",
        "eegnet",
        "deepconvnet",
        "xdawn_riemann",
        "toeplitz_lda",
        "evoked_bayes",
    ),
    "data": {
        "source": "simulated_rsvp",
        "use_rest": False,
        "band": (2.0, 30.0),
        "continuous": True,
        "cache": True,
        "n_subjects": 3,
        "n_trials": 550,
    },
    "protocol": {
        "name": "folds",
    },
    "train": {"epochs": 15, "batch_size": 32, "learning_rate": 2e-3, "beta1": 0.5, "select": "accuracy"},
    "report": {"describe": ("scalograms",)},
}

_TSINGHUA = {
    "data.source": "tsinghua",
    "data.thin": 10.0,
    "train.epochs": 50,
    "train.batch_size": 10,
    "train.learning_rate": 1e-3,
    "scalogram.size": 64,
    "scalogram.width": 64,
    "generator.width": 64,
    "generator.epochs": 50,
    "vote.validated": False,
}
_AGAINST_CNN = _TSINGHUA | {"methods": ("cnn", "cssstn")}
_ABLATIONS = ("no_content", "no_style", "no_semantic", "no_class", "second_layer", "all_layers", "none")

_VALUES: dict[str, dict] = {
    "files": {"data.source": "files", "train.epochs": 30, "generator.epochs": 8},
    "tsinghua": _TSINGHUA,
    "table1": _TSINGHUA
    | {"methods": ("eegnet", "xdawn_mdm", "deepconvnet", "cnn", "se_cnn", "stnn", "ssstn", "cssstn")},
    "table3": _AGAINST_CNN | {"protocol.calibration_fraction": (0.25, 0.5, 0.75)},
    "table5": _AGAINST_CNN | {"style.ablation": _ABLATIONS},
    "table6": _AGAINST_CNN | {"protocol.golden": ("1", "3", "5", "6", "7", "8", "10")},
    "figure5": _TSINGHUA | {"methods": ("ssstn", "cssstn")},
    "section5_5": _AGAINST_CNN
    | {"protocol.calibration_fraction": 0.25, "protocol.calibration_order": ("earliest", "latest", "random")},
}


def get_config(preset: str = "") -> ConfigDict:
    """Returns the experiment's config; with no preset, on a simulated cohort."""
    return make_config("cssstn", _BASE, _VALUES, preset)
