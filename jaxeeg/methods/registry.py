"""Every method by name.

A factory takes the cohort's `Info`, and by keyword the config sections that it reads: an argument
`train: TrainSettings` receives the section `train` as that dataclass.
"""

import dataclasses
import typing
from collections.abc import Callable, Mapping
from typing import Any

from jaxeeg.errors import InputError, unknown
from jaxeeg.info import Info
from jaxeeg.methods import (
    bcm,
    emd,
    fine_tuning,
    inversion,
    itrca,
    rest_controls,
    rest_fusion,
    restl,
    rsvp,
    ssvep_fusion,
    ssvep_general,
    ssvep_transfer,
    ssvep_within,
    style_transfer,
    tangent,
)
from jaxeeg.methods.interface import Method

_BY_EXPERIMENT: dict[str, dict[str, Callable[..., Method]]] = {
    "resTL": {
        "baseline": rest_controls.baseline,
        "disentangled": restl.disentangled,
        "rest_statistics": rest_controls.rest_statistics,
        "rest_aligned": rest_controls.rest_aligned,
        "restl": restl.restl,
        "ocular": rest_controls.ocular,
        "bcm": bcm.bcm,
        "deep_dream": inversion.inversion_method(match_statistics=False),
        "deep_inversion": inversion.inversion_method(match_statistics=True),
        "tangent_rest": tangent.tangent_rest,
        "tangent_unlabelled": tangent.tangent_unlabelled,
        "rest_fusion": rest_fusion.rest_fusion,
    },
    "itrca": {
        "trca": itrca.trca,
        "itrca": itrca.itrca,
        "ss_itrca": itrca.ss_itrca,
        "transrca": ssvep_transfer.transrca,
        "lst": ssvep_transfer.lst,
        "stcca": ssvep_transfer.stcca,
        "dgtf": ssvep_general.dgtf,
        "cssft": ssvep_general.cssft,
        "fbcca": ssvep_within.fbcca,
        "etrca": ssvep_within.etrca,
        "tdca": ssvep_within.tdca,
        "same": ssvep_within.same,
        "fusion": ssvep_fusion.fusion,
    },
    "color_transfer": {
        "scratch": fine_tuning.scratch,
        "augmented": fine_tuning.augmented,
        "zero_shot": fine_tuning.zero_shot,
        "transfer": fine_tuning.transfer,
        "transfer_augmented": fine_tuning.transfer_augmented,
    },
    "color_emd": {f"emd_{kind}": emd.emd_method(kind) for kind in ("forest", "svm", "knn", "tree", "bayes")},
    "cssstn": {
        "cnn": rsvp.cnn,
        "se_cnn": rsvp.se_cnn,
        "eegnet": rsvp.eegnet,
        "deepconvnet": rsvp.deepconvnet,
        "cnn_ensemble": style_transfer.cnn_ensemble,
        "stnn": style_transfer.stnn,
        "ssstn": style_transfer.ssstn,
        "cssstn": style_transfer.cssstn,
        "xdawn_riemann": tangent.xdawn_riemann,
    },
}
METHODS = {name: factory for own in _BY_EXPERIMENT.values() for name, factory in own.items()}


def experiment_of(name: str) -> str:
    """Returns the experiment whose config holds a method's settings."""
    for experiment, own in _BY_EXPERIMENT.items():
        if name in own:
            return experiment
    raise unknown("method", name, METHODS)


def sections_of(name: str) -> dict[str, type]:
    """Returns the config sections that a method reads, with their dataclasses."""
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    hints = typing.get_type_hints(METHODS[name])
    return {section: kind for section, kind in hints.items() if section not in ("info", "return")}


def read_section(config: Mapping[str, Any], section: str, kind: type) -> Any:
    """Returns a config section as its dataclass. Keys that the config lacks keep their defaults."""
    values, names = config.get(section, {}), [field.name for field in dataclasses.fields(kind)]
    for key in values:
        if key not in names:
            raise unknown("key", f"{section}.{key}", (f"{section}.{name}" for name in names))
    try:
        return kind(**values)
    except InputError as error:
        raise InputError(str(error) if f"{section}." in str(error) else f"{section}.{error}") from error


def build_method(name: str, info: Info, config: Mapping[str, Any]) -> Method:
    """Returns a method by name, with its settings from a config's sections."""
    sections = {section: read_section(config, section, kind) for section, kind in sections_of(name).items()}
    return METHODS[name](info, **sections)
