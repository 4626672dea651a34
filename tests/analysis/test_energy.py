import numpy as np
import pytest
from scipy import optimize

from tests.support import deficient
from triga_lab import Coefficients, Critical, LeastSquares, Logistic, Nag, Power, SquaredHinge, Triga, solve
from triga_lab.analysis import energy, fit_rate, observed_rates, proven_rates, viscosity_curve
from triga_lab.figures import plot_energy

A, B, X0 = deficient()
PROBLEM = LeastSquares(A, B)
EVERYTHING = {"x0": X0, "step": 0.3, "tol": 0, "trace": "all", "keep_iterates": True}


class WithoutTikhonov(Triga):
    def coefficients(self, k, step):
        return Coefficients(super().coefficients(k, step).momentum)


class WithoutMomentum(Triga):
    def coefficients(self, k, step):
        return Coefficients(0.0, tikhonov=self.schedule(k))


@pytest.mark.parametrize(
    ("problem", "method", "updates"),
    [
        (PROBLEM, Triga(Power(0.6), delta=1), 8000),
        (PROBLEM, Triga(Power(1.0), delta=1.2), 8000),
        (PROBLEM, Triga(Critical()), 8000),
        (Logistic(10 * A[:, :4], B > 0), Triga(Power(1.0), delta=1.2), 1500),
    ],
)
def test_the_theorem_and_the_lemma(problem, method, updates):
    result = solve(problem, method, **EVERYTHING | {"x0": X0[: problem.dim]}, max_iter=updates)
    along, trace = energy(problem, result), result.trace
    late = along.k >= along.onset.k0
    assert along.guaranteed and along.start == along.onset.k0 and late.sum() > updates / 4
    assert (along.excess[late][:-1] <= 0).all() and (along.total[late] <= along.bound[late]).all()
    assert (trace.gap[along.k - 1] <= along.gap_bound).all()
    assert (along.viscosity_distance <= along.viscosity_bound).all()
    assert (trace.velocity[along.k - 1] <= along.velocity_bound).all()


def test_the_energy_by_its_definition():
    result = solve(PROBLEM, Triga(Power(0.6), delta=1), **EVERYTHING, max_iter=60)
    along, s, x = energy(PROBLEM, result), 0.3, dict(enumerate(result.trace.iterates, 1))
    q, a, b, lam = vars(along.parameters).values()
    eps = {k: k**-0.6 for k in range(1, 63)}
    curve = {k: np.linalg.solve(A.T @ A + eps[k] * np.eye(40), A.T @ B) for k in eps}
    mu, theta = {}, {}
    for i, k in enumerate(along.k.tolist()):
        root, v = np.sqrt(s * eps[k]), x[k] - x[k - 1]
        alpha = (1 + q) * s / ((1 - root) * (1 - s * eps[k]))
        here, lowest = (np.sum((A @ z - B) ** 2) / 2 + eps[k] / 2 * z @ z for z in (x[k], curve[k]))
        mixed = np.sum((lam * root * (x[k] - curve[k - 1]) + v) ** 2) / 2
        mu[k + 1] = (eps[k] ** 0.5 - eps[k + 1] ** 0.5) / eps[k + 1] ** 0.5 + (1 / (1 - root) - lam) * root
        theta[k] = (a + b) * lam * root * (eps[k] - eps[k - 1]) ** 2 / eps[k - 1] ** 2
        theta[k] -= alpha * (eps[k + 1] - eps[k]) * (1 + mu[k + 1])
        ours = [part[i] for part in (along.potential, along.mixed, along.kinetic, along.mu, along.theta)]
        assert ours == pytest.approx(
            [alpha * (here - lowest), mixed, q * (1 - root) / 2 * v @ v, mu[k + 1], theta[k]]
        )
    gamma = {k: np.prod([1 + mu[j] for j in range(along.start + 1, k + 1)]) for k in range(along.start, 62)}
    total = (
        sum(gamma[j] * theta[j] for j in range(along.start, 61)) * np.sum((np.linalg.pinv(A) @ B) ** 2) / 2
    )
    assert along.bound[-1] == pytest.approx((along.total[along.k == along.start][0] + total) / gamma[61])
    np.testing.assert_array_equal(plot_energy(along).axes[0].lines[0].get_ydata(), along.total)


def test_a_wrong_method_breaks_the_theorem():
    along = energy(
        PROBLEM, solve(PROBLEM, WithoutTikhonov(Power(1.0), delta=1.2), **EVERYTHING, max_iter=30_000)
    )
    assert along.guaranteed and along.excess[-2] > 0 and along.total[-1] > along.bound[-1]


def test_a_wrong_method_breaks_the_lemma():
    """The lemma holds for any sequence, so it is broken here by judging one method by another's energy."""
    right, wrong = (
        solve(PROBLEM, kind(Power(1.0), delta=1.2), **EVERYTHING, max_iter=3000)
        for kind in (Triga, WithoutTikhonov)
    )
    assert energy(PROBLEM, wrong).viscosity_distance[-1] > energy(PROBLEM, right).viscosity_bound[-1]


SPREAD = LeastSquares(
    np.diag(np.append(np.geomspace(1, 1e-6, 200), 0)), np.append(np.geomspace(1, 1e-6, 200), 0)
)


@pytest.mark.parametrize("schedule", [Power(0.6), Power(1.2), Power(1.8), Critical()])
def test_rates_are_at_least_the_proven_ones(schedule):
    """Curvatures at every scale keep the run from converging faster than the theory allows."""
    result = solve(SPREAD, Triga(schedule), x0=-np.ones(201), tol=0, keep_iterates=True)
    observed = observed_rates(SPREAD, result, start=2000)
    for name, rate in proven_rates(schedule.p).items():
        assert observed[name] < rate + 0.05
    assert observed["gap"] > -schedule.p - 0.05


def test_a_wrong_method_misses_the_rates():
    result = solve(SPREAD, WithoutMomentum(Power(1.8)), x0=-np.ones(201), tol=0)
    assert observed_rates(SPREAD, result, start=2000)["gap"] > proven_rates(1.8)["gap"] + 0.5


def test_fit_rate():
    k = np.arange(1, 20_000)
    assert fit_rate(k, 5 * k**-1.3) == pytest.approx(-1.3)
    assert fit_rate(k, np.sin(k / 9) ** 2 / k**2) == pytest.approx(-2, abs=0.02)
    assert np.isnan(fit_rate([1, 2], [1, 1]))


@pytest.mark.parametrize("problem", [PROBLEM, Logistic(10 * A, B > 0), SquaredHinge(A, B > 0)])
def test_the_viscosity_curve_against_scipy(problem):
    for eps, x in zip((1, 1e-2), viscosity_curve(problem, [1, 1e-2]), strict=True):
        expected = optimize.root(lambda z, e=eps: problem.gradient(z) + e * z, np.zeros(40), tol=1e-12).x
        np.testing.assert_allclose(x, expected, atol=1e-8)


def test_runs_that_the_theory_does_not_cover():
    with pytest.raises(ValueError, match="Triga"):
        energy(PROBLEM, solve(PROBLEM, Nag(), **EVERYTHING, max_iter=9))
    with pytest.raises(ValueError, match="keep_iterates"):
        energy(PROBLEM, solve(PROBLEM, Triga(Power(1))))
