"""What a run was given, so that its result can be tracked later."""

from dataclasses import dataclass
from typing import Any

from triga_lab.arrays import Vector
from triga_lab.problems.base import Problem
from triga_lab.problems.facts import Facts, facts_of


@dataclass(frozen=True)
class Origin:
    """A pickled or copied result takes along the facts about its problem, and not the problem."""

    problem: Problem | Facts
    start: Vector
    tol: float | None
    max_iter: int

    @property
    def facts(self) -> Facts:
        return self.problem if isinstance(self.problem, Facts) else facts_of(self.problem)

    def __reduce__(self) -> Any:
        return Origin, (self.facts, self.start, self.tol, self.max_iter)
