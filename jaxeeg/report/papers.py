"""The figures that the five papers print, in percent, each with the settings that it belongs to."""

from collections.abc import Iterator
from typing import Any, NamedTuple


class Printed(NamedTuple):
    """A published score, `at` some swept keys or result columns. A tuple is a mean, and None any value."""

    table: str
    method: str
    at: dict[str, Any]
    score: str  # as text, to keep the paper's digits


class Paper(NamedTuple):
    """A paper's figures on one data set. `usual` holds the settings that a figure has unless it says."""

    name: str
    metric: str
    n_subjects: int
    usual: dict[str, Any]
    note: str
    figures: tuple[Printed, ...]


def _row(table: str, scores: dict[str, str], **at: Any) -> Iterator[Printed]:
    return (Printed(table, method, at, score) for method, score in scores.items())


def _series(table: str, method: str, key: str, values: tuple, scores: str, **at: Any) -> Iterator[Printed]:
    pairs = zip(values, scores.split(), strict=True)
    return (Printed(table, method, at | {key: value}, score) for value, score in pairs if score != "-")


# Columns: BCI IV-2a, BCI IV-2b, OpenBMI.
_RESTL_1 = {
    ("baseline", "deepconvnet"): "32.70 68.35 68.33",
    ("baseline", "eegnet"): "51.30 67.81 68.84",
    ("baseline", "hs_cnn"): "39.27 68.52 71.98",
    ("baseline", "cram"): "59.10 66.57 75.46",
    ("jeon", ""): "58.36 70.84 73.32",
    ("min2net", ""): "53.58 69.58 72.03",
    ("baseline", "gcram"): "60.11 69.98 76.42",
    ("baseline", "conformer"): "58.23 68.23 77.98",
    ("bcm", "eegnet"): "58.00 69.39 72.50",
    ("bcm", "cram"): "61.82 70.53 76.88",
    ("bcm", "conformer"): "62.23 71.38 78.49",
    ("restl", "eegnet"): "62.07 73.13 83.44",
    ("restl", "conformer"): "65.09 73.76 86.05",
}
# Columns: BCI IV-2a, BCI IV-2b; in each, EEGNet and the Conformer.
_RESTL_2 = {
    ("deep_dream", "noise"): ("57.00 61.40", "67.51 69.32"),
    ("deep_dream", "rest"): ("59.86 62.13", "72.10 71.16"),
    ("deep_inversion", "noise"): ("49.12 50.64", "65.15 70.77"),
    ("deep_inversion", "rest"): ("58.79 62.55", "71.77 71.17"),
    ("restl", "rest"): ("62.07 65.09", "73.13 73.76"),
}
_RESTL_3 = {
    0.2: ("60.07 63.33", "72.58 72.88"),
    0.4: ("60.60 63.89", "72.66 73.28"),
    0.6: ("61.19 64.59", "72.90 73.35"),
    0.8: ("61.46 64.73", "73.02 73.58"),
    1.0: ("62.07 65.09", "73.13 73.76"),
}


def _restl(column: int, n_subjects: int) -> Paper:
    figures = [
        Printed("Table 1", method, {"model": model} if model else {}, scores.split()[column])
        for (method, model), scores in _RESTL_1.items()
    ]
    encoders = ("eegnet", "conformer")
    if column < 2:
        for (method, start), pairs in _RESTL_2.items():
            figures += _series("Table 2", method, "model", encoders, pairs[column], start=start)
        for fraction, pairs in _RESTL_3.items():
            figures += _series("Table 3", "restl", "model", encoders, pairs[column], fraction=fraction)
    figures += [
        figure._replace(method="restl_paper", at=figure.at | {"anchored": None})
        for figure in figures
        if figure.method == "restl"
    ]
    usual = {"protocol": "subjects", "fraction": 1, "start": "rest", "anchored": False}
    note = "It takes some rivals' scores from their own papers."
    return Paper("ResTL", "accuracy", n_subjects, usual, note, tuple(figures))


def _itrca(
    n_subjects: int, blocks: tuple[int, ...], table_2: tuple[str, str], table_3: tuple[str, ...]
) -> Paper:
    figures: list[Printed] = []
    for method, scores in zip(("trca", "ss_itrca"), table_2, strict=True):
        figures += _series("Table II", method, "calibration_blocks", blocks, scores)
    sweeps = {
        "window_s": (0.2, 0.4, 0.6, 0.8, 1),
        "n_channels": tuple(range(3, 10)),
        "calibration_blocks": blocks,
    }
    for (key, values), scores in zip(sweeps.items(), table_3, strict=True):
        means = dict(zip(("trca", "itrca", "ss_itrca"), scores.split(), strict=True))
        figures += _row("Table III", means, **{key: values})
    usual = {"protocol": "blocks", "window_s": 1, "calibration_blocks": 3, "n_channels": 9}
    usual |= {"fraction": 1, "threshold": 0.9}
    note = "It swept its threshold on the Benchmark's test scores, which peak at 0.8, and used 0.9."
    return Paper("iTRCA", "accuracy", n_subjects, usual, note, tuple(figures))


def _cssstn() -> Paper:
    rivals = {"eegnet": "81.0", "xdawn_mdm": "82.4", "deepconvnet": "78.8", "cnn": "84.3", "se_cnn": "84.8"}
    ablations = ("no_content", "no_style", "no_semantic", "no_class", "second_layer", "all_layers", "none")
    fractions, golden = (0.25, 0.5, 0.75), (1, 3, 5, 6, 7, 8, 10)
    figures = (
        *_row("Table 1", rivals | {"stnn": "58.3", "ssstn": "80.2", "cssstn": "91.2"}),
        *_series("Table 3", "cnn", "fraction", fractions, "80.2 81.9 83.8"),
        *_series("Table 3", "cssstn", "fraction", fractions, "90.4 90.0 89.7"),
        *_row("Table 5", {"cnn": "84.3"}),
        *_series("Table 5", "cssstn", "ablation", ablations, "88.6 87.7 86.2 67.4 89.2 89.0 91.2"),
        *_series("Table 6", "cssstn", "golden", golden, "80.5 81.0 72.7 79.7 77.9 73.1 86.2", subject=2),
        *_series("Table 6", "cssstn", "golden", golden, "84.3 80.6 76.7 83.0 80.2 79.0 87.1", subject=4),
        *_series("Table 6", "cssstn", "golden", golden, "79.4 83.4 77.3 85.9 83.6 75.8 91.4", subject=9),
    )
    usual = {"protocol": "folds", "fraction": 1, "order": "earliest", "ablation": "none", "golden": ""}
    note = (
        "It chose by test scores: its golden subject is the one who tested best, and its authors' code "
        "reports each fold's best test epoch. Its subjects are the first ten."
    )
    return Paper("CSSSTN", "balanced_accuracy", 10, usual, note, figures)


def _color_transfer() -> Paper:
    deep = {"scratch": "76.5", "augmented": "77.3", "transfer": "82.0", "transfer_augmented": "83.5"}
    figures = (
        *_row("Table 1", deep, model="deepconvnet"),
        *_row("Table 1", {"scratch": "74.0", "transfer": "81.1"}, model="atcnet"),
    )
    note = "It chose with test trials in view: it ranks its sources on everyone's trials."
    return Paper(
        "The colour transfer paper", "accuracy", 31, {"protocol": "folds", "fraction": 1}, note, figures
    )


def _color_emd() -> Paper:
    whole, late = "stimulus_uncentred", "stimulus_uncentred_late"
    classifiers = [f"emd_{kind}" for kind in ("forest", "svm", "knn", "tree", "bayes")]
    figures = (
        *_row("Table 1", {"emd_forest": "99"}, task=whole, features="all"),
        *_row("Table 1", {"emd_svm": "92"}, task=whole, features="statistical"),
        *_row("Table 1", {"emd_knn": "91"}, task=whole, features="mean"),
        *_series("Table 1", "emd_forest", "features", ("all", "statistical"), "87 89", task=late),
        *_row("Table 1", {"emd_knn": "92"}, task=late, features="mean"),
        *_row("Table 2", dict.fromkeys(classifiers, "42"), task="classes"),
    )
    note = (
        "It chose by test scores: each figure is the best of its classifiers and their settings, and in "
        "Table 2 the best for each subject."
    )
    return Paper("The EMD paper", "accuracy", 7, {"protocol": "folds", "fraction": 1}, note, figures)


BY_SOURCE = {
    "moabb:BNCI2014_001": _restl(0, 9),
    "moabb:BNCI2014_004": _restl(1, 9),
    "moabb:Lee2019_MI": _restl(2, 54),
    # SS-iTRCA at three blocks is left out: it reads 88.56, and the table's own difference implies 88.52.
    "moabb:Wang2016": _itrca(
        35,
        (2, 3, 4, 5),
        ("71.06 83.23 88.01 90.64", "82.38 - 91.24 92.86"),
        ("57.38 60.07 61.78", "69.64 74.93 76.00", "83.24 88.01 88.75"),
    ),
    "moabb:Liu2020BETA": _itrca(
        70,
        (2, 3),
        ("49.59 61.43", "58.67 67.73"),
        ("44.73 46.97 48.15", "50.66 54.48 55.98", "55.51 61.52 63.20"),
    ),
    "tsinghua": _cssstn(),
}
# These recordings are not public, so they come from a folder.
BY_COLOUR_EXPERIMENT = {"color_transfer": _color_transfer(), "color_emd": _color_emd()}
