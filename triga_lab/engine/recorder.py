"""Choose the iterates to trace, and have them measured while the clock is stopped."""

import contextlib
import copy
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Indices, Vector, norm
from triga_lab.engine.metrics import BATCH, Meter
from triga_lab.engine.stepper import LONGEST_BLOCK, Kept
from triga_lab.engine.trace import Trace, from_columns

_PER_DECADE, _COLUMNS = 25, 8
_GEOMETRIC = np.array(sorted({round(10 ** (i / _PER_DECADE)) for i in range(18 * _PER_DECADE)}))

# glibc returns freed memory to the system until it has seen a large block freed. Each run would then fault
# in its few megabytes again, which costs a short one a fifth of its time. This block is never touched.
np.empty(2**20)


def check_sampling(trace: Any) -> str | int:
    """The argument `trace` as "geometric", "ends", or the number of updates between two entries."""
    if not isinstance(trace, str):
        return min(arguments.integer("trace", trace, least=1), 2**62)  # iterations are int64
    if trace not in ("geometric", "all", "ends"):
        raise ValueError(f"trace must be one of geometric, all, ends, or a number of updates; got {trace!r}")
    return 1 if trace == "all" else trace


def due(sampling: str | int, after: int, until: int, most: int = 1) -> Indices:
    """The next iterations to trace."""
    if isinstance(sampling, int):
        first = after + sampling - after % sampling
        return np.arange(first, min(until + 1, first + most * sampling), sampling)
    first, last = _GEOMETRIC.searchsorted((after, until), side="right")
    return _GEOMETRIC[first:last][: most if sampling == "geometric" else 0]


def next_due(sampling: str | int, after: int) -> float:
    return min(due(sampling, after, 10**18).tolist(), default=np.inf)


def check_memory(
    sampling: str | int, updates: int, kept: int, runs: int = 1, certain: bool = False
) -> Iterator[str]:
    """Warn of traces that may not fit in memory, with `kept` numbers of an iterate in each entry.
    Refuse them if the runs are `certain` to use their budget."""
    entries = updates // sampling if isinstance(sampling, int) else 2
    if sampling == "geometric":
        entries += int(_PER_DECADE * math.log10(updates + 1))
    size = 8.0 * entries * (kept + _COLUMNS)
    needed = size * (runs + 1)  # one is copied at its end
    if needed < 1e8:
        return
    memory = _memory()
    if needed < memory:
        return
    each = f" in each of {runs} runs" if runs > 1 else ""
    iterates = ", or leave out keep_iterates" if kept else ""
    said = (
        f"{entries:,} traced iterates{each} take {size * runs / 1e9:,.0f} GB, and more at the run's end, "
        f"but there are {memory / 1e9:,.1f} GB of memory. Trace fewer, as with trace=1000{iterates}."
    )
    if certain:
        raise ValueError(f"trace: {said}")
    yield f"If the budget is used up, {said}"


def _memory() -> float:
    """The machine's bytes, or fewer where a container or a cluster's job has a limit."""
    limits = [np.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        group = Path(Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
        files = [Path("/sys/fs/cgroup", folder, "memory.max") for folder in (group, *group.parents)]
        limits += [
            int(text) for file in files if file.exists() and (text := file.read_text().strip()).isdigit()
        ]
    return min(limits)


class Recorder:
    """`capacity` is the most iterates that a block is asked to keep."""

    def __init__(self, meter: Meter, trace: str | int, keep_iterates: bool):
        self.meter, self.sampling, self._keep_iterates = meter, check_sampling(trace), keep_iterates
        self._columns: dict[str, list[Any]] = defaultdict(list)
        self._logged: dict[int, Mapping[str, float]] = {}
        self._waiting: list[tuple[Any, ...]] = []
        self._latest = -1
        if isinstance(self.sampling, int):
            wanted = min(4096, LONGEST_BLOCK // self.sampling + 2)
        else:
            wanted = 64 if self.sampling == "geometric" else 1
        self.capacity = max(1, min(4 * BATCH // meter.problem.dim, wanted))

    def use_step(self, step: float) -> None:
        """The step of the gradient mapping, for the iterates from here on."""
        if step != self.meter.step:
            self._flush()
            self.meter.step = step

    def record(self, iterations: Indices, kept: Kept, threads: int = 1) -> None:
        """Small batches wait for each other: on a small problem each call costs a hundred updates."""
        self._waiting.append((iterations, kept.previous, kept.x, kept.gradients, kept.cpu_time))
        if any(kept.logged):
            self._logged |= zip(iterations.tolist(), kept.logged, strict=True)
        self._latest = int(iterations[-1])
        if sum(len(batch[0]) for batch in self._waiting) * self.meter.problem.longest_vector >= BATCH // 2:
            self._flush(threads)

    def record_one(
        self,
        iteration: int,
        previous: Vector,
        x: Vector,
        gradients: float,
        cpu_time: float,
        logged: Mapping[str, float] | None = None,
    ) -> bool:
        """Add an iterate, unless it is the last one added. Returns whether it was new."""
        if iteration == self._latest:
            return False
        costs = np.array([gradients]), np.array([cpu_time])
        self.record(np.array([iteration]), Kept(previous[np.newaxis], x[np.newaxis], *costs, [logged or {}]))
        return True

    def _flush(self, threads: int = 1) -> None:
        if not self._waiting:
            return
        batches, self._waiting = self._waiting, []
        iterations, previous, points, gradients, cpu_time = (
            batches[0] if len(batches) == 1 else map(np.concatenate, zip(*batches, strict=True))
        )
        columns = {"iteration": iterations, "gradients": gradients, "cpu_time": cpu_time}
        columns |= self.meter.at(points, previous, threads)
        if self._keep_iterates:
            columns["iterates"] = points.copy()
        for name, column in columns.items():
            self._columns[name].append(column)

    def copy(self) -> "Recorder":
        self._flush()
        twin = copy.copy(self)
        twin._waiting, twin._columns = [], defaultdict(list, {k: list(v) for k, v in self._columns.items()})
        return twin

    def trace(self, gradients: float, cpu_time: float) -> Trace:
        """Its last entry gets these totals, which include any work after the last iterate."""
        self._flush()
        columns = {name: np.concatenate(parts) for name, parts in self._columns.items()}
        columns["gradients"][-1], columns["cpu_time"][-1] = gradients, cpu_time
        logs = [self._logged.get(i, {}) for i in columns["iteration"].tolist()] if self._logged else [{}]
        for name in logs[-1]:  # a value stays until it is logged again, so the last has every name
            columns[name] = np.array([log.get(name, np.nan) for log in logs])
        return from_columns(columns, self.meter.reference.source, self.meter.higher_is_better)

    def relative_error(self, trace: Trace) -> float | None:
        """Of the last iterate."""
        minimiser = self.meter.reference.x
        return None if minimiser is None else trace["distance"][-1].item() / (norm(minimiser) or 1.0)
