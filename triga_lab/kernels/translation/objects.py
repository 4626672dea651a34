"""A method's functions and objects, in forms that Numba accepts.

A function is compiled with the Python functions that it calls. An object becomes a tuple of the attributes
that its code names. Its type has their names, and its methods. So new values need no new compiling.
"""

import dis
import functools
import inspect
import re
import sys
from collections import namedtuple
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, MethodType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import is_jitted, models, overload_method, register_model

from triga_lab.kernels.translation.pipeline import Pipeline

_LIBRARIES = {"numpy", "scipy", "numba", *sys.stdlib_module_names}  # Numba has their functions, or none
_PLAIN = bool, int, float, complex, str, type(None), np.generic, np.ndarray
_SELF = object()  # stands for the object itself, as a method's first argument


class Typed(NamedTuple):
    value: Any
    type: Any


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """It, and the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


@functools.cache
def _names(code: CodeType, operations: tuple[str, ...]) -> tuple[str, ...]:
    steps = (step for inner in codes_in(code) for step in dis.get_instructions(inner))
    return tuple(dict.fromkeys(step.argval for step in steps if step.opname in operations))


def _outside(function: FunctionType) -> dict[str, Any]:
    """The globals and the enclosing variables that it reads."""
    code, known = function.__code__, function.__globals__
    found = {name: known[name] for name in _names(code, ("LOAD_GLOBAL",)) if name in known}
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    return found | {name: cell.cell_contents for name, cell in cells}


def _is_users(value: Any) -> bool:
    return isinstance(value, FunctionType) and (value.__module__ or "").split(".")[0] not in _LIBRARIES


def reached(function: FunctionType) -> list[FunctionType]:
    """It, and the Python functions that it calls by name."""
    found = [function]
    for one in found:
        found += [other for other in _outside(one).values() if _is_users(other) and other not in found]
    return found


def attributes_in(function: FunctionType) -> list[str]:
    """The names of the attributes that it may read, of any object."""
    loads = "LOAD_ATTR", "LOAD_METHOD"
    return list(dict.fromkeys(name for one in reached(function) for name in _names(one.__code__, loads)))


_jitted: dict[Any, tuple[Any, Any]] = {}


def jitted(function: FunctionType, within: tuple[FunctionType, ...] = ()) -> Any:
    """Numba takes outside variables as constants, so the function is compiled anew if one has changed."""
    if function in within:
        raise TypeError(f"method: {function.__name__} calls itself, which @compiled cannot do. Write a loop.")
    outside = {
        name: jitted(value, (*within, function)) if _is_users(value) else value
        for name, value in _outside(function).items()
    }
    key = function, *map(_content, outside.values())
    if key not in _jitted:
        code = function.__code__
        cells = tuple(CellType(outside[name]) for name in code.co_freevars)
        twin = FunctionType(code, function.__globals__ | outside, None, function.__defaults__, cells)
        _jitted[key] = (
            numba.njit(twin, error_model="numpy", boundscheck=True, pipeline_class=Pipeline),
            outside,
        )
    return _jitted[key][0]


def _content(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, value.tobytes()
    if isinstance(value, tuple):
        return tuple(map(_content, value))
    return (type(value), value) if isinstance(value, _PLAIN) else id(value)


def record_class(name: str, base: type = types.NamedTuple) -> Any:
    """A new kind of named tuple, so that methods can be given to it alone."""
    kind = type(name, (base,), {})
    register_model(kind)(models.TupleModel)
    return kind


def record_type(kind: Any, fields: dict[str, Any]) -> Any:
    """A field's name may start with an underscore, which `namedtuple` itself refuses."""
    python = namedtuple("Record", [f"field{i}" for i in range(len(fields))])  # type: ignore[misc]
    setattr(python, "_fields", tuple(fields))  # noqa: B010
    made = kind(tuple(fields.values()), python)
    made.name = f"{kind.__name__}_{made._code}"  # compiled functions are told apart by their types' names
    return made


def typed_object(owner: Any, function: FunctionType, used: list[FunctionType]) -> Typed:
    """The object that `function` takes as `self`. The Python functions that may run are added to `used`."""
    used += reached(function)
    names, fields, calls = attributes_in(function), {}, {}
    for name in names:  # which grows by what the object's methods name
        if name.startswith("__") or inspect.getattr_static(owner, name, _SELF) is _SELF:
            continue
        value = getattr(owner, name)
        if call := _call(value, owner, used):
            calls[name], fields[f"{name} arguments"] = call
            if isinstance(value, MethodType) and value.__self__ is owner:
                names += [more for more in attributes_in(value.__func__) if more not in names]  # type: ignore[arg-type]
        elif typed := _typed(value, _annotation(owner, name)):
            fields[name] = typed
    layout = tuple((name, field.type) for name, field in fields.items())
    return Typed(
        tuple(one.value for one in fields.values()), _type(type(owner).__name__, layout, tuple(calls.items()))
    )


def _annotation(owner: Any, name: str) -> str:
    hints = (inspect.get_annotations(kind) for kind in type(owner).__mro__)
    return str(next((hint[name] for hint in hints if name in hint), ""))


def _typed(value: Any, annotation: str) -> Typed | None:
    """None if Numba has no form for it. Code that reads it then fails to compile, with its line."""
    words = set(re.findall(r"\w+", annotation)) - {"class", "typing"}
    if "float" in words and isinstance(value, int | float | None) and not isinstance(value, bool):
        optional = value is None or words & {"None", "Optional"}
        number = None if value is None else float(value)  # so that a sweep over 1.5,2 has one type
        return Typed(number, types.Optional(types.float64) if optional else types.float64)
    if isinstance(value, tuple | list):
        return _typed_tuple([_typed(one, annotation) for one in value])
    try:
        return Typed(value, numba.typeof(value)) if isinstance(value, _PLAIN) else None
    except (ValueError, numba.core.errors.NumbaError):
        return None


def _typed_tuple(entries: list[Any]) -> Typed | None:
    if not all(entries):
        return None
    return Typed(
        tuple(one.value for one in entries), types.BaseTuple.from_types([one.type for one in entries])
    )


def _call(value: Any, owner: Any, used: list[FunctionType]) -> tuple[tuple[Any, bool], Typed] | None:
    """For a callable attribute: its function and whether that takes the owner, and the arguments that go
    before and after the caller's."""
    before: list[Any] = []
    after: list[Any] = []
    takes_owner = isinstance(value, MethodType) and value.__self__ is owner
    if isinstance(value, functools.partial) and _is_users(value.func):
        bound = inspect.signature(value.func).bind_partial(*value.args, **value.keywords)
        bound.apply_defaults()
        parameters = list(bound.signature.parameters.values())[len(value.args) + 1 :]
        if any(one.name not in bound.arguments for one in parameters):
            return None
        before = [_typed(one, "") for one in value.args]
        after = [_typed(bound.arguments[one.name], _hint(one)) for one in parameters]
        value = value.func
    elif takes_owner:
        value = value.__func__
    elif callable(value) and not is_jitted(value) and _is_users(type(value).__call__):
        call: Any = type(value).__call__
        before, value = [typed_object(value, call, used)], call
    if not (_is_users(value) or is_jitted(value)):
        return None
    used += reached(value) if _is_users(value) else []
    bound_arguments = _typed_tuple([_typed_tuple(before), _typed_tuple(after)])
    return (
        ((value if is_jitted(value) else jitted(value), takes_owner), bound_arguments)
        if bound_arguments
        else None
    )


def _hint(parameter: inspect.Parameter) -> str:
    return "float" if isinstance(parameter.default, float) else str(parameter.annotation)


@functools.cache
def _type(title: str, layout: tuple[tuple[str, Any], ...], calls: tuple[tuple[str, Any], ...]) -> Any:
    kind, fields = record_class(title), dict(layout)
    for name, (function, takes_owner) in calls:
        position = list(fields).index(f"{name} arguments")
        overload_method(kind, name, strict=False)(_method(function, takes_owner, position))
    return record_type(kind, fields)


def _method(function: Any, takes_owner: bool, position: int) -> Callable[..., Any]:
    def of_owner(self: Any, *given: Any) -> Any:
        return function(self, *given)

    def of_attribute(self: Any, *given: Any) -> Any:
        before, after = self[position]
        return function(*(before + given + after))

    return lambda self, *given: of_owner if takes_owner else of_attribute
