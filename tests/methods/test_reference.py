"""The methods against 50-digit iterates, and against a prototype's counts on the real matrices."""

import numpy as np
import pytest

from tests.support import ITERATES, each_matrix, real_least_squares, reference_problem, relative
from triga_lab import Ipatre, Nadtr, Nag, Piatr, Power, Scaled, Triga, solve

METHODS = {
    "triga": lambda p: Triga(Power(p)),
    "nadtr": lambda p, a, c, q: Nadtr(Power(p, c), a=a, q=q),
    "nag": Nag,
    "ipatre": Ipatre,
    "piatr": lambda **given: Piatr(lam=given.pop("lambda"), **given),
}
CASES = ITERATES["cases"]


@pytest.mark.parametrize(
    "case", CASES, ids=lambda c: f"{c['problem']}-{c['method']}-{c['parameters'].get('p')}"
)
def test_iterates(case):
    problem, x0 = reference_problem(case["problem"])
    method = METHODS[case["method"]](**case["parameters"])
    for updates, expected in case["x_after_updates"].items():
        result = solve(problem, method, x0=x0, step=case["step"], max_iter=int(updates), tol=0)
        assert result.iterations == int(updates)
        assert relative(result.x, expected) < (1e-10 if case["step"] else 1e-8)


@pytest.mark.parametrize("row", list(each_matrix()))
def test_counts_and_errors_on_real_matrices(row):
    problem, x0 = real_least_squares(row["matrix"])
    methods = {"triga": Triga(Power(1.95)), "nadtr": Nadtr(Power(1.95)), "scaled_triga": Triga(Scaled(1.95))}
    for name, method in methods.items():
        result = solve(problem, method, x0=x0)
        assert result.iterations == pytest.approx(int(row[f"{name}_iterations"]), rel=1e-3)
        assert result.relative_error == pytest.approx(float(row[f"{name}_rel_error"]), rel=0.02)


def test_nadtr_is_the_printed_fraction_at_any_k():
    import mpmath

    with mpmath.workdps(60):
        a, c, p, q, s = map(mpmath.mpf, (2.0, 3.0, 1.5, 0.7, 0.01))
        for k in map(mpmath.mpf, (2, 3, 1000, 10**15)):
            j = k - 1
            b = k**p * (a * j**q - s) * (a * (j**p - c * s) ** 2 * j**q - 2 * s * j ** (2 * p))
            b /= a**2 * j ** (p + q) * k**q * (j**p - c * s) * (k**p - c * s)
            shrink = 2 * s**2 * k**p * (j**p * k**p - c * j**p - a * c * j**q * k**p + a * c * j ** (q + p))
            shrink /= a**2 * j**q * k**q * (j**p - c * s) * (k**p - c * s) ** 2
            ours = Nadtr(Power(1.5, 3), a=2, q=0.7).coefficients(np.array([float(k)]), 0.01)
            assert ours.momentum[0] == pytest.approx(float(b), rel=1e-12)
            assert ours.shrink[0] == pytest.approx(float(shrink), rel=1e-10, abs=0)


def test_default_delta_is_the_papers():
    assert Triga(Power(1.5, c=3)).damping(0.1) == pytest.approx(2**0.75 / np.sqrt(0.3))
