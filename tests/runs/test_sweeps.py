"""What the store holds of a sweep: its runs' names, its failures, its runs under way, and which was last."""

from dataclasses import replace

import pytest

from tests.commands import artifact, client, command, runs
from triga_lab.errors import UsageError
from triga_lab.runs import live
from triga_lab.runs.sweep import Sweep
from triga_lab.tracking import load_runs, pending
from triga_lab.tracking.naming import params_of
from triga_lab.tracking.record import FAILED
from triga_lab.tracking.results import new_record
from triga_lab.tracking.store import open_store
from triga_lab.tracking.swept import swept_keys, swept_names

FAILING = """
import time
def make(**keys):
    raise ValueError(f"{open('cause').read()} {time.time()} {object()}")
"""


@pytest.fixture
def sweep(job, worker):
    """Each text has the keys of a job."""

    def carry_out(name, *jobs):
        whole = Sweep(replace(worker, sweep=f"{worker.sweep}-{name}"), len(jobs))
        whole.worker.execute_all(replace(job(*keys.split()), number=i) for i, keys in enumerate(jobs))
        return list(whole.finish().values())

    return carry_out


def stored(worker):
    return runs(worker.destination.uri, worker.destination.experiment)


@pytest.mark.parametrize(
    ("shared", "jobs", "keys", "leads"),
    [
        ("schedule=scaled", "schedule.c=1,schedule.c=10", ["schedule.c"], ["schedule.c=1", "schedule.c=10"]),
        ("", "algo=triga,algo=nag", ["algo"], ["triga", "nag"]),
        ("", "algo=triga p=1,algo=triga,algo=nag", ["algo", "p"], ["triga p=1", "triga p=1.95", "nag"]),
        ("", "prox=none,prox=l1", ["prox"], ["triga p=1.95", "prox=l1"]),
        ("", "seed=0,seed=1 tol=0.1", ["seed", "tol"], ["seed=0 tol=1e-06", "seed=1 tol=0.1"]),
        ("", "trace=all,trace=5", ["trace"], ["trace=all", "trace=5"]),
        ("problem=synthetic", "n=3,n=4", ["n"], ["n=3", "n=4"]),
        ("problem=least_squares", "data=a/A.mtx,data=b/A.mtx", ["data"], ["a/A.mtx", "b/A.mtx"]),
        ("problem=logistic", "algo=nag data=a,data=b", ["algo", "data"], ["nag", "triga"]),
        ("", "p=1", [], ["triga p=1"]),
    ],
)
def test_names_lead_with_what_was_swept(job, shared, jobs, keys, leads):
    settings = [job(*shared.split(), *own.split()).setting.stored() for own in jobs.split(",")]
    records = [
        replace(new_record(params_of(setting), FAILED, {}, 0), run_id=str(i))
        for i, setting in enumerate(settings)
    ]
    assert swept_keys(records) == keys
    assert [name.partition(" · ")[0] for name in swept_names(records).values()] == leads


def test_a_sweep_names_the_runs_that_it_reuses_but_for_those_that_a_user_named(sweep, worker):
    first, second = sweep("a", "max_iter=3", "max_iter=4")
    assert [run.info.run_name for run in stored(worker)] == [first.name, second.name]
    assert first.name == "max_iter=3 · triga p=1.95 · quadratic n=10"
    client(worker.destination.uri).update_run(second.run_id, name="my best")
    sweep("b", "max_iter=3", "max_iter=4", "max_iter=3 p=1")
    leads = [run.data.tags["mlflow.runName"].partition(" · ")[0] for run in stored(worker)]
    assert leads == ["p=1.95 max_iter=3", "my best", "p=1 max_iter=3"]


def test_a_failure_is_kept_once_for_each_cause(sweep, worker, tmp_path):
    (tmp_path / "mine.py").write_text(FAILING)
    (tmp_path / "cause").write_text("no luck")
    (first,) = sweep("a", "problem._target_=mine.make")
    mlflow = client(worker.destination.uri)
    mlflow.set_tag(first.run_id, "mlflow.note.content", "ask Ada")
    (again,) = sweep("b", "problem._target_=mine.make")
    (run,) = stored(worker)
    assert run.data.tags["mlflow.note.content"] == "ask Ada" and again.run_id == first.run_id
    assert run.data.tags["message"] == again.message != first.message
    assert again.message.split()[-1] in artifact(run, "error.txt").read_text()
    assert list(open_store(worker.destination).sweeps().values()) == [1, 1]

    (tmp_path / "cause").write_text("another fault")
    sweep("c", "problem._target_=mine.make")
    assert len(stored(worker)) == 2


@pytest.mark.slow
def test_a_refused_command_is_not_the_last_sweep_and_an_unknown_sweep_is_an_error(tmp_path):
    command(tmp_path, "max_iter=3")
    for refused in (["-m", "p=-1,-2"], ["problem=least_squares", "data=none.mtx"], ["-m", "p=1,2", "jobs=0"]):
        command(tmp_path, *refused, code=1)
        assert load_runs("last", output_dir=tmp_path / "outputs").iterations.tolist() == [3]
    for name in ("20200101-000000-abcd", "it's"):
        with pytest.raises(UsageError, match=r"has no sweep .* such as \d{8}-"):
            load_runs(name, output_dir=tmp_path / "outputs")
    for module in ("ui", "report"):
        assert "has no sweep" in command(tmp_path, "sweep=20200101-000000-abcd", module=module, code=1).stderr
    assert not (tmp_path / "outputs/reports").exists()


@pytest.fixture
def shown_at_once(monkeypatch):
    monkeypatch.setattr(live, "_SHORT", 0.0)
    monkeypatch.setattr(live, "_SHOWN", 0.0)


def history(worker, record):
    points = client(worker.destination.uri).get_metric_history(record.run_id, "gradient_norm")
    return sorted((point.step, point.timestamp, point.value) for point in points)


@pytest.mark.parametrize("timing", ["true", "false"])
def test_a_curve_that_is_logged_in_parts_never_goes_back_in_time(sweep, worker, shown_at_once, timing):
    (record,) = sweep("a", f"tol=0 max_iter=300000 timing={timing}")
    steps, times, _ = zip(*history(worker, record), strict=True)
    assert len(steps) > 48 and len(set(steps)) == len(steps) and steps[-1] == 300000
    assert list(times) == sorted(times) and record.started <= times[0] < times[-1] <= record.ended


@pytest.mark.parametrize(
    ("problem", "timing"), [("quadratic", "converged"), ("logistic data=table.csv target=label", "false")]
)
def test_runs_that_are_solved_together_show_meanwhile(
    job, worker, shown_at_once, tmp_path, problem, timing, monkeypatch
):
    (tmp_path / "table.csv").write_text(
        "a,b,label\n" + "".join(f"{i % 3},{i % 5},{i % 2}\n" for i in range(40))
    )
    monkeypatch.setattr("triga_lab.runs.run.Run.grid_saving", lambda run: (1.0, 0.0))  # as on a large matrix
    store, seen, show = open_store(worker.destination), [], live._Attempt.show

    def watched(attempt, moment):
        show(attempt, moment)
        pending.flush(store)  # as any other command does, which must not take them for killed
        seen.append({run.state for run in store.runs_of("last")})

    monkeypatch.setattr(live._Attempt, "show", watched)
    keys = (*f"problem={problem}".split(), f"timing={timing}", "max_iter=200000", "tol=1e-8")
    worker.execute_all(job(*keys, f"p={p}") for p in (1.95, 1, 0.5))
    assert {"RUNNING", "FINISHED"} in seen and not any("KILLED" in s for s in seen)
    assert [run.info.status for run in stored(worker)] == ["FINISHED"] * 3
    assert not list(worker.destination.pending.iterdir())


def test_a_run_that_starts_again_and_ends_sooner_does_not_show_the_old_end(
    job, worker, shown_at_once, monkeypatch
):
    keys, show = job("tol=0", "max_iter=300000", "timing=false"), live._Attempt.show

    def interrupted(attempt, moment):
        show(attempt, moment)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(live._Attempt, "show", interrupted)
        worker.execute_all([keys])
    (killed,) = stored(worker)
    client(worker.destination.uri).log_metric(killed.info.run_id, "gradient_norm", 7.0, step=10**6)
    record = worker.execute(keys)
    old, new = stored(worker)
    assert (killed.info.status, old.info.status, new.info.status) == ("KILLED", "KILLED", "FINISHED")
    assert new.data.metrics["gradient_norm"] == record.metrics["gradient_norm"] < 1e-6
