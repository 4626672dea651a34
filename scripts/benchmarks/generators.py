"""What the driver adds to a method that is written as a generator."""

from collections.abc import Iterator
from itertools import islice
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks import cases
from benchmarks.timing import interleaved, one_core, show, spread
from triga_lab import Oracle, solve
from triga_lab.arrays import Vector

_UPDATES = 2000


class Polyak:
    def iterate(self, oracle: Oracle, x: Vector) -> Iterator[Vector]:
        previous = x
        while True:
            previous, x = x, x + 0.9 * (x - previous) - oracle.step * oracle.gradient(x)
            yield x


def main() -> None:
    with one_core():
        rows = [_row(case) for case in cases.real(["NYPA/Maragal_3"])]
    show(["data", "the method's own µs an update", "the stopping rule's gradient µs", "added / own"], rows)


def _row(case: cases.Case) -> list[Any]:
    """The method's own time is that of a bare loop over it, with our gradient and no checks."""
    routine = case.problem.gradient_routine()
    apply, points = routine.bound(), np.tile(case.x0, (50, 1))

    def gradient(x: Vector) -> Vector:
        apply(x, slope := np.empty(len(x)))
        return slope

    bare: Any = SimpleNamespace(gradient=gradient, step=1 / (1.1 * case.problem.lipschitz))
    rivals = {
        "own": lambda: next(islice(Polyak().iterate(bare, case.x0), _UPDATES - 1, None)),
        "rule": lambda: sum(len(routine.each(points)) for _ in range(_UPDATES // len(points))),
        "solve": lambda: solve(case.problem, Polyak(), x0=case.x0, max_iter=_UPDATES, progress=False),
    }
    rivals["solve"]()
    times = interleaved(rivals, rounds=41)
    added = times["solve"] - times["rule"] - times["own"]
    each = [1e6 * float(np.median(times[key])) / _UPDATES for key in ("own", "rule")]
    return [case.name, *each, spread(added / times["own"])]
