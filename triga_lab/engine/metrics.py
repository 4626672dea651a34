"""What is measured at a traced iterate: the paper's criteria, the error to a truth, and users' metrics."""

import contextlib
import dataclasses
import math
import numbers
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Rows, Vector, norm
from triga_lab.engine.result import Result
from triga_lab.engine.trace import Trace
from triga_lab.kernels.routine import Routine
from triga_lab.kernels.vectors import distances
from triga_lab.problems.base import Problem, Reference
from triga_lab.problems.nonsmooth import Nonsmooth
from triga_lab.problems.outer_objective import OuterObjective

BATCH = 2**15  # numbers in the vectors that are measured at once. Larger temporaries fault in new pages.
NO_MINIMISER = "reference is no minimiser"  # as the source of a `Reference`
_NAME = re.compile(r"\w+([ ./-]\w+)*")  # which MLflow takes as a key
_TAKEN = frozenset(
    {*Trace.__dataclass_fields__, *Result.__dataclass_fields__}
    - {"x", "previous", "step", "lipschitz", "prox", "threads"}  # which are no metrics of a tracked run
) | {
    *("outer_value", "outer_gap", "k", "gradient", "time", "format", "timing_repeats"),
    *("run_id", "name", "algo", "p", "schedule", "problem", "data", "seed", "sweep", "engine", "started"),
}


@dataclass(frozen=True)
class Metric:
    """A metric with its direction. For a plain function in `metrics=`, lower is better.

    Parameters
    ----------
    function : callable
        From x to a number. If it has a parameter named `problem`, it is given the run's problem too.
    higher_is_better : bool, default False
        Whether its best value is its greatest, as for an accuracy.

    Examples
    --------
    >>> from triga_lab import Metric, Nag, Quadratic, solve
    >>> positive = Metric(lambda x: (x > 0).sum(), higher_is_better=True)
    >>> solve(Quadratic(3), Nag(), metrics={"positive": positive}).trace.best("positive")
    Best(value=6.0, iteration=1)
    """

    function: Callable[..., Any]
    higher_is_better: bool = False

    def __post_init__(self) -> None:
        parameters_of(self.function, "a metric", (1,))
        arguments.choice("higher_is_better", self.higher_is_better, (True, False))


def metrics_of(metrics: Mapping[str, Any] | None, truth: Vector | None = None) -> dict[str, Metric]:
    """The one place that admits a user's metric."""
    if not isinstance(metrics, Mapping | None):
        raise TypeError(f"metrics must be a dict from names to functions of x, got {metrics!r:.60}")
    found = {} if truth is None else {"error": Metric(lambda x: norm(x - truth) / (norm(truth) or 1.0))}
    for name, metric in (metrics or {}).items():
        check_name("metrics", name, found)
        if not isinstance(metric, Metric):
            parameters_of(metric, f"metrics: {name!r}", (1,))
        found[name] = metric if isinstance(metric, Metric) else Metric(metric)
    return found


def check_name(subject: str, name: Any, others: Collection[str]) -> None:
    """A metric's name is a column of the trace and of `load_runs`, and a key in MLflow."""
    if not (isinstance(name, str) and _NAME.fullmatch(name) and len(name) <= 100):
        raise ValueError(
            f"{subject}: the name {name!r:.120} must be at most 100 letters, digits and underscores, "
            "with single spaces, dots, hyphens or slashes between them"
        )
    if name in _TAKEN or name in others or name.endswith(("_best", "_best_iteration")):
        raise ValueError(f"{subject}: the name {name!r} is taken. Choose another.")


def real_number(value: Any) -> float:
    """It may be NaN or infinite."""
    if isinstance(value, numbers.Real):
        return float(value)
    if (array := np.asarray(value)).size != 1 or array.dtype.kind not in "biuf":
        raise TypeError(f"it must be one real number, not {value!r:.60}")
    return math.nan if np.ma.is_masked(value) else float(array.item())


def parameters_of(function: Any, subject: str, counts: tuple[int, ...]) -> int:
    """The first of these numbers of arguments that a user's function takes, beside `problem`."""
    if isinstance(function, type) or not callable(function):
        raise TypeError(f"{subject} must be a function of x, got {function!r:.60}")
    bound = with_problem(function, None)
    for count in counts:
        if arguments.takes(bound, count):
            return count
    forms = "x or of (iterations, x)" if 2 in counts else "x"
    signature = arguments.signature(bound)
    raise TypeError(f"{subject} must be a function of {forms}, but {name_of(function)} takes {signature}")


def with_problem(function: Callable[..., Any], problem: Problem | None) -> Callable[..., Any]:
    """If it has a parameter `problem` without a value of its own."""
    parameters = [*arguments.signature(function).parameters.values()]
    if not any(p.name == "problem" and (p.default is p.empty or p.default is None) for p in parameters):
        return function
    return (
        partial(function, problem) if parameters[0].name == "problem" else partial(function, problem=problem)
    )


def name_of(function: Any, described: bool = False) -> str:
    """If `described`, with the numbers and texts that it was given."""
    inner = function.func if isinstance(function, partial) else function
    given = function.keywords if isinstance(function, partial) else {}
    if dataclasses.is_dataclass(function):
        given = {
            item.name: getattr(function, item.name) for item in dataclasses.fields(function) if item.init
        }
    values = ", ".join(f"{key}={one!r}" for key, one in given.items() if isinstance(one, int | float | str))
    name = getattr(inner, "__name__", type(inner).__name__)
    return f"{name}({values})" if described and values else name


def gradient_norms(gradient: Routine, nonsmooth: Nonsmooth | None, step: float, points: Rows) -> Vector:
    """‖∇f‖, or with a prox the norm of the gradient mapping. No square overflows or underflows."""
    gradients = gradient.each(points)
    if nonsmooth is not None:
        gradients = (points - nonsmooth.routine(step).each(points - step * gradients)) / step
    return distances(gradients)


class Meter:
    """Measures one run's metrics, for many points at once. `step` is that of the gradient mapping."""

    def __init__(
        self,
        problem: Problem,
        gradient: Routine,
        nonsmooth: Nonsmooth | None,
        reference: Reference,
        metrics: Mapping[str, Metric],
        min_value: float | None = None,
        outer: OuterObjective | None = None,
    ):
        self.problem, self.reference, self.step = problem, reference, 1.0
        self._gradient, self._nonsmooth, self._min_value = gradient, nonsmooth, min_value
        self.higher_is_better = frozenset(name for name, one in metrics.items() if one.higher_is_better)
        self._failures: dict[str, list[Exception]] = {}
        valued = nonsmooth is None or nonsmooth.valued
        if min_value is not None and not valued:
            raise ValueError("min_value cannot be used with a prox that does not give the value of g")

        self._functions: dict[str, Callable[[Rows], Vector]] = {"value": self._values}
        if min_value is not None:
            self._functions["gap"] = lambda points: self._values(points) - min_value
        elif reference.minimiser is not None and valued:
            self._functions["gap"] = self._gaps
        if (target := reference.x) is not None:
            self._functions["distance"] = lambda points: distances(points, target[np.newaxis])
        if outer and outer.given is not None:
            self._functions["outer_value"] = outer.values_at
            if (least := reference.outer_value) is not None:
                self._functions["outer_gap"] = lambda points: outer.values_at(points) - least
        self._own = {name: with_problem(metric.function, problem) for name, metric in metrics.items()}
        self._functions |= {name: partial(self._own_values, name) for name in metrics}

    @property
    def names(self) -> Collection[str]:
        return self._functions.keys()

    def try_at(self, start: Vector, tried: Collection[str] = ()) -> None:
        """A new metric that fails at the start is refused before any work is done."""
        for name in (name for name in self._own if name not in tried):
            with np.errstate(all="ignore"):
                self._own_values(name, start[np.newaxis])
            if name in self._failures:
                error = self._failures[name][0]
                raise ValueError(f"metrics: {name!r} failed at the start: {_said(error)}") from error

    def at(self, points: Rows, previous: Rows, threads: int = 1) -> dict[str, Vector]:
        """A column for each metric."""
        size, columns = max(1, BATCH // self.problem.longest_vector), {}

        def measure(name: str, function: Callable[[Rows], Vector]) -> None:
            with np.errstate(over="ignore", invalid="ignore"):  # a diverging run is traced to its end
                parts = [function(points[start : start + size]) for start in range(0, len(points), size)]
            columns[name] = parts[0] if len(parts) == 1 else np.concatenate(parts)

        # The gradient is half the work. A user's prox is not called from two threads.
        shared = threads > 1 and (self._nonsmooth is None or self._nonsmooth.separable is not None)
        with ThreadPoolExecutor(1) if shared else contextlib.nullcontext() as pool:
            task = partial(measure, "gradient_norm", self.gradient_norms)
            finish = pool.submit(task).result if pool else task
            for name, function in self._functions.items():
                measure(name, function)
            finish()
        return columns | {"velocity": distances(points, previous)}

    def gradient_norms(self, points: Rows, least_step: float = 0.0) -> Vector:
        return gradient_norms(self._gradient, self._nonsmooth, max(self.step, least_step), points)

    def cautions(self, trace: Trace) -> Iterator[str]:
        """What the end of a run shows to be wrong with its metrics."""
        for name, (error, *more) in self._failures.items():
            where = f"{len(more) + 1:,} traced iterates" if more else "a traced iterate"
            yield f"The metric {name!r} failed at {where}, and is NaN there: {_said(error)}."
        if self.reference.source == NO_MINIMISER:
            gap = " It gives no gap, but a known min f in min_value= would." if trace.gap is None else ""
            yield f"{NO_MINIMISER}, so the distance is not to x*.{gap} The x behind noisy data is truth=."
        if trace.gap is None or (self._min_value is None and self.reference.source != "given"):
            return
        least, source = self._min_value, "min_value"
        if least is None:
            least, source = self._values(self._minimiser[np.newaxis])[0], "the value at reference"
        values = trace.value[np.isfinite(trace.value)]
        if len(values):
            rounding = 1e-7 * abs(values[0] - least) + 1e-12 * abs(least)
            if values.min() < least - rounding:
                yield f"The gap is wrong: the run reached {values.min():.10g}, below {source}, {least:.10g}."

    @property
    def _minimiser(self) -> Any:
        x: Any = self.reference.minimiser
        return self._nonsmooth.project(x) if self._nonsmooth else x

    def _values(self, points: Rows) -> Vector:
        return self.problem.values_at(points) + (self._nonsmooth.values_at(points) if self._nonsmooth else 0)

    def _gaps(self, points: Rows) -> Vector:
        """As a Bregman divergence from x*, which keeps its digits far below the rounding error of f."""
        minimiser: Any = self.reference.minimiser
        gaps = self.problem.divergences_at(points, minimiser[np.newaxis])
        if self._nonsmooth is None:
            return gaps
        penalty = self._nonsmooth.values_at(points) - self._nonsmooth.values_at(self._minimiser[np.newaxis])
        # Not BLAS, whose rounding depends on the number of rows: a point's gap must not depend on its batch.
        return gaps + np.einsum("ij,j->i", points - minimiser, self.problem.gradient(minimiser)) + penalty

    def _own_values(self, name: str, points: Rows) -> Vector:
        """Where the metric raises it is NaN, so that the run is not lost."""
        values = np.full(len(points), np.nan)
        for i, x in enumerate(points):
            try:
                values[i] = real_number(self._own[name](x.copy()))
            except Exception as error:
                failures = self._failures.setdefault(name, [])
                failures.append(failures[0] if failures else error)
        return values


def _said(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300].rstrip(".")
