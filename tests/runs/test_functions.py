"""The keys metrics, truth, min_value and stop."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import triga_lab as lab
from tests.support import deficient, plain_triga
from triga_lab.runs import trust
from triga_lab.runs.live import Interrupts
from triga_lab.runs.run import Run, check
from triga_lab.tracking.naming import params_of, problem_labels, solver_labels
from triga_lab.tracking.record import Record
from triga_lab.tracking.store import open_store

MINE = """
from dataclasses import dataclass
from triga_lab import Metric
calls = []
def first(x, scale=1):
    calls.append("first")
    return scale * x[0]
rising = Metric(first, higher_is_better=True)
def loss(x, problem):
    return problem.value(x)
def make(scale):
    return lambda x: scale * x[0]
@dataclass(frozen=True)
class Entry:
    position: int = 0
    def __call__(self, x):
        return x[self.position]
def after(iterations, x, count=7):
    calls.append("after")
    return iterations >= count
class Counting:
    seen = 0
    def __call__(self, x):
        self.seen += 1
        return self.seen > 7
counting = Counting()
"""
A, B, X0 = deficient()
DATA = ("problem=least_squares", "data=A.npy", "b=b.npy", "x0=x0.npy", "max_iter=50")
ITERATES = np.array(plain_triga(lambda x: A.T @ (A @ x - B), X0, 1 / 1.1, 1.95, 50))


@pytest.fixture
def solved(job, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    for name, array in (("A", A), ("b", B), ("x0", X0)):
        np.save(name, array)

    def solve(*overrides):
        run = Run(job(*DATA, *overrides))
        run.solve(lambda *_: None)
        return run

    return solve


@pytest.mark.parametrize(
    ("overrides", "scale", "higher"),
    [
        ("metrics=mine.first", 1, False),
        ("metrics=[mine.loss,mine.first]", 1, False),
        ("+metrics.first=mine.first +metrics.loss=mine.loss", 1, False),
        ("+metrics.first=mine.rising", 1, True),
        ("+metrics.first=mine.Entry", 1, False),
        ("+metrics.first={_target_:mine.first,higher_is_better:true,scale:2}", 2, True),
        ("+metrics.first={_target_:mine.first,_partial_:true,scale:2}", 2, False),
        ("+metrics.first={_target_:mine.make,scale:2}", 2, False),
        ("+metrics.first.function=mine.first +metrics.first.higher_is_better=true", 1, True),
        ("metrics={first:{_target_:triga_lab.Metric,function:mine.first,higher_is_better:true}}", 1, True),
    ],
)
def test_the_spellings_of_a_metric(solved, overrides, scale, higher):
    trace = (run := solved("trace=10", *overrides.split())).result.trace
    np.testing.assert_allclose(trace["first"], scale * ITERATES[::10, 0], atol=1e-10)
    assert ("first" in trace.higher_is_better) == higher and run.hashes["code"]
    trust.check_targets(run.setting.stored())


def test_truth_and_min_value(solved):
    np.save("truth.npy", truth := np.arange(40.0))
    run = solved("truth=truth.npy", "min_value=-1", "trace=all")
    np.testing.assert_allclose(
        run.result.trace["error"], np.linalg.norm(ITERATES - truth, axis=1) / np.linalg.norm(truth)
    )
    np.testing.assert_allclose(run.result.trace["gap"], ((ITERATES @ A.T - B) ** 2).sum(axis=1) / 2 + 1)
    np.save("truth.npy", truth + 1)
    assert Run(run.job).identity != run.identity


def test_the_discrepancy_among_other_rules(solved):
    residuals = np.linalg.norm(ITERATES @ A.T - B, axis=1)
    noise = float(residuals[:12].min() * 1.0001)
    keys = (f"stop.noise={noise}", "stop.tau=1", "stop.seconds=100", "+stop.own=mine.after")
    run = solved("stop=[discrepancy,time_limit]", *keys, "+stop.count=40")
    assert (run.result.stopped_by, run.result.iterations) == ("Discrepancy", np.argmax(residuals <= noise))
    params = params_of(run.setting.stored())
    assert (params["stop"], params["stop.tau"]) == ("discrepancy+time_limit+mine.after", "1")
    run = solved("stop=[discrepancy,time_limit]", *keys, "+stop.count=1")
    assert (run.result.stopped_by, run.result.iterations) == ("after", 1)


@pytest.mark.parametrize(
    ("overrides", "stateless"),
    [
        ("+stop.own=mine.after", True),
        ("+stop._target_=mine.after +stop.count=7", True),
        ("stop=time_limit stop.seconds=100 +stop._target_=mine.after +stop.count=7", True),
        ("+stop.own=mine.Counting", False),
        ("+stop.own=mine.counting", False),
    ],
)
def test_each_run_has_rules_of_its_own(solved, overrides, stateless):
    for run in (solved(*overrides.split()), solved(*overrides.split())):
        assert run.result.iterations == 7 and run.resumable == bool(run.grid_key()) == stateless


def test_timing_calls_no_metric_or_rule_again(solved):
    keys = ("metrics=mine.first", "+stop.own=mine.after")
    solved(*keys, "timing=false")
    once = list(calls := sys.modules["mine"].calls)
    assert solved(*keys).repeats > 1 and calls == 2 * once


def test_a_grid_has_them_too(job, solved, worker):
    keys = (*DATA, "metrics=mine.first", "+stop.own=mine.after", "truth=1", "timing=false")
    jobs = [job(*keys, f"p={p}", f"+stop.count={count}") for p in (1.5, 1.95) for count in (5, 9)]
    worker.execute_all(jobs)
    records = [worker.execute(one) for one in jobs]
    assert [record.metrics["iterations"] for record in records] == [5, 9, 5, 9]
    assert len(set(problem_labels(records))) == len(set(solver_labels(records))) == 2


class AtOnce(Interrupts):
    asked = False

    def defer(self):
        self.asked = True


@pytest.mark.parametrize(("rule", "said"), [("after", "continues from"), ("Counting", "cannot be continued")])
def test_an_interrupted_run_continues_unless_its_rule_remembers(job, solved, worker, rule, said):
    one = job(*DATA, "metrics=mine.rising", f"+stop.own=mine.{rule}", "checkpoint_every=1e-9")
    with pytest.raises(KeyboardInterrupt):
        replace(worker, interrupts=AtOnce).execute(one)
    record = worker.execute(one)
    assert said in next(worker.journal.glob("*.jsonl")).read_text() and record.metrics["iterations"] == 7
    trace = open_store(worker.destination).trace(record)
    np.testing.assert_allclose(trace["rising"], ITERATES[:8, 0], atol=1e-10)


def test_min_norm_measures(solved):
    run = solved("algo=min_norm", "max_iter=1000", "metrics=mine.first", "truth=1", "min_value=0")
    assert run.result.trace["first"][-1] == pytest.approx((np.linalg.pinv(A, 1e-10) @ B)[0], rel=1e-5)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("+metrics.gap=mine.first", "'gap' is taken"),
        ("+metrics.error=mine.first truth=1", "'error' is taken"),
        ("+metrics.a$=mine.first", "letters, digits"),
        ("metrics=first", "must name a function"),
        ("metrics=mine.nothing", "cannot load mine.nothing"),
        ("metrics=[mine.first,other.first]", "two functions called first"),
        ("metrics=mine.after", "must be a function of x"),
        ("+stop.noise=1", "stop.noise would be ignored"),
        ("stop=discrepancy stop.noise=-1", "noise"),
        ("algo=min_norm +stop.own=mine.after", "algo=min_norm takes no stop"),
        ("trace=0", "trace"),
        ("min_value=low", "min_value"),
    ],
)
def test_refused_before_any_data_is_read(job, solved, overrides, message):
    with pytest.raises((ValueError, TypeError), match=message):
        check(job("problem=least_squares", "data=absent.npy", *overrides.split()))


@pytest.mark.parametrize(
    "override", ["metrics=os.system", "+stop.own=os.system", "+metrics.a.function=os.system"]
)
def test_rerun_does_not_trust_a_bare_name(job, override):
    with pytest.raises(ValueError, match=r"call os\.system"):
        trust.check_targets(job(override).setting.stored())


def test_a_setting_without_the_new_keys_keeps_its_released_digest(job):
    assert job("schedule=scaled").setting.digest == "726181c0b447f0fe73e864c6"  # as 449862e gives it


def test_the_multiplier_of_scaled(job, solved):
    run = solved("schedule=scaled", "schedule.c=3")
    twin = lab.solve(run.problem, lab.Triga(lab.Power(1.95, c=3 * run.problem.lipschitz)), x0=X0, max_iter=50)
    np.testing.assert_allclose(run.result.x, twin.x, atol=1e-12)
    record = Record("", "FINISHED", params_of(run.setting.stored()))
    usual = replace(record, params=params_of(job("schedule=scaled").setting.stored()))
    assert solver_labels([record, usual]) == [f"triga p=1.95 schedule=scaled schedule.c={c}" for c in (3, 1)]
