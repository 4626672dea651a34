import contextlib

import numpy as np
import pytest

from tests.commands import background, client, command, free_port, mlflow_server, runs, says, wait_for
from triga_lab import Power, Quadratic, Triga, solve


@pytest.mark.slow
def test_a_server_that_goes_away_and_a_cluster_launcher(tmp_path):
    (served := tmp_path / "served").mkdir()
    server = (served, free_port(), "server", "--workers", "1", "--backend-store-uri", "sqlite:///store.db")

    with contextlib.ExitStack() as running:
        with mlflow_server(*server) as uri:
            sweep = ("triga_lab.run", "-m", "seed=range(6)", "max_iter=300")
            process = running.enter_context(background(tmp_path, *sweep, MLFLOW_TRACKING_URI=uri))
            wait_for(lambda: len(list(served.glob("**/trace.npz"))) >= 2, process)
        assert process.wait(200) == 1
    assert "not logged yet, but kept" in process.output() and says(process.output(), "6 solved")

    with mlflow_server(*server):
        launcher = "hydra/launcher=submitit_local"
        done = command(tmp_path, "-m", "seed=5,6", "max_iter=300", launcher, MLFLOW_TRACKING_URI=uri)
        assert "kept from an earlier command" in done.stderr and says(done.stdout, "1 solved, 1 skipped")
        stored = runs(uri)
        assert sorted(int(run.data.params["seed"]) for run in stored) == list(range(7))
        for run in stored:
            assert run.info.status == "FINISHED"
            x0 = np.random.default_rng(int(run.data.params["seed"])).standard_normal(20)
            serial = solve(Quadratic(), Triga(Power(1.95)), x0=x0, max_iter=300)
            path = client(uri).download_artifacts(run.info.run_id, "solution.npy", str(tmp_path))
            np.testing.assert_array_equal(np.load(path), serial.x)
    assert not (tmp_path / "outputs/mlflow.db").exists()
