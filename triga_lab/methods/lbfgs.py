"""L-BFGS-B, the limited-memory quasi-Newton method with bounds (Byrd, Lu, Nocedal and Zhu, 1995)."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.methods.base import Oracle, refuse_prox


@dataclass(frozen=True)
class Lbfgs:
    """L-BFGS-B, the limited-memory quasi-Newton method with bounds.

    It is SciPy's, with its own tolerances at zero. Without bounds, an update is::

        x_{k+1} = x_k − t_k H_k ∇f(x_k)

    H_k estimates the inverse Hessian from the last steps and their changes of the gradient, and t_k comes
    from a line search. That compares values of f, so the method ends by itself, as `stopped`, once rounding
    hides their fall. This can be before the gradient is below `tol`. Its only proxes are `Box` and
    `NonNegative`.

    Parameters
    ----------
    memory : int, default 10
        The number of steps that H_k remembers.

    References
    ----------
    Byrd, Lu, Nocedal and Zhu (1995).
    """

    memory: int = 10

    def __post_init__(self) -> None:
        arguments.integer("memory", self.memory, least=1)
        import scipy.optimize  # noqa: F401 (now, and not under the clock)

    def iterate(self, oracle: Oracle, x: Vector) -> Iterator[Vector]:
        from greenlet import getcurrent, greenlet
        from scipy.optimize import Bounds, minimize

        if (bounds := oracle.bounds) is None:
            refuse_prox(self, oracle, "unless it is Box or NonNegative")

        # SciPy keeps the loop and calls back. A greenlet suspends it there, on this thread and its clock.
        def run() -> None:
            minimize(
                lambda x: (oracle.value(x), oracle.gradient(x)),
                x,
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(*bounds) if bounds else None,
                callback=lambda x: getcurrent().parent.switch(x),
                options={"maxcor": int(self.memory), "ftol": 0, "gtol": 0, "maxiter": 2**62, "maxfun": 2**62},
            )

        solver = greenlet(run)
        try:
            while (iterate := solver.switch()) is not None:
                yield iterate
        finally:
            # These arise at exit, or on another thread.
            with contextlib.suppress(RuntimeError, ValueError, greenlet.error):
                solver.parent = getcurrent()  # the collector may be running within another solve
                solver.throw()
