"""Objects from the `_target_` nodes of a setting."""

import functools
import importlib
import inspect
import os
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from triga_lab.runs import dependencies

_DIRECTIVES = ("_target_", "_partial_", "_args_", "_convert_", "_recursive_")


def build(node: Any, *given: Any) -> Any:
    """Call a node's `_target_` with `given` and the node's other keys, inner nodes built first.

    Hydra's `instantiate` follows the same rules, but would resolve users' text a second time and
    bury a one-line error in a wrapper.
    """
    if not isinstance(node, Mapping) or "_target_" not in node:
        return node
    keywords = {key: build(value) for key, value in node.items() if key not in _DIRECTIVES}
    given = (*given, *map(build, node.get("_args_", ())))
    target = locate(node["_target_"])
    if node.get("_partial_"):
        return functools.partial(target, *given, **keywords)
    try:
        return target(*given, **keywords)
    except TypeError as error:
        if inspect.isfunction(target) and "required positional argument" in str(error):
            raise TypeError(
                f"{error}. To pass the function on, and not call it, add _partial_: true"
            ) from error
        raise


def search_here() -> None:
    """Users' modules are found in the current folder."""
    if (here := os.getcwd()) not in sys.path:  # noqa: PTH109
        sys.path.append(here)


def locate(name: str) -> Any:
    """The object with this dotted name."""
    search_here()
    if not name.startswith("triga_lab."):
        dependencies.watch()
    # Cached bytecode is trusted if the source has the same size and second, so it can outlive an edit.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        package, *parts = name.split(".")
        found = importlib.import_module(package)
        for part in parts:
            if hasattr(found, "__path__") and not hasattr(found, part):
                importlib.import_module(f"{found.__name__}.{part}")
            found = getattr(found, part)
        return found
    except Exception as error:
        raise ValueError(f"cannot load {name}: {error}") from error
    finally:
        sys.dont_write_bytecode = before


def targets(node: Any) -> Iterator[str]:
    """Every `_target_` in a setting."""
    if isinstance(node, Mapping):
        for key, value in node.items():
            yield from [value] if key == "_target_" else targets(value)
    elif isinstance(node, list):
        for item in node:
            yield from targets(item)
