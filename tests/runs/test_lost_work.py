"""Neither a full disk nor a closed terminal loses what a run has done."""

import contextlib
import os
import pty
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.commands import background, wait_for
from tests.runs.test_long_runs import JOB, SLOW, states
from triga_lab.engine import checkpoint
from triga_lab.runs.sweep import Sweep

# A limit on the size of files stands in for a full disk. It begins once there is a checkpoint.
FILLING = """
import os, resource, triga_lab
from pathlib import Path
def gradient(x):
    if os.path.exists("fill") and os.popen("ls " + os.environ["CHECKPOINT"] + " 2>/dev/null").read():
        os.remove("fill")
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    return (x - float(Path("centre").read_text())) / 1000
def make(n, lipschitz):
    return triga_lab.Smooth(lambda x: 0.0, gradient, n, 1.0)
"""


@pytest.mark.parametrize("edited", [False, True])
def test_a_full_disk_keeps_the_checkpoint(job, worker, monkeypatch, capsys, edited):
    Path("mine.py").write_text(FILLING)
    Path("centre").write_text("1")
    Path("fill").touch()
    monkeypatch.setenv("CHECKPOINT", f"{worker.destination.pending}/*.live/checkpoint.npz")
    keys = ("problem._target_=mine.make", "n=500", "tol=0", "max_iter=300", "checkpoint_every=1e-9")
    one, limit = job(*keys, "reference=false"), resource.getrlimit(resource.RLIMIT_FSIZE)
    sweep = Sweep(worker, 1)
    try:
        with contextlib.suppress(OSError):  # there may be no room to say that it failed
            assert "cannot write the result" in worker.execute(one).message
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limit)
        worker._trouble.clear()
    (file,) = worker.destination.pending.glob("*.live/checkpoint.npz")
    assert 0 < checkpoint.load(file, None).iterations < 300
    assert not list(worker.destination.pending.rglob("*.draft"))
    if edited:
        Path("centre").write_text("1.0")  # the same problem, for all that its values tell
    assert worker.execute(one).metrics["iterations"] == 300
    sweep.finish()
    said = capsys.readouterr().err
    assert said.count("cannot save a checkpoint") == 1
    assert ("because centre has changed" if edited else "continues from iteration") in said


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "slow.py").write_text(
        SLOW.replace("    time.sleep", "    print(end='.', flush=True)\n    time.sleep")
    )
    (tmp_path / "slow").touch()
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 2])
def test_a_closed_terminal(folder, count):
    sweep = ("-m", "seed=0,1", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2") if count > 1 else ()
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    words = [sys.executable, "-m", "triga_lab.run", *sweep, *JOB[:-1]]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)

    def running():
        with contextlib.suppress(OSError):
            os.read(ours, 100_000)
        return states(folder) == ["RUNNING"] * count

    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests themselves may run under nohup
    with subprocess.Popen(words, cwd=folder, start_new_session=True, **streams) as process:
        signal.signal(signal.SIGHUP, before)
        try:
            process.output = str
            wait_for(running, process)
            os.close(ours)
            for _ in range(2):  # from the shell, and from the terminal
                os.killpg(process.pid, signal.SIGHUP)
            assert process.wait(60) == 129
        finally:
            os.close(theirs)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert states(folder) == ["KILLED"] * count and len(list(folder.rglob("checkpoint.npz"))) == count


@pytest.mark.slow
def test_nohup_keeps_its_meaning(folder):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)  # which is what nohup hands down
    with background(folder, "triga_lab.run", *JOB, "max_iter=4000") as process:
        signal.signal(signal.SIGHUP, before)
        wait_for(lambda: list(folder.rglob("checkpoint.npz")), process)
        process.send_signal(signal.SIGHUP)
        (folder / "slow").unlink()
        assert process.wait(120) == 0
    assert states(folder) == ["FINISHED"]
