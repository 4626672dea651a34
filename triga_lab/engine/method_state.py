"""The state of a generator that keeps it in named arrays, so that its run can be saved and continued."""

import json
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.engine.oracle import CountingOracle
from triga_lab.engine.stepper import Task

_OWN = "method."  # before the names that the method has chosen


def has_state(method: Any) -> bool:
    return callable(getattr(method, "initial_state", None)) and arguments.takes(method.iterate, 3)


def _arrays(given: Any, source: str) -> SimpleNamespace:
    """Each entry as an array of its own. A number becomes an array with one entry."""
    if not (isinstance(given, Mapping) and all(str(name).isidentifier() for name in given)):
        raise TypeError(f"method: {source} must be a dict from names to arrays or numbers, got {given!r:.60}")
    arrays = {name: np.array(value, ndmin=1, order="C") for name, value in given.items()}
    for name, array in arrays.items():
        if array.dtype.kind not in "biufc":
            raise TypeError(f"method: {source} must hold numbers, but its {name} is {given[name]!r:.60}")
    return SimpleNamespace(**arrays)


def saved(state: SimpleNamespace, oracle: CountingOracle) -> dict[str, Any]:
    """Copies, with what the oracle remembers: its logs, epochs and random numbers, and what was read."""
    names = "logged", "seed", "step_read", "lipschitz_read", "gradients", "rows_taken"
    remembered = {name: getattr(oracle, name) for name in names}
    text = json.dumps(remembered | {"rng": oracle.rng.bit_generator.state})
    arrays = vars(_arrays(vars(state), "its state"))
    return {"oracle": np.array(text)} | {_OWN + name: array for name, array in arrays.items()}


def starting(method: Any, oracle: CountingOracle, x: Vector, task: Task) -> SimpleNamespace:
    """The initial state; or the one that was `saved`, and then the oracle gets back what it remembered."""
    if not task.resumed:
        given = method.initial_state(oracle, x.copy())
        return _arrays(given, f"what {type(method).__name__}.initial_state returns")
    remembered = json.loads(str(task.resumed["oracle"]))
    if task.seed not in (None, remembered["seed"]):
        raise ValueError(f"resume cannot change the seed, which was {remembered['seed']}")
    oracle.rng.bit_generator.state = remembered.pop("rng")
    vars(oracle).update(remembered)
    own = {name.removeprefix(_OWN): part for name, part in task.resumed.items() if name.startswith(_OWN)}
    return _arrays(own, "its state")
