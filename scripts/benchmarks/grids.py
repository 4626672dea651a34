"""`solve_many` beside the peers for grids, and beside the released commit."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from benchmarks import cases, released
from benchmarks.timing import one_core, seconds, show, spread


class Grid(NamedTuple):
    data: str
    settings: int = 32
    budget: int = 10_000
    nonnegative: bool = True


_SQUARES = ["HB/abb313", "HB/bcspwr09", "NYPA/Maragal_3", "HB/dwt_992"]
_TABLES = {
    "a change of basis": [Grid(name, nonnegative=False) for name in (*_SQUARES, "colon-cancer")],
    "lanes, with NonNegative": [Grid(name) for name in _SQUARES],
    "lanes, logistic": [Grid(name, nonnegative=False) for name in ("heart_scale", "mushrooms", "a9a")],
    "little to share": [
        Grid("NYPA/Maragal_1"),
        Grid("HB/bcspwr09", settings=3),
        Grid("HB/dwt_992", budget=50),
        Grid("colon-cancer", settings=8, budget=1000),
    ],
}
_ROUNDS = 3
_TRIAL = 100  # updates, over which a peer's pace is taken
_SETUP = "from benchmarks import cases; import triga_lab as t; (c,) = cases.real([{!r}])"
_CALL = """
prox = t.NonNegative() if {nonnegative} else None
options = dict(x0=c.x0, threads=1, progress=False, reference=False, prox=prox, max_iter={budget})
r = t.solve_many(c.problem, cases.grid()[::2][:{settings}], **options)
"""


def main() -> None:
    header = ["updates", "our s", "× NumPy on a block", "× JAX under vmap", f"× {released.COMMIT}"]
    for title, grids in _TABLES.items():
        rows, gains = [], []
        with one_core(), released.sessions() as sessions:
            for grid in (grid for grid in grids if cases.present([grid.data])):
                updates, (ours, *others) = _measure(grid, sessions)
                gains.append(others / ours)
                rows.append([grid.data.rpartition("/")[2], updates, np.median(ours), *map(spread, gains[-1])])
        if rows:
            means = np.exp(np.log(gains).mean(axis=0))
            show([title, *header], [*rows, ["geometric mean", None, None, *map(spread, means)]])


def _measure(grid: Grid, sessions: dict[str, released.Session]) -> tuple[int, Any]:
    """The updates of all runs, and each round's seconds: ours, the peers' and the release's."""
    (case,) = cases.real([grid.data])
    peers, rounds = [_numpy(case, grid), _jax(case, grid)], []
    for run in sessions.values():
        run(_SETUP.format(grid.data))
        run(_CALL.format(**grid._replace(budget=grid.budget // 10)._asdict()))  # finds L, and compiles
    for _ in range(_ROUNDS):
        times = {side: run(_CALL.format(**grid._asdict())) for side, run in sessions.items()}
        counts = {
            side: np.array(run.value("[one.iterations for one in r]")) for side, run in sessions.items()
        }
        assert np.allclose(counts["now"], counts["released"], rtol=0.01), counts
        # NumPy drops a run from its block when it stops. JAX keeps every lane until the last one has.
        updates = counts["now"].mean(), counts["now"].max()
        paced = [_pace(peer) * count for peer, count in zip(peers, updates, strict=True)]
        rounds.append([times["now"], *paced, times["released"]])
    return int(counts["now"].sum()), np.transpose(rounds)


def _pace(runs: list[Callable[[], Any]]) -> float:
    """The seconds that an update of all settings takes, in the fastest layout."""
    return min(seconds(run) for run in runs for _ in range(2)) / _TRIAL


def _tables(case: cases.Case, grid: Grid) -> tuple[float, Any]:
    step, k = 1 / (1.1 * case.problem.lipschitz), np.arange(1.0, _TRIAL + 1)
    found = [method.coefficients(k, step) for method in cases.grid()[::2][: grid.settings]]
    return step, np.array([[c.momentum, c.shrink + 0 * k, c.tikhonov] for c in found]).transpose(2, 1, 0)


def _gradient(case: cases.Case, forward: Any, adjoint: Any, sigmoid: Any) -> Any:
    if not case.logistic:
        return lambda X: adjoint @ (forward @ X - case.b[:, np.newaxis])
    opposite = -case.problem.labels[:, np.newaxis]
    return lambda X: adjoint @ (sigmoid(forward @ X * opposite) * (opposite / len(opposite)))


def _numpy(case: cases.Case, grid: Grid) -> list[Callable[[], Any]]:
    step, tables = _tables(case, grid)

    def run(A: Any, transposed: Any) -> Callable[[], Any]:
        def loop() -> None:
            gradient = _gradient(case, A, transposed, special.expit)
            previous = X = np.tile(case.x0[:, np.newaxis], grid.settings)
            for momentum, shrink, tikhonov in tables:
                Y = X + momentum * (X - previous) - shrink * X
                slopes = gradient(Y)
                previous, X = X, Y - step * (slopes + tikhonov * Y)
                if grid.nonnegative:
                    np.maximum(X, 0, out=X)
                np.linalg.norm(slopes, axis=0)

        return loop

    return [run(case.A, case.A.T.tocsr()), run(dense := case.A.toarray(), dense.T)]


def _jax(case: cases.Case, grid: Grid) -> list[Callable[[], Any]]:
    import jax
    from jax.experimental import sparse

    jax.config.update("jax_enable_x64", True)
    step, tables = _tables(case, grid)

    @jax.jit
    def loop(A: Any, transposed: Any) -> Any:
        gradient = _gradient(case, A, transposed, jax.nn.sigmoid)

        def update(state: Any, column: Any) -> Any:
            (previous, x), (momentum, shrink, tikhonov) = state, column
            y = x + momentum * (x - previous) - shrink * x
            slope = gradient(y)
            x_next = y - step * (slope + tikhonov * y)
            return (x, jax.numpy.maximum(x_next, 0) if grid.nonnegative else x_next), (slope**2).sum()

        start = case.x0[:, np.newaxis]
        return jax.vmap(lambda table: jax.lax.scan(update, (start, start), table), 2)(tables)

    def run(*matrices: Any) -> Callable[[], Any]:
        return lambda: jax.block_until_ready(loop(*matrices))

    pair = case.A, case.A.T.tocsr()
    return [
        run(*map(sparse.BCOO.from_scipy_sparse, pair)),
        run(*(jax.numpy.asarray(M.toarray()) for M in pair)),
    ]
