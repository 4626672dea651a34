"""Methods with an outer objective, against plain loops."""

import pickle
from dataclasses import dataclass

import numpy as np
import pyproximal
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import triga_lab as lab
from tests.support import deficient, relative
from triga_lab import Distance, ElasticNet, Scaled, Seminorm, solve, solve_many
from triga_lab.engine import checkpoint

A, B, X0 = deficient()
RNG = np.random.default_rng(1)
ANCHOR, WEIGHTS, D = RNG.standard_normal(40), RNG.uniform(0.3, 3, 40), np.diff(np.eye(40), axis=0)
V, VB = RNG.standard_normal((50, 40)), RNG.standard_normal(50)
SQUARES, LOGISTIC = lab.LeastSquares(A, B), lab.Logistic(9 * A, B > 0)
EVERY = {"x0": X0, "tol": 0, "max_iter": 60, "trace": "all", "keep_iterates": True, "reference": False}
EYE, NONE = np.eye(40), np.zeros((1, 40))
# Each is ‖Mx − d‖²/2 + l1 ‖x‖₁.
OUTERS = {
    "distance": (Distance(ANCHOR), EYE, ANCHOR, 0),
    "weights": (Seminorm(-WEIGHTS), np.diag(WEIGHTS), 0, 0),
    "sparse": (Seminorm(sparse.csr_array(D)), D, 0, 0),
    "operator": (Seminorm(aslinearoperator(D)), D, 0, 0),
    "validation": (lab.LeastSquares(V, VB), V, VB, 0),
    "own": (lab.Smooth(lambda x: np.sum((V @ x) ** 2) / 2, lambda x: V.T @ (V @ x), 40, 150), V, 0, 0),
    "elastic": (ElasticNet(0.3, 0.2), np.sqrt(0.2) * EYE, 0, 0.3),
    "l1": (lab.L1(0.3), NONE, 0, 0.3),
    "pyproximal": (pyproximal.L1(0.3), NONE, 0, 0.3),
}
SMOOTH = [name for name, (*_, l1) in OUTERS.items() if not l1]
EPS = lab.Power(1.5, 1e-3)


def shrink(v, t):
    return np.sign(v) * np.maximum(np.abs(v) - t, 0)


def parts(name):
    outer, M, d, l1 = OUTERS[name]
    return outer, lambda x: M.T @ (M @ x - d), 150 if name == "own" else np.linalg.norm(M, 2) ** 2, l1


@pytest.mark.parametrize("name", OUTERS)
@pytest.mark.parametrize("problem", [SQUARES, LOGISTIC], ids=["squares", "logistic"])
@pytest.mark.parametrize(
    "method", [lab.Triga(EPS), lab.Ifb(EPS), lab.Nadtr(EPS), lab.Igath1(EPS), lab.Igath2(EPS)], ids=str
)
def test_the_recurrence(method, problem, name):
    outer, grad_h, lipschitz, l1 = parts(name)
    for prox in [None, lab.Box(-0.5, 1), lab.L1(0.01)][: 1 if name == "pyproximal" else 3]:
        result = solve(problem, method, outer=outer, prox=prox, **EVERY)
        s, g, previous, x = result.step, problem.gradient, X0, X0
        for k in range(1, 61):
            c = result.method.coefficients(np.array([float(k)]), s)
            y = x + c.momentum * (x - previous) - c.shrink * grad_h(x) / (lipschitz or 1)
            y = y - (c.hessian or 0) * (g(x) - g(previous))
            point = x if c.at_x else y
            forward = y - s * (g(point) + EPS(k) * grad_h(point))
            previous, x = x, shrink(forward, s * (EPS(k) * l1 + getattr(prox, "weight", 0)))
            x = np.clip(x, prox.lower, prox.upper) if prox else x
        assert relative(result.x, x) < 1e-7
    _, M, d, _ = OUTERS[name]
    points = result.trace.iterates
    expected = ((points @ M.T - d) ** 2).sum(axis=1) / 2 + l1 * np.abs(points).sum(axis=1)
    np.testing.assert_allclose(result.trace["outer_value"], expected)
    assert result.compiled and result.outer is outer and 60 <= result.outer_calls <= 180


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("prox", [None, lab.NonNegative()])
def test_big_sam_as_its_authors_write_it(name, prox, tmp_path):
    (outer, grad_h, lipschitz, _), method = parts(name), lab.BigSam(gamma=2)

    def T(x):
        return (prox or np.asarray)(x - SQUARES.gradient(x) / 1.1)

    x = X0
    for k in range(1, 61):
        a = min(4 / k, 1)
        x = a * (x - grad_h(x) / lipschitz) + (1 - a) * T(x)
    whole = solve(SQUARES, method, outer=outer, prox=prox, **EVERY)
    assert relative(whole.x, T(x)) < 1e-6 and whole.gradients <= 62
    checkpoint.save(solve(SQUARES, method, outer=outer, prox=prox, **EVERY | {"max_iter": 9}), tmp_path / "c")
    earlier, options = checkpoint.load(tmp_path / "c", method), EVERY | {"x0": None, "max_iter": 51}
    assert (solve(SQUARES, method, outer=outer, prox=prox, resume=earlier, **options).x == whole.x).all()


SELECTING = [kind(Scaled(1.5)) for kind in (lab.Triga, lab.Nadtr, lab.Tireprog, lab.Igath1, lab.Ipath)]
SELECTING += [lab.BigSam(), lab.Ipatre(), lab.Piatr(), lab.Flow.trigs(Scaled(1))]


@pytest.mark.parametrize("method", SELECTING, ids=lambda method: type(method).__name__)
def test_a_distance_is_the_norm_of_a_shifted_problem(method):
    shifted = solve(lab.LeastSquares(A, B - A @ ANCHOR), method, **EVERY | {"x0": X0 - ANCHOR})
    assert relative(solve(SQUARES, method, outer=Distance(ANCHOR), **EVERY).x, shifted.x + ANCHOR) < 1e-7


@pytest.mark.parametrize("kind", [lab.Triga, lab.Ifb, lab.Nadtr])
@pytest.mark.parametrize("outer", [lambda t: Seminorm(t * D), lab.L1, lambda t: ElasticNet(t, t)])
def test_scaled_does_not_depend_on_the_units_of_the_outer_objective(kind, outer):
    one, other = (solve(SQUARES, kind(Scaled(1.5)), outer=outer(t), **EVERY).x for t in (1e-3, 1e3))
    assert relative(one, other) < 1e-9


def test_nor_on_those_of_the_data_without_a_smooth_part():
    one = solve(SQUARES, lab.Triga(Scaled(1.5)), outer=lab.L1(), **EVERY).x
    other = solve(
        lab.LeastSquares(50 * A, B / 3), lab.Triga(Scaled(1.5)), outer=lab.L1(), **EVERY | {"x0": X0 / 150}
    )
    assert relative(150 * other.x, one) < 1e-9


@pytest.mark.parametrize("method", [lab.Triga(Scaled(1.5)), lab.Nadtr(Scaled(1.5)), lab.BigSam()], ids=str)
def test_the_stopping_rules_stay_exact(method):
    options = EVERY | {"outer": Seminorm(WEIGHTS), "max_iter": 400}
    trace = solve(SQUARES, method, **options).trace
    tol = trace.gradient_norm[300] * (1 + 1e-9)
    assert solve(SQUARES, method, **options | {"tol": tol}).iterations == np.argmax(trace.gradient_norm < tol)
    residuals = np.linalg.norm(trace.iterates @ A.T - B, axis=1)
    stop = lab.Discrepancy(residuals[300] * (1 + 1e-12), tau=1)
    assert solve(SQUARES, method, stop=stop, **options).iterations == np.argmax(residuals <= stop.noise)


@pytest.mark.parametrize("method", [lab.Nag(), lab.RestartedNag(), lab.AdaptiveGradient()], ids=str)
@pytest.mark.parametrize("outer", [Seminorm(D), ElasticNet(), pyproximal.L1()])
def test_a_baseline_is_only_measured(method, outer):
    options = EVERY | {"prox": lab.NonNegative()}
    result = solve(SQUARES, method, outer=outer, **options)
    assert relative(result.x, solve(SQUARES, method, **options).x) < 1e-12
    assert result.outer_calls == 0 and "outer_value" in result.trace


@dataclass(frozen=True)
class Regularised:
    schedule: object
    uses: str = "both"

    def iterate(self, oracle, x):
        for k in range(1, 10**6):
            eps, step = self.schedule(k), oracle.step
            gradient = oracle.outer_gradient(x) if self.uses != "none" else x
            x = oracle.prox(
                x - step * (oracle.gradient(x) + eps * gradient), step, eps * (self.uses == "both")
            )
            oracle.log(omega=oracle.outer_value(x), constant=oracle.outer_lipschitz)
            yield x


@pytest.mark.parametrize("name", [*OUTERS, None])
def test_a_generator_gets_the_outer_objective_from_its_oracle(name):
    outer, _, lipschitz, l1 = parts(name) if name else (None, None, 1, 0)
    options = EVERY | {"outer": outer, "prox": None if name == "pyproximal" else lab.NonNegative()}
    result = solve(SQUARES, Regularised(Scaled(1)), **options)
    assert relative(result.x, solve(SQUARES, lab.Ifb(Scaled(1), momentum=0), **options).x) < 1e-12
    assert result.outer_calls == 60 * (3 if l1 else 2) and result.trace["constant"][-1] == pytest.approx(
        lipschitz
    )
    assert result.trace["omega"][-1] == pytest.approx(
        result.trace["outer_value"][-1] if name else result.x @ result.x / 2
    )


def test_a_grid_and_a_resumed_run_keep_the_outer_objective():
    grid, options = [lab.Triga(Scaled(p)) for p in (1.2, 1.8)], EVERY | {"outer": ElasticNet(0.3, 0.2)}
    for method, result in zip(grid, solve_many(SQUARES, grid, **options), strict=True):
        first = pickle.loads(pickle.dumps(solve(SQUARES, method, **options | {"max_iter": 7})))
        rest = solve(SQUARES, method, resume=first, **EVERY | {"x0": None, "max_iter": 53})
        assert (rest.x == result.x).all() and rest.outer_calls == result.outer_calls == 120
        assert (rest.trace["outer_value"] == result.trace["outer_value"]).all()


@pytest.mark.parametrize(
    ("method", "options", "said"),
    [
        *((method, {"outer": ElasticNet()}, "outer cannot be used with") for method in SELECTING[4:]),
        (SELECTING[0], {"outer": pyproximal.L1(), "prox": lab.Box(0, 1)}, "prox of their sum"),
        (SELECTING[0], {"outer": lab.L1(), "prox": lambda x, step: x}, "prox of their sum"),
        (Regularised(EPS), {"outer": pyproximal.L1(), "prox": lab.Box(0, 1)}, "prox of their sum"),
        (Regularised(EPS, "none"), {"outer": Seminorm(D)}, "outer would be ignored.*outer_gradient"),
        (Regularised(EPS, "gradient"), {"outer": ElasticNet()}, "outer would be ignored.*outer_prox"),
        (lab.Nag(), {"outer": Distance([1, 2])}, "outer: anchor must be a vector of length 40"),
        (lab.Nag(), {"outer": Seminorm(D.T)}, "outer: D is for 39 unknowns, but the problem has 40"),
        (lab.Nag(), {"outer": lab.L1([1, 2])}, "outer: weight must be a vector of length 40"),
        (lab.Nag(), {"outer": lab.Quadratic()}, "outer is a problem in 20 unknowns"),
        (lab.Nag(), {"outer": lab.NonNegative()}, "a constraint belongs in prox="),
        (lab.Nag(), {"outer": ElasticNet(0, 0)}, "outer is zero"),
        (lab.Nag(), {"outer": lambda x, step: x}, "gives no value"),
        *((lab.Nag(), {"outer": wrong}, "outer must") for wrong in (Distance, "l1", D, lambda x: 0)),
    ],
)
def test_what_is_refused(method, options, said):
    with pytest.raises((TypeError, ValueError), match=said):
        solve(SQUARES, method, **EVERY | options)
