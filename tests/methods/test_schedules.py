import warnings

import numpy as np
import pytest

from tests.support import deficient, relative
from triga_lab import Coefficients, Critical, LeastSquares, Nag, Power, Scaled, SettingWarning, Triga, solve
from triga_lab.analysis import choose_parameters


@pytest.mark.parametrize("schedule", [Scaled(0.6), Scaled(1.95), Critical()])
@pytest.mark.parametrize("unit", [1e-6, 1e-3, 7.0, 1e3, 1e6])
def test_iterates_do_not_depend_on_units(schedule, unit):
    A, b, x0 = deficient()
    one, other = (
        solve(LeastSquares(u * A, u * b), Triga(schedule), x0=x0, max_iter=2000, tol=0).x for u in (1, unit)
    )
    assert relative(other, one) < 1e-9


@pytest.mark.parametrize("relative_step", [0.01, 1 / 2.1, 1 / 1.1, 0.999])
@pytest.mark.parametrize(("c", "delta"), [(None, None), (1e6, None), (None, 0.3), (None, 50.0)])
def test_critical_meets_the_theorem_as_printed(relative_step, c, delta):
    s, lipschitz = relative_step / 7, 7
    schedule = Critical(c).resolve(s, lipschitz, delta)
    assert c in (None, schedule.c) and delta in (None, schedule.delta)
    d, chosen = schedule.delta, choose_parameters(schedule.delta, s, lipschitz, c=schedule.c)
    q, a, b, lam = chosen.q, chosen.a, chosen.b, chosen.lam
    bounds = (2 + q) / (1 + q) * lam - d, (d - (1 + a * (1 - q)) * lam / a) / (1 + q), d - lam
    assert 1 / np.sqrt(s * schedule.c) < min(bounds)
    assert (1 - b) / b * lam**2 + d * lam < 1 and lipschitz * s < q / (q + 1)
    assert Triga(schedule).coefficients(np.array([1.0]), s).momentum >= 0


@pytest.mark.parametrize(
    ("method", "unit", "step", "expected"),
    [
        (Triga(Power(1.95)), 1, None, []),
        (Triga(Scaled(1.95)), 0.01, None, []),
        (Triga(Power(1.95)), 0.01, None, ["exceeds 2 up to k = 102,"]),  # (1e4/1.2)^(1/1.95) = 102.5
        (Nag(), 1, 1.0, ["needs s < 1/L"]),
        (Triga(Power(2)), 1, None, ["p = 2"]),
        (Triga(Critical(c=1)), 1, None, ["p = 2", "outside the theorem"]),
    ],
)
def test_warnings_come_ahead(method, unit, step, expected):
    A, b, _ = deficient()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SettingWarning)
        solve(LeastSquares(unit * A, b), method, step=step, max_iter=0)
    for warning, text in zip(caught, expected, strict=True):
        assert text in str(warning.message) and warning.filename == __file__


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        (lambda k: 0 * k, "positive, but gives 0 at k = 1"),
        (lambda k: 1 / k + (k >= 3000), "rises .* at k = 3000"),
    ],
)
def test_a_users_method_has_its_schedule_checked(schedule, message):
    class Doubled(Triga):
        def coefficients(self, k, step):
            return Coefficients(0.5, tikhonov=2 * self.schedule(k))

    problem = LeastSquares(*deficient()[:2])
    assert solve(problem, Doubled(Power(1)), step=0.1, max_iter=9000).iterations == 9000
    with pytest.raises(ValueError, match=message):
        solve(problem, Doubled(schedule), step=0.1)


def test_a_run_that_stops_far_off_says_so():
    A, b, x0 = deficient()
    paper, scaled = (solve(LeastSquares(30 * A, b), Triga(kind(1.95)), x0=x0) for kind in (Power, Scaled))
    assert paper.status == "converged" and paper.relative_error > 1 and "min_norm" in paper.message
    assert scaled.relative_error < 0.01 and "min_norm" not in scaled.message
