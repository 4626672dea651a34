"""The finished runs of the reproduction, as its figures and claims ask for them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from triga_lab.analysis.profiles import Profile, performance_profile
from triga_lab.engine.trace import Trace
from triga_lab.reproduction.design import Cell, Design, Solver
from triga_lab.tracking.record import Record
from triga_lab.tracking.store import Store


class MissingRunsError(Exception):
    """No problem of a suite has all the runs that were asked for."""


@dataclass(frozen=True)
class Results:
    design: Design
    store: Store
    planned: Collection[Cell]
    records: Mapping[Cell, Record]
    only_solvable: bool = False  # leave out the problems that no solver solves

    def solvable(self, suite: str) -> int:
        return len(self._solved(suite))

    def _solved(self, suite: str) -> set[int]:
        return {
            c.problem for c, run in self.records.items() if c.suite == suite and run.status == "converged"
        }

    def size(self, suite: str) -> int:
        return len({cell.problem for cell in self.planned if cell.suite == suite})

    def rows(self, suite: str, solvers: Sequence[Solver]) -> list[list[Record]]:
        """The runs of the solvers, for each problem that has them all."""
        problems = sorted(self._solved(suite)) if self.only_solvable else range(self.size(suite))
        cells = [[Cell(suite, problem, solver) for solver in solvers] for problem in problems]
        rows = [[self.records[cell] for cell in row] for row in cells if all(c in self.records for c in row)]
        if not rows:
            raise MissingRunsError
        return rows

    def traces(self, suite: str, solvers: Sequence[Solver]) -> list[Trace]:
        """Of a suite with one problem."""
        return [self.store.trace(record) for record in self.rows(suite, solvers)[0]]

    def profile(self, suite: str, solvers: Sequence[Solver], metric: str) -> Profile:
        costs = [[record.cost(metric) for record in row] for row in self.rows(suite, solvers)]
        by_p = len({solver.algo for solver in solvers}) == 1
        return performance_profile(costs, [f"p = {s.p:g}" if by_p else s.algo.upper() for s in solvers])
