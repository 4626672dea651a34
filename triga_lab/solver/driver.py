"""`solve`: one method on one problem."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.kernels.loop import Loop, Outcome
from triga_lab.kernels.team import available_threads
from triga_lab.methods.flows import Flow
from triga_lab.problems.base import Problem, check_problem, default_step
from triga_lab.proxes import Prox, check_prox
from triga_lab.schedules import resolved
from triga_lab.solver.advice import explain, selection
from triga_lab.solver.cautions import SettingWarning, cautions
from triga_lab.solver.continuous import FlowStepper
from triga_lab.solver.interpreted import ImplicitStepper
from triga_lab.solver.progress import Progress, reporter
from triga_lab.solver.recorder import Recorder, reference_for
from triga_lab.solver.result import Result, Status
from triga_lab.solver.stepper import CompiledStepper, Stepper
from triga_lab.solver.table import check_method

Callback = Callable[[int, Vector], Any]
_ENDINGS = {Outcome.STATIONARY: Status.CONVERGED, Outcome.OVERFLOW: Status.DIVERGED}


def solve(
    problem: Problem,
    method: Any,
    *,
    x0: Any = None,
    x1: Any = None,
    step: float | None = None,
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
) -> Result:
    """Run `method` on `problem` until ‖∇f(x_k)‖ < `tol`, or for `max_iter` updates.

    Args:
        x0: The start. Default: zero.
        x1: The second iterate. Default: `x0`.
        step: The step size s. Default: 1/(1.1 L).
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
    """
    check_problem(problem)
    if not isinstance(method, Flow):
        check_method(method)
    max_iter = arguments.integer("max_iter", max_iter)
    tol = arguments.number("tol", tol, least=0)
    every = arguments.integer("callback_every", callback_every, least=1)
    threads = available_threads() if threads is None else arguments.integer("threads", threads, least=1)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function of (iterations, x), got {callback!r}")
    previous, x = _start(problem, method, x0, x1, resume)
    if resume is not None:
        step, prox = resume.step if step is None else step, prox or resume.prox
    check_prox(prox)
    step = default_step(problem) if step is None else arguments.number("step", step, above=0)
    flow, implicit = isinstance(method, Flow), hasattr(method, "proximal_steps")
    method = method.resolved(step, problem.lipschitz) if flow else resolved(method, step, problem.lipschitz)
    if prox and (flow or implicit):
        raise ValueError(f"prox cannot be used with {type(method).__name__}, which minimises f alone")

    known = reference_for(problem, prox, reference, max_iter)
    gradient, stiffness = (problem._gradient(), None) if problem._affine else problem._gauged_gradient()
    recorder = Recorder(problem, gradient, prox, step, known, trace, keep_iterates)
    memory = resume._memory if resume else None
    stepper: Stepper
    if flow:
        stepper = FlowStepper(problem, method, step, previous, x, tol)
    elif implicit:
        stepper = ImplicitStepper(problem, method, step, previous, x, tol, memory)
    else:
        shrinker = prox._routine(problem.dim, step) if prox else None
        loop = Loop(gradient, shrinker, previous, x, step=step, tol=tol, stiffness=stiffness, age=memory or 0)
        stepper = CompiledStepper(
            loop, method, step, previous, x, work=problem._work, keep=recorder.capacity, threads=threads
        )
        for caution in cautions(method, step, problem.lipschitz):
            warnings.warn(caution, SettingWarning, stacklevel=2)
    del previous, x

    done = resume.iterations if resume else 0
    with reporter(progress, type(method).__name__) as report:
        done, status = _iterate(stepper, recorder, done, done + max_iter, tol, report, callback, every)

    history = resume.trace._followed_by(recorder.trace()) if resume else recorder.trace()
    measure = "gradient mapping's norm" if prox else "gradient norm"
    message = explain(status, history, None if flow or implicit else step * problem.lipschitz, tol, measure)
    return Result(
        x=stepper.x.copy(),
        previous=stepper.previous.copy(),
        iterations=done,
        status=status,
        message=message + selection(status, recorder.relative_error, known),
        cpu_time=stepper.clock.cpu + (resume.cpu_time if resume else 0.0),
        wall_time=stepper.clock.wall + (resume.wall_time if resume else 0.0),
        gradients=stepper.gradients + (resume.gradients if resume else 0),
        gradient_norm=recorder.last("gradient_norm"),
        relative_error=recorder.relative_error,
        step=None if implicit else step,
        method=method,
        trace=history,
        prox=prox,
        threads=stepper.threads,
        _memory=stepper.memory,
    )


def _start(problem: Problem, method: Any, x0: Any, x1: Any, resume: Result | None) -> tuple[Vector, Vector]:
    if resume is None:
        previous = np.zeros(problem.dim) if x0 is None else arguments.vector("x0", x0, problem.dim)
        return previous, previous if x1 is None else arguments.vector("x1", x1, problem.dim)
    if not isinstance(resume, Result) or type(resume.method) is not type(method):
        raise TypeError(
            f"resume must be a result of solve with the same kind of method, {type(method).__name__}"
        )
    if isinstance(method, Flow):
        raise ValueError("resume cannot continue a Flow: call integrate with the last x and velocity instead")
    if x0 is not None or x1 is not None:
        raise ValueError("resume starts where its run ended, so x0 and x1 cannot be given")
    return arguments.vector("resume", resume.previous, problem.dim), arguments.vector(
        "resume", resume.x, problem.dim
    )


def _iterate(
    stepper: Stepper,
    recorder: Recorder,
    done: int,
    budget: int,
    tol: float,
    report: Progress,
    callback: Callback | None,
    every: int,
) -> tuple[int, Status]:
    recorder.record_one(done, stepper.previous, stepper.x)
    with np.errstate(over="ignore", invalid="ignore"):
        status = Status.CONVERGED if tol and recorder.stationarity(stepper.x[np.newaxis])[0] < tol else None
    while status is None and done < budget:
        until = min(budget, done + stepper.block, done + every - done % every if callback else budget)
        due = recorder.due(done, until)
        if len(due) == recorder.capacity:
            until = int(due[-1])
        made, before, after = stepper.advance(until - done, due - done)
        if len(after):
            recorder.record(due[: len(after)], before, after, stepper.threads)
        del before, after  # on a wide problem they weigh as much as the matrix
        done += made
        status = _ENDINGS.get(stepper.outcome)
        if callback and made and done % every == 0 and callback(done, stepper.x.copy()):
            status = status or Status.STOPPED
        report(done, budget)
    recorder.record_one(done, stepper.previous, stepper.x)
    return done, status or Status.MAX_ITER
