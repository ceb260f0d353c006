"""Puts the fast forms into a traced program, whichever library wrote its convolutions and pools.

Only the program is changed, and nothing in JAX or Flax. What no rule matches stays as it is.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxeeg._internal.hardware import on_accelerator
from jaxeeg.models.kernels import general
from jaxeeg.models.kernels.general import Geometry

_Replacement = tuple[Callable[..., Array], Sequence[Any]] | None
"""A function that gives an equation's output, and the variables that it takes."""
_Equation = Any  # a `core.JaxprEqn`, whose annotations do not know that its variables are arrays
_Producers = Mapping[int, _Equation]

_WIDER = 4  # times its input and the next output, from which an activation is worth skipping
_DEARER = 4  # times the products of two convolutions, up to which they are folded
_PER_FEATURE: dict[str, Any] = {"add": jnp.add, "sub": jnp.subtract, "mul": jnp.multiply, "div": jnp.divide}


def accelerated(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """Returns a function of arrays with the same results, whose convolutions and pools are fast on a CPU."""

    def run(*arguments: PyTree) -> PyTree:
        if on_accelerator():
            return function(*arguments)
        return _evaluated(function, arguments, _with_fast_forms)

    return run


def reseeded(function: Callable[[PRNGKeyArray], PyTree], key: PRNGKeyArray) -> PyTree:
    """Calls a function of a key. Each key that it makes from a fixed seed also comes from that one."""

    def rewrite(jaxpr: Any) -> Any:
        def rule(equation: _Equation, _: _Producers) -> _Replacement:
            output = equation.outvars[0].aval if equation.primitive.name == "random_seed" else None
            is_alike = output is not None and (output.shape, output.dtype) == (key.shape, key.dtype)
            return (jax.random.fold_in, (jaxpr.invars[-1], equation.invars[0])) if is_alike else None

        return _replaced(jaxpr, rule)

    return _evaluated(function, (key,), rewrite)


def _evaluated(function: Callable[..., PyTree], arguments: PyTree, rewrite: Callable[[Any], Any]) -> PyTree:
    # A new function, so that JAX cannot answer with an earlier trace of it.
    traced, outputs = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)
    leaves = core.jaxpr_as_fun(_within(traced, rewrite))(*jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(outputs), leaves)


def _within(value: Any, rewrite: Callable[[Any], Any]) -> Any:
    """Rewrites a parameter of an equation, if it is a program or a tuple of them."""
    if isinstance(value, core.Jaxpr):
        return rewrite(value)
    if isinstance(value, core.ClosedJaxpr):
        return core.ClosedJaxpr(rewrite(value.jaxpr), value.consts)
    return tuple(_within(each, rewrite) for each in value) if type(value) is tuple else value


def _replaced(jaxpr: Any, rule: Callable[[_Equation, _Producers], _Replacement]) -> Any:
    """Puts a call in the place of each equation for which a rule has a replacement."""
    producers: dict[int, _Equation] = {}
    equations = []
    for equation in jaxpr.eqns:
        replacement = rule(equation, producers)
        producers |= {id(variable): equation for variable in equation.outvars}
        if replacement:
            function, inputs = replacement
            outlines = [jax.ShapeDtypeStruct(each.aval.shape, each.aval.dtype) for each in inputs]
            (call,) = jax.make_jaxpr(jax.jit(function))(*outlines).eqns
            equation = call.replace(invars=list(inputs), outvars=equation.outvars)
        equations.append(equation)
    return jaxpr.replace(eqns=equations)


def _with_fast_forms(jaxpr: Any) -> Any:
    """Also goes into loops, branches and jitted functions."""
    inner = [
        equation.replace(params={name: _within(v, _with_fast_forms) for name, v in equation.params.items()})
        for equation in jaxpr.eqns
    ]
    return _replaced(jaxpr.replace(eqns=inner), _fast_form)


def _fast_form(equation: _Equation, producers: _Producers) -> _Replacement:
    if _is_convolution(equation):
        return _folded(equation, producers) or (functools.partial(_convolve, equation), equation.invars)
    if equation.primitive.name == "reduce_sum":
        return _statistic(equation, producers)
    if equation.primitive.name in ("reduce_window_sum", "reduce_window_max") and _is_pool(equation):
        return functools.partial(_pool, equation), equation.invars
    return None


def _is_plain(equation: _Equation) -> bool:
    arrays = [each.aval for each in (*equation.invars, *equation.outvars)]
    return all(array.dtype == jnp.float32 and array.size for array in arrays)


def _is_convolution(equation: _Equation) -> bool:
    if equation.primitive.name != "conv_general_dilated":
        return False
    has_two_axes_at_most = len(equation.params["window_strides"]) in (1, 2)
    return has_two_axes_at_most and equation.params["batch_group_count"] == 1 and _is_plain(equation)


def _geometry(equation: _Equation) -> Geometry:
    def pair(name: str, for_height: Any) -> Any:
        return (for_height, *equation.params[name])[-2:]

    padding: Any = tuple(map(tuple, pair("padding", (0, 0))))
    options = (pair("rhs_dilation", 1), pair("lhs_dilation", 1), equation.params["feature_group_count"])
    return Geometry(pair("window_strides", 1), padding, *options)


def _as_maps(equation: _Equation, x: Array) -> Array:
    batch, feature, *space = equation.params["dimension_numbers"].lhs_spec
    x = x.transpose(batch, *space, feature)
    return x if len(space) == 2 else x[:, None]


def _as_kernel(equation: _Equation, kernel: Array) -> Array:
    new_feature, feature, *space = equation.params["dimension_numbers"].rhs_spec
    kernel = kernel.transpose(*space, feature, new_feature)
    return kernel if len(space) == 2 else kernel[None]


def _as_output(equation: _Equation, y: Array) -> Array:
    batch, feature, *space = equation.params["dimension_numbers"].out_spec
    y = y if len(space) == 2 else y[:, 0]
    return jnp.moveaxis(y, range(y.ndim), (batch, *space, feature))


def _convolve(equation: _Equation, x: Array, kernel: Array) -> Array:
    y = general.convolve(_as_maps(equation, x), _as_kernel(equation, kernel), _geometry(equation))
    return _as_output(equation, y)


def _products(equation: _Equation) -> float:
    kernel, new_feature = equation.invars[1].aval, equation.params["dimension_numbers"].rhs_spec[0]
    return equation.outvars[0].aval.size * kernel.size / kernel.shape[new_feature]


def _convolution_behind(variable: Any, producers: _Producers) -> tuple[_Equation | None, list[_Equation]]:
    """Returns the convolution that gives a variable, and the steps between that scale or shift a feature."""
    between: list[_Equation] = []
    first = producers.get(id(variable))
    while first is not None and first.primitive.name in _PER_FEATURE:
        between.insert(0, first)
        first = producers.get(id(first.invars[0]))
    if first is None or not _is_convolution(first):
        return None, []
    feature = first.params["dimension_numbers"].out_spec[1]
    for step in between:
        shape = step.invars[1].aval.shape
        if (shape and math.prod(shape) != shape[feature]) or step.invars[0].aval != step.outvars[0].aval:
            return None, []
    return first, between


def _gain_and_offset(
    between: Sequence[_Equation], operands: Sequence[Array], size: int
) -> tuple[Array, Array]:
    gain, offset = jnp.ones(size), jnp.zeros(size)
    for step, operand in zip(between, operands, strict=True):
        name = step.primitive.name
        offset = _PER_FEATURE[name](offset, operand.ravel())
        gain = _PER_FEATURE[name](gain, operand.ravel()) if name in ("mul", "div") else gain
    return gain, offset


def _statistic(total: _Equation, producers: _Producers) -> _Replacement:
    """Takes a batch norm's sum, or sum of squares, of long filters on single traces from those traces."""
    square: _Equation = producers.get(id(total.invars[0]))
    is_squared = square is not None and square.primitive.name == "square"
    first, between = _convolution_behind((square if is_squared else total).invars[0], producers)
    if first is None:
        return None
    batch, feature, *space = first.params["dimension_numbers"].out_spec
    geometry, wide = _geometry(first), first.outvars[0].aval
    forms = zip((_as_maps, _as_kernel), first.invars, strict=True)
    maps, kernel = (jax.eval_shape(functools.partial(form, first), each.aval) for form, each in forms)
    if set(total.params["axes"]) != {batch, *space} or not general.has_cheap_moments(maps, kernel, geometry):
        return None

    def statistic(x: Array, kernel: Array, *operands: Array) -> Array:
        gain, offset = _gain_and_offset(between, operands, wide.shape[feature])
        mean, variance = general.moments(_as_maps(first, x), _as_kernel(first, kernel), geometry)
        mean = gain * mean + offset
        return wide.size / len(mean) * (gain**2 * variance + mean**2 if is_squared else mean)

    return statistic, (*first.invars, *(step.invars[1] for step in between))


def _folded(second: _Equation, producers: _Producers) -> _Replacement:
    """Skips a wide activation between two convolutions, with only biases or a batch norm between them.

    The first stays in the program, and the compiler drops it if nothing else reads it.
    """
    layout = second.params["dimension_numbers"].lhs_spec
    first, between = _convolution_behind(second.invars[0], producers)
    if first is None or first.params["dimension_numbers"].out_spec != layout:
        return None
    pair = (first, second)
    early, late = (jax.eval_shape(functools.partial(_as_kernel, each), each.invars[1].aval) for each in pair)
    x, wide, y = first.invars[0].aval, first.outvars[0].aval, second.outvars[0].aval
    features = early.shape[2] * first.params["feature_group_count"]
    products = y.size * math.prod(early.shape[:2]) * math.prod(late.shape[:2]) * features
    is_worthwhile = wide.size >= _WIDER * max(x.size, y.size) and products <= _DEARER * sum(
        map(_products, pair)
    )
    if not (is_worthwhile and general.can_fold(early, late, _geometry(second))):
        return None

    def both(x: Array, early: Array, late: Array, *operands: Array) -> Array:
        gain, offset = _gain_and_offset(between, operands, wide.shape[layout[1]])
        kernels = (_as_kernel(first, early), _as_kernel(second, late))
        geometries = (_geometry(first), _geometry(second))
        return _as_output(second, general.folded(_as_maps(first, x), kernels, geometries, gain, offset))

    return both, (*first.invars, second.invars[1], *(step.invars[1] for step in between))


def _is_pool(equation: _Equation) -> bool:
    options, takes_max = equation.params, equation.primitive.name.endswith("max")
    windows = zip(options["window_dimensions"], options["window_strides"], strict=True)
    is_undilated = {*options["base_dilation"], *options["window_dilation"]} == {1}
    return is_undilated and _is_plain(equation) and all(general.is_poolable(*w, takes_max) for w in windows)


def _pool(equation: _Equation, x: Array) -> Array:
    """The last axis goes first, so that of equal maxima the first in memory wins, as in `lax`."""
    options, takes_max = equation.params, equation.primitive.name.endswith("max")
    edges = [(before, after, 0) for before, after in options["padding"]]
    x = jax.lax.pad(x, jnp.float32(-jnp.inf if takes_max else 0), edges)
    for axis in reversed(range(x.ndim)):
        size, stride = options["window_dimensions"][axis], options["window_strides"][axis]
        x = general.pool_axis(x, axis, size, stride, takes_max)
    return x
