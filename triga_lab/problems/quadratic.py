"""The paper's Problem 1."""

import numpy as np
from scipy import sparse

from triga_lab import arguments
from triga_lab.problems.base import Reference
from triga_lab.problems.least_squares import LeastSquares


class Quadratic(LeastSquares):
    """f(x) = ½ Σ (x_{2i−1} + x_{2i} − 1)² on ℝ^{2n}. L = 2, min f = 0 and x* = (½, …, ½)."""

    def __init__(self, n: int = 10, *, lipschitz: float | None = None):
        n = arguments.integer("n", n, least=1)
        pairs = sparse.csr_array((np.ones(2 * n), np.arange(2 * n), np.arange(0, 2 * n + 1, 2)))
        super().__init__(pairs, np.ones(n), lipschitz=lipschitz)
        self._computed_lipschitz = 2.0

    def _find_reference(self, budget: int) -> Reference:
        return Reference(np.full(self.dim, 0.5), 0.0, "closed form")
