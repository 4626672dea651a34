"""Hydra's sweeper plug-in. It composes each choice of groups once, and launches the runs in packs."""

import re
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext
from omegaconf import OmegaConf

from triga_lab import arguments
from triga_lab.cli import grid, packs
from triga_lab.cli.command import checking, name_unread_keys
from triga_lab.cli.internals import Composer, callbacks_of
from triga_lab.errors import UsageError
from triga_lab.runs.sweep import Sweep

_ARRAY = 1000  # jobs, which SLURM's default limit admits
_OF_THE_JOB = re.compile(r"\$\{\s*hydra\s*[:.](?!runtime\.cwd\b|job\.name\b)")  # such as ${hydra:job.num}


class PackingSweeper(Sweeper):
    __module__ = "hydra_plugins.triga_lab"  # Hydra takes plug-ins of no other name

    def __init__(
        self, max_batch_size: int | None = None, params: Any = None, parts: Any = None, solvers: Any = None
    ):
        self._batch = max_batch_size

    def setup(self, *, hydra_context: HydraContext, task_function: Any, config: Any) -> None:
        self._config, self._composer = config, Composer()
        context = HydraContext(self._composer, hydra_context.callbacks)  # type: ignore[arg-type]
        self._launcher = Plugins.instance().instantiate_launcher(context, task_function, config)

    def sweep(self, arguments: list[str]) -> Any:
        return self.launch(grid.jobs_of(self._config.hydra.sweeper, arguments), arguments)

    def launch(self, jobs: Sequence[Sequence[str]], typed: Sequence[str] = ()) -> Any:
        """Each job is a list of overrides. Those of `typed` that no job reads get a warning."""
        hydra = self._config.hydra
        own = OmegaConf.to_container(hydra.overrides.hydra)
        assert isinstance(own, list)
        name, searching = hydra.job.config_name, bool(hydra.searchpath)
        configs = [self._composer.unresolved(name, [*own, *job], searching) for job in jobs]
        with checking():
            groups = self._packs(configs)
        name_unread_keys(typed, configs)
        packs.write_packs(packs.worker_for(self._config), groups, configs)
        Path(hydra.sweep.dir).mkdir(parents=True, exist_ok=True)
        OmegaConf.save(self._config, Path(hydra.sweep.dir) / "multirun.yaml")

        returns, size = [], self._batch if (self._batch or 0) > 0 else len(groups)
        for start in range(0, len(groups), size or 1):
            returns.append(self._launcher.launch([jobs[group[0]] for group in groups[start:][:size]], start))
            for ended in returns[-1]:
                _ = ended.return_value  # raises what the job raised
        return returns

    def _packs(self, configs: Sequence[dict[str, Any]]) -> list[list[int]]:
        """The numbers of the runs in each pack."""
        hydra, numbers, count = self._config.hydra, range(len(configs)), self._config.get("jobs")
        launcher, singly = hydra.launcher._target_.rpartition(".")[2], [[number] for number in numbers]
        if any(config.get("rerun") for config in configs):
            return singly
        if _OF_THE_JOB.search(str(configs)):
            if count is not None:
                print("warning: jobs= cannot hold: ${hydra:...} needs a job for each run.", file=sys.stderr)
            return singly
        if count is not None:
            count = arguments.integer("jobs", count, least=1)
        elif launcher == "SlurmLauncher" and hydra.runtime.choices["hydra/launcher"] == "slurm":
            count = packs.SLURM_JOBS
        elif launcher == "SlurmLauncher" and len(configs) > _ARRAY:
            count = _ARRAY
        workers = 1 if launcher == "BasicLauncher" else packs.processes(hydra.launcher.get("n_jobs", -1))
        if count or any(config.get("timing") is not True for config in configs):
            return packs.by_problem(list(map(_problem, configs)), count, workers)
        # Whatever looks at Hydra's own job must have one for each run.
        watched = len(hydra.callbacks) > 1 or hydra.job.env_set or hydra.output_subdir or self._batch
        if watched or launcher not in ("BasicLauncher", "JoblibLauncher"):
            return singly
        size = len(configs) if launcher == "BasicLauncher" else max(1, len(configs) // (16 * workers))
        return [list(numbers[start : start + size]) for start in range(0, len(configs), size)]


def _problem(config: dict[str, Any]) -> str:
    """Runs on one matrix go together, whatever their seeds."""
    try:
        return str(grid.resolve(config).setting.problem)
    except Exception:  # it may resolve in its own process, and else is reported there
        return ""


def check_supported(sweeper: Any) -> None:
    """Refuse a sweeper that chooses its own jobs: a sweep's runs must be known before it starts."""
    target = str(sweeper.get("_target_"))
    if target.rpartition(".")[2] not in ("PackingSweeper", "BasicSweeper"):
        raise UsageError(
            f"the sweeper {target} is not supported. Leave hydra/sweeper out, "
            "and give the values with commas or range(...)."
        )


class PlanningSweeper(PackingSweeper):
    """Calls the task once, in the command's process. The task launches its own sweeps by `run_sweep`."""

    __module__ = PackingSweeper.__module__

    def setup(self, *, hydra_context: HydraContext, task_function: Any, config: Any) -> None:
        self._config, self._task = config, task_function

    def sweep(self, arguments: list[str]) -> Any:
        HydraConfig.instance().set_config(self._config)
        self._task(self._config)


def run_sweep(config: Any, jobs: Sequence[Sequence[str]], typed: Sequence[str] = ()) -> Sweep:
    """Carry out a sweep under a new name, with the launcher of the command's config."""
    packs.name_sweep()
    sweep, sweeper = packs.open_sweep(config, len(jobs)), PackingSweeper(config.hydra.sweeper.max_batch_size)
    context = HydraContext(Composer(), callbacks_of(config))  # type: ignore[arg-type]
    # A launcher's processes outlive a sweep, so they cannot take its name from their environment.
    sweeper.setup(hydra_context=context, task_function=partial(packs.run_pack, sweep.worker), config=config)
    sweeper.launch(jobs, typed)
    return sweep


def register() -> None:
    sys.modules[PackingSweeper.__module__] = sys.modules[__name__]
    Plugins.instance().register(PackingSweeper)
    Plugins.instance().register(PlanningSweeper)
