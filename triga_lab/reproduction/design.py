"""Which runs each figure of the paper needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from triga_lab import arguments
from triga_lab.cli import grid
from triga_lab.cli.internals import Composer
from triga_lab.runs.run import check
from triga_lab.runs.setting import Job

ALGOS = ("triga", "nadtr")
SUITE_OF = {1: "plane", 2: "criteria", 3: "criteria", 4: "matrices", 5: "matrices", 6: "matrices"}
SUITE_OF |= {7: "synthetic", 8: "logistic"}


class Solver(NamedTuple):
    algo: str
    p: float | None
    step_factor: float


class Cell(NamedTuple):
    suite: str
    problem: int
    solver: Solver


@dataclass(frozen=True)
class Design:
    figures: list[int]
    p: dict[str, list[float]]
    best_p: float
    step_factors: list[float]

    @staticmethod
    def of(config: Mapping[str, Any]) -> "Design":
        figures = [
            arguments.choice("figures", number, tuple(SUITE_OF)) for number in _listed(config["figures"])
        ]
        p = {algo: _listed(config["p"][algo]) for algo in ALGOS}
        if len(step_factors := _listed(config["step_factors"])) != 2:
            raise ValueError(f"step_factors must be two numbers, got {step_factors}")
        if not figures or not all(p.values()):
            raise ValueError("figures, p.triga and p.nadtr must not be empty")
        return Design(sorted(set(figures)), p, config["best_p"], step_factors)

    def over_p(self, algo: str, step_factor: float) -> list[Solver]:
        return [Solver(algo, p, step_factor) for p in self.p[algo]]

    def rivals(self, step_factor: float) -> list[Solver]:
        return [Solver(algo, self.best_p, step_factor) for algo in ALGOS]

    def solvers(self, figure: int) -> list[Solver]:
        large, small = self.step_factors
        if figure == 1:
            return [*self.over_p("triga", large), Solver("nag", None, large)]
        if figure in (2, 3):
            return [solver for algo in ALGOS for solver in self.over_p(algo, large if figure == 2 else small)]
        if figure in (4, 5):
            return [*self.over_p(ALGOS[figure - 4], large), *self.over_p(ALGOS[figure - 4], small)]
        return [*self.rivals(large), *self.rivals(small)]


def jobs(design: Design, config: Mapping[str, Any]) -> dict[Cell, Job]:
    """Every run once, with those on a problem together."""
    everywhere, found = config["overrides"], {}
    composer = Composer()
    for suite in dict.fromkeys(SUITE_OF[figure] for figure in design.figures):
        wanted = [s for figure in design.figures if SUITE_OF[figure] == suite for s in design.solvers(figure)]
        if suite in config["suites"]:
            # A profile needs the time only of runs that converge.
            problems = grid.expand(["timing=converged", f"experiment={config['suites'][suite]}", *everywhere])
        else:
            problems = [[*everywhere, *config[suite]]]
        for problem, overrides in enumerate(problems):
            for solver in dict.fromkeys(wanted):
                values = composer.unresolved("config", [*overrides, f"algo={solver.algo}"])
                # One thread each, so that CPU times compare whatever the number of processes.
                values.update(p=solver.p, step_factor=solver.step_factor, threads=1, force=config["force"])
                job = grid.resolve(values)
                check(job)
                found[Cell(suite, problem, solver)] = job
    return found


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
