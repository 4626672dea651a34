"""Follow the viscosity curve x_ε = argmin f + g + εω down to ε = 0.

Each *stage* holds ε fixed and finds x_ε. Then ε falls tenfold. Extrapolating to ε = 0 gives a *limit*,
and the change of the limit from stage to stage estimates its error. Two things can fool that estimate:

- The curve of a piecewise quadratic problem has kinks, and one may lie ahead. So the stages go on
  until x_ε itself is within rtol of the limit, or rounding hides the effect of ε.
- A direction whose curvature is far below ε has hardly begun to move. So the stages must `confirm`
  that there is none.

Unless ω is strongly convex, a stage is also solved again from other starts. If it ends elsewhere, then
either ω is flat between the two ends, and x* is one of many, or their distance is an error.
"""

import math

import numpy as np

from triga_lab.arrays import DOUBLE, Vector, norm, probes
from triga_lab.engine.result import Status
from triga_lab.linalg.gram import blas
from triga_lab.linalg.least_norm import FLAT
from triga_lab.selection.checks import is_fixed_point, outer_falls_along, outer_recedes, still_descends
from triga_lab.selection.first_order import Accelerated, ConjugateGradients, QuasiNewton
from triga_lab.selection.newton import Newton
from triga_lab.selection.optimality import can_check, optimality_error
from triga_lab.selection.stages import NOT_ATTAINED, Answer, EarlyStopError, SelectionTask, StageSolver

_RATIO, _STAGES = 10.0, 60
_POINTS = 3  # of the curve, through which a polynomial in ε is laid
_HESSIANS = 50  # from differences, that the budget must cover
_FEW, _MANY = 20, 1000  # variables, up to which those are always taken, and beyond which never
_UNCHECKED_RTOL = 1e-6  # at most, without the optimality conditions: a curve that moves little may move on
_SHIFT = 0.03  # of ‖x‖: how far away the other starts lie
_SUSPECT = 8  # stages, after which a curve that still grows is worth a search for the cause


def _newton_budget(task: SelectionTask) -> float:
    """The least budget with which the stages are Newton's."""
    source, dim = task.problem.hessian_source, task.problem.dim
    outer_source = task.outer.smooth.hessian_source if task.outer.smooth else "factors"
    too_large = task.outer.diagonal is None and outer_source == "differences" and dim > _MANY
    if source is None or outer_source is None or too_large or task.has_user_prox:
        return math.inf
    if source == "factors" or dim <= _FEW:
        return 0
    return 2 * _HESSIANS * dim if dim <= _MANY else math.inf


def stage_solver(task: SelectionTask, hessians: bool = True) -> StageSolver:
    if hessians and task.budget >= _newton_budget(task):
        return Newton(task)
    if task.nonsmooth or task.outer.nonsmooth:
        return Accelerated(task)
    return ConjugateGradients(task) if task.quadratic else QuasiNewton(task)


class Continuation:
    """`run` carries out the task. `_confirmed` is the only way to `converged`, but for a start at x*."""

    def __init__(self, task: SelectionTask):
        self._task, self._stages, self._wanted = task, stage_solver(task), task.rtol
        if (isinstance(self._stages, Newton) and not can_check(task)) or not task.outer.is_distance:
            task.rtol = min(task.rtol, _UNCHECKED_RTOL)
        if not task.outer.is_distance and can_check(task):
            self._stages.margin = 1.0  # rtol is tight already, and a kink that lies ahead fails the check
        self._curve: list[tuple[float, Vector]] = []
        self._best, self._error = task.x, math.inf  # the best limit, and its estimated error
        self._moves = [math.inf]  # the relative change of x_ε in each stage
        self._incomplete = False  # a check found a direction along which x has yet to move
        self._unsettled = False  # the last stage did not find its active set
        self._proof = ""  # that there is no minimiser, in words
        self._proof_sought = False  # for f + g, with a budget
        self._outer_proof_sought = False  # for ω
        self._unique = True
        self._nearly_flat = False  # other starts ended elsewhere, although ω is not flat

    def run(self) -> Answer:
        task = self._task
        try:
            with blas().limit(limits=1), np.errstate(over="ignore", invalid="ignore"):
                status = Status.NO_MINIMISER if self._has_no_minimiser(0) else self._follow_curve()
        except EarlyStopError as stop:
            status, self._error = stop.status, math.inf
        if status in (Status.MAX_ITER, Status.STALLED) and not task.strict:
            self._has_no_minimiser(task.budget)
        if status is not Status.CONVERGED and not self._proof:
            self._outer_has_no_minimiser()
        if self._proof:
            start = task.feasible(task.outer.anchor)
            return Answer(start, Status.NO_MINIMISER, task.used, math.inf, "continuation", self._proof)
        advice = self._advice(status)
        return Answer(self._best, status, task.used, self._error, "continuation", advice, self._unique)

    def _follow_curve(self) -> Status:
        task, stages, rtol = self._task, self._stages, self._task.rtol
        if self._starts_at_least_outer and is_fixed_point(task, task.x):
            self._error = DOUBLE
            return Status.CONVERGED if rtol >= DOUBLE else Status.STALLED
        eps, x = task.lipschitz / task.outer.curvature, task.x
        for count in range(_STAGES):
            # Errors along flat directions cost ever more to remove, so the early stages are the stricter.
            accuracy = rtol * min(max((rtol / self._moves[-1]) ** 0.3, 0.02), 0.5)
            guess = self._extrapolate(eps) if self._curve else x
            try:
                x, noise = stages.solve(eps, x, guess, accuracy)
            except np.linalg.LinAlgError:
                break
            if noise > 1e-4 and self._outer_has_no_minimiser():
                return Status.NO_MINIMISER
            self._unsettled = math.isinf(noise)
            noise, scale = max(noise, task.rule.precision), task.scale(x)
            too_noisy = noise > max(rtol / 2, min(self._error, 0.1))  # so no later stage can do better
            if too_noisy and count >= _POINTS:
                off_the_curve = norm(x - guess) > 10 * (noise + self._error) * scale
                if math.isfinite(noise) and off_the_curve:
                    self._error = math.inf
                break
            if self._curve:
                self._moves.append(max(norm(x - self._curve[-1][1]) / scale, DOUBLE))
            self._curve.append((eps, x))
            task.x, limit = x, self._limit()
            change = norm(limit - self._best) / task.scale(limit) if count + 1 >= _POINTS else math.inf
            # Once rounding errors are all that changes, an earlier limit is the better one.
            limited_by_noise = noise > (accuracy if stages.inexact else 0)
            noisy = limited_by_noise and change <= 5 * noise and self._error < change + noise
            if not noisy:
                self._best, self._error = limit, change + noise
            near_limit = norm(x - limit) / scale <= max(stages.margin * rtol, min(10 * noise, rtol))
            arrived = near_limit or (noisy and noise > rtol / 30)
            if arrived and self._error <= rtol and self._confirmed():
                return Status.CONVERGED
            if self._proof:
                return Status.NO_MINIMISER
            suspect = count >= _SUSPECT and self._growing and not task.strict
            if suspect and self._has_no_minimiser(task.budget):
                return Status.NO_MINIMISER
            eps /= _RATIO
        if self._moves[-1] > 0.1 or (self._unsettled and self._error > rtol):  # no sign of a limit yet
            self._error = math.inf
        return Status.CONVERGED if math.isfinite(self._error) and self._confirmed() else Status.STALLED

    def _confirmed(self) -> bool:
        """Put the best limit through every check. What they find is added to its estimated error."""
        agreed, self._error = self._error, math.inf
        try:
            answer, added = self._stages.confirm(self._curve[-1][0], self._best)
        except np.linalg.LinAlgError:
            answer, added = self._best, math.inf
        task, allowed = self._task, max(agreed, self._task.rtol)
        distance, soft_apart = 10 * allowed * task.scale(answer), not self._stages.exact_hessian
        self._incomplete = added > allowed or still_descends(task, answer, distance, soft_apart)
        if not self._incomplete and isinstance(self._stages, Newton) and can_check(task):
            scale = task.scale(answer)
            missed = optimality_error(task, answer, 3 * allowed * scale) / scale
            self._incomplete = not missed <= 3 * allowed
            added = max(added, missed - agreed)
        held_back = self._stages.held_back
        if not self._incomplete and not task.outer.convexity:
            spread = self._spread()
            self._nearly_flat = not spread <= allowed
            added = max(added, spread - agreed)
            if (self._nearly_flat or not self._unique) and self._outer_has_no_minimiser():
                return False
        if not self._incomplete:
            self._best, self._error = answer, agreed + added
        return self._error <= self._wanted and not held_back

    def _spread(self) -> float:
        """The relative error that other starts reveal. They also decide whether x* is unique."""
        task, (eps, x) = self._task, self._curve[-_POINTS:][0]
        size = norm(x) or norm(task.outer.anchor) or 1.0
        shift = probes().standard_normal(len(x))
        shift *= _SHIFT * size / norm(shift)
        latest, spread, self._unique = task.x, 0.0, True
        for offset in (shift, -shift):
            try:
                other = self._stages.solve_near(eps, x, offset, 0.02 * task.rtol)
            except np.linalg.LinAlgError:
                return math.inf
            distance = norm(other - x) / size
            if distance > 3 * task.rtol and self._is_flat(x, other):
                self._unique = False
            else:
                spread = max(spread, distance)
        task.x = latest
        return spread

    def _is_flat(self, x: Vector, other: Vector) -> bool:
        """Whether ω is affine between two points, but for their errors."""
        task, d, psi = self._task, other - x, self._task.outer.nonsmooth
        rise = (task.outer_gradient(other) - task.outer_gradient(x)) @ d
        error = 1e-7 * norm(d) + 0.1 * task.rtol * norm(x)
        flat = rise <= task.outer.lipschitz * error**2
        if psi:
            first, middle, last = psi.values_at(np.array([x, x + d / 2, other]))
            flat &= first + last - 2 * middle <= 1e-11 * abs(middle)
        return bool(flat)

    @property
    def _starts_at_least_outer(self) -> bool:
        """Whether the start is the one point of dom g at which ω is least."""
        task, outer = self._task, self._task.outer
        if outer.is_distance:
            return True
        if not outer.convexity or task.has_user_prox:
            return False
        return outer.nonsmooth is None or not outer.anchor.any()

    def _outer_has_no_minimiser(self) -> bool:
        """A quadratic or ℓ1 term attains its infimum. Another ω may keep falling along the minimisers."""
        task = self._task
        if task.outer.affine_gradient and not (task.has_user_prox and task.outer.nonsmooth):
            return False
        with np.errstate(all="ignore"):
            if not self._outer_proof_sought and outer_recedes(task):
                self._proof = (
                    f"{NOT_ATTAINED}: a direction along them lowers none of its margins and raises one. "
                    "Give it more rows"
                )
            elif any(outer_falls_along(task, self._best, d) for d in (task.drift, task.x - self._best)):
                self._proof = (
                    f"{NOT_ATTAINED}: it keeps falling along them, as far as a million times ‖x‖. "
                    "It is unbounded below there, or does not attain its infimum"
                )
        self._outer_proof_sought = True
        return bool(self._proof)

    def _has_no_minimiser(self, budget: int) -> bool:
        """Whether that can be proven. Only one attempt gets a budget."""
        nonsmooth = self._task.nonsmooth
        separable = nonsmooth.separable if nonsmooth else None
        built_in = nonsmooth is None or separable is not None
        if built_in and not self._proof_sought:
            directions = separable.free_directions() if separable else None
            self._proof = self._task.problem.no_minimiser(directions, budget) or ""
            self._proof_sought = budget > 0
        return bool(self._proof)

    @property
    def _growing(self) -> bool:
        return len(self._moves) > 4 and self._moves[-1] > max(0.5 * self._moves[-3], 0.01)

    def _advice(self, status: Status) -> str:
        task = self._task
        if status is Status.DIVERGED:
            return "Check the gradient and L."
        if status is Status.CONVERGED:
            return ""
        if status is Status.STALLED and task.prox_error:
            return f"The prox is only good to about {task.prox_error:.0e}: make it exact, or ask for less."
        if status is Status.MAX_ITER and (advice := self._advice_on_budget()):
            return advice
        if self._unsettled and (task.nonsmooth or task.outer.nonsmooth):
            return "The coordinates that are held at a bound or at zero did not settle. x is the last limit."
        if self._growing:
            return "‖x‖ keeps growing as ε falls: the problem has no minimiser, or is very ill-conditioned."
        if self._nearly_flat:
            return "ω is nearly flat along the minimisers, so it hardly decides among them."
        if self._incomplete:
            return f"Here {FLAT}. Centre and rescale the columns."
        if task.rule.precision > DOUBLE:
            return "Rounding is in the way: compute in float64, or ask for less."
        cause = "It is very ill-conditioned" if status is Status.MAX_ITER else "Rounding is in the way"
        alternative = ", or ask for less" if math.isfinite(self._error) else ""
        return f"{cause}: rescale the columns{alternative}."

    def _advice_on_budget(self) -> str:
        """Empty if a larger budget is unlikely to help."""
        task, moves, needed = self._task, self._moves, _newton_budget(self._task)
        if task.budget < needed < math.inf:
            advice = f"Raise max_iter to {needed:,} or more, which pays for Hessians."
            if self._growing:
                advice += " But ‖x‖ keeps growing as ε falls, so there may be no minimiser."
            return advice
        # First-order stages cost three times more each. Newton's cost alike, unless they are iterative.
        settling = len(moves) < 4 or moves[-1] < 0.5 * moves[-2]
        misses_short_columns = task.problem.uneven and not self._stages.exact_hessian
        on_course = settling and moves[-1] > task.rtol and not (self._incomplete or misses_short_columns)
        if on_course or task.used < 2000:
            return "Raise max_iter."
        if task.has_user_prox:
            return "Gradient steps are too slow here. Rescale the columns, or take a built-in prox."
        return ""

    def _limit(self) -> Vector:
        """With exact zeros where ψ has a kink and a coordinate vanishes with ε."""
        limit, last = self._extrapolate(0.0), self._curve[-1][1]
        vanishing = (self._task.outer_weight > 0) & (np.abs(limit) <= 1e-3 * np.abs(last))
        return self._task.feasible(np.where(vanishing, 0.0, limit)) if vanishing.any() else limit

    def _extrapolate(self, eps: float) -> Vector:
        """The curve at `eps`, by the polynomial through its last points."""
        known = self._curve[-_POINTS:]
        last = known[-1][1]
        weights = [math.prod((eps - b) / (a - b) for b, _ in known if b != a) for a, _ in known]
        shift = sum(w * (x - last) for w, (_, x) in zip(weights, known, strict=True))
        return self._task.feasible(last + shift)
