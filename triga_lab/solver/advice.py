"""What a run's status means, and what to do about it."""

from triga_lab.problems.base import Reference
from triga_lab.solver.result import Status
from triga_lab.solver.stepper import Task
from triga_lab.solver.trace import Trace

FAR = 0.01  # the relative error beyond which a run has missed x*
INTERPRETED = "† Python makes its updates, so its time does not compare with that of a compiled method."


def explain(status: Status, trace: Trace, task: Task, hint: str, ended: bool) -> str:
    """`hint` is for iterates that grow. `ended` says that the method itself stopped."""
    said = _ending(status, trace, task, hint, ended)
    if task.rule.adaptive:
        said += f" L was estimated, and ended at {task.rule.lipschitz:.3g}."
    if task.term and not task.term.valued:
        said += " The prox does not give g, so the traced value is f alone."
    return said


def _ending(status: Status, trace: Trace, task: Task, hint: str, ended: bool) -> str:
    done, gradient, tol = trace.iteration[-1], trace.gradient_norm, task.tol
    measure = "gradient mapping's norm" if task.term else "gradient norm"
    if status is Status.CONVERGED:
        return f"The {measure} fell below {tol:g} after {done:,} iterations."
    if ended:
        return (
            f"The method ended by itself after {done:,} iterations, with the {measure} at {gradient[-1]:.2g}."
        )
    if status is Status.STOPPED:
        return f"The callback stopped the run after {done:,} iterations."
    if status is Status.STALLED:
        return (
            f"After {done:,} iterations rounding hides the {measure}, which is not below {tol:g}. "
            "Rescale the problem, or take a longer step or a larger tol."
        )
    if status is Status.DIVERGED and gradient[-1] < tol:
        return f"The {measure} fell below {tol:g} after {done:,} iterations, but f is not finite there."
    if status is Status.DIVERGED:
        return f"The iterates overflowed, or the gradient was not finite, after {done:,} iterations. {hint}"
    if gradient[-1] > 1e3 * gradient[0] > 0:
        return f"The {measure} grew to {gradient[-1]:.2g} in {done:,} iterations. {hint}"
    ending = f"The budget of {done:,} iterations ran out with the {measure} at {gradient[-1]:.2g}."
    return f"{ending} Raise max_iter to go further." if tol else ending


def selection(status: Status, error: float | None, reference: Reference) -> str:
    """What the status does not say about the minimum-norm solution."""
    if reference.exists is False:
        return f" But {reference.source}."
    if error is None or error <= FAR or status in (Status.DIVERGED, Status.STOPPED):
        return ""
    return (
        f" x is far from the minimum-norm solution: the relative error is {error:.2g}. "
        "Scaled(p) usually comes closer, and min_norm is made to reach it."
    )
