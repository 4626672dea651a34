"""`solve`: one method on one problem."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.engine.advice import lost_metrics
from triga_lab.engine.budget import budget_of
from triga_lab.engine.driver import Run, remeasured
from triga_lab.engine.generator import GeneratorStepper
from triga_lab.engine.kinds import stepper_for
from triga_lab.engine.metrics import Meter, Metric, metrics_of
from triga_lab.engine.progress import Progress, reporter
from triga_lab.engine.recorder import Recorder, check_memory, check_sampling
from triga_lab.engine.result import Result, Status, origin_of, state_of
from triga_lab.engine.state import Origin
from triga_lab.engine.stepper import Stepper, Task
from triga_lab.engine.steps import STEP_FACTOR, rounding_cautions, rule_at
from triga_lab.engine.stopping import Callback, Stop, Stopping, descriptions, rules_of
from triga_lab.errors import warn
from triga_lab.kernels.team import available_threads
from triga_lab.methods import Method
from triga_lab.methods.stochastic import Stochastic
from triga_lab.problems.base import Problem, check_problem
from triga_lab.problems.nonsmooth import nonsmooth_of
from triga_lab.problems.outer_objective import outer_of
from triga_lab.problems.outers import Outer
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
    max_iter: int | None = None,
    max_epochs: float | None = None,
    tol: float = 1e-6,
    stop: Stop | None = None,
    prox: Prox | None = None,
    outer: Outer | None = None,
    metrics: Mapping[str, Metric | Callable[..., Any]] | None = None,
    truth: Any = None,
    reference: Any = True,
    min_value: float | None = None,
    trace: str | int = "geometric",
    keep_iterates: bool = False,
    progress: bool | Progress = True,
    callback: Callback | None = None,
    callback_every: int = 1,
    resume: Result | None = None,
    threads: int | None = None,
    seed: int | None = None,
) -> Result:
    """Run a method on a problem.

    The run ends when ‖∇f(x_k)‖ < `tol`, when a rule stops it, or after `max_iter` updates.

    Parameters
    ----------
    problem : Problem
        The convex function f.
    method : Method
        Such as `Triga(Scaled(1.95))`, or your own.
    x0, x1 : array_like, optional
        The first two iterates. By default `x0` is zero, and `x1` is `x0`.
    step : float, optional
        The step size s. By default it is 1/(`step_factor` · L).
    step_factor : float, default 1.1
        Sets the step size relative to L, in the place of `step`.
    max_iter : int, optional
        The most updates. With mini-batches, an update takes one batch.
    max_epochs : float, optional
        End with the update that brings the gradients to this. A pass over all rows counts as one. Without
        either limit a run has 100,000 updates, or 1,000 epochs if it takes mini-batches.
    tol : float, default 1e-6
        The run has converged at the first iterate with so small a gradient. 0 turns this rule off.
        With mini-batches it is tested once an epoch, as is `stop`.
    stop : rule or list of rules, optional
        More reasons to stop: `Discrepancy`, `TimeLimit`, or a function of x or of (iterations, x) that
        returns True to stop. A function sees every iterate, and is given `problem` if it has that parameter.
    prox : Prox, optional
        A nonsmooth part g, to minimise f + g. The gradient mapping then stands in for ∇f.
    outer : Outer, optional
        The objective ω that chooses among the minimisers: `Distance`, `Seminorm`, `ElasticNet`, a prox
        such as `L1`, or any problem. It takes the place of ‖x‖²/2 in the Tikhonov term and in the meaning
        of x*. A method without such a term is only measured against it.
    metrics : dict, optional
        From names to functions of x, or to a `Metric` where higher is better. They are evaluated at the
        traced iterates while the clock stands, and become columns of the trace.
    truth : array_like, optional
        The x behind the data. It gives the metric `error`, ‖x − truth‖/‖truth‖, and need be no minimiser.
    reference : bool or array_like, default True
        True finds x* by an independent method, for the gap and the distance. False leaves those out.
        A vector is taken to be x*.
    min_value : float, optional
        The infimum of f + g, if you know it. The gap is then measured from it, also where there is no x*.
    trace : {"geometric", "all", "ends"} or int, default "geometric"
        The iterations to trace: 25 a decade, all, the first and the last, or one in so many.
        With mini-batches, the decades are those of the epochs.
    keep_iterates : bool, default False
        Keep the traced iterates themselves.
    progress : bool or callable, default True
        Show a bar once a run has lasted two seconds, or call this with (done, budget).
    callback : callable, optional
        Called with (iterations, x) after every `callback_every` updates. True stops the run.
    callback_every : int, default 1
        The updates between two calls.
    resume : Result, optional
        A run to continue for up to `max_iter` more updates. It keeps its step, prox, outer, metrics,
        truth, reference and min_value unless others are given. The iterates are those of an unbroken
        run, and counts, times and the trace cover the whole.
    threads : int, optional
        At most this many. By default, the available cores. The iterates do not depend on it.
    seed : int, default 0
        Of the mini-batches, and of `oracle.rng` for a method that draws random numbers.

    Returns
    -------
    Result
        The last iterate `x`, the `status` with a `message`, the costs, and the `trace`.

    See Also
    --------
    solve_many : Many methods or settings on one problem.
    min_norm : The minimiser of least norm itself, with no method to choose.

    Examples
    --------
    Two equations in three unknowns have a line of solutions. TRIGA heads for the shortest, (0, 1, 1).

    >>> from triga_lab import LeastSquares, Scaled, Triga, solve
    >>> problem = LeastSquares([[1, 1, 0], [0, 1, 1]], [1, 2])
    >>> result = solve(problem, Triga(Scaled(p=1.5)), x0=[1, 1, 1])
    >>> print(result.status, abs(result.x).round(3))
    converged [0. 1. 1.]
    >>> result.trace.names
    ('gap', 'gradient_norm', 'distance', 'velocity', 'value')
    """
    given = dict(locals())
    del given["progress"]
    check_problem(problem)
    run, cautions = prepare(stepper_for(method), **given)
    warn(cautions)
    with reporter(progress, type(method).__name__) as report:
        run.iterate(report)
    result, cautions = conclude(run)
    warn(cautions)
    return result


def prepare(
    kind: type[Stepper],
    problem: Problem,
    method: Method,
    *,
    x0: Any,
    x1: Any,
    step: float | None,
    step_factor: float | None,
    max_iter: int | None,
    max_epochs: float | None,
    tol: float,
    stop: Stop | None,
    prox: Prox | None,
    outer: Outer | None,
    metrics: Mapping[str, Metric | Callable[..., Any]] | None,
    truth: Any,
    reference: Any,
    min_value: float | None,
    trace: str | int,
    keep_iterates: bool,
    callback: Callback | None,
    callback_every: int,
    resume: Result | None,
    threads: int | None,
    seed: int | None,
) -> tuple[Run, list[str]]:
    """The run that `solve`'s arguments describe, and what is to be said before it starts."""
    rules = rules_of(stop, callback, callback_every)
    limits, tol = budget_of(max_iter, max_epochs), arguments.number("tol", tol, least=0)
    threads = available_threads() if threads is None else arguments.integer("threads", threads, least=1)
    seed = None if seed is None else arguments.integer("seed", seed)
    if step is not None and step_factor is not None:
        raise ValueError("step and step_factor both set the step size: give one of them")
    step = None if step is None else arguments.number("step", step, above=0)
    factor = STEP_FACTOR if step_factor is None else arguments.number("step_factor", step_factor, above=0)
    previous, x = _start(problem, method, x0, x1, resume)
    step_rule, state, done = rule_at(problem, x, step, factor), None, 0
    cautions = list(rounding_cautions(step_rule))
    origin = Origin(
        problem,
        previous,
        tol,
        limits.stated_updates,
        method,
        descriptions(rules),
        max_epochs=limits.max_epochs,
    )
    if resume is not None:
        state, done = state_of(resume), resume.iterations
        prox = resume.prox if prox is None else prox
        outer = resume.outer if outer is None else outer
        earlier = state.step_rule if state else None
        step_rule = step_rule.continuing(earlier, resume.step, keep_step=step is None and step_factor is None)
        origin = replace(origin_of(resume) or origin, stop=origin.stop)
    origin = origin if outer is None else replace(origin, outer=outer)
    origin = origin.measuring(problem.dim, metrics, truth, reference, min_value)

    nonsmooth, omega = nonsmooth_of(prox, problem), outer_of(outer, problem)
    own = metrics_of(origin.metrics, origin.truth)
    certain = not (tol or rules) and not issubclass(kind, GeneratorStepper)  # which may end by itself
    share = min(1, method.batch / problem.row_count) if isinstance(method, Stochastic) else 1  # of an epoch
    updates = limits.planned(share)
    gradients = math.ceil((done + updates) * share)
    cautions += check_memory(check_sampling(trace), updates, problem.dim * keep_iterates, certain=certain)
    stopping = Stopping(problem, step_rule, tol, rules, done)
    known = reference_for(problem, nonsmooth, origin.reference_or(reference), gradients, omega)
    gradient, stiffness = (
        (problem.gradient_routine(), None) if problem.affine_gradient else problem.gradient_with_bound()
    )
    meter = Meter(problem, gradient, nonsmooth, known, own, origin.min_value, omega)
    recorder = Recorder(meter, trace, keep_iterates)
    meter.try_at(x, tried=resume.trace.metrics if resume else ())
    resume = remeasured(resume, origin) if resume else None
    task = Task(
        problem,
        gradient,
        stiffness,
        nonsmooth,
        step_rule,
        stopping,
        limits.updates(False, problem.row_count),
        keep=recorder.capacity,
        threads=threads,
        seed=seed,
        resumed=state.parts if state else None,
        metrics=own,
        outer=omega,
        limits=limits,
    )
    run = Run(kind(method, task, previous, x), task, recorder, resume, prox, origin)
    cautions += run.stepper.cautions()
    if resume and metrics is None:
        cautions += lost_metrics(resume.trace, {*meter.names, *run.stepper.logged})
    return run, cautions


def conclude(run: Run) -> tuple[Result, list[str]]:
    """Of a run that has ended: its result, and what is to be said of that."""
    cautions = list(run.stepper.conclude(run.status is Status.CONVERGED))
    result = run.result(run.status)
    return result, [*cautions, *run.recorder.meter.cautions(result.trace)]


def _start(
    problem: Problem, method: Method, x0: Any, x1: Any, resume: Result | None
) -> tuple[Vector, Vector]:
    if resume is None:
        previous = arguments.start("x0", x0, problem.dim)
        return previous, previous if x1 is None else arguments.vector("x1", x1, problem.dim)
    if not isinstance(resume, Result) or type(resume.method) is not type(method):
        raise TypeError(
            f"resume must be a result of solve with the same kind of method, {type(method).__name__}"
        )
    if x0 is not None or x1 is not None:
        raise ValueError("resume starts where its run ended, so x0 and x1 cannot be given")
    previous, x = (arguments.vector("resume", point, problem.dim) for point in (resume.previous, resume.x))
    return previous, x
