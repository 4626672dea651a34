"""Choose the iterates to trace, and compute their criteria while the clock is stopped."""

import copy
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Indices, Rows, Vector, norm
from triga_lab.engine.result import Result
from triga_lab.engine.trace import Trace, from_columns
from triga_lab.kernels.routine import Routine
from triga_lab.kernels.vectors import distances
from triga_lab.problems.base import Problem, Reference
from triga_lab.problems.nonsmooth import ForeignNonsmooth, Nonsmooth

SAMPLINGS = ("geometric", "all", "ends")
_PER_DECADE = 25
_GEOMETRIC = np.array(sorted({round(10 ** (i / _PER_DECADE)) for i in range(18 * _PER_DECADE)}))
_BATCH = 2**15  # numbers in the vectors that are measured at once. Larger temporaries fault in new pages.

# glibc returns freed memory to the system until it has seen a large block freed. Each run would then fault
# in its few megabytes again, which costs a short one a fifth of its time. This block is never touched.
np.empty(2**20)


class Recorder:
    def __init__(
        self,
        problem: Problem,
        gradient: Routine,
        nonsmooth: Nonsmooth | None,
        reference: Reference,
        sampling: str,
        keep_iterates: bool,
    ):
        self._problem, self._gradient, self._nonsmooth, self._reference = (
            problem,
            gradient,
            nonsmooth,
            reference,
        )
        self._step = 1.0
        self._sampling, self._keep_iterates = arguments.choice("trace", sampling, SAMPLINGS), keep_iterates
        self._columns: dict[str, list[Any]] = defaultdict(list)
        self._waiting: list[tuple[Indices, Rows, Rows, Indices, Vector]] = []
        self._latest = -1
        self._longest = problem.longest_vector
        self.capacity = max(
            1, min(4 * _BATCH // problem.dim, {"geometric": 64, "all": 4096, "ends": 1}[sampling])
        )

    def use_step(self, step: float) -> None:
        """The step of the gradient mapping, for the iterates from here on."""
        if self._nonsmooth and step != self._step:
            self._flush()
            self._step = step

    def due(self, after: int, until: int) -> Indices:
        """The next iterations to trace, at most `capacity` of them."""
        if self._sampling == "all":
            return np.arange(after + 1, min(until, after + self.capacity) + 1)
        first, last = np.searchsorted(_GEOMETRIC, (after, until), side="right")
        return _GEOMETRIC[first:last][: self.capacity if self._sampling == "geometric" else 0]

    def stationarity(self, points: Rows, least_step: float = 0.0) -> Vector:
        """What the stopping rule compares with its tolerance."""
        slopes, step = self._gradient.each(points), max(self._step, least_step)
        if self._nonsmooth is not None:
            slopes = (points - self._nonsmooth.routine(step).each(points - step * slopes)) / step
        return distances(slopes)

    def _gaps(self, points: Rows, minimiser: Vector) -> Vector:
        gaps = self._problem.divergences_at(points, minimiser[np.newaxis])
        if self._nonsmooth is None:
            return gaps
        penalty = self._nonsmooth.values_at(points) - self._nonsmooth.values_at(
            self._nonsmooth.project(minimiser)[np.newaxis]
        )
        # Not BLAS, whose rounding depends on the number of rows: a point's gap must not depend on its batch.
        return gaps + np.einsum("ij,j->i", points - minimiser, self._problem.gradient(minimiser)) + penalty

    def record(
        self,
        iterations: Indices,
        previous: Rows,
        points: Rows,
        gradients: Indices,
        cpu_time: Vector,
        threads: int = 1,
    ) -> None:
        """Small batches wait for each other: on a small problem each call costs a hundred updates."""
        self._waiting.append((iterations, previous, points, gradients, cpu_time))
        self._latest = int(iterations[-1])
        if sum(len(batch[0]) for batch in self._waiting) * self._longest >= _BATCH // 2:
            self._flush(threads)

    def _flush(self, threads: int = 1) -> None:
        if not self._waiting:
            return
        batches, self._waiting = self._waiting, []
        iterations, previous, points, gradients, cpu_time = (
            batches[0] if len(batches) == 1 else map(np.concatenate, zip(*batches, strict=True))
        )
        columns: dict[str, Any] = {"iteration": iterations, "gradients": gradients, "cpu_time": cpu_time}

        size = max(1, _BATCH // self._longest)
        chunks = [slice(start, start + size) for start in range(0, len(points), size)]

        def measure(name: str, criterion: Callable[[Rows], Vector]) -> None:
            with np.errstate(over="ignore", invalid="ignore"):  # a diverging run is traced to its end
                columns[name] = np.concatenate([criterion(points[chunk]) for chunk in chunks])

        # The gradient is half the work. A user's prox is not called from two threads.
        shared = threads > 1 and not isinstance(self._nonsmooth, ForeignNonsmooth)
        with ThreadPoolExecutor(1) if shared else nullcontext() as pool:
            task = partial(measure, "gradient_norm", self.stationarity)
            finish = pool.submit(task).result if pool else task
            measure(
                "value",
                lambda x: (
                    self._problem.values_at(x) + (self._nonsmooth.values_at(x) if self._nonsmooth else 0)
                ),
            )
            if (minimiser := self._reference.x) is not None:
                if self._nonsmooth is None or self._nonsmooth.valued:
                    measure("gap", lambda x: self._gaps(x, minimiser))
                measure("distance", lambda x: distances(x, minimiser[np.newaxis]))
            finish()
        columns["velocity"] = distances(points, previous)
        if self._keep_iterates:
            columns["iterates"] = points.copy()
        for name, column in columns.items():
            self._columns[name].append(column)

    def copy(self) -> "Recorder":
        self._flush()
        twin = copy.copy(self)
        twin._waiting, twin._columns = [], defaultdict(list, {k: list(v) for k, v in self._columns.items()})
        return twin

    def record_one(
        self, iteration: int, previous: Vector, x: Vector, gradients: int, cpu_time: float
    ) -> bool:
        """Add an iterate, unless it is the last one added. Returns whether it was new."""
        if new := self._latest != iteration:
            self.record(
                np.array([iteration]),
                previous[np.newaxis],
                x[np.newaxis],
                np.array([gradients]),
                np.array([cpu_time]),
            )
        return new

    def last(self, name: str) -> float:
        self._flush()
        return self._columns[name][-1][-1].item()

    @property
    def relative_error(self) -> float | None:
        """Of the last iterate."""
        minimiser = self._reference.x
        return None if minimiser is None else self.last("distance") / (norm(minimiser) or 1.0)

    def trace(self, gradients: int, cpu_time: float) -> Trace:
        """Its last entry gets these totals, which include any work after the last iterate."""
        self._flush()
        columns = {name: np.concatenate(parts) for name, parts in self._columns.items()}
        columns["gradients"][-1], columns["cpu_time"][-1] = gradients, cpu_time
        return from_columns(columns, self._reference.source, frozenset())


def paused(result: Result, sampling: str) -> Result:
    """For `resume`, so that the whole trace is that of an unbroken run."""
    due = sampling == "all" or (sampling == "geometric" and result.iterations in _GEOMETRIC)
    return replace(result, _paused=bool(result.iterations) and not due)
