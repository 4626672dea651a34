"""Jobs from start to end, without a command."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import io

from tests.support import ROOT, deficient, plain_triga
from triga_lab.runs.run import Run
from triga_lab.runs.sweep import Sweep
from triga_lab.tracking.store import open_store


def solution(worker, record):
    with open_store(worker.destination).file(record, "solution.npy") as path:
        return np.load(path)


def test_a_finished_run_is_skipped_unless_it_is_forced(job, worker):
    first = worker.execute(job("algo=nag", "max_iter=30"))
    sweep = Sweep(replace(worker, sweep="later"), 1)
    sweep.worker.execute(job("algo=nag", "max_iter=3e1", "p=1"))
    assert sweep.finish()[0].run_id == first.run_id and sweep.reused == {first.own("identity")}
    forced = sweep.worker.execute(job("algo=nag", "max_iter=30", "force=true"))
    assert forced.run_id != first.run_id and forced.params == first.params


def test_own_files_are_read_and_a_cut_one_fails_alone(job, worker, tmp_path):
    A, b, x0 = deficient()
    io.mmwrite(tmp_path / "my (1), é.mtx", A)
    np.savetxt("b.txt", b)
    np.save("x0.npy", x0)
    (tmp_path / "cut.mtx").write_text("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 1 1\n")
    keys = ("problem=least_squares", "b=b.txt", "x0=x0.npy", "p=2/3", "max_iter=50")
    failed, good = (worker.execute(job(*keys, f"data='{name}'")) for name in ("cut.mtx", "my (1), é.mtx"))
    assert failed.state == "FAILED" and "truncated" in failed.message and failed.run_id
    expected = plain_triga(lambda x: A.T @ (A @ x - b), x0, 1 / 1.1, 2 / 3, 50)[-1]
    np.testing.assert_allclose(solution(worker, good), expected, atol=1e-10)


def test_untimed_runs_never_stand_in_for_timed_ones(job, worker):
    keys = ("problem=synthetic", "n=200", "rank=20", "schedule=scaled", "max_iter=3000", "tol=0.05")

    def sweep(timing):
        whole = Sweep(replace(worker, sweep=f"{worker.sweep}-{timing}"), 2)
        jobs = [job(*keys, f"p={p}", f"timing={timing}") for p in (1, 1.9)]
        whole.worker.execute_all(replace(one, number=number) for number, one in enumerate(jobs))
        return list(whole.finish().values()), len(whole.reused)

    untimed, _ = sweep("false")
    assert [(run.status, run.timed) for run in untimed] == [("max_iter", False), ("converged", False)]
    some, reused = sweep("converged")
    assert [run.timed for run in some] == [False, True] and reused == 1
    timed, reused = sweep("true")
    assert all(run.metrics["cpu_time"] > 0 for run in timed) and reused == 1
    for run, twin in zip(timed, untimed, strict=True):
        assert run.metrics["iterations"] == twin.metrics["iterations"]
        np.testing.assert_allclose(solution(worker, run), solution(worker, twin), atol=1e-9)


def test_a_users_function_takes_the_place_of_solve(job, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import triga_lab\ndef direct(problem, rtol, anchor, **rest):\n"
        "    return triga_lab.min_norm(problem, anchor=anchor + [1, 0], **rest)\n"
    )
    run = Run(job("algo=min_norm", "algo._target_=mine.direct", "algo.anchor=[1,0]", "n=1"))
    run.solve(lambda *_: None)
    np.testing.assert_allclose(run.result.x, [1.5, -0.5], atol=1e-6)  # nearest to (2, 0) with a sum of 1


@pytest.mark.slow
def test_every_algo_option_runs(job, worker):
    slow = {"heavy_ball": 0.5, "dbgd": 0.5, "agm_bio": 1.0}  # the last two follow ω first
    found = {
        path.stem: worker.execute(job(f"algo={path.stem}", "max_iter=40", "schedule=scaled")).metrics
        for path in ROOT.glob("conf/algo/*.yaml")
    }
    assert found.pop("regularise")["eps"] > 0  # which keeps its ε, and seeks no minimiser of f
    # With mini-batches, 40 updates are 4 epochs at the least.
    assert [found.pop(algo)["gradients"] for algo in ("sgd", "saga", "stochastic_triga")] == [40, 4, 40]
    assert found["ipatre"]["gradients"] > 2 * found["ipatre"]["iterations"]
    for algo, metrics in found.items():
        assert metrics["gap"] < slow.get(algo, 0.01), algo
