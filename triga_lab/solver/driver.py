"""`solve`: one method on one problem."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector, norm
from triga_lab.kernels.rules import Outcome
from triga_lab.kernels.team import available_threads
from triga_lab.methods import Method
from triga_lab.problems.base import Problem, check_problem
from triga_lab.problems.terms import term_of
from triga_lab.proxes import Prox
from triga_lab.solver.advice import explain, selection
from triga_lab.solver.cautions import SettingWarning
from triga_lab.solver.kinds import stepper_for
from triga_lab.solver.progress import Progress, reporter
from triga_lab.solver.recorder import Recorder, reference_for
from triga_lab.solver.result import COSTS, Result, Status
from triga_lab.solver.stepper import Stepper, Task
from triga_lab.solver.steps import STEP_FACTOR, rule_for

Callback = Callable[[int, Vector], Any]
_ENDINGS = {
    Outcome.STATIONARY: Status.CONVERGED,
    Outcome.OVERFLOW: Status.DIVERGED,
    Outcome.ENDED: Status.STOPPED,
}


def solve(
    problem: Problem,
    method: Method,
    *,
    x0: Any = None,
    x1: Any = None,
    step: float | None = None,
    step_factor: float | None = None,
    max_iter: int = 100_000,
    tol: float = 1e-6,
    prox: Prox | None = None,
    trace: str = "geometric",
    keep_iterates: bool = False,
    reference: Any = True,
    progress: bool | Progress = True,
    callback: Callback | None = None,
    callback_every: int = 1,
    resume: Result | None = None,
    threads: int | None = None,
    seed: int | None = None,
) -> Result:
    """Run `method` on `problem` until ‖∇f(x_k)‖ < `tol`, or for `max_iter` updates.

    Args:
        x0: The start. Default: zero.
        x1: The second iterate. Default: `x0`.
        step: The step size s. Default: 1/(`step_factor` · L).
        step_factor: Default: 1.1.
        tol: 0 runs the whole budget.
        prox: A nonsmooth term g, to minimise f + g. The gradient mapping then stands in for ∇f.
        trace: The iterations to trace: "geometric" (25 a decade), "all" or "ends".
        keep_iterates: Keep the traced iterates themselves.
        reference: True finds x* by an independent method, for the gap and the distance. False leaves
            those out. A vector is taken to be x*.
        progress: Show a bar once a run has lasted two seconds, or call this with (done, budget).
        callback: Called with (iterations, x) after every `callback_every` updates. True stops the run.
        resume: A result to continue for up to `max_iter` more updates, with its step and prox. The
            iterates are those of an unbroken run, and counts, times and the trace cover the whole.
        threads: At most this many. Default: the available cores. The iterates do not depend on it.
        seed: Of `oracle.rng`, for a method that draws random numbers. Default: 0.
    """
    check_problem(problem)
    kind = stepper_for(method)
    max_iter = arguments.integer("max_iter", max_iter)
    tol = arguments.number("tol", tol, least=0)
    every = arguments.integer("callback_every", callback_every, least=1)
    threads = available_threads() if threads is None else arguments.integer("threads", threads, least=1)
    seed = None if seed is None else arguments.integer("seed", seed)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function of (iterations, x), got {callback!r}")
    if step is not None and step_factor is not None:
        raise ValueError("step and step_factor both set the step size: give one of them")
    step = None if step is None else arguments.number("step", step, above=0)
    factor = STEP_FACTOR if step_factor is None else arguments.number("step_factor", step_factor, above=0)
    previous, x = _start(problem, method, x0, x1, resume)
    rule = rule_for(problem, x, step, factor)
    if resume is not None:
        prox = resume.prox if prox is None else prox
        rule = rule.continuing(resume._rule, resume.step, keep_step=step is None and step_factor is None)
    term = term_of(prox, problem.dim)

    known = reference_for(problem, term, reference, max_iter)
    gradient, stiffness = (
        (problem.gradient_routine(), None) if problem.affine_gradient else problem.gauged_gradient()
    )
    recorder = Recorder(problem, gradient, term, known, trace, keep_iterates)
    memory = resume._memory if resume else None
    task = Task(
        problem,
        gradient,
        stiffness,
        term,
        rule,
        tol,
        max_iter,
        recorder.capacity,
        threads,
        seed,
        bool(resume),
        memory,
    )
    stepper = kind(method, task, previous, x)
    del previous, x
    for caution in stepper.cautions():
        warnings.warn(caution, SettingWarning, stacklevel=2)
    with reporter(progress, type(method).__name__) as report:
        done, status = _iterate(
            stepper, task, recorder, resume.iterations if resume else 0, report, callback, every
        )
    for caution in stepper.conclude(status is Status.CONVERGED):
        warnings.warn(caution, SettingWarning, stacklevel=2)

    history = recorder.trace(stepper.gradients, stepper.clock.cpu)
    if resume:
        history, joint = resume.trace._followed_by(history), len(resume.trace) - 1
        if resume._paused and len(history) > joint + 1:
            history = history.taken(np.arange(len(history)) != joint)
    ended = stepper.outcome is Outcome.ENDED
    result = Result(
        x=stepper.x.copy(),
        previous=stepper.previous.copy(),
        iterations=done,
        status=status,
        message=explain(status, history, task, stepper.hint, ended)
        + selection(status, recorder.relative_error, known),
        cpu_time=stepper.clock.cpu,
        wall_time=stepper.clock.wall,
        gradients=stepper.gradients,
        gradient_norm=recorder.last("gradient_norm"),
        relative_error=recorder.relative_error,
        step=stepper.step,
        method=stepper.method,
        trace=history,
        prox=prox,
        threads=stepper.threads,
        lipschitz=rule.lipschitz,
        value_calls=stepper.value_calls,
        prox_calls=stepper.prox_calls,
        compiled=stepper.compiled,
        _memory=stepper.memory,
        _rule=rule,
    )
    if resume is None:
        return result
    return replace(result, **{cost: getattr(result, cost) + getattr(resume, cost) for cost in COSTS})


def _start(
    problem: Problem, method: Method, x0: Any, x1: Any, resume: Result | None
) -> tuple[Vector, Vector]:
    if resume is None:
        previous = np.zeros(problem.dim) if x0 is None else arguments.vector("x0", x0, problem.dim)
        return previous, previous if x1 is None else arguments.vector("x1", x1, problem.dim)
    if not isinstance(resume, Result) or type(resume.method) is not type(method):
        raise TypeError(
            f"resume must be a result of solve with the same kind of method, {type(method).__name__}"
        )
    if x0 is not None or x1 is not None:
        raise ValueError("resume starts where its run ended, so x0 and x1 cannot be given")
    previous, x = (arguments.vector("resume", point, problem.dim) for point in (resume.previous, resume.x))
    return previous, x


def _iterate(
    stepper: Stepper,
    task: Task,
    recorder: Recorder,
    done: int,
    report: Progress,
    callback: Callback | None,
    every: int,
) -> tuple[int, Status]:
    budget, status = done + task.budget, None
    recorder.use_step(task.rule.step)
    recorder.record_one(done, stepper.previous, stepper.x, 0, 0.0)
    with np.errstate(over="ignore", invalid="ignore"):
        if task.tol and recorder.stationarity(stepper.x[np.newaxis])[0] < task.tol:
            # With a long step the gradient mapping is small also outside the constraints.
            status = Status.CONVERGED if task.term is None or task.term.admits(stepper.x) else None
    while status is None and done < budget:
        until = min(budget, done + stepper.block, done + every - done % every if callback else budget)
        due = recorder.due(done, until)
        if len(due) == recorder.capacity:
            until = int(due[-1])
        block = stepper.advance(until - done, due - done)
        if count := len(block.after):
            recorder.record(due[:count], *block[1:], threads=stepper.threads)
        made = block.made
        del block  # on a wide problem its iterates weigh as much as the matrix
        recorder.use_step(task.rule.step)
        done += made
        status = _ENDINGS.get(stepper.outcome)
        if callback and made and done % every == 0 and callback(done, stepper.x.copy()):
            status = status or Status.STOPPED
        report(done, budget)
    recorder.record_one(done, stepper.previous, stepper.x, stepper.gradients, stepper.clock.cpu)
    return done, _confirmed(
        stepper.x, task, recorder
    ) if status is Status.CONVERGED else status or Status.MAX_ITER


def _confirmed(x: Vector, task: Task, recorder: Recorder) -> Status:
    """The rule can be met by rounding alone: if a square underflows, or a step is too short to move x.
    The gradient mapping does not grow with the step, so it is taken again with one that would."""
    with np.errstate(all="ignore"):
        if not np.isfinite(task.problem.values_at(x[np.newaxis])[0]):
            return Status.DIVERGED
        felt = min(100 * np.finfo(float).eps * norm(x) / task.tol, 1e100)
        if (task.term and felt > task.rule.step) or task.tol < 1e-140:
            return (
                Status.CONVERGED
                if recorder.stationarity(x[np.newaxis], felt)[0] < 2 * task.tol
                else Status.STALLED
            )
    return Status.CONVERGED
