"""Least squares with a quadratic outer objective, as a problem in the plain norm."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab.arrays import DOUBLE, Vector
from triga_lab.kernels.foreign import python_routine
from triga_lab.linalg.krylov import LinearSystem
from triga_lab.linalg.least_norm import PATIENT_SVD, suits_svd
from triga_lab.problems.outer_objective import IgnoringLast, OuterObjective

_MOST_FREE = 500  # directions that ω leaves alone. Each costs a product with A, and a dense column.


@dataclass(frozen=True)
class StandardForm:
    """x = `solution`(z) has the residual that z has in `system`, and ω(x) = ‖z‖²/2 + `least`.

    `free` directions of the data are fitted at no cost in ω, and have been taken out of the system.
    """

    system: LinearSystem
    solution: Callable[[Vector], Vector]
    least: float
    free: int


def standard_form(system: LinearSystem, outer: OuterObjective) -> StandardForm | None:
    """None unless ω = ‖Dx − d‖²/2, with a D that is diagonal or small enough for an SVD.

    With x = centre + D⁺z + Nt, where N spans the kernel of D, the best t follows from z. So the data is
    projected away from AN (Eldén, 1982).
    """
    if (parts := _inverse_and_kernel(outer)) is None:
        return None
    centre, inverse, kernel = parts
    images = system.forward.each(kernel.T).T
    left, sigma, right = np.linalg.svd(images, full_matrices=False)
    kept = sigma > 1e3 * system.precision * system.column_lengths.max()
    basis, fit = left[:, kept], kernel @ (right[kept].T / sigma[kept])

    def projected(v: Any) -> Any:
        return v - basis @ (basis.T @ v) if kept.any() else v

    def solution(z: Vector) -> Vector:
        x = centre + inverse @ z
        return x + fit @ ((system.b - system.forward(x)) @ basis) if kept.any() else x

    rows, size, transposed = system.shape[0], inverse.shape[1], inverse.T
    reduced = LinearSystem(
        python_routine(lambda z: projected(system.forward(inverse @ z)), size, rows, "A"),
        python_routine(lambda r: transposed @ system.adjoint(projected(r)), rows, size, "A"),
        projected(system.b - (system.forward(centre) if centre.any() else 0)),
        system.work,
        lambda: projected(system.dense() @ inverse),
        np.ones(size),
        system.precision,
    )
    return StandardForm(reduced, solution, outer.value(centre), int(kept.sum()))


def _inverse_and_kernel(outer: OuterObjective) -> tuple[Vector, Any, Any] | None:
    """A minimiser of ω, D⁺ on an orthonormal basis of D's range, and a basis of its kernel."""
    if outer.nonsmooth or outer.smooth is None:
        return None
    dim = outer.problem.dim
    if outer.diagonal is not None:
        flat = outer.diagonal == 0
        if flat.all() or flat.sum() > _MOST_FREE:
            return None
        identity = sparse.eye_array(dim, format="csc")
        inverse = identity[:, np.flatnonzero(~flat)] @ sparse.diags_array(outer.diagonal[~flat] ** -0.5)
        return outer.anchor, inverse, identity[:, np.flatnonzero(flat)].toarray()
    inner = outer.smooth.inner if isinstance(outer.smooth, IgnoringLast) else outer.smooth
    system = inner.linear_system()
    if system is None or inner.matrix_free:
        return None
    if not suits_svd((max(system.shape), dim), 5 * PATIENT_SVD):
        return None
    D = np.pad(system.dense(), ((0, 0), (0, dim - inner.dim)))
    left, sigma, right = np.linalg.svd(D, full_matrices=len(D) < dim)
    rank = int(np.sum(sigma > max(D.shape) * DOUBLE * sigma[0]))
    if rank == 0:
        return None
    inverse = right[:rank].T / sigma[:rank]
    return inverse @ (system.b @ left[:, :rank]), inverse, right[rank:].T
