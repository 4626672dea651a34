"""A run that lasts shows in the store, and goes on from its checkpoint."""

import contextlib
import os
import signal

import numpy as np
import pytest

import triga_lab as lab
from tests.commands import artifact, background, client, command, runs, wait_for
from tests.support import deficient
from triga_lab.engine import checkpoint

A, B, X0 = deficient()
CRITERIA = ("iteration", "gradients", "value", "gradient_norm", "velocity", "gap", "distance")
# Its gradient waits while a file exists, so that the run lasts as long as a test needs.
SLOW = """
import os, time, numpy as np, triga_lab
def gradient(x):
    time.sleep(0.002 * os.path.exists("slow"))
    return np.tanh(x - x[::-1] / 2 - 1) - np.tanh(x[::-1] - x / 2 - 1) / 2
def make(n, lipschitz):
    return triga_lab.Smooth(lambda x: 0.0, gradient, n, 3.0)
"""
JOB = ("problem._target_=slow.make", "tol=0", "max_iter=60000", "checkpoint_every=1")


def states(folder):
    with contextlib.suppress(Exception):
        return [run.info.status for run in runs(folder)] if (folder / "outputs/mlflow.db").exists() else []


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    (tmp_path / "slow").touch()
    return tmp_path


@pytest.mark.slow
def test_one_run_through_a_kill_and_a_sigterm(folder):
    with background(folder, "triga_lab.run", *JOB) as process:
        wait_for(
            lambda: states(folder) == ["RUNNING"] and "gradient_norm" in runs(folder)[0].data.metrics, process
        )
    assert any(
        ", gradient " in (text := path.read_text()) and "left" in text for path in folder.rglob("*.jsonl")
    )
    command(folder, module="report", code=1)
    assert states(folder) == ["KILLED"]

    with background(folder, "triga_lab.run", *JOB[:-1]) as process:
        (file,) = folder.rglob("checkpoint.npz")
        before = checkpoint.load(file, None).iterations
        wait_for(lambda: states(folder) == ["RUNNING"], process)
        process.terminate()
        assert process.wait(60) == 143 and "continues from iteration" in process.output()
    assert states(folder) == ["KILLED"] and checkpoint.load(file, None).iterations > before

    (folder / "slow").unlink()
    command(folder, *JOB)
    command(folder, *JOB, "force=true")
    broken, unbroken = runs(folder)
    assert broken.info.status == "FINISHED" and broken.data.tags["status"] == "max_iter"
    assert artifact(broken, "solution.npy").read_bytes() == artifact(unbroken, "solution.npy").read_bytes()
    ours, theirs = (lab.Trace.load(artifact(run, "trace.npz")) for run in (broken, unbroken))
    for name in CRITERIA:
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
    steps = [point.step for point in client(folder).get_metric_history(broken.info.run_id, "velocity")]
    assert len(steps) == len(set(steps)) and max(steps) == 60000 and not list(folder.rglob("*.live"))


@pytest.mark.slow
@pytest.mark.parametrize("group", [False, True])
def test_workers_checkpoint_and_a_generator_starts_again(folder, group):
    sweep = ("-m", *JOB[:-1], "algo=triga,ogm", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
    with background(folder, "triga_lab.run", *sweep) as process:
        wait_for(lambda: states(folder) == ["RUNNING"] * 2, process)
        os.killpg(process.pid, signal.SIGINT) if group else process.terminate()
        assert process.wait(60) == (130 if group else 143) and "Traceback" not in process.output()
    assert states(folder) == ["KILLED"] * 2
    (folder / "slow").unlink()
    said = command(folder, *sweep).stderr
    assert said.count("continues from iteration") == said.count("cannot be continued, and starts again") == 1
    assert states(folder) == ["FINISHED"] * 2


@pytest.mark.slow
def test_a_generator_with_a_state_goes_on_from_its_checkpoint(folder):
    job = (
        *JOB[:2],
        "algo=adaptive_triga",
        "algo.factor=0.999",
        "max_iter=20000",
        "checkpoint_every=1",
        "x0=2",
    )
    with background(folder, "triga_lab.run", *job) as process:
        wait_for(lambda: [*folder.rglob("checkpoint.npz")], process)
        process.terminate()
        assert process.wait(60) == 143
    (folder / "slow").unlink()
    assert "continues from iteration" in command(folder, *job).stderr
    (run,) = runs(folder)
    exec(SLOW, module := {})
    unbroken = lab.solve(
        module["make"](10, None), lab.AdaptiveTriga(0.999), x0=np.full(10, 2), tol=0, max_iter=20000
    )
    trace = lab.Trace.load(artifact(run, "trace.npz"))
    np.testing.assert_array_equal(np.load(artifact(run, "solution.npy")), unbroken.x)
    np.testing.assert_array_equal(trace["eps"], unbroken.trace["eps"])
    assert run.data.metrics["eps"] == trace["eps"][-1] and "p" not in run.data.params
