"""Colour or any evoked response, by features of intrinsic modes.

See docs/color-emd.md. Other keys have their defaults: `jaxeeg list keys --config=color_emd`.
"""

from ml_collections import ConfigDict

from jaxeeg.settings import make_config

PRESETS = {
    "files": "your own recordings, in `data.root`",
    "paper": "your recordings, with the paper's preprocessing, folds and feature sets",
    "table1": "the paper's Table 1: grey against colour",
    "table2": "its Table 2: three colours, within subjects and pooled",
}

_TASKS = ("stimulus", "stimulus_late", "classes", "pooled")

_BASE = {
    "methods": ("emd_forest", "emd_svm", "emd_knn", "emd_tree", "emd_bayes"),
    "data": {
        "source": "simulated_colour",
        "channels": ("P1", "P2", "O1", "O2"),
        "fallback_rest": 1.0,
        "band": (0.1, 30.0),
        "reject_uv": 120.0,
        "cache": True,
        "n_subjects": 4,
        "n_trials": 156,
    },
    "protocol": {"name": "folds", "task": _TASKS},
    "report": {"describe": ("decomposition",)},
}


_PAPER = {
    "data.source": "files",
    "data.channels": (),
    "data.trial": (0.0, 2.0),
    "data.rest": (-1.0, 0.0),
    "data.sfreq": 256.0,
    "protocol.folds": 10,
    "emd.features": ("all", "statistical", "mean"),
}
# A window's mean is in its residue, and survives only if the whole recording is filtered.
_WITH_MEAN = _PAPER | {"data.continuous": True, "emd.residue": True}

_VALUES: dict[str, dict] = {
    "files": {"data.source": "files", "data.channels": (), "data.reject_uv": 0.0},
    "paper": _PAPER,
    "table1": _WITH_MEAN
    | {
        "data.trial": (-1.0, 2.0),
        "data.use_rest": False,
        "protocol.task": ("stimulus_uncentred", "stimulus_uncentred_late"),
    },
    "table2": _WITH_MEAN | {"protocol.task": ("classes", "pooled")},
}


def get_config(preset: str = "") -> ConfigDict:
    """Returns the experiment's config; with no preset, on a simulated cohort."""
    return make_config("color_emd", _BASE, _VALUES, preset)
