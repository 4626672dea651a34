import mpmath
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import svds

from tests.support import deficient, real, relative
from triga_lab import LeastSquares, Logistic, Nag, Quadratic, solve


def test_quadratic_is_the_papers():
    problem, x = Quadratic(2), np.array([1.0, 2, 3, 5])
    assert problem.value(x) == (2**2 + 7**2) / 2
    assert problem.gradient(x).tolist() == [2, 2, 7, 7]
    assert problem.lipschitz == pytest.approx(np.linalg.norm(problem.matrix().toarray(), 2) ** 2)


@pytest.mark.parametrize("shape", [(20, 30), (900, 400), (300, 5000)])
def test_lipschitz_constant(shape):
    A = sparse.random_array(shape, density=0.05, rng=0, data_sampler=np.random.default_rng(0).standard_normal)
    square, labels = svds(A, k=1, rng=0)[1][0] ** 2, np.arange(shape[0]) % 2
    assert LeastSquares(A, labels).lipschitz == pytest.approx(square, rel=1e-6)
    assert Logistic(A, labels).lipschitz == pytest.approx(square / (4 * shape[0]), rel=1e-6)
    assert LeastSquares(A, labels, lipschitz=7).lipschitz == 7


def test_lipschitz_constant_of_a_clustered_spectrum():
    n = 20_000
    second_difference = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    expected = (2 + 2 * np.cos(np.pi / (n + 1))) ** 2
    assert LeastSquares(second_difference, np.ones(n)).lipschitz == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("size", "source"), [(30, "SVD"), (400, "LSQR")])
def test_least_squares_reference(size, source):
    A, b, _ = deficient(size, size + 10, size // 2)
    reference = LeastSquares(A, b).reference()
    assert reference.source == source
    assert relative(reference.x, np.linalg.pinv(A, rcond=1e-10) @ b) < 1e-10


@pytest.mark.parametrize("x", [-1e6, -800, -40, -1e-9, 0, 0.3, 40, 500, 1e6])
def test_logistic_at_any_margin(x):
    problem = Logistic([[1.0], [-2.0]], [1, -1])
    value = sum(mpmath.log1p(mpmath.exp(-a * mpmath.mpf(x))) for a in (1, 2)) / 2
    slope = sum(-a / (1 + mpmath.exp(a * mpmath.mpf(x))) for a in (1, 2)) / 2
    assert problem.value([x]) == pytest.approx(float(value), rel=1e-14, abs=0)
    assert problem.gradient([x])[0] == pytest.approx(float(slope), rel=1e-14, abs=0)


def test_logistic_reference_has_least_norm():
    A, b, _ = deficient(80, 10, 4)
    y = np.sign(b)
    found = minimize(lambda x: np.logaddexp(0, -y * (A @ x)).mean(), np.ones(10), jac="3-point", tol=1e-12).x
    assert relative(Logistic(A, y).reference().x, np.linalg.pinv(A) @ A @ found) < 1e-5


@pytest.mark.parametrize("kind", [LeastSquares, Logistic])
def test_the_gap_survives_far_below_the_rounding_of_f(kind):
    A, b, x0 = deficient(80, 10, 4)
    problem = kind(A, np.sign(b))
    near, nearer = (
        solve(problem, Nag(), x0=problem.reference().x + t * x0, max_iter=0).trace for t in (1e-3, 1e-9)
    )
    assert near.gap[0] == pytest.approx(near.value[0] - problem.reference().value, rel=1e-4, abs=0)
    assert nearer.gap[0] == pytest.approx(1e-12 * near.gap[0], rel=1e-3, abs=0)


def test_partial_separation_means_no_minimiser():
    # Along (1, −1) two margins stay as they are and the third grows.
    problem = Logistic([[1, 1], [1, 1], [2, 1]], [1, -1, 1])
    assert problem.reference().exists is False
    trace = solve(problem, Nag(), max_iter=5).trace
    assert (trace.gap, trace.distance) == (None, None)
    assert "no minimiser" in trace.reference


@pytest.mark.parametrize(
    ("name", "exists"),
    [
        ("a9a", False),
        ("colon-cancer", False),
        ("mushrooms", False),
        ("heart_scale", True),
        ("german.numer", True),
    ],
)
def test_which_real_sets_have_a_minimiser(name, exists):
    assert Logistic(*real(name)).reference().exists is exists


def test_value_and_gradient_follow_a_right_hand_side_that_is_replaced():
    problem, x = LeastSquares(np.eye(2), [1.0, 2.0]), np.zeros(2)
    assert problem.value(x) == 2.5 and problem.gradient(x).tolist() == [-1, -2]
    problem.b = np.array([3.0, 4.0])
    assert problem.value(x) == 12.5 and problem.gradient(x).tolist() == [-3, -4]
