"""Warnings before a run starts, and after it what its status means and what to do about it."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from triga_lab.engine.result import Status
from triga_lab.engine.state import Origin
from triga_lab.engine.stepper import Task
from triga_lab.engine.stopping import Rule
from triga_lab.engine.table import coefficient_table
from triga_lab.engine.trace import Trace
from triga_lab.methods.adaptive_triga import AdaptiveTriga
from triga_lab.methods.base import Recurrence
from triga_lab.problems.base import Reference
from triga_lab.schedules import Critical, Power, Scaled, Schedule, schedule_of

FAR = 0.01  # the relative error beyond which a run has missed x*
INTERPRETED = "† Python makes its updates, so its time does not compare with that of a compiled method."
_LOOKAHEAD = 10_000
_FAR_FROM = " x is far from "


def cautions(method: Recurrence, step: float, lipschitz: float, first: float, outer: float) -> Iterator[str]:
    """`first` is the Tikhonov coefficient of the first update, and `outer` the Lipschitz constant of ∇ω."""
    if step * lipschitz >= 1 - 1e-12:
        yield f"The step is {step * lipschitz:.3g}/L, but the theory needs s < 1/L."
    if step * (lipschitz + outer * first) > 2 + 1e-9:
        # The factor by which each gradient step overshoots along the steepest direction.
        stretch = step * (lipschitz + outer * coefficient_table(method, 1, _LOOKAHEAD, step)[2]) - 1
        if step * lipschitz < 2:  # or the step alone is at fault
            count = int(np.argmin(np.append(stretch, 0) > 1))
            growth = np.log10(stretch[:count]).sum()
            term = "ε_k" if outer == 1 else "ε_k L_ω"
            until = f"{count:,} at least" if count == _LOOKAHEAD else f"{count:,}"
            yield (
                f"The first iterations are unstable: s(L + {term}) is {stretch[0] + 1:.3g} at k = 1 and "
                f"exceeds 2 up to k = {until}, so errors can grow by a factor of {_power(growth)}. "
                "Scaled(p), or schedule=scaled, fits ε to L if c ≤ 1."
            )
    yield from schedule_cautions(schedule_of(method), step, lipschitz)


def schedule_cautions(schedule: Schedule | None, step: float, lipschitz: float) -> Iterator[str]:
    if isinstance(schedule, Power | Critical) and schedule.p == 2:
        yield "With p = 2 nothing guarantees that the iterates reach x*. Take p < 2."
    if isinstance(schedule, Critical) and not schedule.admissible(step, lipschitz):
        yield f"c = {schedule.c:.3g} with δ = {schedule.delta:.3g} is outside the theorem for p = 2."


def lost_metrics(earlier: Trace, continued: Collection[str]) -> Iterator[str]:
    for name, column in earlier.metrics.items():
        if name not in continued and not np.isnan(column[-1]):
            yield (
                f"The metric {name!r} is NaN from here on: a result that was pickled or copied does not keep "
                "its functions. Give metrics= again."
            )


def _power(log10: float) -> str:
    return f"{10**log10:.3g}" if log10 < 3 else f"1e{math.floor(log10)}"


def ending(status: Status, trace: Trace, task: Task, hint: str, rule: Rule | None) -> str:
    """`hint` is for iterates that grow. `rule` has stopped the run."""
    if rule:
        who = "The callback" if rule._name == "callback" else f"The rule {rule!r}"
        said = f"{who} stopped the run after {_length(trace)}."
    else:
        said = _ending(status, trace, task, hint)
    if status in (Status.CONVERGED, Status.MAX_ITER):
        said += "".join(f" {missed!r} was never met." for missed in task.stopping.missed())
    if task.step_rule.adaptive:
        said += f" L was estimated, and ended at {task.step_rule.lipschitz:.3g}."
    if task.nonsmooth and not task.nonsmooth.valued:
        said += " The prox does not give g, so the traced value is f alone."
    return said


def _ending(status: Status, trace: Trace, task: Task, hint: str) -> str:
    done, gradient, tol = _length(trace), trace.gradient_norm, task.stopping.tol
    measure = "gradient mapping's norm" if task.nonsmooth else "gradient norm"
    if status is Status.CONVERGED:
        return f"The {measure} fell below {tol:g} after {done}."
    if status is Status.STOPPED:
        return f"The method ended by itself after {done}, with the {measure} at {gradient[-1]:.2g}."
    if status is Status.STALLED:
        return (
            f"After {done} rounding hides the {measure}, which is not below {tol:g}. "
            "Rescale the problem, or take a longer step or a larger tol."
        )
    if status is Status.DIVERGED and gradient[-1] < tol:
        return f"The {measure} fell below {tol:g} after {done}, but f is not finite there."
    if status is Status.DIVERGED:
        return f"The iterates overflowed, or the gradient was not finite, after {done}. {hint}"
    if gradient[-1] > 1e3 * gradient[0] > 0:
        return f"The {measure} grew to {gradient[-1]:.2g} in {done}. {hint}"
    said = f"The budget of {done} ran out with the {measure} at {gradient[-1]:.2g}."
    past_its_best = "error" in trace and trace.best("error").value < 0.9 * trace["error"][-1]
    by_epochs = task.limits.max_iter is None and (task.limits.max_epochs is not None or _batched(trace))
    limit = "max_epochs" if by_epochs else "max_iter"
    return f"{said} Raise {limit} to go further." if tol and not past_its_best else said


def _batched(trace: Trace) -> bool:
    return trace.gradients is not None and trace.gradients.dtype.kind == "f"


def _length(trace: Trace) -> str:
    iterations = f"{trace.iteration[-1]:,} iterations"
    return f"{iterations} ({round(trace['gradients'][-1], 2):,g} epochs)" if _batched(trace) else iterations


def nearness(status: Status, trace: Trace, error: float | None, reference: Reference, origin: Origin) -> str:
    """What the status does not say: how near x is to the truth, or else to x*. `error` is relative to x*."""
    if origin.truth is not None and "error" in trace:
        last, (least, when) = trace["error"][-1], trace.best("error")
        earlier = f", and was {least:.2g} after {when:,} iterations" if least < 0.9 * last else ""
        return f" The relative error to the truth is {last:.2g}{earlier}."
    if reference.exists is False:
        return f" But {reference.source}."
    if origin.noisy or error is None or error <= FAR or status in (Status.DIVERGED, Status.STOPPED):
        return ""
    if origin.reference is not None:
        return f"{_FAR_FROM}the given reference: the relative error is {error:.2g}."
    schedule = schedule_of(origin.method)
    remedy = "Scaled(p) usually comes closer, and " if schedule and not isinstance(schedule, Scaled) else ""
    if status is Status.CONVERGED and isinstance(origin.method, AdaptiveTriga):
        remedy = "With tol=0 the run goes on towards it, and "
    goal, direct = ("the minimum-norm solution", "min_norm")
    if origin.outer is not None:
        goal, direct = "the minimiser that outer prefers", "select"
    return f"{_FAR_FROM}{goal}: the relative error is {error:.2g}. {remedy}{direct} is made to reach it."


def without_distance(message: str) -> str:
    """For a run whose data is known to be noisy, although `solve` was not told."""
    return message.partition(_FAR_FROM)[0]
