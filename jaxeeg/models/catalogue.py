"""The networks by name, sized for a cohort."""

from dataclasses import dataclass
from typing import Any

from jaxeeg._internal.fields import setting
from jaxeeg.errors import NotApplicable, require, unknown
from jaxeeg.info import Info
from jaxeeg.models import atcnet, conformer, cram, deepconvnet, eegnet, gcram, hs_cnn, jeon, min2net, tcformer
from jaxeeg.models.corrected import Corrected
from jaxeeg.models.disentangled import Disentangled
from jaxeeg.models.layers import Network

_SHORTEST = {
    "eegnet": eegnet.SHORTEST,
    "deepconvnet": deepconvnet.SHORTEST,
    "atcnet": atcnet.SHORTEST,
    "conformer": conformer.SHORTEST,
    "hs_cnn": hs_cnn.SHORTEST,
    "cram": cram.SHORTEST,
    "gcram": gcram.SHORTEST,
    "tcformer": tcformer.SHORTEST,
}


@dataclass(frozen=True)
class ModelSettings:
    """Which network a method trains."""

    name: str = setting(
        "eegnet",
        "the network: `eegnet`, `conformer`, `deepconvnet`, `atcnet`, `tcformer`, "
        "`hs_cnn`, `cram` or `gcram`",
    )

    def __post_init__(self) -> None:
        if self.name not in _SHORTEST:
            raise unknown("model.name", self.name, _SHORTEST)


def _require_length(info: Info, name: str, shortest: int) -> None:
    require(
        info.n_times >= shortest,
        f"{name} needs {shortest} samples a trial, and these have {info.n_times}. Lengthen data.trial.",
    )


def _half_second(info: Info) -> int:
    return int(info.sfreq / 4) * 2 + 1


def plain_network(info: Info, model: ModelSettings) -> Network:
    """Returns the named network."""
    _require_length(info, model.name, _SHORTEST[model.name])
    n_classes = len(info.classes)
    match model.name:
        case "deepconvnet":
            return deepconvnet.DeepConvNet(n_classes, deepconvnet.kernel_size(info.n_times))
        case "conformer":
            return conformer.Conformer(n_classes)
        case "atcnet":
            return atcnet.ATCNet(n_classes)
        case "hs_cnn":
            hs_cnn.bands_at(info.sfreq)  # refuses too low a rate before any training
            return hs_cnn.HSCNN(n_classes, info.sfreq)
        case "cram":
            return cram.CRAM(n_classes)
        case "gcram":
            return gcram.GCRAM(n_classes, gcram.standard_positions(info.channels))
        case "tcformer":
            return tcformer.TCFormer(n_classes)
    return eegnet.EEGNet(n_classes, _half_second(info))


def min2net_network(info: Info) -> min2net.MIN2Net:
    """Returns MIN2Net's auto-encoder."""
    _require_length(info, "min2net", min2net.SHORTEST)
    return min2net.MIN2Net(len(info.classes))


def jeon_network(info: Info) -> jeon.JeonNetwork:
    """Returns the network of Jeon et al., with its critics."""
    _require_length(info, "jeon", jeon.SHORTEST)
    return jeon.JeonNetwork(len(info.classes), _half_second(info))


def _parts(info: Info, model: ModelSettings) -> dict[str, Any]:
    _require_length(info, model.name, _SHORTEST[model.name])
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
    if model.name == "cram":
        _require_length(info, model.name, cram.SHORTEST)
        return Corrected(cram.Windows(), cram.RecurrentAttention(), cram.Head(len(info.classes)))
    if model.name not in ("eegnet", "conformer"):
        raise NotApplicable(f"{model.name} takes no correction by rest; eegnet, conformer and cram do")
    return Corrected(**_parts(info, model))
