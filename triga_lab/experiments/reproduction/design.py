"""Which runs each figure of the paper needs."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from hydra import compose
from omegaconf import DictConfig, OmegaConf, open_dict

from triga_lab import arguments
from triga_lab.experiments import grid, solving
from triga_lab.experiments.setting import Job, job_of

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
    def of(config: DictConfig) -> "Design":
        figures = [arguments.choice("figures", number, tuple(SUITE_OF)) for number in _listed(config.figures)]
        p = {algo: _listed(config.p[algo]) for algo in ALGOS}
        if len(step_factors := _listed(config.step_factors)) != 2:
            raise ValueError(f"step_factors must be two numbers, got {step_factors}")
        if not figures or not all(p.values()):
            raise ValueError("figures, p.triga and p.nadtr must not be empty")
        return Design(sorted(set(figures)), p, config.best_p, step_factors)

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


def jobs(design: Design, config: DictConfig) -> dict[Cell, Job]:
    """Every run once, with those on a problem together.

    Hydra composes a config for each problem only. One for each run would take minutes.
    """
    everywhere = list(config.overrides)
    algos = {
        name: OmegaConf.to_container(compose("config", [f"algo={name}", *everywhere]).algo)
        for name in (*ALGOS, "nag")
    }
    found = {}
    for suite in dict.fromkeys(SUITE_OF[figure] for figure in design.figures):
        wanted = [s for figure in design.figures if SUITE_OF[figure] == suite for s in design.solvers(figure)]
        for problem, overrides in enumerate(_problems(suite, config, everywhere)):
            run = compose("config", overrides, return_hydra_config=True)
            choices = dict(run.hydra.runtime.choices)
            with open_dict(run):
                del run.hydra
                for solver in dict.fromkeys(wanted):
                    run.algo, run.p, run.step_factor = algos[solver.algo], solver.p, solver.step_factor
                    job = job_of(run, choices | {"algo": solver.algo})
                    solving.components(job)
                    # One thread each, so that CPU times compare whatever the number of processes.
                    job = replace(job, setting=job.setting | {"threads": 1}, force=config.force)
                    found[Cell(suite, problem, solver)] = job
    return found


def _problems(suite: str, config: DictConfig, everywhere: Sequence[str]) -> Iterator[list[str]]:
    if suite not in config.suites:
        yield [*everywhere, *config[suite]]
        return
    chosen = [f"experiment={config.suites[suite]}", *everywhere]
    for values in itertools.product(*grid.axes(compose("config", chosen, return_hydra_config=True).hydra)):
        yield [*chosen, *values]


def _listed(value: Any) -> list[Any]:
    return list(value) if OmegaConf.is_list(value) else [value]
