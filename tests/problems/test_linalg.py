"""What the problems' references and the stages of min_norm share."""

import numpy as np
import pytest
from scipy import optimize

from triga_lab import LeastSquares, Quadratic
from triga_lab.linalg.newton import least_norm_newton, line_search
from triga_lab.problems.base import Reference


def test_the_line_search_finds_the_zero_of_the_derivative_or_takes_the_full_step():
    def derivative(t):
        return np.exp(8 * t) - 5

    low, high = derivative(0), derivative(1)
    assert line_search(derivative, low, high, overshoot=0.1, share=1e-9) == pytest.approx(np.log(5) / 8)
    assert line_search(derivative, low, high, overshoot=-high / low + 1) == 1


@pytest.mark.parametrize("direct", [False, True])
def test_newton_finds_the_shortest_minimiser_of_a_poisson_loss(direct):
    rng = np.random.default_rng(0)
    A, counts = rng.standard_normal((40, 3)) @ rng.standard_normal((3, 6)), rng.poisson(20, 40)

    def model(image):
        roots = np.exp(image / 2)
        return roots, counts / roots - roots

    found = least_norm_newton(LeastSquares(A, counts).linear_system(), model, 10_000, direct)
    basis = np.linalg.svd(A)[2][:3].T
    root = optimize.root(lambda z: (np.exp(A @ basis @ z) - counts) @ A @ basis, np.zeros(3), tol=1e-12)
    assert found.finished
    assert found.x == pytest.approx(basis @ root.x, abs=1e-8)


def test_a_reference_is_sought_again_only_for_another_prox_or_a_larger_budget():
    problem, asked = Quadratic(1), []

    def find(budget):
        asked.append(budget // 10**7)
        return Reference(np.zeros(2), 0.0, "found") if budget >= 3 * 10**7 else Reference.unknown("costly")

    for key, budget in [(b"g", 2), (b"g", 1), (b"g", 3), (None, 4), (b"g", 5), (b"h", 6), (None, 7)]:
        problem.cached_reference(key, budget * 10**7, find)
    assert asked == [2, 3, 4, 6]
