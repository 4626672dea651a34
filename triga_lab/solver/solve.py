"""`solve`: one method on one problem."""

import warnings
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.engine.driver import Callback, Run
from triga_lab.engine.kinds import stepper_for
from triga_lab.engine.progress import Progress, reporter
from triga_lab.engine.recorder import Recorder
from triga_lab.engine.result import Origin, Result, Status, origin_of, state_of
from triga_lab.engine.stepper import Task
from triga_lab.engine.steps import STEP_FACTOR, rule_for
from triga_lab.errors import SettingWarning
from triga_lab.kernels.team import available_threads
from triga_lab.methods import Method
from triga_lab.problems.base import Problem, check_problem
from triga_lab.problems.nonsmooth import nonsmooth_of
from triga_lab.proxes import Prox
from triga_lab.selection.reference import reference_for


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
        rule = rule.continuing(
            state_of(resume)[0], resume.step, keep_step=step is None and step_factor is None
        )
    nonsmooth = nonsmooth_of(prox, problem.dim)

    known = reference_for(problem, nonsmooth, reference, max_iter)
    gradient, stiffness = (
        (problem.gradient_routine(), None) if problem.affine_gradient else problem.gauged_gradient()
    )
    recorder = Recorder(problem, gradient, nonsmooth, known, trace, keep_iterates)
    memory = state_of(resume)[1] if resume else None
    task = Task(
        problem,
        gradient,
        stiffness,
        nonsmooth,
        rule,
        tol,
        max_iter,
        recorder.capacity,
        threads,
        seed,
        bool(resume),
        memory,
    )
    origin = origin_of(resume) if resume else Origin(problem, previous, tol, max_iter)
    run = Run(kind(method, task, previous, x), task, recorder, known, resume, prox, origin)
    del previous, x
    for caution in run.stepper.cautions():
        warnings.warn(caution, SettingWarning, stacklevel=2)
    with reporter(progress, type(method).__name__) as report:
        status = run.iterate(report, callback, every)
    for caution in run.stepper.conclude(status is Status.CONVERGED):
        warnings.warn(caution, SettingWarning, stacklevel=2)
    return run.result(status)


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
