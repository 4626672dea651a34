"""The tutorial's method with `@compiled`, beside itself in Python and in JAX, and beside built-in TRIGA."""

import importlib.util
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks import cases, peers
from benchmarks.timing import interleaved, one_core, show, spread
from triga_lab import Oracle, Scaled, Triga, compiled, solve
from triga_lab.arrays import Vector

_UPDATES, _MOMENTUM = 20_000, 0.8


@dataclass(frozen=True)
class Pulled:
    momentum: float = _MOMENTUM

    @compiled
    def iterate(self, oracle: Oracle, x: Vector) -> Iterator[Vector]:
        previous = x
        for k in itertools.count(1):
            gradient = oracle.gradient(x) + oracle.lipschitz / k * x
            previous, x = x, x + self.momentum * (x - previous) - oracle.step * gradient
            yield x


class InPython:
    def iterate(self, oracle: Oracle, x: Vector) -> Iterator[Vector]:
        return Pulled().iterate(oracle, x)


def _in_jax(case: cases.Case, gradient: Any, k: Any, previous: Any, x: Any) -> Any:
    lipschitz = case.problem.lipschitz
    return x + _MOMENTUM * (x - previous) - 1 / (1.1 * lipschitz) * (gradient(x) + lipschitz / k * x)


def main() -> None:
    rows, ratios = [], []
    with one_core():
        for case in cases.real(["NYPA/Maragal_1", "Newman/karate", "HB/abb313", "HB/dwt_193"]):
            times = _times(case)
            ours = times.pop("compiled")
            ratios.append([ours / times.pop("TRIGA"), *(other / ours for other in times.values())])
            rows.append([case.name, 1e6 * float(np.median(ours)) / _UPDATES, *map(spread, ratios[-1])])
    rows.append(["geometric mean", "-", *map(spread, np.exp(np.log(ratios).mean(axis=0)))])
    print(f"{_UPDATES:,} updates, each with the stopping rule.\n")
    columns = ["compiled / TRIGA", "Python / compiled", "JAX / compiled"][: len(ratios[0])]
    show(["data", "compiled µs an update", *columns], rows)


def _times(case: cases.Case) -> dict[str, Any]:
    """The tolerance is never met, so that all make the same number of updates."""
    options = {"x0": case.x0, "max_iter": _UPDATES, "tol": 1e-100, "threads": 1, "progress": False}
    methods: dict[str, Any] = {"compiled": Pulled(), "TRIGA": Triga(Scaled(1.95)), "Python": InPython()}
    rivals: dict[str, Any] = {
        name: partial(solve, case.problem, one, **options) for name, one in methods.items()
    }
    results = {name: run() for name, run in rivals.items()}
    ends = {name: (result.iterations, result.x) for name, result in results.items()}
    if importlib.util.find_spec("jax"):
        rivals["JAX"] = partial(peers.fastest(peers.jax_runs(case, _in_jax))[1], _UPDATES)
        ends["JAX"] = rivals["JAX"]()
    for name, (updates, x) in ends.items():
        if updates != _UPDATES or not (name == "TRIGA" or np.allclose(x, ends["compiled"][1], 1e-9, 1e-9)):
            raise SystemExit(f"{case.name}: {name} made {updates} updates, or ended elsewhere")
    return interleaved(rivals, rounds=9)
