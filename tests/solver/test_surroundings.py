"""Other libraries' conventions, and the machine's limits."""

import os

import numpy as np
import pylops
import pyproximal
import pytest

import triga_lab as lab
from tests.support import deficient, python
from triga_lab import SettingWarning, solve, solve_many

A, B, X0 = deficient()
PROBLEM, V = lab.LeastSquares(A, B), np.linspace(-0.1, 0.1, 40)
BOX, LASSO = pyproximal.Box(-0.1, 0.1), pyproximal.L1(0.05)


@pytest.mark.parametrize(
    ("prox", "g"),
    [
        (pyproximal.VStack([BOX, pyproximal.Box(0, 1)], nn=[20, 20]), lambda x: 0),
        (pyproximal.VStack([BOX, LASSO], nn=[20, 20]), lambda x: 0.05 * np.abs(x[20:]).sum()),
        (pyproximal.VStack([3.0 * BOX, BOX + V[20:]], nn=[20, 20]), lambda x: V[20:] @ x[20:]),
        (BOX.precomposition(2.0, 0.0), lambda x: 0),
    ],
)
def test_a_set_inside_a_composite_prox_counts_as_zero_or_infinity(prox, g):
    result = solve(PROBLEM, lab.Fista(), prox=prox, x0=X0, max_iter=30, reference=False)
    assert result.trace.value[0] == np.inf
    assert result.trace.value[-1] == pytest.approx(PROBLEM.value(result.x) + g(result.x), abs=1e-12)


def test_a_conjugate_does_not_pass_for_its_function():
    result = solve(PROBLEM, lab.Fista(), prox=LASSO.H, max_iter=30, reference=False)
    assert result.trace.value[-1] == PROBLEM.value(result.x) and "f alone" in result.message


@pytest.mark.parametrize("real", [True, False])
def test_a_real_filter_with_a_complex_dtype(real):
    fourier = pylops.signalprocessing.FFT(16, real=real, dtype="float64" if real else "complex128")
    low = np.abs((np.fft.rfftfreq if real else np.fft.fftfreq)(16)) < 0.2
    b = np.fft.irfft(np.fft.rfft(np.arange(16.0)) * (np.fft.rfftfreq(16) < 0.2))
    result = lab.min_norm(lab.LeastSquares(fourier.H @ pylops.Diagonal(1.0 * low) @ fourier, b))
    np.testing.assert_allclose(result.x, b)  # the filter is a projection


def test_a_trace_that_cannot_fit():
    problem, options = lab.Quadratic(1000), {"trace": "all", "keep_iterates": True, "max_iter": 10**10}
    with pytest.raises(ValueError, match=r"trace: 10,000,000,000 traced iterates take 160,640 GB"):
        solve(problem, lab.Nag(), tol=0, **options)
    with pytest.raises(ValueError, match="in each of 10000 runs"):
        solve_many(problem, [lab.Nag()] * 10_000, tol=0, **options | {"max_iter": 10**5})
    with pytest.warns(SettingWarning, match="If the budget is used up"):
        assert solve(problem, lab.Nag(), **options).status == "converged"


@pytest.mark.slow
def test_numbas_switch_for_debugging_leaves_our_kernels_compiled(tmp_path):
    code = """
import numba, numpy as np
from triga_lab import *
calls = []
gradient = numba.njit(lambda x: calls.append(x) or x - 1)  # which Numba could not compile
assert np.allclose(solve(Smooth(np.sum, gradient, 2, 1.0), Nag()).x, 1) and calls and numba.config.DISABLE_JIT
"""
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = python("-c", code, env=variables)
    assert done.returncode == 0, done.stderr
