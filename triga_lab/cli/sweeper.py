"""Hydra's sweeper plug-in. It composes each choice of groups once, and launches the runs in packs."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext
from omegaconf import OmegaConf

from triga_lab import arguments
from triga_lab.cli import grid, packs
from triga_lab.cli.command import checking
from triga_lab.cli.composing import Composer, Draft
from triga_lab.kernels.team import available_threads
from triga_lab.runs.sweep import VARIABLE
from triga_lab.runs.worker import Worker
from triga_lab.tracking.destination import Destination

_ARRAY = 1000  # jobs, which SLURM's default limit admits


class PackingSweeper(Sweeper):
    __module__ = "hydra_plugins.triga_lab"  # Hydra takes plug-ins of no other name

    def __init__(self, max_batch_size: int | None = None, params: Any = None, parts: Any = None):
        self._batch = max_batch_size

    def setup(self, *, hydra_context: HydraContext, task_function: Any, config: Any) -> None:
        self._config, self._composer = config, Composer(hydra_context.config_loader)
        context = HydraContext(self._composer, hydra_context.callbacks)  # type: ignore[arg-type]
        self._launcher = Plugins.instance().instantiate_launcher(context, task_function, config)

    def sweep(self, arguments: list[str]) -> Any:
        hydra = self._config.hydra
        jobs, own = grid.jobs_of(hydra.sweeper, arguments), OmegaConf.to_container(hydra.overrides.hydra)
        assert isinstance(own, list)
        drafts = [
            self._composer.draft(hydra.job.config_name, [*own, *job], bool(hydra.searchpath)) for job in jobs
        ]
        with checking():
            groups = self._groups(drafts)
        worker = Worker(Destination.of(self._config), os.environ[VARIABLE])
        packs.shelve(worker, [[(number, drafts[number]) for number in group] for group in groups])
        Path(hydra.sweep.dir).mkdir(parents=True, exist_ok=True)
        OmegaConf.save(self._config, Path(hydra.sweep.dir) / "multirun.yaml")

        returns, size = [], self._batch if (self._batch or 0) > 0 else len(groups)
        for start in range(0, len(groups), size or 1):
            returns.append(self._launcher.launch([jobs[group[0]] for group in groups[start:][:size]], start))
            for ended in returns[-1]:
                _ = ended.return_value  # raises what the job raised
        return returns

    def _groups(self, drafts: Sequence[Draft]) -> list[list[int]]:
        """The numbers of the runs in each pack."""
        hydra, numbers, count = self._config.hydra, range(len(drafts)), self._config.get("jobs")
        launcher = hydra.launcher._target_.rpartition(".")[2]
        if any(draft.config.get("rerun") for draft in drafts):
            return [[number] for number in numbers]
        if count is not None:
            count = arguments.integer("jobs", count, least=1)
        elif launcher == "SlurmLauncher" and (
            hydra.runtime.choices["hydra/launcher"] == "slurm" or len(drafts) > _ARRAY
        ):
            count = packs.SLURM_JOBS if hydra.runtime.choices["hydra/launcher"] == "slurm" else _ARRAY
        workers = 1 if launcher == "BasicLauncher" else available_threads()
        if count or any(draft.config.get("timing") is not True for draft in drafts):
            return packs.by_problem(numbers, [_problem(draft) for draft in drafts], count, workers)
        # Whatever looks at Hydra's own job must have one for each run.
        watched = len(hydra.callbacks) > 1 or hydra.job.env_set or hydra.output_subdir or self._batch
        if (
            watched
            or launcher not in ("BasicLauncher", "JoblibLauncher")
            or any("${hydra" in str(d.config) for d in drafts)
        ):
            return [[number] for number in numbers]
        size = len(drafts) if launcher == "BasicLauncher" else max(1, len(drafts) // (16 * workers))
        return [list(numbers[start : start + size]) for start in range(0, len(drafts), size)]


def _problem(draft: Draft) -> str:
    """Runs on one matrix go together, whatever their seeds."""
    try:
        setting = draft.job().setting
    except Exception:  # it may resolve in its own process, and else is reported there
        return ""
    return str(setting.problem)


def register() -> None:
    sys.modules[PackingSweeper.__module__] = sys.modules[__name__]
    Plugins.instance().register(PackingSweeper)
