"""A real one-node SLURM and a real MLflow server, both on loopback. `.ci/release cluster` runs this."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess
import time

import pytest

from tests.commands import background, command, free_port, mlflow_server, runs, says, wait_for
from tests.runs.test_long_runs import JOB, SLOW

pytestmark = pytest.mark.cluster
CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
AuthType=auth/munge
MpiDefault=none
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes={host} Default=YES State=UP
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The variables that point a command at SLURM and at the server."""
    assert shutil.which("slurmctld"), "needs Debian's slurmctld, slurmd, slurm-client and munge"
    folder, host = tmp_path_factory.mktemp("slurm"), socket.gethostname().partition(".")[0]
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    text = CONF.format(host=host, folder=folder, user=getpass.getuser(), ports=(free_port(), free_port()))
    (folder / "slurm.conf").write_text(text)
    variables = {"SLURM_CONF": str(folder / "slurm.conf")}
    files = [
        f"--{kind}={folder}/munge.{kind.removesuffix('-file')}"
        for kind in ("socket", "key-file", "pid-file", "seed-file")
    ]

    def slurm(*words):
        return subprocess.run(
            words, env=os.environ | variables, capture_output=True, text=True, check=False
        ).stdout

    with contextlib.ExitStack() as stack:
        for words in (["munged", "--foreground", "--force", *files], ["slurmctld", "-D"], ["slurmd", "-D"]):
            log = stack.enter_context((folder / f"{words[0]}.log").open("w"))
            daemon = stack.enter_context(
                subprocess.Popen(words, env=os.environ | variables, stdout=log, stderr=log)
            )
            stack.callback(daemon.terminate)
            time.sleep(1)
        stack.callback(slurm, "scancel", "--partition=all", "--signal=KILL", "--full")
        daemon.output = lambda: "".join(path.read_text() for path in folder.glob("*.log"))
        wait_for(lambda: "idle" in slurm("sinfo"), daemon)
        server = ("server", "--workers", "1", "--backend-store-uri", "sqlite:///store.db")
        yield (
            variables
            | {"MLFLOW_TRACKING_URI": stack.enter_context(mlflow_server(folder, free_port(), *server))},
            slurm,
        )


def test_runs_are_packed_by_problem(cluster, tmp_path):
    variables, _ = cluster
    sweep = ("-m", "problem=synthetic", "n=4,5,6,7", "algo=triga,nadtr,fista", "max_iter=200")
    assert says(command(tmp_path, *sweep, "hydra/launcher=slurm", "jobs=2", **variables).stdout, "12 solved")
    assert len(list(tmp_path.glob("outputs/sweeps/*/.submitit/*/*_result.pkl"))) == 2
    assert [run.info.status for run in runs(variables["MLFLOW_TRACKING_URI"])] == ["FINISHED"] * 12


def test_the_paper_goes_to_the_cluster(cluster, tmp_path):
    paper = ("preset=quick", "figures=8", "hydra/launcher=slurm", "jobs=2")
    assert says(command(tmp_path, *paper, module="paper", **cluster[0]).stdout, "12 solved")
    assert len(list(tmp_path.glob("outputs/sweeps/*/.submitit/*/*_result.pkl"))) == 2


def test_tuning_submits_its_trials_and_then_its_winners(cluster, tmp_path):
    words = ("algos=[triga]", "experiment=quick_matrices", "trials=3", "max_iter=200", "overlays=0", "jobs=2")
    command(
        tmp_path, *words, "tracking.experiment=tuning", "hydra/launcher=slurm", module="tune", **cluster[0]
    )
    assert len(list(tmp_path.glob("outputs/sweeps/*/.submitit"))) == 2
    assert len(list(tmp_path.glob("outputs/tuning/*/tuned.tex"))) == 1


class LongSweep:
    """Runs that last while the file `slow` exists, in an experiment of their own."""

    def __init__(self, cluster, folder):
        (self.variables, self.slurm), self.folder = cluster, folder
        (folder / "slow.py").write_text(SLOW)
        (folder / "slow").touch()

    def start(self, *more, **variables):
        sweep = ("-m", *JOB[:-1], "max_iter=300000", f"tracking.experiment={self.folder.name}", *more)
        return background(
            self.folder, "triga_lab.run", *sweep, "hydra/launcher=slurm", **self.variables, **variables
        )

    def runs(self):
        return runs(self.variables["MLFLOW_TRACKING_URI"], self.folder.name)

    def states(self):
        time.sleep(0.3)
        with contextlib.suppress(AttributeError):  # until the experiment exists
            return sorted(run.info.status for run in self.runs())

    def restart(self, process):
        """Once a job is back in the queue, let it go on at once, at full speed and with time to end."""
        wait_for(lambda: time.sleep(0.3) or "PD" in self.slurm("squeue", "-h", "-o", "%t"), process)
        (self.folder / "slow").unlink()
        time.sleep(5)  # SLURM holds a job that restarts in the second in which its credential was revoked
        job = self.slurm("squeue", "-h", "-r", "-t", "PD", "-o", "%i").strip()
        self.slurm("scontrol", "update", f"jobid={job}", "timelimit=30", "starttime=now")


@pytest.fixture
def long(cluster, tmp_path):
    yield LongSweep(cluster, tmp_path)
    cluster[1]("scancel", "--partition=all")


def test_a_cancelled_job_and_one_out_of_time_go_on_from_their_checkpoints(long, tmp_path):
    with long.start() as process:
        wait_for(lambda: long.states() == ["RUNNING"], process)
        long.slurm("scancel", "--partition=all")
        assert process.wait(120) == 1 and "same command continues" in process.output(), process.output()
    assert long.states() == ["KILLED"]

    # A requeue makes SLURM send SIGTERM. With a slow `scontrol`, that always comes before the job has left.
    (tmp_path / "scontrol").write_text(f'#!/bin/sh\n{shutil.which("scontrol")} "$@" && sleep 3\n')
    (tmp_path / "scontrol").chmod(0o755)
    limit = ("hydra.launcher.timeout_min=2", "hydra.launcher.signal_delay_s=50")
    with long.start(*limit, PATH=f"{tmp_path}{os.pathsep}{os.environ['PATH']}") as process:
        wait_for(lambda: long.states() == ["RUNNING"], process)
        wait_for(lambda: long.states() == ["KILLED"], process)
        long.restart(process)
        assert process.wait(300) == 0, process.output()
    assert process.output().count("continues from iteration") == 2 and long.states() == ["FINISHED"]

    command(tmp_path, *JOB, "max_iter=300000")
    (broken,), (unbroken,) = long.runs(), runs(tmp_path)
    assert broken.data.metrics["velocity"] == unbroken.data.metrics["velocity"]
    assert broken.data.metrics["gradients"] == unbroken.data.metrics["gradients"]


def test_the_command_waits_for_a_job_of_an_array_that_slurm_requeues(long):
    with long.start("seed=0,1", "jobs=2") as process:
        wait_for(lambda: long.states() == ["RUNNING"] * 2, process)
        long.slurm("scontrol", "requeue", max(long.slurm("squeue", "-h", "-r", "-o", "%i").split()))
        long.restart(process)
        assert process.wait(300) == 0, process.output()
    assert process.output().count("continues from iteration") == 1 and long.states() == ["FINISHED"] * 2


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("hydra.launcher.max_num_timeout=0", "too many times"),
        ("+hydra.launcher.additional_parameters={no-requeue:true}", "scontrol"),
    ],
)
def test_a_job_that_cannot_be_requeued_says_why_and_fails_no_run(long, key, cause):
    with long.start(key, "hydra.launcher.timeout_min=10") as process:
        wait_for(lambda: long.states() == ["RUNNING"], process)
        long.slurm("scancel", "--partition=all", "--signal=USR2")
        assert process.wait(120) == 1, process.output()
    assert "was not requeued" in process.output() and cause in process.output(), process.output()
    assert long.states() == ["KILLED"] and list(long.folder.glob("outputs/**/checkpoint.npz"))
