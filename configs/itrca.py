"""SSVEP from little or no calibration, over window lengths and calibration blocks.

See docs/itrca.md. Other keys have their defaults: `jaxeeg list keys --config=itrca`.
"""

from ml_collections import ConfigDict

from jaxeeg.settings import make_config

PRESETS = {
    "files": "your own recordings, in `data.root`",
    "benchmark": "Tsinghua's Benchmark: 35 subjects, 40 classes",
    "beta": "BETA: 70 subjects, 40 classes",
    "nakanishi": "Nakanishi's recordings of 12 classes",
    "DATA_figure4": "the paper's Figure 4: windows from 0.2 to 1 s",
    "DATA_figure5": "its Figure 5: 3 to 9 channels",
    "DATA_figure6": "its Figure 6 and Table II: 2 to 5 calibration blocks",
    "DATA_figure7": "its Figure 7: t-SNE of the scores",
    "DATA_figure8": "its Figure 8: the threshold that selects sources",
    "DATA_figure9": "its Figure 9: rival transfer methods, and their times",
}

_TRCA_FAMILY = ("trca", "itrca", "ss_itrca")
_PAPER_METHODS = (*_TRCA_FAMILY, "transrca", "dgtf", "cssft")

STREAM_METHODS = ("ssvep_online", "oacca", "fbcca", "dgtf", "cssft")

_BASE = {
    "methods": (*_PAPER_METHODS, "fbcca", "etrca", "tdca", "lst", "same", "stcca", "fusion", "ssvep_bayes"),
    "data": {
        "source": "simulated_ssvep",
        "use_rest": False,
        "band": (8.0, 88.0),
        "filter": False,  # the methods' filter bank applies the band, to the window alone
        "cache": True,
        "n_subjects": 8,
    },
    "protocol": {
        "name": "blocks",
        "windows": (0.4, 0.8),
        "calibration_blocks": (1, 2, 3),
    },
}

_WINDOWS = {"protocol.windows": (0.2, 0.4, 0.6, 0.8, 1.0)}
_PUBLIC = {**_WINDOWS, "data.trial": (0.0, 2.0), "protocol.calibration_blocks": (2, 3, 4, 5)}
_TSINGHUA = {**_PUBLIC, "data.channels": ("Pz", "PO7", "PO3", "POz", "PO4", "PO8", "O1", "Oz", "O2")}

_RECORDINGS: dict[str, dict] = {
    "files": {"data.source": "files", **_WINDOWS},
    "benchmark": {**_TSINGHUA, "data.source": "moabb:Wang2016"},
    "beta": {**_TSINGHUA, "data.source": "moabb:Liu2020BETA", "protocol.calibration_blocks": (2, 3)},
    "nakanishi": {**_PUBLIC, "data.source": "moabb:Nakanishi2015"},
}

# The paper's Table II is its Figure 6, and its Table III holds the means of Figures 4 to 6.
_AT_ONE_SECOND = {"methods": _TRCA_FAMILY, "protocol.windows": (1.0,)}
_THREE_BLOCKS = {"methods": _TRCA_FAMILY, "protocol.calibration_blocks": (3,)}
_FIGURES: dict[str, dict] = {
    "figure4": _THREE_BLOCKS,
    "figure5": {**_THREE_BLOCKS, **_AT_ONE_SECOND, "ssvep.n_channels": (3, 4, 5, 6, 7, 8, 9)},
    "figure6": {"protocol.calibration_blocks": (2, 3, 4, 5), **_AT_ONE_SECOND},
    "figure7": {**_THREE_BLOCKS, "protocol.windows": (0.6,)},
    "figure8": {
        **_THREE_BLOCKS,
        "protocol.windows": (0.6,),
        "selection.threshold": (0.5, 0.6, 0.7, 0.8, 0.9, 1.0),
    },
    "figure9": {**_THREE_BLOCKS, "methods": _PAPER_METHODS[1:]},
}
_VALUES = _RECORDINGS | {
    f"{name}_{figure}": recordings | study
    for name, recordings in _RECORDINGS.items()
    for figure, study in _FIGURES.items()
}


def get_config(preset: str = "") -> ConfigDict:
    """Returns the experiment's config; with no preset, on a simulated cohort."""
    return make_config("itrca", _BASE, _VALUES, preset)
