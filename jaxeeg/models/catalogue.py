"""The networks by name, sized for a cohort."""

from dataclasses import dataclass
from typing import Any

from jaxeeg.errors import NotApplicable, require, unknown
from jaxeeg.info import Info
from jaxeeg.models import atcnet, conformer, deepconvnet, eegnet
from jaxeeg.models.corrected import Corrected
from jaxeeg.models.disentangled import Disentangled
from jaxeeg.models.layers import Network

_SHORTEST = {
    "eegnet": eegnet.SHORTEST,
    "deepconvnet": deepconvnet.SHORTEST,
    "atcnet": atcnet.SHORTEST,
    "conformer": conformer.SHORTEST,
}


@dataclass(frozen=True)
class ModelSettings:
    """Which network a method trains."""

    name: str = "eegnet"

    def __post_init__(self) -> None:
        if self.name not in _SHORTEST:
            raise unknown("model.name", self.name, _SHORTEST)


def _require_length(info: Info, name: str) -> None:
    shortest = _SHORTEST[name]
    require(
        info.n_times >= shortest,
        f"{name} needs {shortest} samples a trial, and these have {info.n_times}. Lengthen data.trial.",
    )


def _half_second(info: Info) -> int:
    return int(info.sfreq / 4) * 2 + 1


def plain_network(info: Info, model: ModelSettings) -> Network:
    """Returns the named network."""
    _require_length(info, model.name)
    if model.name == "deepconvnet":
        return deepconvnet.DeepConvNet(len(info.classes), deepconvnet.kernel_size(info.n_times))
    if model.name == "conformer":
        return conformer.Conformer(len(info.classes))
    if model.name == "atcnet":
        return atcnet.ATCNet(len(info.classes))
    return eegnet.EEGNet(len(info.classes), _half_second(info))


def _parts(info: Info, model: ModelSettings) -> dict[str, Any]:
    _require_length(info, model.name)
    n_classes = len(info.classes)
    if model.name == "eegnet":
        return {
            "stem": eegnet.Stem(_half_second(info)),
            "task": eegnet.Branch(),
            "head": eegnet.Head(n_classes),
        }
    if model.name == "conformer":
        return {
            "stem": conformer.Patches(),
            "task": conformer.Transformer(),
            "head": conformer.Head(n_classes),
        }
    raise NotApplicable(f"{model.name} is not split into encoders; eegnet and conformer are")


def disentangled_network(info: Info, model: ModelSettings) -> Disentangled:
    """Returns the named network, split into ResTL's encoders."""
    return Disentangled(**_parts(info, model), subject=eegnet.Branch(16 if model.name == "eegnet" else 3))


def corrected_network(info: Info, model: ModelSettings) -> Corrected:
    """Returns the named network, with a correction by rest before its head."""
    return Corrected(**_parts(info, model))
