"""Choose the iterates to trace, and compute their criteria while the clock is stopped."""

from collections import defaultdict
from typing import Any

import numpy as np

from triga_lab.arrays import Indices, Rows, Vector
from triga_lab.kernels.routine import Routine
from triga_lab.problems.base import Problem, Reference, squared_norms
from triga_lab.solver.trace import Trace

SAMPLINGS = ("geometric", "all", "ends")
_PER_DECADE = 25
_GEOMETRIC = np.array(sorted({round(10 ** (i / _PER_DECADE)) for i in range(18 * _PER_DECADE)}))
_BATCH = 2**17  # numbers in the vectors that are measured at once


class Recorder:
    def __init__(
        self, problem: Problem, gradient: Routine, reference: Reference, sampling: str, keep_iterates: bool
    ):
        self._problem, self._gradient, self._reference = problem, gradient, reference
        self._sampling, self._keep_iterates = sampling, keep_iterates
        self._columns: dict[str, list[Any]] = defaultdict(list)
        longest = max(getattr(problem, "shape", [problem.dim]))
        self.capacity = max(1, min(_BATCH // longest, {"geometric": 64, "all": 4096, "ends": 1}[sampling]))

    def due(self, after: int, until: int) -> Indices:
        """The next iterations to trace, at most `capacity` of them."""
        if self._sampling == "all":
            return np.arange(after + 1, min(until, after + self.capacity) + 1)
        first, last = np.searchsorted(_GEOMETRIC, (after, until), side="right")
        return _GEOMETRIC[first:last][: self.capacity if self._sampling == "geometric" else 0]

    def stationarity(self, points: Rows) -> Vector:
        """What the stopping rule compares with its tolerance."""
        return np.sqrt(squared_norms(self._gradient.each(points)))

    def record(self, iterations: Indices, previous: Rows, points: Rows) -> None:
        with np.errstate(over="ignore", invalid="ignore"):  # a diverging run is traced to its end
            columns = {
                "iteration": iterations,
                "value": self._problem._values(points),
                "gradient_norm": self.stationarity(points),
                "velocity": np.sqrt(squared_norms(points - previous)),
            }
            if (minimiser := self._reference.x) is not None:
                columns["gap"] = self._problem._gaps(points, minimiser)
                columns["distance"] = np.sqrt(squared_norms(points - minimiser))
        if self._keep_iterates:
            columns["iterates"] = points.copy()
        for name, column in columns.items():
            self._columns[name].append(column)

    def record_one(self, iteration: int, previous: Vector, x: Vector) -> None:
        """Add an iterate, unless it is the last one added."""
        if not self._columns or self.last("iteration") != iteration:
            self.record(np.array([iteration]), previous[np.newaxis], x[np.newaxis])

    def last(self, name: str) -> float:
        return self._columns[name][-1][-1].item()

    def trace(self) -> Trace:
        columns = {name: np.concatenate(parts) for name, parts in self._columns.items()}
        return Trace(**columns, reference=self._reference.source)
