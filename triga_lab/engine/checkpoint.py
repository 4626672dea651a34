"""A run in mid-course as a file, from which `resume` goes on with the bits of an unbroken run."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from triga_lab.engine.result import COSTS, Result, Status
from triga_lab.engine.state import State
from triga_lab.engine.steps import StepRule
from triga_lab.engine.trace import arrays_of, from_arrays

FORMAT = 2
_FIELDS = ("x", "previous", "iterations", "step", *COSTS)
_IN_FORMAT_1 = {"age": "state.age", "move": "state.move", "rule.first_slope": "rule.first_gradient"}


def save(result: Result, path: Path) -> bool:
    """Whole or not at all. False for a method whose state is not in arrays, such as a plain generator."""
    if (state := result._state) is None or not state.storable:
        return False
    groups = {
        "": {key: getattr(result, key) for key in _FIELDS} | {"paused": state.paused},
        "state.": state.parts,
        "rule.": {item.name: getattr(state.step_rule, item.name) for item in fields(StepRule) if item.init},
        "trace.": arrays_of(result.trace),
    }
    arrays: dict[str, Any] = {
        prefix + key: value
        for prefix, group in groups.items()
        for key, value in group.items()
        if value is not None
    }
    draft = path.with_suffix(".draft")
    try:
        with draft.open("wb") as file:
            np.savez(file, format=FORMAT, **arrays)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return True


def load(path: Path, method: Any) -> Result:
    with np.load(path, allow_pickle=False) as file:
        arrays = {
            _IN_FORMAT_1.get(key, key): file[key] if file[key].ndim else file[key].item() for key in file
        }
    if arrays["format"] > FORMAT:
        raise ValueError(f"it has format {arrays['format']}, from a later triga_lab")

    def under(prefix: str) -> dict[str, Any]:
        return {key.removeprefix(prefix): value for key, value in arrays.items() if key.startswith(prefix)}

    return Result(
        **{"step": None} | {key: arrays[key] for key in _FIELDS if key in arrays},  # type: ignore[arg-type]
        status=Status.STOPPED,
        message="",
        gradient_norm=np.nan,
        relative_error=None,
        method=method,
        trace=from_arrays(under("trace.")),
        _state=State(StepRule(**under("rule.")), under("state."), arrays["paused"]),
    )
