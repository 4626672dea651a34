"""`solve_many` against `solve`."""

import numpy as np
import pytest

import triga_lab as lab
from tests.support import deficient, relative
from triga_lab import Power, solve, solve_many
from triga_lab.solver import many

A, B, X0 = deficient(60, 400, 25)
SYMMETRIC = A.T @ (np.where(B > 0, 1, -1)[:, None] * A)
PROBLEMS = {
    "wide": lab.LeastSquares(A, B),
    "tall": lab.LeastSquares(np.tile(A, (8, 1)), np.tile(B, 8) / 3),
    "symmetric": lab.LeastSquares(SYMMETRIC + SYMMETRIC.T, X0[::-1]),
    "logistic": lab.Logistic(9 * A, B > 0),
    "hinge": lab.SquaredHinge(A, B > 0),
}
GRID = [kind(Power(p, c)) for kind in (lab.Triga, lab.Nadtr) for p in (1, 1.95) for c in (0.01, 0.3)]
GRID += [
    lab.Nag(),
    lab.Igath2(lab.Scaled(1.5)),
    lab.Ogm(),
    lab.Triga(Power(1, 60)),
    lab.Triga(Power(0.1, 1e5)),
]


@pytest.fixture
def changes(monkeypatch):
    """The bases that were made."""
    made, real = [], many._Grid._solve_in_basis
    monkeypatch.setattr(many._Grid, "_solve_in_basis", lambda *given: made.append(real(*given)))
    return made


def check(ours, theirs):
    assert (ours.status, ours.iterations, ours.step) == (theirs.status, theirs.iterations, theirs.step)
    assert relative(ours.x / (size := np.abs(theirs.x).max()), theirs.x / size) < 1e-7
    assert np.isnan([ours.cpu_time, ours.wall_time, *ours.trace.cpu_time]).all()
    assert ours.trace.reference == theirs.trace.reference
    for name in ("iteration", "value", "gap", "gradient_norm", "distance", "velocity", "iterates"):
        if (expected := getattr(theirs.trace, name)) is None:
            assert getattr(ours.trace, name) is None
        else:
            np.testing.assert_allclose(getattr(ours.trace, name), expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("trace", ["geometric", "ends"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_same_runs_in_another_basis(name, trace, changes):
    options = {"x0": X0, "max_iter": 3000, "tol": 1e-4, "trace": trace, "keep_iterates": True}
    grid = GRID if trace == "ends" else [method for method in GRID if not isinstance(method, lab.Ogm)]
    factors, options["x1"] = np.linspace(1.1, 2, len(grid)), None if trace == "ends" else X0[::-1]
    results = solve_many(PROBLEMS[name], grid, step_factor=factors, **options)
    assert changes
    for result, method, factor in zip(results, grid, factors, strict=True):
        check(result, solve(PROBLEMS[name], method, step_factor=factor, **options))


@pytest.mark.parametrize(
    "options", [{"max_iter": 20}, {"prox": lab.L1(0.01), "max_iter": 900}, {"tol": 0.05}]
)
def test_runs_that_do_not_repay_a_basis(options, changes):
    results = solve_many(PROBLEMS["tall"], GRID[:3], x0=X0, **options)
    for result, method in zip(results, GRID[:3], strict=True):
        check(result, solve(PROBLEMS["tall"], method, x0=X0, **options))
    assert not changes


def test_results_can_be_continued():
    problem = PROBLEMS["wide"]
    first = solve_many(problem, GRID[:8], x0=X0, max_iter=2000, tol=0)
    rest = solve_many(problem, GRID[:8], resume=first, max_iter=500, tol=0)
    for result, method in zip(rest, GRID[:8], strict=True):
        assert relative(result.x, solve(problem, method, x0=X0, max_iter=2500, tol=0).x) < 1e-7


def test_bad_arguments():
    with pytest.raises(ValueError, match="step must have one entry for each of 2"):
        solve_many(PROBLEMS["wide"], GRID[:2], step=[0.1])
    with pytest.raises(TypeError, match="tolerance"):
        solve_many(PROBLEMS["wide"], GRID, tolerance=1)
    with pytest.raises(TypeError, match="methods must be a list"):
        solve_many(PROBLEMS["wide"], lab.Nag())
    assert solve_many(PROBLEMS["wide"], []) == []


@pytest.mark.parametrize("scale", [1e7, 1e8, *(pytest.param(s, marks=pytest.mark.slow) for s in (1e9, 1e10))])
def test_a_tolerance_near_the_rounding_errors(scale, changes):
    problem = lab.LeastSquares(np.tile(A, (8, 1)), scale * np.tile(B, 8))
    grid = [lab.HeavyBall(momentum) for momentum in np.linspace(0.95, 0.99, 8)]
    results = solve_many(problem, grid, max_iter=8000)
    assert changes
    for result, method in zip(results, grid, strict=True):
        assert result.status == solve(problem, method, max_iter=8000).status
        assert result.gradient_norm == pytest.approx(np.linalg.norm(problem.gradient(result.x)), rel=0.3)
