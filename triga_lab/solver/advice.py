"""What a run's status means, and what to do about it."""

from triga_lab.problems.base import Problem
from triga_lab.solver.result import Status
from triga_lab.solver.trace import Trace


def explain(status: Status, trace: Trace, problem: Problem, step: float, tol: float) -> str:
    done, gradient = trace.iteration[-1], trace.gradient_norm
    if status is Status.CONVERGED:
        return f"The gradient norm fell below {tol:g} after {done:,} iterations."
    if step * problem.lipschitz >= 1:
        hint = f"The step is {step * problem.lipschitz:.3g}/L: take one below 1/L."
    else:
        hint = "Take a smaller step or a smaller ε, and check L if you gave it."
    if status is Status.DIVERGED:
        return f"The iterates overflowed after {done:,} iterations. {hint}"
    if gradient[-1] > 1e3 * gradient[0] > 0:
        return f"The gradient norm grew to {gradient[-1]:.2g} in {done:,} iterations. {hint}"
    ending = f"The budget of {done:,} iterations ran out with the gradient norm at {gradient[-1]:.2g}."
    return f"{ending} Raise max_iter to go further." if tol else ending
