"""Every layout against plain NumPy. CI runs this folder a second time with Numba's bounds checks on."""

import multiprocessing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special

from tests.support import plain_triga, relative
from triga_lab import LeastSquares, Logistic, Power, SquaredHinge, Triga, solve
from triga_lab.kernels import losses
from triga_lab.kernels.dense import Dense
from triga_lab.kernels.layout import Stack, choose_layout
from triga_lab.kernels.shared import Shared
from triga_lab.kernels.sliced import NARROW, Sliced
from triga_lab.kernels.team import available_threads

LAYOUTS = {
    "dense": Dense,
    "sliced": Sliced,
    "streaming": lambda A: Sliced(A, streaming=True),
    "shared": lambda A: Shared(A, 2 * A.nnz + A.shape[0] + 2),
    "stack": lambda A: Stack([Sliced(A[[0]]), Dense(A[1:])] if A.shape[0] > 1 else [Sliced(A)]),
    "chosen": choose_layout,
}


def check(layout, A):
    rng = np.random.default_rng(0)
    entries = A.tocoo()
    for transpose, (rows, columns) in enumerate([entries.coords, entries.coords[::-1]]):
        x, expected = rng.standard_normal(A.shape[not transpose]), np.zeros(A.shape[transpose])
        np.add.at(expected, rows, entries.data * x[columns])
        product = layout.product(bool(transpose))
        for _ in range(2):  # nothing is left over from the call before
            np.testing.assert_allclose(product(x), expected, rtol=1e-11, atol=1e-11)
    assert (layout.tocsr() != A).nnz == 0


def random(shape, count, seed, pattern=False):
    rng = np.random.default_rng(seed)
    places = tuple(np.append(rng.integers(0, size, count), size - 1) for size in shape)
    A = sparse.csr_array((rng.standard_normal(count + 1), places), shape=shape)
    A.data[:] = 1 if pattern else A.data
    return A


@pytest.mark.parametrize("name", LAYOUTS)
@given(
    st.integers(1, 90), st.integers(1, 90), st.floats(0, 3), st.integers(0, 99), st.booleans(), st.booleans()
)
def test_small_matrices(name, m, n, fill, seed, pattern, holes):
    A = random((m, n), int(fill**3 * m * n / 9), seed, pattern).toarray()
    if holes:
        A[::3], A[:, ::2] = 0, 0
    A = sparse.csr_array(A)
    check(LAYOUTS[name](A), A)


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("n", [NARROW * 4 // 3, NARROW * 4 // 3 + 1, 2**16 - 1, 2**16, 2**16 + 1, 2**17 + 1])
@pytest.mark.parametrize("count", [40, 3000])
def test_sizes_at_the_boundaries(name, n, count):
    A = random((20, n), count, n)
    for M in (A, A.T.tocsr()):
        check(LAYOUTS[name](M), M)


@pytest.mark.parametrize("pattern", [False, True])
def test_one_very_long_row(pattern):
    n = 300_001
    A = sparse.vstack(
        [random((30, n), 200, 0, pattern), np.ones((1, n)), sparse.csr_array((4, n))], format="csr"
    )
    for M in (sparse.csr_array(A), sparse.csr_array(A.T)):
        check(choose_layout(M), M)


@pytest.mark.parametrize("rows", [3000, 30_000])
def test_categorical_data_shares_its_sums(rows):
    rng = np.random.default_rng(0)
    dummies = [rng.geometric(0.7, (rows, 1)) == 1 + np.arange(levels) for levels in rng.integers(2, 9, 12)]
    A = sparse.csr_array(np.hstack([*dummies, rng.integers(-1, 3, (rows, 1))]).astype(float))
    layout = choose_layout(A)
    assert layout.name == "shared sums" and layout.entries < A.nnz / 2
    check(layout, A)
    assert "sliced" in choose_layout(random((rows, 200), 20 * rows, 0, pattern=True)).name


def test_extreme_margins():
    z = np.concatenate([[0], np.geomspace(1e-300, 1e300, 999), np.linspace(0, 800, 3001)])
    z, share = np.concatenate([z, -z]), np.ones(1)
    for y in (np.ones(len(z)), -np.ones(len(z))):
        found = losses.logistic(y, 1.0, share)(z)
        np.testing.assert_allclose(found, -y * special.expit(-y * z), rtol=1e-14, atol=1e-255)
        np.testing.assert_array_equal(losses.squared_hinge(y)(z), -y * np.maximum(1 - y * z, 0))
    losses.logistic(np.ones(2), 1.0, share)(np.array([-9.0, 30.0]))
    assert share[0] / 4 == pytest.approx(special.expit(9) * special.expit(-9), rel=1e-3)


@pytest.mark.parametrize("kind", [Logistic, SquaredHinge])
@given(st.integers(0, 10**6), st.sampled_from([(200, 9), (12, 40), (90, 30)]), st.sampled_from([1e-2, 1e-4]))
def test_skipped_checks_never_hide_the_stop(kind, seed, shape, tol):
    rng = np.random.default_rng(seed)
    A = (rng.standard_normal(shape) + rng.integers(0, 3)) * np.logspace(0.5, -rng.uniform(0, 1), shape[1])
    problem, x0 = kind(A, np.arange(shape[0]) % 2), rng.standard_normal(shape[1])
    norms = solve(problem, Triga(Power(1.95)), x0=x0, tol=0, max_iter=600, trace="all", reference=False).trace
    result = solve(problem, Triga(Power(1.95)), x0=x0, tol=tol, max_iter=600, reference=False)
    assert result.iterations == np.argmax(np.append(norms.gradient_norm[:-1] < tol, True))


def large(kind):
    A = random((9000, 300), 500_000, 1) * 3
    return A, kind(A, np.arange(9000) % 2), np.ones(300)


def final(threads):
    _, problem, x0 = large(LeastSquares)
    return solve(problem, Triga(Power(1.5)), x0=x0, max_iter=60, threads=threads, reference=False).x


@pytest.mark.parametrize("kind", [LeastSquares, Logistic])
def test_threads_change_no_bit(kind):
    A, problem, x0 = large(kind)
    runs = [
        solve(problem, Triga(Power(1.5)), x0=x0, max_iter=80, threads=t, reference=False)
        for t in (1, 2, 3, 99)
    ]
    assert [run.threads for run in runs] == [1, 2, 3, 8]
    assert all(np.array_equal(run.x, runs[0].x) for run in runs)
    b = np.arange(9000) % 2
    slope = (lambda z: z - b) if kind is LeastSquares else (lambda z: (special.expit(z) - b) / 9000)
    assert (
        relative(runs[0].x, plain_triga(lambda x: A.T @ slope(A @ x), x0, runs[0].step, 1.5, 80)[-1]) < 1e-9
    )


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_threads_work_in_a_forked_child():
    expected = final(2)
    context = multiprocessing.get_context("fork")
    child = context.Process(target=lambda: exit(0 if np.array_equal(final(2), expected) else 1))
    child.start()
    child.join(120)
    assert child.exitcode == 0


def test_a_launchers_limit_is_respected(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert available_threads() == solve(large(LeastSquares)[1], Triga(Power(1)), max_iter=1).threads == 1
