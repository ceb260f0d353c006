"""The manual's tables of results, and what the heads of their rows and columns stand for."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from experiments.manual import measures
from experiments.manual.measures import Choices, change, spread, spread_and_auc
from experiments.manual.sections import Cells


@dataclass(frozen=True)
class Table:
    """The first table under a heading.

    Attributes:
        heads: The choices that a head stands for, or each of its parts between commas. A name in backticks
            that is not among them is a method.
        common: The choices of all its figures, unless a head has others.
    """

    page: str
    heading: str
    heads: Mapping[str, Choices]
    common: Choices = field(default_factory=dict)

    def cells(self, printed: Cells) -> Iterator[tuple[int, int, Choices]]:
        """Yields the row, the column and the choices of each cell that is not empty."""
        for row, (head, *figures) in enumerate(printed[1:], 1):
            for column in (column for column, figure in enumerate(figures, 1) if figure):
                yield row, column, {**self.common, **self._choices(head), **self._choices(printed[0][column])}

    def _choices(self, head: str) -> Choices:
        choices: dict[str, Any] = {}
        for part in [head] if head in self.heads else head.split(", "):
            name = re.fullmatch(r"`(\w+)`", part)
            choices |= {"method": name[1]} if name and part not in self.heads else self.heads[part]
        return choices


def _each(key: str, values: Mapping[str, Any]) -> dict[str, Choices]:
    return {head: {key: value} for head, value in values.items()}


def _named(key: str, *names: str) -> dict[str, Choices]:
    return _each(key, {f"`{name}`": name for name in names})


def _stretches(*bounds: tuple[int, int]) -> dict[str, Choices]:
    return {f"{first:,} to {last:,}": {"measure": measures.trials(first, last)} for first, last in bounds}


_SPREAD, _WITH_AUC = {"measure": spread}, {"measure": spread_and_auc}
_WINDOWS = _each("window_s", {f"{seconds:g} s": seconds for seconds in (0.4, 0.6, 0.8, 1, 2, 3, 4)})
_SHARES = _each("protocol.calibration_fraction", {f"{share:.0%}": share for share in (0.1, 0.25, 0.5, 1)})
_SOURCES = _each("bayes.use_sources", {"with sources": True, "without sources": False})
_PHASES = _each("data.phase_locked", {"locked": True, "free": False})
_SURE = {"Sure, and right then": {"measure": measures.sure_and_right}}
_RECORDINGS = _named("data.root", "eegmmidb", "riken", "gtec_p300", "bnci_p300", "muse_n170")
_NETWORKS = ("deepconvnet", "hs_cnn", "cram", "gcram", "tcformer", "eegnet", "conformer")
_ABLATIONS = ("no_content", "no_style", "no_semantic", "no_class", "second_layer", "all_layers")
_CLAIMS = {
    "up to 0.5": (0, 0.5),
    "0.5 to 0.8": (0.5, 0.8),
    "0.8 to 0.95": (0.8, 0.95),
    "above 0.95": (0.95, 2),
}
_ROUGH = ("line_50", "line_60", "strong_line", "drift", "strong_drift", "together")

_IMAGERY = {
    "restl": Table(
        "restl.md",
        "Results",
        {
            "Motor channels": {"data.source": "physionet", "protocol.groups": 0, **_WITH_AUC},
            "All channels": {"protocol.groups": 4},
            **_RECORDINGS,
        },
        _SPREAD,
    ),
    "restl_controls": Table(
        "results.md",
        "ResTL against its controls",
        {
            **_each("align.by", {"aligned by rest": "rest", "unaligned": "none"}),
            **{
                f"`{control}`": {"measure": change({"method": control}, interval=True)}
                for control in ("disentangled", "rest_statistics", "rest_aligned")
            },
        },
        {"method": "restl"},
    ),
    "restl_table1": Table(
        "results.md", "ResTL's Table 1", {**_named("model.name", *_NETWORKS), "Its own": {}}, _SPREAD
    ),
    "online_imagery": Table("results.md", "Online imagery", {"Balanced accuracy": _SPREAD}),
    "other_sources": Table(
        "studies.md", "Across data sets", _RECORDINGS | _named("protocol.sources", "same", "other", "all")
    ),
    "tuning": Table(
        "studies.md",
        "Tuning",
        {
            "`tuned`": {"variant": "tuned"},
            "the best setting, chosen by its test": {"measure": measures.best_variant},
            "Balanced accuracy": {},
        },
        {"method": "csp"},
    ),
}

_SSVEP = {
    "itrca": Table(
        "itrca.md",
        "Results",
        {
            **_each("calibration_blocks", {"1 block": 1, "2 blocks": 2, "3 blocks": 3, "2 and 3": (2, 3)}),
            "All windows": {},
            **_WINDOWS,
        },
    ),
    "ssvep_channels": Table(
        "results.md", "Channels", _each("ssvep.n_channels", {str(count): count for count in range(3, 8)})
    ),
    "ssvep_bayes": Table(
        "ssvep-bayes.md",
        "Results",
        _SOURCES | _each("protocol.calibration_fraction", {"3": 0.25, "6": 0.5, "12": 1}),
    ),
    "ssvep_probabilities": Table(
        "results.md",
        "The probabilities of `ssvep_bayes`",
        {
            **_each("claimed", _CLAIMS),
            "Decisions": {"measure": measures.claims("count")},
            "Mean probability": {"measure": measures.claims("probability")},
            "Right": {"measure": measures.claims("right")},
        },
        {"method": "ssvep_bayes"},
    ),
    "ssvep_phases": Table("results.md", "Locked and free phases", _PHASES | _WINDOWS),
    "dynamic_stopping": Table(
        "results.md",
        "Dynamic stopping",
        {
            "Accuracy": {},
            "Seconds to a decision": {"measure": measures.column("decision_s", ".2f")},
            "Bits a minute": {"measure": measures.column("itr", ".0f")},
        },
    ),
    "online_ssvep": Table(
        "results.md",
        "Online SSVEP",
        {**_stretches((1, 12), (13, 24), (25, 36), (37, 48), (49, 60)), "All": {}, **_SOURCES, **_SURE},
    ),
    "online_phases": Table(
        "results.md", "Online SSVEP with free phases", _PHASES | _SURE, {"method": "ssvep_online"}
    ),
    "idle": Table(
        "live.md",
        'The answer "nothing"',
        {
            "AUC of use against rest": {"measure": measures.idleness("auc")},
            "False starts": {"measure": measures.idleness("false starts")},
            "Hits": {"measure": measures.idleness("hits")},
            "Hits of the right lamp": {"measure": measures.idleness("right")},
            **_WINDOWS,
        },
    ),
    "rough_ssvep": Table(
        "results.md",
        "SSVEP with faults in everyone",
        {
            **_named("data.root", *_ROUGH),
            "`noise`": {"data.root": "noise"},
            "`ssvep_bayes` sure": {"method": "ssvep_bayes", "measure": measures.sure_and_right},
            "`ssvep_online` sure": {"method": "ssvep_online", "measure": measures.sure_and_right},
        },
        {"measure": change({"data.root": "nakanishi"})},
    ),
    "rough_person": Table(
        "results.md",
        "Faults in one person",
        {
            "`late`": {"data.root": "late", "subject": "08", "measure": change({"data.root": "nakanishi"})},
            "`loud`": {"data.root": "loud", "subject": "08", "measure": change({"data.root": "nakanishi"})},
            **{
                f"`{name}`": {
                    "data.root": name,
                    "subject": "1",
                    "measure": change({"data.root": "gtec_p300"}),
                }
                for name in ("averaged", "inverted")
            },
        },
    ),
}

_EVOKED = {
    "cssstn": Table(
        "cssstn.md",
        "Results",
        _SHARES | _each("vote.validated", {"validated": True, "raw": False}),
        _WITH_AUC,
    ),
    "cssstn_losses": Table(
        "results.md",
        "CSSSTN's losses",
        {
            "Balanced accuracy": {"measure": change({"style.ablation": "none"})},
            "AUC": {"measure": change({"style.ablation": "none"}, "auc")},
            **_named("style.ablation", *_ABLATIONS),
        },
        {"method": "cssstn"},
    ),
    "evoked_bayes": Table("evoked-bayes.md", "Results", _SHARES | _SOURCES, _WITH_AUC),
    "weak_responses": Table("results.md", "Other evoked responses", _RECORDINGS, _WITH_AUC),
    "online_p300": Table(
        "results.md",
        "Online P300",
        {"All": _WITH_AUC, **_stretches((1, 100), (101, 300), (301, 600), (601, 1200))},
    ),
    "speller": Table(
        "speller.md",
        "Results",
        {
            "Letters right": {"measure": measures.of_decisions(lambda rows: str(rows["right"].sum()))},
            "With dynamic stopping": {
                "protocol.stop_at": 0.99,
                "measure": measures.of_decisions(lambda rows: str(rows["right"].sum())),
            },
            "Its flashes": {
                "protocol.stop_at": 0.99,
                "measure": measures.of_decisions(lambda rows: f"{rows['flashes'].mean():.0f}"),
            },
            "Right where it stopped": {"protocol.stop_at": 0.99, "measure": measures.right_stops},
            **_SOURCES,
        },
        {"protocol.stop_at": 0, "bayes.use_sources": True},
    ),
    "color_transfer": Table("color-transfer.md", "Results", _RECORDINGS, _SPREAD),
    "atcnet": Table(
        "results.md",
        "Transfer with ATCNet",
        {"Balanced accuracy": _SPREAD, "Gain": {"measure": change({"method": "scratch"}, interval=True)}},
    ),
    "color_emd": Table(
        "color-emd.md", "Results", _named("protocol.task", "stimulus", "classes", "pooled"), _SPREAD
    ),
    "emd_control": Table("results.md", "A positive control for EMD", {"Balanced accuracy": _SPREAD}),
}

TABLES = _IMAGERY | _SSVEP | _EVOKED
