"""The networks by name, sized for a cohort."""

from dataclasses import dataclass

from jaxeeg.errors import NotApplicable, require, unknown
from jaxeeg.info import Info
from jaxeeg.models import atcnet, deepconvnet, eegnet
from jaxeeg.models.disentangled import Disentangled
from jaxeeg.models.layers import Network

_SHORTEST = {"eegnet": eegnet.SHORTEST, "deepconvnet": deepconvnet.SHORTEST, "atcnet": atcnet.SHORTEST}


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
    if model.name == "atcnet":
        return atcnet.ATCNet(len(info.classes))
    return eegnet.EEGNet(len(info.classes), _half_second(info))


def disentangled_network(info: Info, model: ModelSettings) -> Disentangled:
    """Returns the named network, split into ResTL's encoders."""
    _require_length(info, model.name)
    if model.name != "eegnet":
        raise NotApplicable(f"{model.name} has no task and subject encoders; eegnet and conformer have")
    stem, head = eegnet.Stem(_half_second(info)), eegnet.Head(len(info.classes))
    return Disentangled(stem, eegnet.Branch(), eegnet.Branch(), head)
