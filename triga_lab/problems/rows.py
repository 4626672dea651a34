"""A loss as a sum over the rows of A, for methods that take mini-batches."""

from triga_lab.kernels import batches
from triga_lab.kernels.routine import Routine
from triga_lab.problems.base import Problem
from triga_lab.problems.linear import LinearModel


class RowSum:
    """`user` needs the rows, and is named if the problem has none."""

    def __init__(self, problem: Problem, user: str):
        if not isinstance(problem, LinearModel) or problem.matrix_free:
            why = "A is a linear operator" if problem.matrix_free else f"{type(problem).__name__} has none"
            raise ValueError(
                f"{user} needs a problem with rows, but {why}: "
                "use LeastSquares, Logistic or SquaredHinge with a matrix"
            )
        self._problem, self.count = problem, problem.row_count
        self._matrix, self._row_lipschitz = problem.by_rows
        self.entries = int(self._matrix.spans[:, 0].sum())

    def routine(self, most: int = 256) -> Routine:
        """A new one, for the kernels of `batches`, which take so many rows at a time."""
        return batches.samples(self._matrix, self._problem.targets, self._problem.loss_for, most)

    def lipschitz(self, batch: int = 1) -> float:
        """The expected smoothness of the estimate from so many different rows (Gower and others, 2019).
        For one row it is the largest Lipschitz constant of any, and for all rows it is L."""
        whole, count = self._problem.lipschitz, self.count
        share = (count - batch) / (batch * (count - 1)) if count > 1 else 0.0
        return whole + share * max(self._row_lipschitz - whole, 0)
