import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from triga_lab import Critical, Power
from triga_lab.analysis import Parameters, check_k0, check_k1, choose_parameters, find_k0
from triga_lab.analysis.parameters import lambda_range, least_a, least_b

INSIDE = st.floats(0.01, 0.99)
ROWS = {  # δ ≥ 2, q > 1, a > 1/q
    1: (False, False, False),
    2: (False, False, True),
    3: (False, True, True),
    4: (True, False, False),
    5: (True, False, True),
    6: (True, True, True),
}


def k1_as_printed(delta, q, a, b, lam):
    first = (1 + q) / (2 + q) * delta < lam < delta
    return first and (1 + a * (1 - q)) * lam - a * delta < 0 and (1 - b) / b * lam**2 + delta * lam - 1 < 0


@pytest.mark.parametrize("row", ROWS)
@given(u=st.tuples(*[INSIDE] * 5))
def test_every_row_of_table_one(row, u):
    large_delta, large_q, large_a = ROWS[row]
    delta, q = 2 / u[0] if large_delta else 2 * u[0], 1 / u[1] if large_q else u[1]
    least = least_a(delta, q)
    a = max(least, 1 / q) / u[2] if large_a else least + u[2] * (1 / q - least)
    b = least_b(delta, q, a, printed=row != 5) / u[3]
    low, high = lambda_range(delta, q, a, b)
    lam = low + u[4] * (high - low)
    assert low < high and k1_as_printed(delta, q, a, b, lam)
    assert check_k1(Parameters(q, a, b, lam), delta, 0.9 * q / (q + 1), 1)


def test_row_five_is_wrong_as_printed():
    delta, q, a, b = 3, 1, 2, 2
    assert b > least_b(delta, q, a, printed=True)
    low, high = lambda_range(delta, q, a, b)
    assert low > high
    assert not any(k1_as_printed(delta, q, a, b, lam) for lam in np.linspace(0, delta, 3001))


@given(st.floats(-3, 3), st.floats(0.001, 0.999), st.floats(-6, 6))
def test_chosen_parameters_are_admissible(log_delta, relative_step, log_l):
    delta, lipschitz = 10**log_delta, 10**log_l
    chosen = choose_parameters(delta, relative_step / lipschitz, lipschitz)
    assert k1_as_printed(delta, chosen.q, chosen.a, chosen.b, chosen.lam)
    assert relative_step < chosen.q / (chosen.q + 1)


def test_k1_names_what_fails():
    assert check_k1(Parameters(1, 2, 4, 0.9), 1, 0.4, 1)
    for parameters, step, failing in [
        (Parameters(1, 2, 4, 0.6), 0.4, "i"),
        (Parameters(1, 0.5, 4, 0.9), 0.4, "ii"),
        (Parameters(1, 2, 0.5, 0.9), 0.4, "iii"),
        (Parameters(1, 2, 4, 0.9), 0.6, "iv"),
    ]:
        found = check_k1(parameters, 1, step, 1)
        assert not found and [name for name, good in found._asdict().items() if not good] == [failing]
    with pytest.raises(ValueError, match="step"):
        choose_parameters(1, 1, 1)


def k0_as_printed(schedule, k, parameters, delta, s, lipschitz):
    with mpmath.workprec(200 + 2 * k.bit_length()):
        q, a, b, lam, delta, s = map(mpmath.mpf, (*vars(parameters).values(), delta, s))
        now, later = schedule(mpmath.mpf(k)), schedule(mpmath.mpf(k + 1))
        h, h_next = mpmath.sqrt(s * now), mpmath.sqrt(s * later)
        gain, momentum = 1 / h_next - 1 / h, 1 - delta * h
        sides = [
            (1 + q) * (gain + delta / momentum - lam) - lam * mpmath.sqrt(later / now),
            (1 - b) / b * lam**2 + delta * lam / momentum - 1,
            (1 + a * (1 - q)) * lam / a - delta + (1 + q) * gain + q * delta**2 * h_next / momentum,
            lipschitz * s * (1 + lam * h_next) + q * ((lipschitz + now) * s - 1),
        ]
        return tuple(side <= 0 for side in sides)


@pytest.mark.parametrize(
    ("schedule", "step"),
    [
        (Power(0.6), 0.4),
        (Power(1.2), 0.4),
        (Power(1.95), 1 / 1.1),
        (Power(1.999), 1 / 1.1),
        (Critical().resolve(0.4, 1), 0.4),
        (lambda k: 1 / (10 + k**0.5 + k), 0.4),
    ],
)
def test_k0_against_exact_arithmetic(schedule, step):
    delta = getattr(schedule, "delta", None) or 1 / math.sqrt(step * schedule(2.0))
    chosen = choose_parameters(delta, step, 1, c=schedule.c if isinstance(schedule, Critical) else None)
    constants = chosen, delta, step, 1
    k0 = find_k0(schedule, *constants).k0
    slack = 0 if k0 < 100_000 else k0 // 10**5
    assert all(k0_as_printed(schedule, k0 + slack, *constants))
    assert not all(k0_as_printed(schedule, k0 - slack - 1, *constants))
    for k in (k0 // 3, 3 * k0, k0**2):
        assert tuple(check_k0(schedule, k, *constants)) == k0_as_printed(schedule, k, *constants)
    if schedule == Power(1.95):
        assert k0 > 3e29


@pytest.mark.parametrize(
    "schedule", [Power(2), lambda k: k**-2.5, lambda k: np.exp(-k), lambda k: k / (1 + k)]
)
def test_schedules_for_which_k0_never_comes(schedule):
    onset = find_k0(schedule, choose_parameters(2.1, 0.9, 1), 2.1, 0.9, 1)
    assert onset.k0 is None and "never" in str(onset)
