"""TRIGA as a researcher would write it, in NumPy and in JAX: two gradients an iteration, in float64."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from benchmarks.cases import Case, P
from benchmarks.timing import seconds

Run = Callable[[int], tuple[int, Any]]  # from a budget to the updates made and the last iterate
_TOL, _DENSE_ENTRIES = 1e-6, 10**7


def fastest(candidates: Iterator[tuple[str, Run]]) -> tuple[str, Run]:
    timed = []
    for name, run in candidates:
        run(2)
        trial = min(2000, max(5, int(0.2 / seconds(partial(run, 5)))))
        timed.append((min(seconds(partial(run, trial)) / run(trial)[0] for _ in range(2)), name, run))
    return min(timed, key=lambda entry: entry[0])[1:]


def numpy_runs(case: Case) -> Iterator[tuple[str, Run]]:
    A, step = case.A, 1 / (1.1 * case.problem.lipschitz)
    layouts = {"CSR + stored transpose": (A, A.T.tocsr()), "CSR + .T": (A, A.T)}
    if A.shape[0] * A.shape[1] <= _DENSE_ENTRIES:
        dense = A.toarray()
        layouts["dense"] = dense, dense.T

    def run(gradient: Any, budget: int) -> tuple[int, Any]:
        previous = x = case.x0
        for k in range(1, budget + 1):
            if np.linalg.norm(gradient(x)) < _TOL:
                return k - 1, x
            y = x + (1 - (2 / k) ** (P / 2)) * (x - previous)
            previous, x = x, y - step * (gradient(y) + y / k**P)
        return budget, x

    for name, (forward, adjoint) in layouts.items():
        yield name, partial(run, _gradient(case, forward.__matmul__, adjoint.__matmul__, special.expit))


def _triga(case: Case, gradient: Any, k: Any, previous: Any, x: Any) -> Any:
    y = x + (1 - (2 / k) ** (P / 2)) * (x - previous)
    return y - 1 / (1.1 * case.problem.lipschitz) * (gradient(y) + y / k**P)


def jax_runs(case: Case, method: Callable[..., Any] = _triga) -> Iterator[tuple[str, Run]]:
    import jax
    from jax import numpy as jnp
    from jax.experimental import sparse

    jax.config.update("jax_enable_x64", True)
    A = case.A
    layouts = {
        kind.__name__: [kind.from_scipy_sparse(M) for M in (A, A.T.tocsr())]
        for kind in (sparse.BCOO, sparse.BCSR)
    }
    if A.shape[0] * A.shape[1] <= _DENSE_ENTRIES:
        layouts["dense"] = [jnp.asarray(A.toarray()), None]
        layouts["dense + stored transpose"] = [jnp.asarray(M.toarray()) for M in (A, A.T)]

    @jax.jit
    def loop(forward: Any, adjoint: Any, budget: int) -> Any:
        back = (lambda r: r @ forward) if adjoint is None else adjoint.__matmul__
        gradient = _gradient(case, forward.__matmul__, back, jax.nn.sigmoid)

        def update(state: Any) -> Any:
            k, previous, x = state
            return k + 1, x, method(case, gradient, k, previous, x)

        def going(state: Any) -> Any:
            return (state[0] <= budget) & (jnp.linalg.norm(gradient(state[2])) >= _TOL)

        return jax.lax.while_loop(going, update, (1.0, case.x0, case.x0))

    def run(matrices: Any, budget: int) -> tuple[int, Any]:
        k, _, x = loop(*matrices, budget)
        return int(k) - 1, np.asarray(x)

    for name, matrices in layouts.items():
        yield name, partial(run, matrices)


def _gradient(case: Case, forward: Any, adjoint: Any, sigmoid: Any) -> Any:
    if not case.logistic:
        return lambda x: adjoint(forward(x) - case.b)
    opposite = -case.problem.labels
    weights = opposite / len(opposite)
    return lambda x: adjoint(sigmoid(forward(x) * opposite) * weights)
