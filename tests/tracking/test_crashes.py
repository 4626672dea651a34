import contextlib
import glob
import os
import signal
import sqlite3

import pytest

from tests.commands import artifact, background, client, command, runs, wait_for

SWEEP = ("-m", "seed=range(8)", "max_iter=200")


def count(folder, state):
    with contextlib.suppress(sqlite3.Error):
        address = f"file:{folder}/outputs/mlflow.db?mode=ro"
        with contextlib.closing(sqlite3.connect(address, uri=True, timeout=0)) as database:
            return database.execute("SELECT count(*) FROM runs WHERE status = ?", [state]).fetchone()[0]
    return 0


def check_whole(folder):
    stored = runs(folder)
    assert sorted(int(run.data.params["seed"]) for run in stored) == list(range(8))
    for run in stored:
        assert run.info.status == "FINISHED" and artifact(run, "convergence.png").exists()
        steps = [point.step for point in client(folder).get_metric_history(run.info.run_id, "gap")]
        assert len(steps) == len(set(steps)) and max(steps) == 200
    assert not list(folder.glob("outputs/pending/*/*/*"))


@pytest.mark.slow
def test_killed_at_each_delicate_moment(tmp_path):
    drafts = "outputs/pending/*/*.draft/*/*.npz"  # Path.glob would raise for a folder that goes meanwhile
    moments = [
        (
            signal.SIGKILL,
            lambda: any(path.stat().st_size for path in tmp_path.glob("outputs/.building-*.db")),
        ),
        (signal.SIGKILL, lambda: count(tmp_path, "RUNNING")),
        (
            signal.SIGKILL,
            lambda: count(tmp_path, "FINISHED") >= 2 and glob.glob(drafts, root_dir=tmp_path),  # noqa: PTH207
        ),
        (signal.SIGKILL, lambda: len(list(tmp_path.glob("outputs/artifacts/*/artifacts"))) >= 4),
        (signal.SIGINT, lambda: count(tmp_path, "FINISHED") >= 5 and count(tmp_path, "RUNNING")),
    ]
    for how, moment in moments:
        with background(tmp_path, "triga_lab.run", *SWEEP) as process:
            wait_for(moment, process)
            os.killpg(process.pid, how)
            assert process.wait(60) == (130 if how == signal.SIGINT else -how), process.output()
    assert "the same command does the rest" in process.output() and "Traceback" not in process.output()
    finished = {run.info.run_id for run in runs(tmp_path) if run.info.status == "FINISHED"}
    command(tmp_path, *SWEEP)
    check_whole(tmp_path)
    assert len(finished) >= 5 and finished < {run.info.run_id for run in runs(tmp_path)}
    assert not list(tmp_path.glob("outputs/.building-*"))


def test_two_sweeps_at_once_on_a_fresh_store(tmp_path):
    with (
        background(tmp_path, "triga_lab.run", *SWEEP) as one,
        background(tmp_path, "triga_lab.run", *SWEEP) as two,
    ):
        assert (one.wait(300), two.wait(300)) == (0, 0), one.output() + two.output()
    check_whole(tmp_path)


def test_ctrl_c_inside_a_finaliser_is_not_lost(tmp_path):
    (tmp_path / "unlucky.py").write_text(
        "import signal, time\n"
        "class Finalised:\n"
        "    def __del__(self): signal.raise_signal(signal.SIGINT)\n"
        "def method(alpha):\n"
        "    Finalised()\n"
        "    for _ in range(2000): time.sleep(0.01)\n"
    )
    assert "Interrupted" in command(tmp_path, "algo=nag", "algo._target_=unlucky.method", code=130).stderr
