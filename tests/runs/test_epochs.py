"""Mini-batches from the command."""

from pathlib import Path

import pytest

from triga_lab.cli.grid import expand
from triga_lab.engine import checkpoint
from triga_lab.runs.run import Run
from triga_lab.tracking.naming import problem_labels

DATA = "problem=least_squares", "data=gaussian", "m=40", "n=5"
MINE = """
class Mine:
    def iterate(self, oracle, x):
        while True:
            x = x - oracle.gradient(x, rows=oracle.rng.integers(oracle.rows, size=20)) / oracle.row_lipschitz
            yield x
"""


def test_the_default_budget_is_in_epochs_and_a_given_one_is_kept(job, worker):
    Path("mine.py").write_text(MINE)
    own = "algo=gd", "algo._target_=mine.Mine"
    records = [
        worker.execute(job(*DATA, *algo)) for algo in (["algo=sgd", "schedule=none"], own, ["algo=nag"])
    ]
    assert [record.metric("gradients") for record in records[:2]] == [1000, 1000]
    assert [record.params.get("max_iter") for record in records] == [None, None, "100000"]
    assert "schedule" not in records[0].params
    assert len(set(problem_labels(records))) == 1
    assert Run(job(*DATA, "algo=sgd", "max_iter=100000")).setting.max_iter == 100_000
    assert worker.execute(job(*DATA, "algo=sgd", "max_iter=3")).metric("gradients") == 1.2
    for algo in ("saga", "triga", "stochastic_triga"):
        assert worker.execute(job(*DATA, f"algo={algo}", "max_epochs=6")).metric("gradients") == 6


@pytest.mark.parametrize("budget", ["max_iter=null", "max_iter=90", "max_epochs=30"])
def test_a_checkpoint_is_continued_to_the_same_end(job, budget):
    whole, rest = (Run(job(*DATA, "algo=stochastic_triga", "timing=false", budget)) for _ in range(2))
    whole.solve(False)
    checkpoint.save(rest.replay(max_iter=11), Path("state.npz"))
    rest.solve(False, checkpoint.load(Path("state.npz"), rest.method))
    assert rest.result.iterations == whole.result.iterations
    assert rest.result.x.tolist() == whole.result.x.tolist()


def test_a_key_that_would_be_ignored_is_refused(job):
    with pytest.raises(ValueError, match="algo=min_norm takes no max_epochs"):
        Run(job("algo=min_norm", "max_epochs=5"))
    with pytest.raises(TypeError, match="schedule"):
        Run(job("algo=triga", "schedule=none"))


def test_the_study_runs_settings_of_its_grid_on_other_seeds(job):
    def settings(name):
        jobs = [dict(word.split("=") for word in words) for words in expand([f"experiment={name}"])]
        keys = "problem", "data", "algo", "p", "schedule.c", "step_factor", "algo.decay"
        return [tuple(map(one.get, keys)) for one in jobs]

    grid, study = settings("batches_grid"), settings("batches")
    assert (len(grid), len(study)) == (360, 135)
    assert set(study) < set(grid)
    assert job("experiment=batches_grid").setting.seed not in range(9)
