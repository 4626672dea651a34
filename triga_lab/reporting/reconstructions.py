"""The solvers' reconstructions on one inverse problem, side by side."""

from collections import Counter
from typing import Any

import numpy as np

from triga_lab.reporting.variation import best_of_each_method, by_solver
from triga_lab.tracking.judging import Judge
from triga_lab.tracking.pictures import INVERSE, read_inverse
from triga_lab.tracking.record import Record

_MOST_SOLVERS = 10


def pictured_runs(rows: Any, judge: Judge) -> dict[str, Record]:
    """A run of each solver, all on the same data: that of the first seed that most of them have."""
    if not any(run.own("pictures") for run in judge.records_of(rows)):
        return {}
    pairs = [
        (solver.removesuffix(" †"), run)
        for solver, runs in by_solver(best_of_each_method(rows, judge), judge).items()
        for run in runs
        if run.own("pictures")
    ]
    counts = Counter(run.params.get("seed", "") for _, run in pairs)
    seed = min(counts, key=lambda seed: (-counts[seed], len(seed), seed), default="")
    return dict(
        [(solver, run) for solver, run in pairs if run.params.get("seed", "") == seed][:_MOST_SOLVERS]
    )


def reconstructions(problem: str, runs: dict[str, Record], judge: Judge) -> Any:
    """The figure of some `pictured_runs`."""
    from triga_lab.figures import plot_reconstruction

    solutions, given = {}, dict[str, Any]()
    for solver, run in runs.items():
        with judge.store.file(run, "solution.npy") as path:
            solutions[solver] = np.load(path)
        with judge.store.file(run, INVERSE) as path:
            given |= read_inverse(path)
    seed = next(iter(runs.values())).params.get("seed")
    return plot_reconstruction(solutions, title=problem + f", seed {seed}" * bool(seed), **given)
