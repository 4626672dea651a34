"""The oracle that a generator is given."""

from functools import cached_property
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Indices, Vector
from triga_lab.engine.metrics import check_name, real_number
from triga_lab.engine.stepper import Task
from triga_lab.kernels.batches import estimate
from triga_lab.kernels.clocks import untimed
from triga_lab.kernels.routine import Routine
from triga_lab.problems.outer_objective import OuterObjective, norm_of
from triga_lab.problems.proximal import Resolvent
from triga_lab.problems.rows import RowSum

_FLOAT = np.dtype(np.float64)


def own_vector(name: str, value: Any, dim: int) -> Vector:
    """A float64 copy, which need not be finite. A column is refused: it is the mark of a wrong broadcast."""
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == (dim,):
        return value.copy()
    if value is None or (array := arguments.real_array(name, value)).shape != (dim,):
        found = "None" if value is None else f"shape {array.shape}"
        raise ValueError(f"{name} must be a vector of shape ({dim},), got {found}")
    return array.copy()


def random_numbers(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, 2])  # a sweep draws its data from other streams


def _indices(rows: Any) -> Indices:
    """The kernel checks their range."""
    indices = np.asarray(rows)
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu") or np.ma.is_masked(rows):
        raise TypeError(
            f"the rows of oracle.gradient(x, rows) must be a vector of integers, got {rows!r:.60}"
        )
    return np.ascontiguousarray(indices, dtype=np.int64)


class CountingOracle:
    """An `Oracle`. It also notes whether the method has relied on the step, or on L."""

    def __init__(self, task: Task):
        self._task, self._dim, self._gradient = task, task.problem.dim, task.gradient.bound()
        self._prox: tuple[float, Any, Any] = 0.0, None, None  # for the last step: its routine, and the call
        self.gradients = self.value_calls = self.prox_calls = self.outer_calls = 0
        self.rows_taken, self._batch = 0, np.zeros(3, dtype=np.int64)  # which `gradients` leaves out
        self._eps, self.has_outer_prox = np.zeros(1), bool(task.outer and task.outer.nonsmooth)
        self.outer_gradient_used = self.outer_prox_used = False
        self.step_read = self.lipschitz_read = self.bounds_read = False
        self.has_prox, self.step_rule, self.seed = task.nonsmooth is not None, task.step_rule, task.seed or 0
        self.logged: dict[str, float] = {}  # replaced and never changed, so a trace can hold on to it
        self.taken = task.metrics

    def gradient(self, x: Vector, rows: Any = None) -> Vector:
        gradient = np.empty(self._dim)
        plain = type(x) is np.ndarray and x.dtype is _FLOAT and x.shape == gradient.shape and x.flags.carray
        point = x if plain else own_vector("the x of oracle.gradient(x)", x, self._dim)
        if rows is None:
            self.gradients += 1
            self._gradient(point, gradient)
            return gradient
        apply, indices = self._estimate[1], _indices(rows)
        self._batch[1], self._batch[2] = indices.ctypes.data, len(indices)
        apply(point, gradient)
        self.rows_taken += len(indices)
        return gradient

    @cached_property
    def _row_sum(self) -> RowSum:
        return untimed(lambda: RowSum(self._task.problem, "a method that takes rows from the oracle"))

    @cached_property
    def _estimate(self) -> tuple[Routine, Any]:
        """The routine, which must stay alive, and its call."""
        routine = estimate(self._row_sum.routine(), self._dim, self._batch)
        return routine, routine.bound()

    @property
    def rows(self) -> int:
        return self._row_sum.count

    @cached_property
    def row_lipschitz(self) -> float:
        return untimed(self._row_sum.lipschitz)

    @property
    def epochs(self) -> float:
        if not self.rows_taken:
            return self.gradients  # which stays an integer
        return self.gradients + self.rows_taken / self._task.problem.row_count

    @property
    def relied_on_lipschitz(self) -> bool:
        """Whether the method has read L, or the step that comes from it."""
        return self.step_read or self.lipschitz_read

    def value(self, x: Vector) -> float:
        self.value_calls += 1
        point = own_vector("the x of oracle.value(x)", x, self._dim)
        return float(self._value(point)[0])

    @cached_property
    def _value(self) -> Routine:
        """The one that compiled code gets too, so that a line search decides alike in both."""
        return self._task.problem.value_routine()

    def prox(self, x: Vector, step: float, eps: float = 0.0) -> Vector:
        self.prox_calls += 1
        point, task = own_vector("the x of oracle.prox(x, step)", x, self._dim), self._task
        if eps or self._eps[0]:
            self._eps[0] = arguments.number("the eps of oracle.prox(x, step, eps)", eps, least=0)
        if eps and self.has_outer_prox:
            if obstacle := self._outer.obstacle(task.nonsmooth):
                raise ValueError(obstacle)
            self.outer_calls, self.outer_prox_used = self.outer_calls + 1, True
        elif task.nonsmooth is None:
            return point
        if type(step) is not float or step != self._prox[0] or not step:
            step = arguments.number("the step of oracle.prox(x, step)", step, above=0)
        if step != self._prox[0]:
            routine: Any = self._outer.joint_prox(task.nonsmooth, step, self._eps)
            self._prox = step, routine, routine.bound()
        image = np.empty(self._dim)
        self._prox[2](point, image)
        return image

    def outer_value(self, x: Vector) -> float:
        self.outer_calls += 1
        return self._outer.value(own_vector("the x of oracle.outer_value(x)", x, self._dim))

    def outer_gradient(self, x: Vector) -> Vector:
        self.outer_calls, self.outer_gradient_used = self.outer_calls + 1, True
        gradient = np.empty(self._dim)
        self._outer_gradient[1](own_vector("the x of oracle.outer_gradient(x)", x, self._dim), gradient)
        return gradient

    def outer_prox(self, x: Vector, step: float) -> Vector:
        self.outer_calls, self.outer_prox_used = self.outer_calls + 1, True
        point = own_vector("the x of oracle.outer_prox(x, step)", x, self._dim)
        step = arguments.number("the step of oracle.outer_prox(x, step)", step, above=0)
        return self._outer.nonsmooth.routine(step)(point) if self._outer.nonsmooth else point

    @property
    def outer_lipschitz(self) -> float:
        return self._task.outer_lipschitz

    @property
    def outer_curvature(self) -> float:
        return self._outer.curvature

    @property
    def outer_convexity(self) -> float:
        return self._outer.convexity

    @cached_property
    def _outer(self) -> OuterObjective:
        return self._task.outer or norm_of(self._task.problem)

    @cached_property
    def _outer_gradient(self) -> tuple[Any, Any]:
        """The routine, which must stay alive, and its call."""
        routine = self._outer.gradient_routine()
        return routine, routine.bound()

    def resolvent(self, x: Vector, step: float) -> Vector:
        point = own_vector("the x of oracle.resolvent(x, step)", x, self._dim)
        step = arguments.number("the step of oracle.resolvent(x, step)", step, above=0)
        found = self._resolvent(point, step, self.step_rule.lipschitz, self.step_rule.precision)
        self.gradients += found.gradients
        return found.x

    def log(self, /, **values: Any) -> None:
        for name, value in values.items():
            if name not in self.logged or name in self.taken:
                check_name("oracle.log", name, self.taken)
            try:
                values[name] = real_number(value)
            except TypeError as error:
                raise TypeError(f"oracle.log: {name}: {error}") from None
        self.logged = self.logged | values

    @cached_property
    def _resolvent(self) -> Resolvent:
        return Resolvent(self._task.problem)

    @property
    def bounds(self) -> tuple[Vector, Vector] | None:
        nonsmooth = self._task.nonsmooth.separable if self._task.nonsmooth else None
        if not nonsmooth or nonsmooth.weight.any():
            return None
        self.bounds_read = True
        return nonsmooth.lower.copy(), nonsmooth.upper.copy()

    @property
    def step(self) -> float:
        self.step_read = True
        return self.step_rule.step

    @property
    def lipschitz(self) -> float:
        self.lipschitz_read = True
        return self.step_rule.lipschitz

    @cached_property
    def rng(self) -> np.random.Generator:
        return random_numbers(self.seed)
