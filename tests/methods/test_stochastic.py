"""Sgd, Saga and StochasticTriga against plain loops with the same batches."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

from triga_lab import (
    L1,
    Box,
    Distance,
    ElasticNet,
    GradientDescent,
    LeastSquares,
    Logistic,
    Nag,
    NonNegative,
    Power,
    Saga,
    Scaled,
    Seminorm,
    SettingWarning,
    Sgd,
    Smooth,
    SquaredHinge,
    StochasticTriga,
    solve,
    solve_many,
)
from triga_lab.analysis import energy
from triga_lab.engine import checkpoint
from triga_lab.engine.driver import paused
from triga_lab.figures import plot_convergence

M = 50
DERIVATIVES = {
    LeastSquares: lambda z, y: z - y,
    Logistic: lambda z, y: -y * expit(-y * z) / M,
    SquaredHinge: lambda z, y: -y * np.maximum(1 - y * z, 0),
}
QUICK = {"tol": 0, "reference": False}


def data(shape):
    """Wide data is updated lazily, even with an intercept and batches of three."""
    rng = np.random.default_rng(1)
    n, density = {"dense": (7, 1), "sparse": (40, 0.15), "binary": (40, 0.15), "wide": (1500, 0.002)}[shape]
    A = rng.standard_normal((M, n)) * (rng.random((M, n)) < density)
    A[:, 0] += rng.random(M) < 0.5  # so that rows of one batch share a column
    return (A != 0) * 1.0 if shape == "binary" else A, rng.choice([-1.0, 1.0], M)


def problem_on(shape, loss=LeastSquares, **options):
    A, y = data(shape)
    return loss(A if shape == "dense" else sparse.csr_array(A), y, **options)


def plain_loop(
    A, y, derivative, method, step, x, updates, seed=0, pull=lambda x: x, prox=lambda x, s, eps: x
):
    """SAGA's table holds whole gradients here."""
    rng, batch = np.random.default_rng([seed, 2]), method.batch
    stream = itertools.chain.from_iterable(rng.permutation(M) for _ in itertools.count())
    table, iterates = np.zeros(A.shape), [x, x]
    for k in range(updates):
        previous, x = iterates[-2:]
        e = 1 + k * batch // M
        s, eps, momentum = step / e**method.decay, method.schedule(e) if method.schedule else 0, 0
        if isinstance(method, StochasticTriga):
            friction = np.sqrt(s * eps / (step / 2**method.decay * method.schedule(2)))
            momentum = max(0, min(1 - friction, 1 - 2 / (np.ceil((e - 1) * M / batch) + 1)))
        point = x + momentum * (x - previous)
        v = table.sum(axis=0)
        for i in itertools.islice(stream, batch):
            gradient = derivative(A[i] @ point, y[i]) * A[i]
            v += M / batch * (gradient - table[i])
            if isinstance(method, Saga):
                table[i] = gradient
        iterates.append(prox(point - s * (v + eps * pull(point)), s, eps))
    return np.array(iterates[1:])


def methods(batch):
    schedule = Scaled(0.8, 0.3)
    return [
        Sgd(batch=batch),
        Sgd(schedule, batch),
        Saga(batch=batch),
        Saga(schedule, batch),
        StochasticTriga(schedule, batch),
    ]


def check(problem, shape, method, pull=lambda x: x, prox_of_loop=lambda x, s, eps: x, **options):
    (A, y), x0 = data(shape), np.random.default_rng(2).standard_normal(problem.dim)
    A = np.c_[A, np.ones(M)] if problem.intercept else A
    updates = int(5.3 * M / method.batch)
    result = solve(
        problem, method, x0=x0, max_iter=updates, seed=4, trace=7, keep_iterates=True, **QUICK, **options
    )
    derivative = DERIVATIVES[type(problem)]
    expected = plain_loop(A, y, derivative, result.method, result.step, x0, updates, 4, pull, prox_of_loop)
    np.testing.assert_allclose(result.trace.iterates, expected[result.trace.iteration], atol=1e-10)
    np.testing.assert_allclose(result.previous, expected[-2], atol=1e-10)
    np.testing.assert_array_equal(result.trace.gradients, result.trace.iteration * method.batch / M)
    return result


@pytest.mark.parametrize("loss", DERIVATIVES)
@pytest.mark.parametrize("shape", ["dense", "sparse", "binary", "wide"])
def test_the_iterates_are_those_of_a_plain_loop(shape, loss):
    for intercept, batch in [(False, 1), (True, 3)]:
        problem = problem_on(shape, loss, intercept=intercept)
        penalised = np.arange(problem.dim) < problem.dim - intercept
        for method in methods(batch):
            check(problem, shape, method, pull=penalised.__mul__)


def shrunk(x, threshold):
    return np.sign(x) * np.maximum(np.abs(x) - threshold, 0)


@pytest.mark.parametrize("shape", ["sparse", "wide"])
def test_a_prox_and_an_outer_objective_are_honoured(shape):
    problem = problem_on(shape)
    anchor, D = np.linspace(-1, 1, problem.dim), sparse.csr_array(np.diff(np.eye(problem.dim), axis=0))
    for method in methods(2):
        for prox, mapping in [
            (L1(2.0), lambda x, s, eps: shrunk(x, 2 * s)),
            (Box(0.1, 0.4), lambda x, s, eps: np.clip(x, 0.1, 0.4)),
            (lambda x, s: x / (1 + s), lambda x, s, eps: x / (1 + s)),
        ]:
            result = check(problem, shape, method, prox_of_loop=mapping, prox=prox)
            assert result.prox_calls == result.iterations
        check(problem, shape, method, lambda x: x - anchor, outer=Distance(anchor))
        check(
            problem,
            shape,
            method,
            lambda x: x - anchor,
            lambda x, s, eps: shrunk(x, s),
            outer=Distance(anchor),
            prox=L1(1.0),
        )
        check(problem, shape, method, lambda x: D.T @ (D @ x), outer=Seminorm(D))
        check(problem, shape, method, lambda x: 0, lambda x, s, eps: shrunk(x, s * eps), outer=L1())
        joint = lambda x, s, eps: np.maximum(shrunk(x, s * eps), 0)  # noqa: E731
        check(
            problem,
            shape,
            method,
            lambda x: 0.5 * x,
            joint,
            outer=ElasticNet(l1=1, l2=0.5),
            prox=NonNegative(),
        )


def test_with_all_rows_in_a_batch_it_is_gradient_descent():
    problem = problem_on("dense", Logistic)
    expected = solve(problem, GradientDescent(), max_iter=20, **QUICK).x
    np.testing.assert_allclose(solve(problem, Sgd(batch=M, decay=0), max_iter=20, **QUICK).x, expected)
    with pytest.warns(SettingWarning, match="batch is 64, but the problem has 50 rows"):
        result = solve(problem, Sgd(batch=64, decay=0), max_iter=20, **QUICK)
    np.testing.assert_allclose(result.x, expected)


def test_on_a_zero_matrix_only_the_tikhonov_term_acts():
    problem = LeastSquares(sparse.csr_array((5, 300)), np.ones(5))
    result = solve(problem, Saga(Power(1)), x0=np.ones(300), step=0.5, max_epochs=2, **QUICK)
    np.testing.assert_allclose(result.x, 0.5**5 * 0.75**5)


def test_a_schedule_selects_the_minimiser_of_least_norm():
    A, b = data("dense")
    problem, x0 = LeastSquares(np.c_[A, A], b), np.arange(14.0)
    best = np.linalg.pinv(np.c_[A, A]) @ b

    def error(method):
        return np.linalg.norm(
            solve(problem, method, x0=x0, max_epochs=300, **QUICK).x - best
        ) / np.linalg.norm(best)

    assert error(Saga()) > 10
    assert error(Sgd(batch=4)) > 10
    for method in (Saga(Scaled(1)), Sgd(Scaled(0.5), 4), StochasticTriga(Scaled(0.5), 4)):
        assert error(method) < 0.2  # which is mostly the bias from the last ε


@pytest.mark.parametrize(("shape", "prox"), [("dense", None), ("wide", None), ("wide", L1(0.5))])
def test_the_bits_depend_on_the_seed_and_not_on_the_trace_or_a_pause(shape, prox, tmp_path):
    problem = problem_on(shape)
    options = QUICK | {"prox": prox}
    for method in methods(3)[1:]:
        whole = solve(problem, method, max_iter=120, seed=5, **options)
        assert not np.array_equal(whole.x, solve(problem, method, max_iter=120, seed=6, **options).x)
        assert np.array_equal(whole.x, solve(problem, method, max_iter=120, seed=5, trace="all", **options).x)
        for cut in (0, 17, 41):
            begun = solve(problem, method, max_iter=cut, seed=5, **options)
            assert checkpoint.save(paused(begun, "ends"), tmp_path / "state.npz")
            for earlier in (
                begun,
                pickle.loads(pickle.dumps(begun)),
                checkpoint.load(tmp_path / "state.npz", method),
            ):
                rest = solve(problem, method, resume=earlier, max_iter=120 - cut, **options)
                assert np.array_equal(rest.x, whole.x)
                assert rest.gradients == pytest.approx(whole.gradients)


def test_a_resumed_run_refuses_what_its_state_does_not_fit():
    problem = problem_on("dense")
    begun = solve(problem, Saga(), max_iter=70, **QUICK)
    other = LeastSquares(data("dense")[0], np.ones(M))
    for name, given, method, seed in [
        ("problem", other, Saga(), None),
        ("batch", problem, Saga(batch=2), None),
        ("seed", problem, Saga(), 1),
    ]:
        with pytest.raises(ValueError, match=f"resume cannot change the {name}"):
            solve(given, method, resume=begun, seed=seed)


def test_the_budget_and_the_trace_count_epochs():
    problem = problem_on("dense")
    result = solve(problem, Sgd(batch=16), tol=1e-12)
    assert (result.gradients, result.iterations) == (1000, 3125)
    assert "(1,000 epochs)" in result.message
    assert "Raise max_epochs" in result.message
    assert result.trace.iteration[:5].tolist() == [0, 4, 7, 10, 13]
    assert len(result.trace) < 70
    axes = plot_convergence(result, metrics="gap", against="epochs").axes[0]
    assert (axes.get_xlabel(), axes.lines[0].get_xdata()[-1]) == ("epochs", 1000)
    assert solve(problem, Sgd(), max_epochs=2.5).iterations == 8
    assert solve(problem, Sgd(), max_epochs=2.5, max_iter=5).iterations == 5
    assert solve(problem, Sgd(), max_iter=4000, tol=0).iterations == 4000
    assert solve(problem, Sgd(), resume=result, max_epochs=8).gradients == 1008
    together = solve_many(problem, [Nag(), Sgd(batch=5)], max_epochs=30, tol=0)
    assert [one.gradients for one in together] == [30, 30]


def test_the_rules_look_once_an_epoch_and_the_callback_keeps_its_period():
    problem, seen, called = problem_on("dense"), [], []
    watching = {"stop": lambda k, x: seen.append(k), "callback": lambda k, x: called.append(k) or k == 15}
    result = solve(problem, Sgd(), callback_every=3, **watching)
    assert (seen, called, result.stopped_by) == ([0, 4, 7, 10, 13], [3, 6, 9, 12, 15], "callback")
    result = solve(problem, Saga(), trace=M)
    assert result.status == "converged"
    assert result.iterations % M == 0
    assert result.trace.gradient_norm[-1] < 1e-6 <= result.trace.gradient_norm[:-1].min()


@pytest.mark.parametrize("shape", ["dense", "wide"])
def test_a_long_step_diverges_with_a_warning(shape):
    with pytest.warns(SettingWarning, match="unstable"):
        result = solve(problem_on(shape), Sgd(batch=1, decay=0), step=1.0, reference=False)
    assert result.status == "diverged"
    assert np.isfinite(result.x).all()
    with pytest.raises(ValueError, match="it has diverged"):
        solve(problem_on(shape), Sgd(batch=1), resume=result)


def test_the_papers_theory_is_not_claimed_for_it():
    problem = problem_on("dense")
    result = solve(problem, StochasticTriga(Power(1)), max_iter=9, trace="all", keep_iterates=True)
    with pytest.raises(ValueError, match="the theory covers no other"):
        energy(problem, result)


def test_what_cannot_be_honoured_is_refused_by_name():
    A, b = data("dense")
    for problem, why in [
        (LeastSquares(aslinearoperator(A), b), "linear operator"),
        (Smooth(lambda x: x @ x / 2, lambda x: x, 3, 1.0), "Smooth has none"),
    ]:
        with pytest.raises(ValueError, match=f"Saga needs a problem with rows.*{why}"):
            solve(problem, Saga())
    with pytest.raises(ValueError, match="x1 cannot"):
        solve(LeastSquares(A, b), Sgd(), x1=np.ones(7))
    with pytest.raises(ValueError, match="outer and prox cannot"):
        solve(LeastSquares(A, b), Sgd(Power(1)), outer=L1(), prox=lambda x, s: x, reference=False)
    with pytest.raises(ValueError, match="schedule must be nonincreasing"):
        solve(LeastSquares(A, b), Sgd(lambda e: e))
    with pytest.raises(ValueError, match="max_epochs"):
        solve(LeastSquares(A, b), Sgd(), max_epochs=-1)
    for name, value in [("batch", 0), ("batch", 1.5), ("decay", -1), ("schedule", 0.1)]:
        with pytest.raises((TypeError, ValueError), match=name):
            Sgd(**{name: value})
    with pytest.raises(TypeError, match="schedule"):
        StochasticTriga(None)
