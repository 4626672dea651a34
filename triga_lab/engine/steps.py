"""The step size of a run, and the L that it comes from."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from triga_lab.arrays import DOUBLE, SINGLE, Vector
from triga_lab.errors import SettingWarning
from triga_lab.kernels.rules import NO_GUARD, SEEN, new_guard
from triga_lab.problems.base import Problem
from triga_lab.problems.estimates import estimate_lipschitz

STEP_FACTOR = 1.1
_SLACK = 1.05  # by which a curvature may pass L. The default step stays below its inverse.
_LEAST_RAISE, _MOST_RAISE = 1.25, 4.0  # few raises, and none on the word of one wild step
_ROUNDINGS = 32
_REVIEW, _LEAST_FALL = 8, 4.0  # updates until the first review of an estimate; few falls, as few raises


@dataclass
class StepRule:
    """s is `given`, or else 1/(factor · L). If `adaptive`, L is an estimate, and steps are tested."""

    lipschitz: float
    factor: float = STEP_FACTOR
    given: float | None = None
    adaptive: bool = False
    precision: float = DOUBLE
    first_gradient: float = 0.0  # ‖∇f‖ at the start, as a measure of the terms that cancel in a gradient
    review_at: int = _REVIEW  # the number of updates after which an estimate is next made anew
    lowest: float = math.inf  # to which a review has lowered it
    guard: Vector = field(init=False)

    def __post_init__(self) -> None:
        noise = _ROUNDINGS * self.precision
        limits = _SLACK * self.lipschitz, noise * self.lipschitz, noise * self.first_gradient
        self.guard = new_guard(*limits) if self.adaptive else NO_GUARD

    @property
    def step(self) -> float:
        # If L = 0, f is constant and any step will do.
        return self.given or 1 / (self.factor * (self.lipschitz or 1.0))

    @property
    def argument(self) -> str | None:
        """The one by which the user has chosen the step."""
        if self.given:
            return "step"
        return None if self.factor == STEP_FACTOR else "step_factor"

    def continuing(self, earlier: "StepRule | None", step: float | None, keep_step: bool) -> "StepRule":
        """For a run that continues one which ended with that rule and that step."""
        if earlier and earlier.adaptive and self.adaptive:
            return replace(earlier) if keep_step else replace(earlier, factor=self.factor, given=self.given)
        if keep_step and earlier and earlier.lipschitz == self.lipschitz:
            return replace(self, factor=earlier.factor, given=earlier.given)
        return replace(self, given=step) if keep_step else self

    def lift(self, lipschitz: float) -> None:
        """Raise an estimate to at least this, unless the step does not depend on it."""
        if self.adaptive and not self.given and lipschitz > self.lipschitz:
            self.lipschitz = float(lipschitz)
            self.__post_init__()

    @property
    def next_review(self) -> float:
        return self.review_at if self.adaptive and not self.given else math.inf

    def review(self, done: int, estimate: Callable[[float], float]) -> bool:
        """Lower L to the curvature near the present iterate, if that is much less. Returns whether it did.

        `estimate` gives that curvature, or at least its argument. Reviews come when the number of updates has
        doubled, and soon after a new low, since a run that comes down a steep slope will find a lower one.
        """
        enough, self.review_at = self.lipschitz / _LEAST_FALL, 2 * done
        found = estimate(enough)
        if not 1e-150 < found < enough:
            return False
        if found < self.lowest / _LEAST_FALL:
            self.lowest, self.review_at = found, done + _REVIEW
        self.first_gradient *= found / self.lipschitz
        self.lipschitz = found
        self.__post_init__()
        return True

    def raise_lipschitz(self) -> bool:
        """After a step that the guard found too long. False if no L would help."""
        seen = self.guard[SEEN] / self.lipschitz
        if self.lipschitz > 1e150 or (self.given and not seen < np.inf):
            return False
        self.lipschitz *= max(float(seen), _LEAST_RAISE) if seen < _MOST_RAISE else _MOST_RAISE
        self.__post_init__()
        return True


def rule_at(problem: Problem, x: Vector, step: float | None = None, factor: float = STEP_FACTOR) -> StepRule:
    """For a run from x."""
    precision = problem.precision_near(x)
    if problem.lipschitz_known:
        return StepRule(problem.lipschitz, factor, step, precision=precision)
    gradient = problem.gradient_routine()
    size = float(np.nan_to_num(np.linalg.norm(gradient(x)), posinf=0.0))
    return StepRule(estimate_lipschitz(gradient, x), factor, step, True, precision, size)


def rule_for(problem: Problem, x: Vector, step: float | None = None, factor: float = STEP_FACTOR) -> StepRule:
    """The same, with a warning at the caller's caller if the gradient is not float64."""
    rule = rule_at(problem, x, step, factor)
    for caution in rounding_cautions(rule):
        warnings.warn(caution, SettingWarning, stacklevel=3)
    return rule


def rounding_cautions(rule: StepRule) -> Iterator[str]:
    if (precision := rule.precision) >= SINGLE:
        yield (
            f"The gradient is computed in {'float32' if precision < 1e-4 else 'half precision'}, so rounding "
            f"errors of {precision:.0e} times its terms may keep the tolerance out of reach. For JAX, first "
            "call jax.config.update('jax_enable_x64', True)."
        )
