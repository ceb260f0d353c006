"""The networks by name, sized for a cohort. Ours are registered as a user's are."""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import flax.linen as nn
import jax

from jaxeeg._internal.fields import is_plain, open_keys, setting
from jaxeeg._internal.registry import Registry
from jaxeeg._internal.user_code import blamed
from jaxeeg.errors import InputError, NotApplicable, require, unknown
from jaxeeg.info import TYPICAL, Info
from jaxeeg.models import atcnet, conformer, cram, deepconvnet, eegnet, gcram, hs_cnn, jeon, min2net, tcformer
from jaxeeg.models.corrected import Corrected
from jaxeeg.models.disentangled import Disentangled
from jaxeeg.models.foreign import MODES, AnyNetwork, Linen, Nnx

_NO_FIELDS = ("name", "parent", "n_classes", "rngs", *MODES)


class _Entry(NamedTuple):
    factory: Callable[..., Any]
    parts: Callable[..., Mapping[str, nn.Module]] | None
    shortest: int
    learning_rate: float | None


NETWORKS = Registry[_Entry]("network")


def register_network(
    name: str,
    factory: Callable[..., Any],
    *,
    parts: Callable[..., Mapping[str, nn.Module]] | None = None,
    shortest: int = 1,
    learning_rate: float | None = None,
) -> None:
    """Makes a network available as `model.name`. docs/your-own.md has examples.

    Args:
        name: What configs call it.
        factory: From the trials' `Info` to a Linen or NNX module, which is called as `net(trials, train)` on
            (batch, channel, time) and gives logits. An argument `rngs` receives `nnx.Rngs`. Its other keyword
            arguments, and a Linen module's fields, are the keys `model.FIELD`.
        parts: For ResTL and `bcm`, from the `Info` to Linen modules by the names `stem`, `task`, `subject`
            and `head`. Each is called as the network is, and they pass maps as (batch, feature, time).
        shortest: The fewest samples that a trial must have.
        learning_rate: The rate that it needs, if not the experiment's. One that the user gives goes first.
    """
    is_factory = callable(factory) and not isinstance(factory, nn.Module) and not hasattr(factory, "eval")
    if isinstance(factory, type):  # a module's class serves only if it takes the `Info`
        is_factory = "info" in inspect.signature(factory.__init__).parameters  # type: ignore[misc]
    require(is_factory, f"The network {name!r} needs a factory, as in `lambda info: Net(len(info.classes))`.")
    require(learning_rate is None or learning_rate > 0, f"The learning_rate of {name!r} must be above 0.")
    NETWORKS.add(name, _Entry(factory, parts, shortest, learning_rate))


@dataclass(frozen=True)
class ModelSettings:
    """Which network a method trains. The section's other keys set that network's `fields`."""

    name: str = setting(
        "eegnet",
        "the network: `eegnet`, `conformer`, `deepconvnet`, `atcnet`, `tcformer`, "
        "`hs_cnn`, `cram`, `gcram`, or one that you have registered",
    )
    fields: tuple[tuple[str, Any], ...] = open_keys()

    def __post_init__(self) -> None:
        if self.name not in NETWORKS:
            raise unknown("model.name", self.name, NETWORKS)


def _keywords(factory: Callable[..., Any]) -> dict[str, Any]:
    """Returns the arguments after the first, with their defaults."""
    _, *others = inspect.signature(factory).parameters.values()
    return {each.name: each.default for each in others if each.kind is not each.VAR_KEYWORD}


def _made(factory: Callable[..., Any], info: Info, fields: Mapping[str, Any], key: Any) -> Any:
    keywords = _keywords(factory)
    arguments = {name: value for name, value in fields.items() if name in keywords}
    if "rngs" in keywords:
        from flax import nnx

        arguments["rngs"] = nnx.Rngs(key)
    return factory(info, **arguments)


def _outline(factory: Callable[..., Any], info: Info, fields: Mapping[str, Any]) -> Any:
    """Calls a factory in a trace, so that an NNX module draws no weights, and JAX need not start."""
    modules = []
    jax.eval_shape(lambda: modules.append(_made(factory, info, fields, jax.random.key(0))))
    return modules[0]


def fields_of(name: str) -> dict[str, Any]:
    """Returns the fields of a network that a config can set, at their values for typical trials."""
    factory, fields = NETWORKS.entry(name).factory, {}
    with contextlib.suppress(Exception):  # a user's factory may need other trials
        module = _outline(factory, TYPICAL, {})
        fields = {field.name: getattr(module, field.name) for field in dataclasses.fields(module)}
    fields |= _keywords(factory)
    return {name: value for name, value in fields.items() if name not in _NO_FIELDS and is_plain(value)}


def _require_length(info: Info, name: str, shortest: int) -> None:
    require(
        info.n_times >= shortest,
        f"{name} needs {shortest} samples a trial, and these have {info.n_times}. Lengthen data.trial.",
    )


def plain_network(info: Info, model: ModelSettings) -> AnyNetwork:
    """Returns the named network, with its fields set."""
    factory, _, shortest, _ = NETWORKS[model.name]
    _require_length(info, model.name, shortest)
    fields, n_classes = dict(model.fields), len(info.classes)
    with blamed(f"The network {model.name}", f"trials of {len(info.channels)} × {info.n_times}"):
        module = _outline(factory, info, fields)
        if isinstance(module, nn.Module):
            others = {name: value for name, value in fields.items() if name not in _keywords(factory)}
            # Made again, since the outline may hold arrays of a trace that has ended.
            module = _made(factory, info, fields, 0).clone(**others)
            return module if model.name in NETWORKS.built_in else Linen(module, n_classes)
    from flax import nnx

    if not isinstance(module, nnx.Module):
        raise InputError(f"The factory of {model.name} gives a {type(module).__name__}, and no Flax module.")
    return Nnx(functools.partial(_made, factory, info, fields), n_classes)


def _split_network(info: Info, model: ModelSettings, whole: type, names: tuple[str, ...]) -> AnyNetwork:
    _, factory, shortest, _ = NETWORKS[model.name]
    fields = dict(model.fields)
    with blamed(f"`parts` of the network {model.name}"):
        parts = _made(factory, info, fields, 0) if factory else {}
    if factory is None or not set(names) <= set(parts):
        raise NotApplicable(
            f"{model.name} is not split into the parts {', '.join(names)}, as eegnet and conformer are; "
            "a network of your own gets them through `parts` of register_network"
        )
    if unread := fields.keys() - _keywords(factory).keys():
        raise NotApplicable(
            f"the parts of {model.name} take no {', '.join(f'model.{key}' for key in unread)}"
        )
    is_linen = all(isinstance(parts[name], nn.Module) for name in names)
    require(is_linen, f"The parts of {model.name} must be Linen modules. `nnx.bridge.to_linen` makes such.")
    for name in names:
        mode = [*inspect.signature(parts[name].__call__).parameters][1:2]
        require(mode and MODES.get(mode[0], True), f"The {name} of {model.name} must take (x, train).")
    _require_length(info, model.name, shortest)
    network = whole(**{name: parts[name] for name in names})
    return network if model.name in NETWORKS.built_in else Linen(network, len(info.classes))


def disentangled_network(info: Info, model: ModelSettings) -> AnyNetwork:
    """Returns the named network, split into ResTL's encoders."""
    return _split_network(info, model, Disentangled, ("stem", "task", "subject", "head"))


def corrected_network(info: Info, model: ModelSettings) -> AnyNetwork:
    """Returns the named network, with a correction by rest before its head."""
    return _split_network(info, model, Corrected, ("stem", "task", "head"))


def _half_second(info: Info) -> int:
    return int(info.sfreq / 4) * 2 + 1


def min2net_network(info: Info) -> min2net.MIN2Net:
    """Returns MIN2Net's auto-encoder."""
    _require_length(info, "min2net", min2net.SHORTEST)
    return min2net.MIN2Net(len(info.classes))


def jeon_network(info: Info) -> jeon.JeonNetwork:
    """Returns the network of Jeon et al., with its critics."""
    _require_length(info, "jeon", jeon.SHORTEST)
    return jeon.JeonNetwork(len(info.classes), _half_second(info))


def _eegnet_parts(info: Info) -> dict[str, nn.Module]:
    stem, head = eegnet.Stem(_half_second(info)), eegnet.Head(len(info.classes))
    return {"stem": stem, "task": eegnet.Branch(), "subject": eegnet.Branch(), "head": head}


def _conformer_parts(info: Info) -> dict[str, nn.Module]:
    stem, head = conformer.Patches(), conformer.Head(len(info.classes))
    return {"stem": stem, "task": conformer.Transformer(), "subject": eegnet.Branch(3), "head": head}


def _cram_parts(info: Info) -> dict[str, nn.Module]:
    return {"stem": cram.Windows(), "task": cram.RecurrentAttention(), "head": cram.Head(len(info.classes))}


def _hs_cnn(info: Info) -> hs_cnn.HSCNN:
    hs_cnn.bands_at(info.sfreq)  # refuses too low a rate before any training
    return hs_cnn.HSCNN(len(info.classes), info.sfreq)


register_network(
    "eegnet",
    lambda info: eegnet.EEGNet(len(info.classes), _half_second(info)),
    parts=_eegnet_parts,
    shortest=eegnet.SHORTEST,
)
register_network(
    "deepconvnet",
    lambda info: deepconvnet.DeepConvNet(len(info.classes), deepconvnet.kernel_size(info.n_times)),
    shortest=deepconvnet.SHORTEST,
)
register_network("atcnet", lambda info: atcnet.ATCNet(len(info.classes)), shortest=atcnet.SHORTEST)
register_network(
    "conformer",
    lambda info: conformer.Conformer(len(info.classes)),
    parts=_conformer_parts,
    shortest=conformer.SHORTEST,
)
register_network("hs_cnn", _hs_cnn, shortest=hs_cnn.SHORTEST)
register_network(
    "cram",
    lambda info: cram.CRAM(len(info.classes)),
    parts=_cram_parts,
    shortest=cram.SHORTEST,
    learning_rate=3e-4,
)
register_network(
    "gcram",
    lambda info: gcram.GCRAM(len(info.classes), gcram.standard_positions(info.channels)),
    shortest=gcram.SHORTEST,
    learning_rate=3e-4,
)
register_network("tcformer", lambda info: tcformer.TCFormer(len(info.classes)), shortest=tcformer.SHORTEST)
NETWORKS.seal()
