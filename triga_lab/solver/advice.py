"""What a run's status means, and what to do about it."""

from triga_lab.problems.base import Reference
from triga_lab.solver.result import Status
from triga_lab.solver.trace import Trace

FAR = 0.01  # the relative error beyond which a run has missed x*


def explain(status: Status, trace: Trace, relative_step: float | None, tol: float, measure: str) -> str:
    """`relative_step` is s L, and `measure` is what the stopping rule looks at."""
    done, gradient = trace.iteration[-1], trace.gradient_norm
    if status is Status.CONVERGED:
        return f"The {measure} fell below {tol:g} after {done:,} iterations."
    if status is Status.STOPPED:
        return f"The callback stopped the run after {done:,} iterations."
    if relative_step is None:
        hint = "Take a smaller ε."
    elif relative_step >= 1:
        hint = f"The step is {relative_step:.3g}/L: take one below 1/L."
    else:
        hint = "Take a smaller step or a smaller ε, such as Scaled(p), and check L if you gave it."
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
