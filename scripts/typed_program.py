"""What mypy must accept, and what it must refuse: an `ignore` that is not needed is an error too."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from triga_lab import (
    L1,
    Flow,
    Ipatre,
    Method,
    Oracle,
    Power,
    Problem,
    Prox,
    Quadratic,
    Schedule,
    Triga,
    solve,
)


class Descent:
    def iterate(self, oracle: Oracle, x: NDArray[np.float64]) -> Iterator[NDArray[np.float64]]:
        while True:
            x = x - oracle.step * oracle.gradient(x)
            yield x


problem: Problem = Quadratic()
schedule: Schedule = Power(1.5)
methods: list[Method] = [Triga(schedule), Triga(lambda k: 1 / k), Descent(), Ipatre(), Flow.trigs(schedule)]
proxes: list[Prox] = [L1(0.1), lambda x, step: np.maximum(x, 0)]
solve(problem, methods[0], prox=proxes[0])

solve(problem, "triga")  # type: ignore[arg-type]
solve(problem, schedule)  # type: ignore[arg-type]
solve("quadratic", Descent())  # type: ignore[arg-type]
solve(problem, Descent(), prox="l1")  # type: ignore[arg-type]
Triga(1.95)  # type: ignore[arg-type]
