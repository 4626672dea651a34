"""`solve`: one method on one problem."""

from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.kernels.loop import Loop, Outcome
from triga_lab.methods.base import Method
from triga_lab.problems.base import Problem, Reference
from triga_lab.solver.advice import explain
from triga_lab.solver.progress import Progress, reporter
from triga_lab.solver.recorder import SAMPLINGS, Recorder
from triga_lab.solver.result import Result, Status
from triga_lab.solver.stepper import Stepper
from triga_lab.solver.table import check_method

_ENDINGS = {Outcome.STATIONARY: Status.CONVERGED, Outcome.OVERFLOW: Status.DIVERGED}


def solve(
    problem: Problem,
    method: Method,
    *,
    x0: Any = None,
    x1: Any = None,
    step: float | None = None,
    max_iter: int = 100_000,
    tol: float = 1e-6,
    trace: str = "geometric",
    keep_iterates: bool = False,
    reference: Any = True,
    progress: bool | Progress = True,
) -> Result:
    """Run `method` on `problem` until ‖∇f(x_k)‖ < `tol`, or for `max_iter` updates.

    Args:
        x0: The start. Default: zero.
        x1: The second iterate. Default: `x0`.
        step: The step size s. Default: 1/(1.1 L).
        tol: 0 runs the whole budget.
        trace: The iterations to trace: "geometric" (25 a decade), "all" or "ends".
        keep_iterates: Keep the traced iterates themselves.
        reference: True finds x* by an independent method, for the gap and the distance. False leaves
            those out. A vector is taken to be x*.
        progress: Show a bar once a run has lasted two seconds, or call this with (done, budget).
    """
    check_problem(problem)
    check_method(method)
    max_iter = arguments.integer("max_iter", max_iter)
    tol = arguments.number("tol", tol, least=0)
    sampling = arguments.choice("trace", trace, SAMPLINGS)
    previous = np.zeros(problem.dim) if x0 is None else arguments.vector("x0", x0, problem.dim)
    x = previous if x1 is None else arguments.vector("x1", x1, problem.dim)
    step = default_step(problem) if step is None else arguments.number("step", step, above=0)
    known = _reference(problem, reference, max_iter)

    gradient = problem._gradient()
    recorder = Recorder(problem, gradient, known, sampling, keep_iterates)
    curvature = None if problem._affine else problem._curvature
    loop = Loop(gradient, None, previous, x, step=step, tol=tol, curvature=curvature)
    stepper = Stepper(loop, method, step, previous, x, work=problem._work, keep=recorder.capacity)

    done = 0
    recorder.record_one(done, previous, x)
    status = Status.CONVERGED if recorder.last("gradient_norm") < tol else None
    with reporter(progress, type(method).__name__) as report:
        while status is None and done < max_iter:
            until = min(max_iter, done + stepper.block)
            due = recorder.due(done, until)
            if len(due) == recorder.capacity:
                until = int(due[-1])
            made, before, after = stepper.advance(until - done, due - done)
            if len(after):
                recorder.record(due[: len(after)], before, after)
            done += made
            status = _ENDINGS.get(loop.outcome)
            report(done, max_iter)
    recorder.record_one(done, stepper.previous, stepper.x)

    status = status or Status.MAX_ITER
    history = recorder.trace()
    error = None if known.x is None else recorder.last("distance") / (float(np.linalg.norm(known.x)) or 1.0)
    return Result(
        x=stepper.x.copy(),
        previous=stepper.previous,
        iterations=done,
        status=status,
        message=explain(status, history, problem, step, tol),
        cpu_time=stepper.clock.cpu,
        wall_time=stepper.clock.wall,
        gradients=loop.gradients,
        gradient_norm=recorder.last("gradient_norm"),
        relative_error=error,
        step=step,
        method=method,
        trace=history,
        _age=loop.age,
    )


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a problem, such as LeastSquares(A, b); got {type(problem).__name__}"
        )


def default_step(problem: Problem, factor: float = 1.1) -> float:
    """1/(factor · L). If L = 0, f is constant and any step will do: L counts as 1."""
    return 1 / (factor * (problem.lipschitz or 1.0))


def _reference(problem: Problem, wanted: Any, budget: int) -> Reference:
    if wanted is True:
        return problem.reference(budget)
    if wanted is False or wanted is None:
        return Reference.unknown("x* was not asked for", exists=None)
    x = arguments.vector("reference", wanted, problem.dim)
    return Reference(x, problem.value(x), "given")
