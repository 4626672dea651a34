import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import expit

from tests.support import deficient, plain_triga, python, relative
from triga_lab import LeastSquares, Logistic, Nadtr, Nag, Power, Quadratic, Trace, Triga, solve

A, B, X0 = deficient()
LABELS = np.sign(B)
TRIGA = Triga(Power(1.5))
GRADIENTS = {
    LeastSquares: lambda x: A.T @ (A @ x - B),
    Logistic: lambda x: -A.T @ (LABELS * expit(-LABELS * (A @ x))) / len(B),
}


@pytest.mark.parametrize("kind", GRADIENTS)
@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4])
def test_stops_where_a_plain_loop_does(kind, tol):
    expected = plain_triga(GRADIENTS[kind], X0, 0.9, 1.5, 100_000, tol)
    result = solve(kind(A, B if kind is LeastSquares else LABELS), TRIGA, x0=X0, step=0.9, tol=tol)
    assert (result.status, result.iterations) == ("converged", len(expected) - 1)
    assert relative(result.x, expected[-1]) < 1e-10


def test_trace_holds_the_four_criteria():
    result = solve(LeastSquares(A, B), TRIGA, x0=X0, max_iter=9000, tol=0, trace="all", keep_iterates=True)
    xs, best, trace = (
        plain_triga(GRADIENTS[LeastSquares], X0, 1 / 1.1, 1.5, 9000),
        np.linalg.pinv(A) @ B,
        result.trace,
    )
    np.testing.assert_array_equal(trace.iteration, np.arange(9001))
    np.testing.assert_allclose(trace.iterates, xs, atol=1e-10)
    np.testing.assert_allclose(trace.gap, (((xs - best) @ A.T) ** 2).sum(axis=1) / 2, rtol=1e-6)
    np.testing.assert_allclose(trace.gradient_norm, np.linalg.norm((xs @ A.T - B) @ A, axis=1), rtol=1e-6)
    np.testing.assert_allclose(trace.distance, np.linalg.norm(xs - best, axis=1), rtol=1e-6)
    np.testing.assert_allclose(trace.velocity[1:], np.linalg.norm(np.diff(xs, axis=0), axis=1), rtol=1e-4)


@pytest.mark.parametrize("sampling", ["geometric", "ends"])
def test_a_sampled_trace_is_part_of_the_full_one(sampling):
    full, part = (
        solve(LeastSquares(A, B), TRIGA, x0=X0, max_iter=5432, tol=0, trace=kind).trace
        for kind in ("all", sampling)
    )
    assert (part.iteration[0], part.iteration[-1]) == (0, 5432)
    assert len(part) < 100
    for name in ("gap", "gradient_norm", "distance", "velocity"):
        np.testing.assert_allclose(getattr(part, name), getattr(full, name)[part.iteration], rtol=1e-12)


def test_trace_file_round_trip_and_newer_format(tmp_path):
    trace = solve(Quadratic(), TRIGA, keep_iterates=True).trace
    trace.save(tmp_path / "trace.npz")
    np.testing.assert_equal(vars(Trace.load(tmp_path / "trace.npz")), vars(trace))
    np.savez(tmp_path / "newer.npz", format=99)
    with pytest.raises(ValueError, match="upgrade"):
        Trace.load(tmp_path / "newer.npz")


@pytest.mark.parametrize("method", [Triga(Power(1)), Nadtr(Power(1)), Nag()])
def test_only_the_tikhonov_methods_select(method):
    result = solve(LeastSquares(A, B), method, x0=X0, tol=0)
    assert (relative(result.x, np.linalg.pinv(A) @ B) < 1e-2) == (not isinstance(method, Nag))


def test_two_starting_points():
    result = solve(LeastSquares(A, B), Nag(), x0=X0, x1=2 * X0, step=0.5, max_iter=1)
    np.testing.assert_allclose(result.x, 0.5 * A.T @ B, atol=1e-14)  # y = x1 − 2 (x1 − x0) = 0


def test_a_start_that_meets_the_rule_needs_no_update():
    result = solve(Quadratic(1), TRIGA, x0=[3, -2])
    assert (result.status, result.iterations, result.x.tolist()) == ("converged", 0, [3, -2])


def test_an_all_zero_matrix_converges_at_once():
    result = solve(LeastSquares(np.zeros((3, 2)), np.ones(3)), Nag(), x0=[3, 4])
    assert (result.status, result.iterations, result.relative_error) == ("converged", 0, 5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_divergence_ends_the_run_with_a_hint():
    result = solve(LeastSquares(A, B), TRIGA, x0=X0, step=5)
    assert result.status == "diverged"
    assert "below 1/L" in result.message
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize(
    "argument",
    [
        {"step": 0},
        {"step": "1"},
        {"tol": -1},
        {"tol": np.nan},
        {"max_iter": 1.5},
        {"x0": [1]},
        {"x1": X0 * np.inf},
        {"trace": "some"},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(argument):
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(argument))} must be"):
        solve(LeastSquares(A, B), TRIGA, **argument)


def test_inputs_are_left_alone():
    inputs = A.copy(), B.copy(), X0.copy()
    solve(LeastSquares(*inputs[:2]), TRIGA, x0=inputs[2])
    np.testing.assert_equal(inputs, (A, B, X0))


def test_a_second_process_compiles_nothing_and_loads_no_heavy_library():
    program = (
        "import sys; from triga_lab import *; solve(Quadratic(), Nag());"
        "print([name for name in ('hydra', 'mlflow', 'matplotlib', 'pandas') if name in sys.modules])"
    )
    python("-c", program)
    second = python("-c", program)
    assert (second.stdout, second.stderr) == ("[]\n", "")


def test_ctrl_c_ends_an_endless_run():
    program = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\nfrom triga_lab import *\n"
        "solve(Quadratic(500), Nag(), tol=0, max_iter=10**15, progress=lambda *_: print(flush=True))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as run:
        run.stdout.readline()
        run.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in run.communicate(timeout=60)[1]
