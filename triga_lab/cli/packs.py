"""Runs are handed to a launcher in packs, so that they share a process, its start-up and its data."""

import logging
import pickle
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import OmegaConf

from triga_lab.cli import cluster
from triga_lab.cli.command import checking
from triga_lab.cli.composing import Composer, Draft
from triga_lab.kernels.team import available_threads
from triga_lab.runs.setting import Job
from triga_lab.runs.worker import Worker

Pack = Sequence[tuple[int, Draft | Job]]
SLURM_JOBS = 16  # of hydra/launcher=slurm, unless `jobs` says otherwise
_Item = TypeVar("_Item")


def by_problem(
    items: Sequence[_Item], problems: Sequence[str], count: int | None, least: int = 1
) -> list[list[_Item]]:
    """`count` packs, or else one for each problem but no fewer than `least`. A problem's runs stay together,
    unless there are fewer problems than packs."""
    grouped: dict[str, list[_Item]] = {}
    for item, problem in zip(items, problems, strict=True):
        grouped.setdefault(problem, []).append(item)
    groups = list(grouped.values())
    shares, wanted = [1] * len(groups), min(count or least, len(items))
    while sum(shares) < wanted:
        shares[
            max(range(len(groups)), key=lambda i: len(groups[i]) / shares[i] * (len(groups[i]) > shares[i]))
        ] += 1
    groups = [
        group[start::share] for group, share in zip(groups, shares, strict=True) for start in range(share)
    ]
    if count is None or len(groups) == wanted:
        return groups
    packs: list[list[_Item]] = [[] for _ in range(wanted)]
    for group in sorted(groups, key=len, reverse=True):
        min(packs, key=len).extend(group)
    return packs


def shelve(worker: Worker, packs: Sequence[Pack]) -> None:
    logging.getLogger("submitit").addFilter(lambda said: "sacct" not in said.getMessage())  # it is not needed
    worker.journal.mkdir(parents=True, exist_ok=True)
    for number, pack in enumerate(packs):
        _file(worker, number).write_bytes(pickle.dumps(pack))


def is_shelved(worker: Worker) -> bool:
    return _file(worker, int(HydraConfig.get().job.num)).exists()


def run_shelved(worker: Worker, config: Any) -> None:
    """The pack of the job that Hydra is running. A config that does not resolve is raised at the end."""
    refused: list[Exception] = []

    def jobs() -> Any:
        for number, item in pickle.loads(_file(worker, int(HydraConfig.get().job.num)).read_bytes()):
            try:
                with checking():
                    job = item.job(config) if isinstance(item, Draft) else item
            except Exception as error:
                refused.append(error)
            else:
                yield number, job

    with cluster.as_job():
        worker.execute_all(jobs())
    if refused:
        raise refused[0]


def launch(worker: Worker, jobs: Sequence[Job], count: int | None) -> None:
    """For a command that makes its own jobs: in `count` processes, or as so many jobs of submitit."""
    hydra, composer = HydraConfig.get(), Composer.current()
    numbered, problems = list(enumerate(jobs)), [str(job.setting.problem) for job in jobs]
    if "submitit" not in hydra.launcher._target_:
        from joblib import Parallel, delayed

        packs = by_problem(numbered, problems, None, count or available_threads())
        Parallel(n_jobs=count or -1, batch_size=1)(delayed(worker.execute_all)(pack) for pack in packs)
        return
    overrides: Any = OmegaConf.to_container(hydra.overrides.task)
    config = composer.load_sweep_config(HydraConfig.instance().cfg, overrides)
    context = HydraContext(composer, Callbacks(config))  # type: ignore[arg-type]
    launcher = Plugins.instance().instantiate_launcher(context, partial(run_shelved, worker), config)
    shelve(worker, packs := by_problem(numbered, problems, count or SLURM_JOBS))
    for ended in launcher.launch([overrides] * len(packs), 0):
        _ = ended.return_value


def _file(worker: Worker, number: int) -> Path:
    return worker.journal / f"pack-{number}.pickle"
