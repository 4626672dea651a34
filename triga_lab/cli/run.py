"""`python -m triga_lab.run`: Hydra calls `task` for each job, in whatever process its launcher chooses."""

import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import OmegaConf

from triga_lab import arguments
from triga_lab.analysis.ranking import Ranking
from triga_lab.cli import grid, packs, slurm, sweeper
from triga_lab.cli.command import (
    CHDIR,
    check_config_folders,
    checking,
    command,
    name_unread_keys,
    plain,
    task_overrides,
)
from triga_lab.errors import UsageError, reason
from triga_lab.runs import trust
from triga_lab.runs.run import check
from triga_lab.runs.setting import Job, job_of
from triga_lab.runs.sweep import Sweep
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.record import CONFIG
from triga_lab.tracking.store import open_store

_open: list[tuple[Sweep, Ranking]] = []  # in the command's own process
_BESIDE_RERUN = ("rerun=", "trust=", "max_bytes=", "checkpoint_every=", "output_dir", "tracking.")
_CONDITIONAL = {  # keys that only some runs read, and why another does not
    "schedule": "takes no schedule",
    "p": "has no schedule with an exponent",
    "step_factor": "is given its step",
    **dict.fromkeys(("m", "n", "rank"), "does not make a matrix from it"),
}


def main(summarise: Callable[[Sweep, Ranking], bool]) -> None:
    """`summarise` ends the sweep, shows its runs, and says whether all is well."""

    def conclude() -> None:
        if _open and not summarise(*_open[0]):
            raise SystemExit(1)

    packs.name_sweep()
    sweeper.register()
    command(task, "config", then=conclude)


def task(config: Any) -> None:
    hydra, worker = HydraConfig.get(), packs.worker_for(config)
    single = hydra.mode is not RunMode.MULTIRUN
    rerun = str(config.get("rerun")) not in ("None", "False", "")
    if not single and not rerun and packs.pack_file(worker, hydra.job.num).exists():
        packs.run_pack(worker, config)
        return
    with checking():
        if rerun:
            job = _stored_job(config, worker.destination)
        else:
            job = grid.job_from(config, OmegaConf.to_container(config), hydra.runtime.choices)
        if single:
            check(job)
            ranking = Ranking.of(config)
    if single:
        if config.jobs is not None:
            raise UsageError("jobs= packs the runs of a sweep: add -m")
        check_config_folders()
        name_unread_keys(task_overrides(hydra), [OmegaConf.to_container(config)])
        for key in _idle_keys(config, job):
            print(f"warning: {key}= has no effect on this run, which {_CONDITIONAL[key]}.", file=sys.stderr)
        _open.append((packs.open_sweep(config, 1), ranking))
    with slurm.as_job():
        worker.execute(replace(job, number=0 if single else int(hydra.job.num)))


def _idle_keys(config: Any, job: Job) -> Iterator[str]:
    """Typed keys for which another value gives the same setting. A sweep may need them for its other runs."""
    hydra = HydraConfig.get()
    for key in (word.partition("=")[0] for word in task_overrides(hydra)):
        if key == "schedule":
            if config.schedule and "schedule" not in job.setting.names:
                yield key
        elif key in _CONDITIONAL and config[key] is not None:
            changed = OmegaConf.merge(config, {key: 1 if config[key] == 2 else 2})
            other = grid.job_from(changed, OmegaConf.to_container(changed), hydra.runtime.choices)
            if other.setting.digest == job.setting.digest:
                yield key


def _stored_job(config: Any, destination: Destination) -> Job:
    for override in HydraConfig.get().overrides.task:
        if not override.startswith(_BESIDE_RERUN):
            raise ValueError(f"rerun= repeats a run as it was, so it would ignore {override}")
    source = str(config.rerun)
    if Path(source).is_file():
        stored: Any = OmegaConf.load(source)
    else:
        store = open_store(destination, create=False)
        try:
            record = store.get(source if re.fullmatch("[0-9a-f]{32}", source) else "none")
        except Exception as error:
            raise ValueError(
                f"rerun: {source} is neither a file nor the id of a run in this store"
            ) from error
        with store.file(record, CONFIG) as path:
            if record.params.get("source") == "python":
                raise ValueError(f"rerun: {source} was tracked from Python, and has no config")
            stored = OmegaConf.load(path)
    if not all(key in stored for key in ("names", "problem", "algo")):
        raise ValueError(f"rerun: {source} is not the whole config.yaml of a run")
    if not (trusted := arguments.choice("trust", config.trust, (True, False))):
        trust.check_resolvers(OmegaConf.to_container(stored))
    job = job_of(plain(stored), {})
    if not trusted:
        trust.check_targets(job.setting.stored())
    return replace(job, force=True, max_bytes=config.max_bytes, checkpoint_every=config.checkpoint_every)


class SweepCallback(Callback):
    """Opens a sweep before its first job. Hydra would turn any exception but SystemExit into a warning."""

    def on_multirun_start(self, config: Any, **kwargs: Any) -> None:
        try:
            check_config_folders()
            if config.hydra.job.chdir:
                raise UsageError(CHDIR)
            sweeper.check_supported(config.hydra.sweeper)
            most = arguments.integer("max_jobs", config.max_jobs, least=1)
            total = len(grid.jobs_of(config.hydra.sweeper, task_overrides(config.hydra), most))
            ranking = Ranking.of(config)
            _open.append((packs.open_sweep(config, total), ranking))
        except Exception as error:
            raise SystemExit(f"error: {error if isinstance(error, UsageError) else reason(error)}") from None
