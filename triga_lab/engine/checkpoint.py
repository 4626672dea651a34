"""A run in mid-course as a file, from which `resume` goes on with the bits of an unbroken run."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from triga_lab.engine.result import COSTS, Result, Status
from triga_lab.engine.steps import StepRule
from triga_lab.engine.trace import arrays_of, from_arrays

FORMAT = 1
_RULE = [item.name for item in fields(StepRule) if item.init]


def save(result: Result, path: Path) -> bool:
    """Whole or not at all. False for a method whose state is not in arrays, such as a generator."""
    if not isinstance(memory := result._memory, int | tuple) or result._rule is None:
        return False
    parts: dict[str, Any] = {
        key: getattr(result, key) for key in ("x", "previous", "iterations", "step", *COSTS)
    }
    parts |= dict(zip(("age", "move"), memory if isinstance(memory, tuple) else (memory,), strict=False))
    parts |= {f"rule.{key}": getattr(result._rule, key) for key in _RULE} | {"paused": result._paused}
    parts |= {f"trace.{key}": value for key, value in arrays_of(result.trace).items()}
    with (draft := path.with_suffix(".draft")).open("wb") as file:
        np.savez(file, format=FORMAT, **{key: value for key, value in parts.items() if value is not None})
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    return True


def load(path: Path, method: Any) -> Result:
    with np.load(path, allow_pickle=False) as file:
        parts = {key: file[key] if file[key].ndim else file[key].item() for key in file}
    if parts["format"] > FORMAT:
        raise ValueError(f"it has format {parts['format']}, from a later triga_lab")

    def under(prefix: str) -> dict[str, Any]:
        return {key.removeprefix(prefix): value for key, value in parts.items() if key.startswith(prefix)}

    return Result(
        **{key: parts.get(key) for key in ("x", "previous", "iterations", "step", *COSTS)},  # type: ignore[arg-type]
        status=Status.STOPPED,
        message="",
        gradient_norm=np.nan,
        relative_error=None,
        method=method,
        trace=from_arrays(under("trace.")),
        _memory=(parts["age"], parts["move"]) if "move" in parts else parts["age"],
        _rule=StepRule(**under("rule.")),
        _paused=parts["paused"],
    )
