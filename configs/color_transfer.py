"""Colour or any evoked response, by pretraining on similar people.

See docs/color-transfer.md. Other keys have their defaults: `jaxeeg list keys --config=color_transfer`.
"""

from ml_collections import ConfigDict

from jaxeeg.settings import make_config

PRESETS = {
    "files": "your own recordings, in `data.root`",
    "paper": "your recordings, with the paper's preprocessing and schedules",
    "table1": "the paper's Table 1: DeepConvNet's rows",
    "table1_atcnet": "its Table 1: ATCNet's rows",
    "figure4": "its Figure 4: 30 to 2,000 source trials",
    "figure11": "its Figures 11 and 12: saliency for each colour",
}

STREAM_METHODS = ("evoked_online", "evoked_sources", "zero_shot")

_BASE = {
    "methods": (
        "scratch",
        "augmented",
        "zero_shot",
        "transfer",
        "transfer_augmented",
        "xdawn_riemann",
        "toeplitz_lda",
        "evoked_bayes",
    ),
    "data": {
        "source": "simulated_colour",
        "trial": (0.0, 0.8),
        "use_rest": False,
        "sfreq": 100.0,
        "band": (0.1, 45.0),
        "notch": 50.0,
        "continuous": True,
        "blinks": True,
        "reject_uv": 200.0,
        "cache": True,
        "n_subjects": 5,
        "n_trials": 150,
    },
    "protocol": {"name": "folds"},
    "model": {"name": "deepconvnet"},
    "train": {
        "epochs": 40,
        "batch_size": 16,
        "learning_rate": 2e-3,
        "default_rate": 2e-3,
        "drops": ((0.225, 0.5), (0.5, 0.1)),
        "select": "accuracy",
    },
    "online": {},  # for STREAM_METHODS
    "report": {"describe": ("evoked", "recombination")},
}

_PAPER = {
    "data.source": "files",
    "data.sfreq": 200.0,
    "train.epochs": 200,
    "train.learning_rate": 1e-2,
    "transfer.epochs": 100,
}

_VALUES: dict[str, dict] = {
    "files": {
        "data.source": "files",
        "data.trial": (),
        "data.band": (1.0, 30.0),
        "data.reject_uv": 0.0,
        "train.batch_size": 32,
        "train.drops": ((0.75, 0.25),),
    },
    "paper": _PAPER,
    "table1": _PAPER | {"methods": ("scratch", "augmented", "transfer", "transfer_augmented")},
    "table1_atcnet": _PAPER
    | {"methods": ("scratch", "transfer"), "model.name": "atcnet", "transfer.n_sources": 2},
    "figure4": _PAPER
    | {
        "methods": ("zero_shot",),
        "transfer.n_sources": 0,
        "transfer.source_trials": (30, 100, 250, 420, 900, 1200, 1500, 2000),
    },
    "figure11": _PAPER | {"methods": ("zero_shot",)},
}


def get_config(preset: str = "") -> ConfigDict:
    """Returns the experiment's config; with no preset, on a simulated cohort."""
    return make_config("color_transfer", _BASE, _VALUES, preset)
