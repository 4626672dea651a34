"""Follow the viscosity curve x_ε = argmin f + g + ε‖x − anchor‖²/2 down to ε = 0.

Each *stage* holds ε fixed and finds x_ε. Then ε falls tenfold. Extrapolating to ε = 0 gives a *limit*,
and the change of the limit from stage to stage estimates its error. Two things can fool that estimate:

- The curve of a piecewise quadratic problem has kinks, and one may lie ahead. So the stages go on
  until x_ε itself is within rtol of the limit, or rounding hides the pull of ε.
- A direction whose curvature is far below ε has hardly begun to move. So the stages must `confirm`
  that there is none.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from triga_lab.arrays import Vector, norm
from triga_lab.engine.result import Status
from triga_lab.problems.least_norm import FLAT, suits_svd
from triga_lab.problems.linear import LinearModel
from triga_lab.problems.nonsmooth import ForeignNonsmooth, SeparableNonsmooth
from triga_lab.problems.precision import DOUBLE
from triga_lab.selection.descent import still_falls
from triga_lab.selection.first_order import Accelerated, QuasiNewton
from triga_lab.selection.newton import Newton
from triga_lab.selection.stages import Ending, InterruptionError, Search, Stages

_RATIO, _STAGES = 10.0, 60
_POINTS = 3  # of the curve, through which a polynomial in ε is laid
_HESSIANS, _DIFFERENCES = 50, 1000  # that the budget must cover, and the most variables to take them for
_SUSPECT = 8  # stages, after which a curve that still grows is worth a search for the cause

blas: Callable[[], ThreadpoolController] = cache(ThreadpoolController)


def _newton_budget(search: Search) -> float:
    """The least budget with which the stages are Newton's."""
    problem = search.problem
    if isinstance(search.nonsmooth, ForeignNonsmooth):
        return math.inf
    if isinstance(problem, LinearModel):
        return 0 if problem.layout != "operator" or suits_svd(problem.shape, 10**9) else math.inf
    return math.inf if problem.dim > _DIFFERENCES else 2 * _HESSIANS * problem.dim * (problem.dim > 20)


def stages_for(search: Search) -> Stages:
    if search.budget >= _newton_budget(search):
        return Newton(search)
    return Accelerated(search) if search.nonsmooth else QuasiNewton(search)


class Continuation:
    def __init__(self, search: Search):
        self._search, self._stages = search, stages_for(search)
        self._curve: list[tuple[float, Vector]] = []
        self._best, self._error, self._moves = search.x, math.inf, [math.inf]
        self._hidden, self._unsettled, self._proof, self._sought = False, False, "", 0

    def run(self) -> Ending:
        try:
            with blas().limit(limits=1), np.errstate(over="ignore", invalid="ignore"):
                self._seek_proof(0)
                status = self._descend()
        except InterruptionError as interruption:
            status, self._error = interruption.status, math.inf
        if (
            status in (Status.MAX_ITER, Status.STALLED)
            and not self._search.strict
            and self._proven(self._search.budget)
        ):
            status = Status.NO_MINIMISER
        if status is Status.NO_MINIMISER:
            return Ending(
                self._search.anchor, status, self._search.used, math.inf, "continuation", self._proof
            )
        return Ending(
            self._best, status, self._search.used, self._error, "continuation", self._advice(status)
        )

    def _descend(self) -> Status:
        search, stages, rtol = self._search, self._stages, self._search.rtol
        if self._at_rest():
            self._error = DOUBLE
            return Status.CONVERGED if rtol >= DOUBLE else Status.STALLED
        eps, x, noise = search.lipschitz, search.x, 0.0
        for count in range(_STAGES):
            # Errors along flat directions cost ever more to remove, so the early stages are the stricter.
            accuracy = rtol * min(max((rtol / self._moves[-1]) ** 0.3, 0.02), 0.5)
            try:
                x, noise = stages.solve(eps, x, guess := self._along(eps) if self._curve else x, accuracy)
            except np.linalg.LinAlgError:
                break
            self._unsettled = math.isinf(noise)
            noise, scale = max(noise, search.rule.precision), search.scale(x)
            if noise > max(rtol / 2, min(self._error, 0.1)) and count >= _POINTS:  # no stage can do better
                if math.isfinite(noise) and norm(x - guess) > 10 * (noise + self._error) * scale:
                    self._error = math.inf
                break
            self._moves += [max(norm(x - self._curve[-1][1]) / scale, DOUBLE)] if self._curve else []
            self._curve.append((eps, x))
            search.x, limit = x, self._along(0.0)
            change = (
                norm(limit - self._best) / search.scale(limit) if len(self._curve) >= _POINTS else math.inf
            )
            bias = norm(x - limit) / scale
            # Once rounding errors are all that changes, an earlier limit is the better one.
            if not (
                noisy := change <= 5 * noise
                and self._error < change + noise
                and noise > accuracy * stages.inexact
            ):
                self._best, self._error = limit, change + noise
            arrived = bias <= max(stages.margin * rtol, min(10 * noise, rtol)) or (
                noisy and noise > rtol / 30
            )
            if arrived and self._error <= rtol and self._confirmed():
                return Status.CONVERGED
            if count >= _SUSPECT and self._growing and not search.strict:
                self._seek_proof(search.budget)
            eps /= _RATIO
        if self._moves[-1] > 0.1 or (self._unsettled and self._error > rtol):  # no sign of a limit yet
            self._error = math.inf
        return Status.CONVERGED if math.isfinite(self._error) and self._confirmed() else Status.STALLED

    def _confirmed(self) -> bool:
        agreed, self._error = self._error, math.inf
        try:
            answer, added = self._stages.confirm(self._curve[-1][0], self._best)
        except np.linalg.LinAlgError:
            answer, added = self._best, math.inf
        search, allowed = self._search, max(agreed, self._search.rtol)
        by_parts = not (isinstance(self._stages, Newton) and isinstance(search.problem, LinearModel))
        self._hidden = added > allowed or still_falls(
            search, answer, 10 * allowed * search.scale(answer), by_parts
        )
        if not self._hidden:
            self._best, self._error = answer, agreed + added
        return self._error <= self._search.rtol

    def _at_rest(self) -> bool:
        """Whether the point nearest to the anchor is a minimiser. A short step can be lost in rounding."""
        search = self._search
        slope = search.gradient(search.x)
        if search.nonsmooth is None or not np.isfinite(slope).all():
            return not slope.any()
        steps = (
            np.array([1, 1e4, 1e30 if isinstance(search.nonsmooth, SeparableNonsmooth) else 1e8])
            / search.lipschitz
        )
        return all(np.array_equal(search.nonsmooth.routine(t)(search.x - t * slope), search.x) for t in steps)

    def _proven(self, budget: int) -> bool:
        """Whether there is provably no minimiser."""
        problem, nonsmooth = self._search.problem, self._search.nonsmooth
        if not (self._proof or self._sought or isinstance(nonsmooth, ForeignNonsmooth)):
            directions = nonsmooth.free_directions() if isinstance(nonsmooth, SeparableNonsmooth) else None
            self._proof, self._sought = problem.no_minimiser(directions, budget) or "", budget
        return bool(self._proof)

    def _seek_proof(self, budget: int) -> None:
        if self._proven(budget):
            raise InterruptionError(Status.NO_MINIMISER)

    @property
    def _growing(self) -> bool:
        return len(self._moves) > 4 and self._moves[-1] > max(0.5 * self._moves[-3], 0.01)

    def _advice(self, status: Status) -> str:
        search = self._search
        if status is Status.DIVERGED:
            return "Check the gradient and L."
        if status is Status.CONVERGED:
            return ""
        if status is Status.MAX_ITER:
            if search.budget < (needed := _newton_budget(search)) < math.inf:
                doubt = " But ‖x‖ keeps growing as ε falls, so there may be no minimiser." * self._growing
                return f"Raise max_iter to {needed:,} or more, which pays for Hessians.{doubt}"
            # First-order stages cost three times more each. Newton's cost alike, unless they are iterative.
            settling = len(self._moves) < 4 or self._moves[-1] < 0.5 * self._moves[-2]
            if isinstance(search.problem, LinearModel) and not isinstance(self._stages, Newton):
                settling &= not search.problem.uneven
            if (settling and not self._hidden and self._moves[-1] > search.rtol) or search.used < 2000:
                return "Raise max_iter."
            if isinstance(self._stages, Accelerated) and isinstance(search.nonsmooth, ForeignNonsmooth):
                return "Gradient steps are too slow here. Rescale the columns, or take a built-in prox."
        if self._unsettled and search.nonsmooth:
            return "The coordinates that are held at a bound or at zero did not settle. x is the last limit."
        if self._growing:
            return "‖x‖ keeps growing as ε falls: the problem has no minimiser, or is very ill-conditioned."
        if self._hidden:
            return f"Here {FLAT}. Centre and rescale the columns."
        if search.rule.precision > DOUBLE:
            return "Rounding is in the way: compute in float64, or ask for less."
        cause = "It is very ill-conditioned" if status is Status.MAX_ITER else "Rounding is in the way"
        return f"{cause}: rescale the columns{', or ask for less' * math.isfinite(self._error)}."

    def _along(self, eps: float) -> Vector:
        """The curve at `eps`, by the polynomial through its last points."""
        known = self._curve[-_POINTS:]
        last = known[-1][1]
        weights = [math.prod((eps - b) / (a - b) for b, _ in known if b != a) for a, _ in known]
        return self._search.feasible(
            last + sum(w * (x - last) for w, (_, x) in zip(weights, known, strict=True))
        )
