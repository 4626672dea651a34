"""A process as a job of submitit: its share of the cores, and how it leaves when it is stopped."""

import os
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hydra.core.hydra_config import HydraConfig

from triga_lab.cli import signals
from triga_lab.errors import UsageError
from triga_lab.kernels.team import available_threads


@contextmanager
def as_job() -> Iterator[None]:
    """Under another launcher this does nothing.

    The command waits for a job's result, and an ordinary error counts as one. So a job that is over raises
    such an error, and a job that will start again exits without.
    """
    if "submitit" not in HydraConfig.get().launcher._target_ or not signals.under_submitit():
        yield
        return
    _share_cores()
    _take_signals()
    try:
        yield
    except KeyboardInterrupt as stop:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler sends several
        if _requeued():
            raise SystemExit(143) from None
        raise UsageError(
            f"a job {str(stop) or 'was cancelled or ran out of time'}. The same command continues its runs."
        ) from None


def _share_cores() -> None:
    """Unlike the joblib launcher, submitit lets each process use every core."""
    from threadpoolctl import threadpool_limits

    os.environ.setdefault("OMP_NUM_THREADS", os.environ.get("SLURM_CPUS_PER_TASK", "1"))
    threadpool_limits(available_threads())


def _take_signals() -> None:
    """submitit ignores SIGTERM. At SIGUSR2, when time is nearly up, it requeues the job and exits."""
    requeue: Any = signal.getsignal(signal.SIGUSR2)

    def leave(number: int, frame: Any) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # which is SLURM's answer to a requeue
        try:
            requeue(number, frame)
        except Exception as error:  # it would pass for a failure of the run that it happened to meet
            raise signals.Terminated(
                f"ran out of time and was not requeued: {str(error).rstrip('.')}"
            ) from None

    signals.take_interrupts()
    signal.signal(signal.SIGUSR2, leave)


def _requeued() -> bool:
    """Whether SLURM will start this job again, as after preemption. It counts a restart, then signals."""
    if not signals.submitted():
        return False
    try:
        # The bare id of an array's last job would select the whole array.
        parts = [os.environ.get(f"SLURM_ARRAY_{part}_ID") for part in ("JOB", "TASK")]
        job = "_".join(filter(None, parts)) or os.environ["SLURM_JOB_ID"]
        restarts = subprocess.check_output(["squeue", "-h", "-j", job, "-O", "RestartCnt"], timeout=10)
        return int(restarts) > int(os.environ.get("SLURM_RESTART_COUNT", 0))
    except (KeyError, OSError, ValueError, subprocess.SubprocessError):
        return False
