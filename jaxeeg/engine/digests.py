"""Digests of computations: equal for code that computes the same, whatever its comments and layout.

A traced program is known by its operations and constants. A Python function is known by its bytecode and by
all that it can reach: closures, defaults, globals and imports. Installed libraries are known by their
versions. What a function reads from files or from the environment is not seen.
"""

import dataclasses
import dis
import enum
import functools
import hashlib
import importlib
import sys
import types
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxeeg._internal.user_code import is_installed

_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, np.dtype, jax.tree_util.PyTreeDef)
# Of these only the inner program counts. Their other parameters are names, and rules that tracing has used.
_WRAPPERS = {"jit", "custom_jvp_call", "custom_vjp_call", "custom_vmap_call", "debug_callback"}
_HEAP_TYPE = 1 << 9  # the flag of a class that Python code made


def digest(value: Any) -> str:
    """Returns 24 hexadecimal digits that stand for a value, which may hold arrays, functions and jaxprs."""
    return _hashed(_Describer().text(value))


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:24]


class _Describer:
    """Turns values into text. Each object is described once, so cycles end."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[Any, str]] = {}  # holding the object keeps its id from being used again

    def text(self, value: Any) -> str:
        if isinstance(value, _ATOMS):
            return repr(value)
        if type(value) is tuple:
            return f"({','.join(map(self.text, value))})"
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "cycle"
            self._seen[id(value)] = value, _hashed(self.text(self._parts(value)))
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> tuple[Any, ...]:
        if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
            jaxpr: Any = getattr(value, "jaxpr", value)  # later JAX has one class for both
            return *_operations(jaxpr), *getattr(value, "consts", ())
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            return _array_parts(value)
        if isinstance(value, set | frozenset):
            return "set", *sorted(map(self.text, value))
        if isinstance(value, list | tuple):
            return type(value), *value
        if isinstance(value, dict | types.MappingProxyType):
            return type(value), *value.items()
        if isinstance(value, types.FunctionType):
            return _function_parts(value)
        if isinstance(value, types.CodeType):
            return _code_parts(value)
        if isinstance(value, types.ModuleType):
            return _module_parts(value)
        if isinstance(value, type):
            return _class_parts(value)
        return _object_parts(value)


def _operations(jaxpr: core.Jaxpr) -> Iterator[tuple[Any, ...]]:
    """Yields a program's inputs, operations and outputs, with its variables numbered as they appear."""
    numbers: dict[Any, int] = {}

    def defined(variables: Sequence[Any]) -> tuple[Any, ...]:
        for variable in variables:
            numbers[variable] = len(numbers)
        return tuple((getattr(v.aval, "shape", None), str(getattr(v.aval, "dtype", ""))) for v in variables)

    def used(atoms: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(
            _array_parts(np.asarray(atom.val)) if isinstance(atom, core.Literal) else numbers[atom]
            for atom in atoms
        )

    yield defined([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        name, parameters = equation.primitive.name, sorted(equation.params.items())
        if name in _WRAPPERS:
            parameters = [item for item in parameters if isinstance(item[1], core.Jaxpr | core.ClosedJaxpr)]
        yield name, tuple(parameters), used(equation.invars), defined(equation.outvars)
    yield used(jaxpr.outvars)


def _array_parts(array: Any) -> tuple[Any, ...]:
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    array = np.asarray(array)
    if array.dtype.hasobject:
        return array.shape, *array.ravel()
    content = hashlib.sha256(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return array.shape, array.dtype.str, content.digest()


def _is_library(module: types.ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    return is_installed(file) if file else module.__name__.partition(".")[0] in sys.stdlib_module_names


@functools.cache
def _library_version(name: str) -> str:
    """A library that states no version is known by the file of the module in use."""
    version = getattr(sys.modules.get(name.partition(".")[0]), "__version__", None)
    file = getattr(sys.modules.get(name), "__file__", None)
    if version is None and file and Path(file).is_file():
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    return str(version)


def _module_parts(module: types.ModuleType) -> tuple[Any, ...]:
    if _is_library(module):
        return module.__name__, _library_version(module.__name__)
    return tuple((name, value) for name, value in vars(module).items() if not name.startswith("__"))


def _class_parts(kind: type) -> tuple[Any, ...]:
    home = sys.modules.get(kind.__module__)
    made_by_exec = kind.__module__ == "builtins" and kind.__flags__ & _HEAP_TYPE
    if home and _is_library(home) and not made_by_exec:
        return kind.__module__, kind.__qualname__, _library_version(kind.__module__)
    members = (
        (name, value)
        for name, value in vars(kind).items()
        if isinstance(value, types.FunctionType) or not name.startswith(("__", "_abc_"))
    )
    return kind.__bases__, *members


def _code_parts(code: types.CodeType) -> tuple[Any, ...]:
    """A docstring is a constant that no instruction loads, so it does not count."""
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return arguments, *((step.opname, step.argval) for step in dis.get_instructions(code))


def _function_parts(function: types.FunctionType) -> tuple[Any, ...]:
    cells = tuple(map(_cell_contents, function.__closure__ or ()))
    bound = (cells, function.__defaults__, function.__kwdefaults__)
    if is_installed(function.__code__.co_filename):
        home = function.__globals__.get("__name__", "")
        return home, function.__code__.co_name, _library_version(home), bound
    return function.__code__, bound, *_reached(function.__code__, function.__globals__)


def _cell_contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # the variable has no value yet
        return None


def _reached(code: types.CodeType, namespace: Mapping[str, Any]) -> Iterator[Any]:
    """Yields the globals that code loads and the modules that it imports, or the members that it names."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for index, step in enumerate(steps):
        if isinstance(step.argval, types.CodeType):
            yield from _reached(step.argval, namespace)
        elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in namespace:
            value = namespace[step.argval]
            for later in steps[index + 1 :]:
                if later.opname not in ("LOAD_ATTR", "LOAD_METHOD") or not _is_editable_module(value):
                    break
                value = getattr(value, later.argval, None)
            yield value
        elif step.opname == "IMPORT_NAME":
            level, names = steps[index - 2].argval, steps[index - 1].argval
            yield from _imported("." * level + step.argval, names, namespace.get("__package__"))


def _is_editable_module(value: Any) -> bool:
    return isinstance(value, types.ModuleType) and not _is_library(value)


def _imported(name: str, members: Sequence[str] | None, package: str | None) -> list[Any]:
    try:
        module = importlib.import_module(name, package)
        if not members or _is_library(module):
            return [module]
        __import__(module.__name__, fromlist=members)  # a member may be a module
    except ImportError:  # the function will meet this itself, if it gets there
        return []
    return [getattr(module, member, None) for member in members]


def _object_parts(value: Any) -> tuple[Any, ...]:
    """Describes an object by its class and by the state that pickling would take."""
    if isinstance(value, enum.Enum):
        return type(value).__name__, value.name, value.value
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, property):
        return (value.fget,)
    if isinstance(value, functools.cached_property):
        return (value.func,)
    if hasattr(value, "__wrapped__"):  # jitted, cached, static and class methods
        return (value.__wrapped__,)
    if dataclasses.is_dataclass(value) and value.__dataclass_params__.frozen:  # type: ignore[union-attr]
        return type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # an open file or a lock has no state to compare
        return type(value), getattr(value, "__dict__", None)
    if isinstance(reduced, str):
        return type(value), reduced
    return type(value), *(tuple(part) if isinstance(part, Iterator) else part for part in reduced[1:5])
