import re

import numpy as np
import pytest
import yaml
from scipy import io

from tests.commands import artifact, client, command, free_port, runs, says
from tests.support import MATRICES, deficient, need, plain_triga
from triga_lab import Trace

SWEEP = ("-m", "algo=triga,nadtr,nag", "p=0.6,1.95", "max_iter=3000")


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a folder, 100% é#")
    return folder, command(folder, *SWEEP).stdout, {run.info.run_name: run for run in runs(folder)}


def test_a_run_holds_everything(sweep):
    folder, _, named = sweep
    assert len(named) == 5  # NAG has no p
    run = named["triga p=1.95 · quadratic n=10"]
    params, metrics, tags = run.data.params, run.data.metrics, run.data.tags
    assert (params["algo"], params["problem"], params["p"]) == ("triga", "quadratic", "1.95")
    assert [float(params[key]) for key in ("lipschitz", "step", "delta")] == pytest.approx(
        [2, 1 / 2.2, 2**0.975 * 2.2**0.5]
    )
    assert params["fingerprint"] and tags["machine.cpu"] and tags["version.numpy"] == np.__version__
    assert (run.info.status, tags["status"]) == ("FINISHED", "converged")

    x0 = np.random.default_rng(0).standard_normal(20)
    iterates = plain_triga(lambda x: np.repeat(x[::2] + x[1::2] - 1, 2), x0, 1 / 2.2, 1.95, 3000, 1e-6)
    assert metrics["iterations"] == len(iterates) - 1
    np.testing.assert_allclose(np.load(artifact(run, "solution.npy")), iterates[-1], atol=1e-10)
    curve = client(folder).get_metric_history(run.info.run_id, "distance")
    assert len(curve) > 20
    times = [point.timestamp for point in curve]
    assert max(times) - min(times) == round(1000 * metrics["wall_time"])
    for point in curve:
        assert point.value == pytest.approx(np.linalg.norm(iterates[point.step] - 0.5))
    assert metrics["relative_error"] == pytest.approx(np.linalg.norm(iterates[-1] - 0.5) / 5**0.5)
    assert Trace.load(artifact(run, "trace.npz")).iteration[-1] == metrics["iterations"]
    assert artifact(run, "convergence.png").read_bytes().startswith(b"\x89PNG")
    assert "p" not in named["nag · quadratic n=10"].data.params
    assert named["nag · quadratic n=10"].data.metrics["timing_repeats"] > 1
    assert {path.name for path in folder.iterdir()} == {"outputs"}


def test_the_summary(sweep):
    folder, output, _ = sweep
    assert len(re.findall(r"(?m)^quadratic .* (converged|max_iter) ", output)) == 5
    assert re.search(r"Overlay: (.*)", output)[1] == str(next(folder.glob("outputs/sweeps/*/overlay.png")))


def test_skip_force_and_rerun(sweep):
    folder, _, named = sweep
    again = command(folder, *SWEEP).stdout
    assert says(again, "0 solved, 5 skipped") and len(re.findall(r"(?m)^quadratic ", again)) == 5
    assert says(command(folder, "-m", "algo=nag", "p=1,1.5", "max_iter=3e3", "force=true").stdout, "1 solved")

    run = named["nadtr p=0.6 · quadratic n=10"]
    assert yaml.safe_load(artifact(run, "config.yaml").read_text())["algo"]["schedule"]["p"] == 0.6
    command(folder, f"rerun={run.info.run_id}")
    stored = runs(folder)
    assert len(stored) == 7 and stored[-1].data.params == run.data.params
    assert artifact(stored[-1], "solution.npy").read_bytes() == artifact(run, "solution.npy").read_bytes()


def test_a_failure_ends_no_sweep_and_changed_data_is_solved_again(tmp_path):
    io.mmwrite(tmp_path / "my (1), é.mtx", A := deficient()[0])
    (tmp_path / "cut.mtx").write_text("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 1 1\n")
    sweep = ("-m", "problem=least_squares", "data=cut.mtx,'my (1), é.mtx'", "max_iter=50")
    assert "truncated" in command(tmp_path, *sweep, code=1).stderr
    failed, good = runs(tmp_path)
    assert (failed.info.status, good.info.status) == ("FAILED", "FINISHED")

    io.mmwrite(tmp_path / "my (1), é.mtx", 2 * A)
    assert says(command(tmp_path, *sweep, code=1).stdout, "1 solved, 0 skipped")
    assert runs(tmp_path)[-1].data.params["fingerprint"] != good.data.params["fingerprint"]


def test_real_data_on_all_cores_gives_the_reference_counts(tmp_path):
    names = ["HB/can_144", "NYPA/Maragal_1"]
    need(*names)
    data = f"data={','.join(names)}"
    command(tmp_path, "-m", "algo=triga,nadtr", "problem=least_squares", data, "hydra/launcher=joblib")
    expected = {row["matrix"]: row for row in MATRICES}
    stored = runs(tmp_path)
    assert len(stored) == 4
    for run in stored:
        count = expected[run.data.params["data"]][f"{run.data.params['algo']}_iterations"]
        assert run.data.metrics["iterations"] == pytest.approx(int(count), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("max_itr=3", "unknown key 'max_itr'. Did you mean max_iter?"),
        ("algo=trigga", "unknown algo 'trigga'"),
        ("p=3", "p must be at most 2"),
        ("p=1,2", "add -m"),
        ("prox=null", "prox=none"),
        ("data=a9a", "choose problem=least_squares"),
        ("data=a(1).mtx", "Quote"),
        ("tracking.uri=http://127.0.0.1:PORT", "unreachable"),
    ],
)
def test_a_mistake_gets_one_line(tmp_path, arguments, message):
    done = command(tmp_path, arguments.replace("PORT", str(free_port())), code=1)
    assert message in done.stderr and len(done.stderr.splitlines()) == 1
    assert not any(tmp_path.iterdir())


def test_a_user_option_with_a_built_in_name_is_not_ignored(tmp_path):
    (tmp_path / "conf/algo").mkdir(parents=True)
    (tmp_path / "conf/algo/nag.yaml").write_text("_target_: triga_lab.Nag\nalpha: 5\n")
    assert "rename it" in command(tmp_path, "--config-dir", "conf", "-m", "algo=nag", code=1).stderr


def test_selection_and_theory(tmp_path):
    np.save(tmp_path / "A.npy", 30 * deficient()[0])
    problem = ("-m", "problem=least_squares", "data=A.npy", "theory=true")
    output = command(tmp_path, *problem, "algo=triga,min_norm", "schedule=power,scaled,critical").stdout
    assert output.count("algo=min_norm is made to reach it") == output.count("With p = 2") == 1
    paper, scaled, critical, best = (run.data for run in runs(tmp_path))
    assert paper.metrics["relative_error"] > 0.5 and "far from the minimum-norm" in paper.tags["message"]
    assert scaled.metrics["relative_error"] < 0.01 and best.metrics["relative_error"] < 1e-10
    assert float(scaled.params["epsilon_scale"]) == pytest.approx(900) and best.params["route"] == "lsqr"
    assert paper.metrics["theory.log10_k0"] > 29 and critical.metrics["theory.proven_rate.gap"] == -2
    assert artifact(runs(tmp_path)[0], "energy.png").exists()


def test_help_teaches_the_common_commands(tmp_path):
    assert "-m algo=triga,nadtr p=0.6,1.95" in command(tmp_path, "--help").stdout
