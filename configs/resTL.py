"""Motor imagery from a new person's resting EEG, leaving one subject out.

See docs/restl.md. Other keys have their defaults: `jaxeeg list keys --config=resTL`.
"""

from ml_collections import ConfigDict

from jaxeeg.settings import make_config

PRESETS = {
    "files": "your own recordings, in `data.root`",
    "physionet": "PhysioNet's left against right hand, with all channels",
    "physionet_motor": "the same from 21 motor channels, at 8 to 30 Hz and 0.5 to 3 s, away from the eyes",
    "bciiv2a": "BCI Competition IV-2a, with the paper's schedule",
    "bciiv2b": "BCI Competition IV-2b, with the paper's schedule",
    "openbmi": "OpenBMI, with the paper's schedule",
    "DATA+table1": "the paper's Table 1: ResTL against its rivals",
    "DATA+table2": "its Table 2: other ways to make signals, from noise and from rest",
    "DATA+table3": "its Table 3: 20 to 100% of the rest",
    "DATA+figure2": "its Figure 2: t-SNE of real and calibrated signals",
}

STREAM_METHODS = ("tangent_online", "online_fusion", "online_aligned", "t_time", "baseline", "ocular")

_BASE = {
    "methods": (
        "baseline",
        "disentangled",
        "rest_statistics",
        "rest_aligned",
        "restl",
        "restl_paper",
        "ocular",
    ),
    "data": {
        "source": "simulated_imagery",
        "n_subjects": 8,  # the fewest with whom the report's test of six methods can succeed
        "band": (0.5, 40.0),
        "cache": True,
    },
    # The recipe for small cohorts. See docs/training.md.
    "train": {
        "epochs": 12,  # for the simulated cohort
        "epoch_steps": 16,
        "batch_size": 32,
        "learning_rate": 3e-3,
        "default_rate": 3e-3,
        "schedule": "cosine",
        "select": "last",
        "whiten": True,
        "shift": 1.0,
        "flip": True,
        "mirror": True,
    },
    "align": {"by": "auto", "recolour": False},
    "report": {"describe": ("rhythms",)},
}

_MOTOR_CHANNELS = tuple(row + column for row in ("FC", "C", "CP") for column in "531z246")
_REAL = {"train.epochs": 40}
_PUBLIC = {**_REAL, "t_time.learning_rate": 1e-3}  # the rate of its authors
_PHYSIONET = {**_PUBLIC, "data.source": "physionet", "data.sfreq": 160.0, "align.sources_by_trials": True}
# Here `restl` is the published form itself.
_AUTHORS = {
    "restl.anchored": False,
    "methods": tuple(name for name in _BASE["methods"] if name != "restl_paper"),
}
_PAPER = {
    **_PUBLIC,
    **_AUTHORS,
    "data.sfreq": 250.0,
    "data.trial": (0.0, 3.0),
    "data.rest": (-3.0, 0.0),
    "train.epochs": 100,
    "train.batch_size": 128,
    "train.learning_rate": 5e-4,
    "train.decay": 0.99,
    "train.decay_epochs": 10,
    # Nothing of the recipe for small cohorts.
    "train.epoch_steps": 0,
    "train.default_rate": 0.0,
    "train.schedule": "constant",
    "train.select": "loss",
    "train.whiten": False,
    "train.shift": 0.0,
    "train.flip": False,
    "train.mirror": False,
    "align.by": "none",
}

_VALUES: dict[str, dict] = {
    "files": {**_REAL, "data.source": "files"},
    "physionet": _PHYSIONET,
    "physionet_motor": {
        **_PHYSIONET,
        "data.channels": _MOTOR_CHANNELS,
        "data.band": (8.0, 30.0),
        "data.trial": (0.5, 3.0),
    },
    # The paper's 3 to 6 s count from the trial's start, and the cue comes at 2 s.
    "bciiv2a": {**_PAPER, "data.source": "moabb:BNCI2014_001", "data.trial": (1.0, 4.0)},
    "bciiv2b": {**_PAPER, "data.source": "moabb:BNCI2014_004"},
    "openbmi": {**_PAPER, "data.source": "moabb:Lee2019_MI"},
}

# The paper's results. Each follows a preset above that names the data, as in `bciiv2a+table1`.
_BOTH_ENCODERS = ("eegnet", "conformer")
_STUDIES: dict[str, dict] = {
    "table1": {
        "methods": ("baseline", "min2net", "jeon", "bcm", "restl"),
        "model.name": ("deepconvnet", "hs_cnn", "cram", "gcram", "tcformer", *_BOTH_ENCODERS),
    },
    "table2": {
        "methods": ("deep_dream", "deep_inversion", "restl"),
        "model.name": _BOTH_ENCODERS,
        "restl.start": ("noise", "rest"),
    },
    "table3": {
        "methods": ("restl",),
        "model.name": _BOTH_ENCODERS,
        "protocol.calibration_fraction": (0.2, 0.4, 0.6, 0.8, 1.0),
    },
    "figure2": {"methods": ("restl",)},
}


def get_config(preset: str = "") -> ConfigDict:
    """Returns the experiment's config; with no preset that names data, on a simulated cohort."""
    presets = _VALUES | {study: _AUTHORS | values for study, values in _STUDIES.items()}
    data, _, study = preset.partition("+")
    if data in _VALUES and study in _STUDIES:
        presets[preset] = presets[data] | presets[study]
    return make_config("resTL", _BASE, presets, preset)
