"""Runs are handed to a launcher in packs, so that they share a process, its start-up and its data."""

import logging
import os
import pickle
import secrets
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext

from triga_lab.cli import signals, slurm
from triga_lab.cli.command import checking, task_overrides
from triga_lab.cli.grid import resolve
from triga_lab.cli.internals import Composer, callbacks_of
from triga_lab.runs.setting import Job
from triga_lab.runs.sweep import Sweep
from triga_lab.runs.worker import Worker
from triga_lab.tracking.destination import Destination, sqlite_path

SLURM_JOBS = 16  # of hydra/launcher=slurm, unless `jobs` says otherwise
_SWEEP = "TRIGA_LAB_SWEEP"  # workers inherit the sweep's name through the environment


def name_sweep() -> None:
    os.environ[_SWEEP] = f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"


def worker_for(config: Mapping[str, Any]) -> Worker:
    return Worker(Destination.of(config), os.environ[_SWEEP], signals.Signals)


def open_sweep(config: Mapping[str, Any], total: int) -> Sweep:
    worker = worker_for(config)
    hydra = config["hydra"] if "hydra" in config else HydraConfig.get()
    on_slurm = "SLURM_JOB_ID" in os.environ or "Slurm" in hydra.launcher._target_
    if on_slurm and sqlite_path(worker.destination.uri):
        print(
            "warning: under SLURM the store should be a server, since jobs on several nodes can damage a "
            "SQLite file. Set MLFLOW_TRACKING_URI or tracking.uri.",
            file=sys.stderr,
        )
    signals.wait_for_workers_of(worker.journal)
    return Sweep(worker, total)


def processes(n_jobs: int | None) -> int:
    """How many joblib starts. A limit on threads, such as OMP_NUM_THREADS, is none on processes."""
    from joblib import effective_n_jobs

    return int(effective_n_jobs(n_jobs))


def by_problem(problems: Sequence[str], count: int | None, least: int = 1) -> list[list[int]]:
    """The runs' numbers in `count` packs, or else in one for each problem but no fewer than `least`.

    A problem's runs stay together, unless there are fewer problems than packs.
    """
    grouped: dict[str, list[int]] = {}
    for number, problem in enumerate(problems):
        grouped.setdefault(problem, []).append(number)
    groups = list(grouped.values())
    shares, wanted = [1] * len(groups), min(count or least, len(problems))
    while sum(shares) < wanted:
        divisible = [i for i, group in enumerate(groups) if len(group) > shares[i]]
        shares[max(divisible, key=lambda i: len(groups[i]) / shares[i])] += 1
    groups = [
        group[start::share] for group, share in zip(groups, shares, strict=True) for start in range(share)
    ]
    if count is None or len(groups) == wanted:
        return groups
    packs: list[list[int]] = [[] for _ in range(wanted)]
    for group in sorted(groups, key=len, reverse=True):
        min(packs, key=len).extend(group)
    return packs


def write_packs(worker: Worker, packs: Sequence[Sequence[int]], jobs: Sequence[Job | dict[str, Any]]) -> None:
    """An unresolved config stands for a job whose interpolations are left to the process that runs it."""
    logging.getLogger("submitit").addFilter(lambda said: "sacct" not in said.getMessage())  # it is not needed
    worker.journal.mkdir(parents=True, exist_ok=True)
    for index, pack in enumerate(packs):
        pack_file(worker, index).write_bytes(pickle.dumps({number: jobs[number] for number in pack}))


def pack_file(worker: Worker, index: int | str) -> Path:
    return worker.journal / f"pack-{index}.pickle"


def run_pack(worker: Worker, config: Any) -> None:
    """The pack of the job that Hydra is running. A config that does not resolve is raised at the end."""
    refused: list[Exception] = []

    def jobs() -> Iterator[Job]:
        for number, item in pickle.loads(pack_file(worker, HydraConfig.get().job.num).read_bytes()).items():
            try:
                with checking():
                    job = item if isinstance(item, Job) else resolve(item, like=config)
            except Exception as error:
                refused.append(error)
            else:
                yield replace(job, number=number)

    with slurm.as_job():
        worker.execute_all(jobs())
    if refused:
        raise refused[0]


def launch(worker: Worker, jobs: Sequence[Job], count: int | None) -> None:
    """For a command that makes its own jobs: in `count` processes, or as so many jobs of submitit."""
    hydra, composer, problems = HydraConfig.get(), Composer(), [str(job.setting.problem) for job in jobs]
    if "submitit" not in hydra.launcher._target_:
        from joblib import Parallel, delayed

        Parallel(n_jobs=count or -1, batch_size=1)(
            delayed(worker.execute_all)([replace(jobs[number], number=number) for number in pack])
            for pack in by_problem(problems, None, processes(count or -1))
        )
        return
    overrides = task_overrides(hydra)
    config = composer.load_sweep_config(HydraConfig.instance().cfg, overrides)
    context = HydraContext(composer, callbacks_of(config))  # type: ignore[arg-type]
    launcher = Plugins.instance().instantiate_launcher(context, partial(run_pack, worker), config)
    packs = by_problem(problems, count or SLURM_JOBS)
    write_packs(worker, packs, jobs)
    for ended in launcher.launch([overrides] * len(packs), 0):
        _ = ended.return_value
