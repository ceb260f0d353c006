"""A user's Linen or NNX module, behind the interface of our own networks, and with the fast kernels."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from flax import traverse_util
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxeeg.errors import require
from jaxeeg.models.kernels.rewriting import accelerated, reseeded
from jaxeeg.models.layers import Network

_Trials = Float[Array, "batch channel time"]
_Variables = Mapping[str, PyTree]


# What people call the mode, and its value in training.
MODES = dict.fromkeys(("train", "training", "is_train", "is_training"), True) | dict.fromkeys(
    ("deterministic", "use_running_average", "inference", "eval", "is_eval", "test", "is_test"), False
)


def _modes(names: Iterable[str], train: bool) -> dict[str, bool]:
    return {name: train == MODES[name] for name in names if name in MODES}


def _called(module: Any, x: _Trials, train: bool) -> Array:
    """The mode goes by its argument's name, or else second. It may lack where nothing depends on it."""
    parameters = inspect.signature(module.__call__).parameters
    if modes := _modes(parameters, train):
        return module(x, **modes)
    kinds = [each.kind for each in parameters.values() if each.kind < each.KEYWORD_ONLY]
    return module(x, train) if len(kinds) > 1 or inspect.Parameter.VAR_POSITIONAL in kinds else module(x)


def _checked(logits: Any, x: _Trials, n_classes: int) -> Float[Array, "batch label"]:
    shape = getattr(logits, "shape", type(logits).__name__)
    require(
        shape == (len(x), n_classes),
        f"The network gives {shape} for trials of shape {x.shape}, and must give logits of shape "
        f"{(len(x), n_classes)}: a row for each trial, and a column for each class.",
    )
    return logits.astype(jnp.float32)


def _without_keyless_dropout(call: Callable[..., Any], args: Any, options: Any, context: Any) -> Any:
    """With no key, dropout is off, as in our own layers. That is how batch statistics are taken of rest."""
    module = context.module
    if isinstance(module, nn.Dropout) and context.method_name == "__call__" and not module.has_rng("dropout"):
        return args[0]
    return call(*args, **options)


@dataclass(frozen=True, eq=False)
class _Foreign:
    """It has no limits or penalties, unless the module has the methods of a `Network`."""

    module: Any
    n_classes: int

    def constrain(self, params: PyTree) -> PyTree:
        return self.module.constrain(params) if isinstance(self.module, Network) else params

    def penalty(self, params: PyTree) -> Float[Array, ""] | float:
        return self.module.penalty(params) if isinstance(self.module, Network) else 0.0


class Linen(_Foreign):
    """A Linen module. In training, all its collections but `params` may change."""

    def init(self, key: PRNGKeyArray, x: _Trials, train: bool) -> _Variables:
        """Returns the variables, also of layers that only training reaches."""

        def initialised(train: bool) -> _Variables:
            return accelerated(lambda: self._in_mode(train).init(key, x, train, method=self._logits))()

        variables = initialised(True)
        require(variables.get("params"), "The network has no parameters to learn.")
        # A pass in training has already moved any running statistics.
        return traverse_util.unflatten_dict({**_flat(variables), **_flat(initialised(False))})

    def apply(
        self,
        variables: _Variables,
        *arguments: Any,
        rngs: dict[str, PRNGKeyArray] | None = None,
        mutable: Sequence[str] | bool = False,
        method: Any = None,
    ) -> Any:
        """Does what `flax.linen.Module.apply` does."""
        if isinstance(mutable, Sequence) and "batch_stats" in mutable:
            mutable = [name for name in variables if name not in ("params", "scaling", "prototypes")]
        if rngs:  # Flax takes any other stream's keys from this one
            rngs = {**rngs, "params": jax.random.fold_in(rngs["dropout"], 1)}

        def run() -> Any:
            with nn.intercept_methods(_without_keyless_dropout):
                module, chosen = self._in_mode(arguments[-1] is True), method or self._logits
                return module.apply(variables, *arguments, rngs=rngs, mutable=mutable, method=chosen)

        return accelerated(run)()

    def _in_mode(self, train: bool) -> nn.Module:
        """A module may take its mode as a field."""
        return self.module.clone(**_modes((field.name for field in fields(self.module)), train))

    def _logits(self, module: nn.Module, x: _Trials, train: bool) -> Float[Array, "batch label"]:
        return _checked(_called(module, x, train), x, self.n_classes)


def _flat(variables: _Variables) -> dict[tuple[str, ...], Any]:
    return traverse_util.flatten_dict(dict(variables))


class Nnx(_Foreign):
    """`module` makes an NNX module from a key. Its `Param`s are learnt, and other state is `batch_stats`."""

    def init(self, key: PRNGKeyArray, x: _Trials, train: bool) -> _Variables:
        """Returns the variables. A seed that is written into the module's code is mixed with the key."""
        return reseeded(lambda key: self._variables(self.module(key)), key)

    def apply(
        self,
        variables: _Variables,
        x: _Trials,
        train: bool,
        rngs: dict[str, PRNGKeyArray] | None = None,
        mutable: Sequence[str] | bool = False,
        method: str | None = None,
    ) -> Any:
        """Returns the logits, and if anything is `mutable`, also the state after the call."""
        assert method is None, "Only networks in parts have other methods, and those are Linen's."

        def run() -> tuple[Array, PyTree]:
            module = self._restored(variables, rngs["dropout"] if rngs else jax.random.key(0))
            module.train() if train else module.eval()
            logits = _checked(_called(module, x, train), x, self.n_classes)
            return logits, {name: tree for name, tree in self._variables(module).items() if name != "params"}

        logits, changed = accelerated(run)()
        return logits if mutable is False else (logits, changed)

    @staticmethod
    def _variables(module: Any) -> dict[str, PyTree]:
        from flax import nnx

        params, _, _, others = nnx.state(module, nnx.Param, nnx.RngState, nnx.Intermediate, ...)
        flat = {
            (collection, *map(str, path)): variable[...] if isinstance(variable, nnx.Variable) else variable
            for collection, state in (("params", params), ("batch_stats", others))
            for path, variable in nnx.to_flat_state(state)
        }
        return traverse_util.unflatten_dict(flat)

    def _restored(self, variables: _Variables, key: PRNGKeyArray) -> Any:
        """Its initial values are never used, so the compiler drops them."""
        from flax import nnx

        module, stored = self.module(key), _flat(variables)
        values = {}
        for number, (path, variable) in enumerate(nnx.to_flat_state(nnx.state(module))):
            collection = "params" if isinstance(variable, nnx.Param) else "batch_stats"
            if isinstance(variable, nnx.RngKey):
                values[path] = jax.random.split(jax.random.fold_in(key, number), variable[...].shape)
            elif not isinstance(variable, nnx.RngState):
                values[path] = stored[collection, *map(str, path)]
        nnx.update(module, traverse_util.unflatten_dict(values))
        return module


AnyNetwork = Network | Linen | Nnx
