"""What `@compiled` refuses, and how it says so: in a few lines that show the user's own."""

import dis
import inspect
import itertools
import linecache
import operator
import re
import sysconfig
from pathlib import Path
from types import FunctionType
from typing import Any

from numba import types
from numba.core import ir

_INSTEAD = {
    "choice": "For rng.choice, index with rng.integers or rng.permutation.",
    "liveness info": "In the place of while True, write for k in itertools.count(1).",
    ":=|cannot be determined": "Write an assignment with := as a statement of its own.",
    "Unknown attribute .* of type (?!Oracle|Module|array)": (
        "A field must be a number, a string, an array, a tuple of these, or a function written in Python."
    ),
    r"itertools\.(?!count)": "Of itertools only count is compiled. Write a loop over range.",
    "DICT_MERGE|CALL_FUNCTION_EX": "Write the keywords out, as in oracle.log(name=value).",
    "yield from|YIELD_FROM": "For yield from, write a loop that yields.",
    "setattr|set attribute": "Keep what changes in local variables, not in self.",
}


def check_functions(name: str, generator: FunctionType, others: list[FunctionType]) -> None:
    """Refuse what Numba would lose: a value that the generator returns, or the arrays of a second one."""
    for other in filter(inspect.isgeneratorfunction, others):
        reason = f"{other.__name__} is a second generator, which is not supported. Move its loop to iterate."
        raise TypeError(refusal(name, other.__code__.co_filename, other.__code__.co_firstlineno, reason))
    for before, step in itertools.pairwise(dis.get_instructions(generator)):
        returned = {"RETURN_VALUE": before, "RETURN_CONST": step}.get(step.opname)
        if returned and not ("CONST" in returned.opname and returned.argval is None):
            line = (step.positions and step.positions.lineno) or 0
            reason = "It returns a value, which would be lost: yield it."
            raise TypeError(refusal(name, generator.__code__.co_filename, line, reason))


def check_operations(name: str, result: Any) -> None:
    """Refuse what Numba has compiled, but would compute otherwise than Python does."""
    typing = result.type_annotation
    for step, signature in typing.calltypes.items():
        if _is_integer_power(step, signature, typing.typemap):
            reason = "Numba's power of two integers is an integer, unlike Python's. Write float(k) ** p."
        elif _moves_arrays_in_a_list(step, typing.typemap):
            reason = "Numba frees an array too early if it moves in a list. Slice, as in items = items[1:]."
        else:
            continue
        raise TypeError(refusal(name, step.loc.filename, step.loc.line, reason))


def _is_integer_power(step: Any, signature: Any, variables: Any) -> bool:
    """k ** -1 would be 0, and k ** 4 would soon overflow. A square is safe."""
    binary = getattr(step, "op", None) in ("binop", "inplace_binop")
    if not (binary and step.fn in (operator.pow, operator.ipow)):
        return False
    exponent = getattr(variables[step.rhs.name], "literal_value", None)
    return isinstance(signature.return_type, types.Integer) and exponent not in (0, 1, 2)


def _moves_arrays_in_a_list(step: Any, variables: Any) -> bool:
    method = variables[step.func.name] if getattr(step, "op", None) == "call" else None
    if isinstance(step, ir.DelItem):
        owner = variables[step.target.name]
    elif isinstance(method, types.BoundFunction):
        at_the_end = method.typing_key == "list.append" or (method.typing_key == "list.pop" and not step.args)
        owner = None if at_the_end else method.this
    else:
        return False
    return isinstance(owner, types.List) and not isinstance(owner.dtype, types.Number | types.Boolean)


def explanation(name: str, function: FunctionType, error: Exception) -> str:
    """Of Numba's pages, the user's innermost line and the innermost reason."""
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    places = re.findall(r'File "([^"]+)", line (\d+)', text) + re.findall(r"(\S+) \((\d+)\)", text)
    libraries = sysconfig.get_path("purelib"), str(Path(__file__).parent)
    found = [(file, int(line)) for file, line in places if linecache.getlines(file)]
    own = [(file, line) for file, line in found if not str(Path(file).resolve()).startswith(libraries)]
    file, line = next(iter(own), (function.__code__.co_filename, function.__code__.co_firstlineno))
    lines = [one.strip(" >") for one in text.splitlines()]
    lines = [one for one in lines if one and "Failed in nopython" not in one]
    inner = [lines[i + 1] for i, one in enumerate(lines[:-1]) if one.endswith("specific error:")]
    reason = inner[-1].removeprefix("TypingError: ") if inner else " ".join(lines[:2]).split(" During:")[0]
    reason = re.sub(r"(of type \w+)_\d+", r"\1", re.split(" File | Raised from ", reason)[0][:240])
    source = linecache.getline(file, line)
    hints = [hint for pattern, hint in _INSTEAD.items() if re.search(pattern, reason + source)]
    return refusal(name, file, line, " ".join([f"Numba says: {reason.rstrip('.')}.", *hints]))


def refusal(name: str, file: str, line: int, reason: str) -> str:
    source = linecache.getline(file, line).strip()
    return (
        f"method: {name} cannot be compiled at {file}, line {line}:\n    {source}\n{reason}\n"
        "Change that line, or remove @compiled to run it in Python."
    )
