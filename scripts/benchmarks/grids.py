"""`solve_many` on 64 settings, beside the released commit and the peers for grids."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from benchmarks import cases, released
from benchmarks.timing import one_core, seconds, show, spread

SQUARES = ["HB/abb313", "HB/bcspwr09", "NYPA/Maragal_3", "Pajek/SmaGri", "JGD_SL6/D_10", "HB/dwt_992"]
LOGISTIC = ["heart_scale", "colon-cancer", "mushrooms", "a9a"]
_TRIAL = 100  # updates, over which a peer's pace is taken
_SETUP = "from benchmarks import cases; import triga_lab as t; (c,) = cases.real([{!r}])"
_CALL = """
options = dict(x0=c.x0, threads=1, progress=False, max_iter={})
if hasattr(t, "solve_many"):
    r = t.solve_many(c.problem, cases.grid(), **options)
else:  # the first release
    r = [t.solve(c.problem, method, **options) for method in cases.grid()]
"""


def main() -> None:
    header = ["data", "updates", "our s", f"× {released.COMMIT}", "× NumPy on a block", "× JAX under vmap"]
    for names, budget, rounds in ((SQUARES, 100_000, 1), (LOGISTIC, 10_000, 3)):
        rows, gains, cell = [], [], spread if rounds > 1 else np.median
        with one_core(), released.sessions() as sessions:
            for name in names:
                updates, times = zip(*(_round(name, budget, sessions) for _ in range(rounds)), strict=True)
                ours, *others = np.transpose(times)
                gains.append(others / ours)
                rows.append([name.rpartition("/")[2], updates[0], np.median(ours), *map(cell, gains[-1])])
        means = np.exp(np.log(gains).mean(axis=0))
        show(header, [*rows, ["geometric mean", None, None, *map(cell, means)]])


def _round(name: str, budget: int, sessions: dict[str, released.Session]) -> tuple[int, list[float]]:
    """The updates of all runs, and the seconds: ours, the release's and the peers'."""
    times, counts, (case,) = {}, {}, cases.real([name])
    for label, run in sessions.items():
        run(_SETUP.format(name))
        run(_CALL.format(budget // 20))  # compiles
        run(_SETUP.format(name))  # L and x* are part of the set-up
        times[label] = run(_CALL.format(budget))
        counts[label] = np.array(run.value("[one.iterations for one in r]"))
    assert np.allclose(counts["now"], counts["released"], rtol=0.01), counts
    # NumPy drops a run from its block when it stops. JAX keeps every lane until the last one has.
    updates = counts["now"].mean(), counts["now"].max()
    peers = [_pace(peer(case)) * count for peer, count in zip((_numpy, _jax), updates, strict=True)]
    return int(counts["now"].sum()), [times["now"], times["released"], *peers]


def _pace(runs: list[Callable[[], Any]]) -> float:
    """The seconds an update of all 64 takes, in the fastest layout."""
    return min(seconds(run) for run in runs for _ in range(3)) / _TRIAL


def _tables(case: cases.Case) -> tuple[float, Any]:
    step, k = 1 / (1.1 * case.problem.lipschitz), np.arange(1.0, _TRIAL + 1)
    found = [method.coefficients(k, step) for method in cases.grid()]
    return step, np.array([[c.momentum, c.shrink + 0 * k, c.tikhonov] for c in found]).transpose(2, 1, 0)


def _gradient(case: cases.Case, forward: Any, adjoint: Any, sigmoid: Any) -> Any:
    if not case.logistic:
        return lambda X: adjoint @ (forward @ X - case.b[:, np.newaxis])
    opposite = -case.problem.labels[:, np.newaxis]
    return lambda X: adjoint @ (sigmoid(forward @ X * opposite) * (opposite / len(opposite)))


def _numpy(case: cases.Case) -> list[Callable[[], Any]]:
    step, tables = _tables(case)

    def run(A: Any, transposed: Any) -> Callable[[], Any]:
        def loop() -> None:
            gradient = _gradient(case, A, transposed, special.expit)
            previous = X = np.tile(case.x0[:, np.newaxis], 64)
            for momentum, shrink, tikhonov in tables:
                Y = X + momentum * (X - previous) - shrink * X
                slopes = gradient(Y)
                previous, X = X, Y - step * (slopes + tikhonov * Y)
                np.linalg.norm(slopes, axis=0)

        return loop

    return [run(case.A, case.A.T.tocsr()), run(dense := case.A.toarray(), dense.T)]


def _jax(case: cases.Case) -> list[Callable[[], Any]]:
    import jax
    from jax.experimental import sparse

    jax.config.update("jax_enable_x64", True)
    step, tables = _tables(case)

    @jax.jit
    def loop(A: Any, transposed: Any) -> Any:
        gradient = _gradient(case, A, transposed, jax.nn.sigmoid)

        def update(state: Any, column: Any) -> Any:
            (previous, x), (momentum, shrink, tikhonov) = state, column
            y = x + momentum * (x - previous) - shrink * x
            slope = gradient(y)
            return (x, y - step * (slope + tikhonov * y)), (slope**2).sum()

        start = case.x0[:, np.newaxis]
        return jax.vmap(lambda table: jax.lax.scan(update, (start, start), table), 2)(tables)

    def run(*matrices: Any) -> Callable[[], Any]:
        return lambda: jax.block_until_ready(loop(*matrices))

    pair = case.A, case.A.T.tocsr()
    return [
        run(*map(sparse.BCOO.from_scipy_sparse, pair)),
        run(*(jax.numpy.asarray(M.toarray()) for M in pair)),
    ]
