"""How near each setting comes to x* on the real suite, and `min_norm` beside the tools made for the job."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import OmegaConf
from scipy import optimize
from scipy.sparse.linalg import lsqr

from benchmarks import cases
from benchmarks.timing import interleaved, seconds, show
from triga_lab import LeastSquares, NonNegative, Scaled, SquaredHinge, Triga, min_norm, solve
from triga_lab.figures import save
from triga_lab.figures.style import decades, pens, sheet, styled
from triga_lab.reporting.tables import Table
from triga_lab.sweeps.cli import CONF

_FIGURE = Path("outputs/benchmarks/selection")


def main() -> None:
    _suite()
    rows = []
    for name, problem, prox, exact, rival in _hard():
        ours = partial(min_norm, problem, prox, progress=False)
        result, theirs = ours(), rival() if rival else None
        times = interleaved({"ours": ours} | ({"theirs": rival} if rival else {}), rounds=3)
        medians = [float(np.median(times[key])) if key in times else None for key in ("ours", "theirs")]
        errors = [
            None if x is None or np.array_equal(x, exact) else _error(x, exact) for x in (result.x, theirs)
        ]
        rows.append(
            [name, str(result.status), result.iterations, errors[0], medians[0], errors[1], medians[1]]
        )
    show(["problem", "min_norm", "gradients", "error", "seconds", "exact solver: error", "seconds"], rows)


def _suite() -> None:
    names = OmegaConf.load(CONF / "experiment/matrices.yaml").hydra.sweeper.params.data.split(", ")
    rows: list[list[Any]] = []
    for case in cases.real(names):
        exact = np.linalg.lstsq(case.A.toarray(), case.b, rcond=None)[0]
        scipy_lsqr = partial(lsqr, case.A, case.b, atol=0, btol=0, conlim=0, iter_lim=100_000)
        results = {
            "the paper's schedule": case.solve(threads=1, reference=False),
            "Scaled(1.95)": solve(
                case.problem, Triga(Scaled(cases.P)), x0=case.x0, threads=1, reference=False
            ),
            "min_norm": min_norm(case.problem),
        }
        for label, r in results.items():
            rows.append(
                [label, case.name, r.status == "converged", _error(r.x, exact), r.gradients, r.wall_time]
            )
        time, (x, stop, steps) = seconds(scipy_lsqr), scipy_lsqr()[:3]
        rows.append(["SciPy's lsqr", case.name, stop != 7, _error(x, exact), steps, time])
    columns = {label: np.array([row[2:] for row in rows if row[0] == label]).T for label, *_ in rows}
    show(
        [
            "method",
            "converged",
            "within 1%",
            "within 1e-6",
            "median error",
            "worst",
            "most gradients",
            "total s",
        ],
        [
            [
                label,
                int(done.sum()),
                int(sum(e <= 0.01)),
                int(sum(e <= 1e-6)),
                np.median(e),
                max(e),
                int(max(n)),
                sum(t),
            ]
            for label, (done, e, n, t) in columns.items()
        ],
    )
    if rows:
        _draw({label: column[:2] for label, column in list(columns.items())[:3]})
        Table(["method", "matrix", "converged", "error", "gradients", "seconds"], rows).write_csv(
            _FIGURE.with_suffix(".csv")
        )


@styled()
def _draw(columns: dict[str, Any]) -> None:
    drawn = {label: pen | {"linestyle": "", "markersize": 5} for label, pen in pens(list(columns)).items()}
    order = np.argsort(next(iter(columns.values()))[1])
    note = "Filled markers: the run met its stopping rule. Open markers: its 100,000 iterations ran out."
    figure, ((axes,),) = sheet(1, 1, legend=drawn, note=note, panel_height=2.8)
    for label, (done, errors) in columns.items():
        for state, face in ((1, drawn[label]["color"]), (0, "white")):
            chosen = np.flatnonzero(done[order] == state)
            axes.plot(
                chosen + 1, np.maximum(errors[order][chosen], 1e-16), markerfacecolor=face, **drawn[label]
            )
    decades(axes.yaxis, [np.maximum(errors, 1e-16) for _, errors in columns.values()])
    axes.set_xlabel(f"the {len(order)} matrices, in order of the paper's schedule's error")
    axes.set_ylabel(r"$\Vert x - x^* \Vert \,/\, \Vert x^* \Vert$", parse_math=True)
    save(figure, _FIGURE)


def _hard() -> Iterator[tuple[str, Any, Any, Any, Callable[[], Any] | None]]:
    """A name, a problem, its prox, x*, and an exact solver. NNLS solves the SVM through its dual."""
    hinges = []
    for shape in ((60, 100), (200, 40), (2000, 1000)):
        rng = np.random.default_rng(0)
        A = rng.standard_normal(shape)
        hinges.append(
            (f"Gaussian {shape[0]}×{shape[1]}", SquaredHinge(A, np.sign(A @ rng.standard_normal(shape[1]))))
        )
    hinges += [(case.name, SquaredHinge(case.A, case.labels)) for case in cases.real(["colon-cancer"])]
    for name, problem in hinges:
        exact = partial(_least_distance, problem.matrix().toarray() * problem.labels[:, np.newaxis])
        yield f"squared hinge, {name}", problem, None, exact(), exact
    for case in cases.real(["LPnetlib/lp_afiro", "Meszaros/gams10a"]):
        best = np.maximum(case.A.T @ case.b, 0)
        b = case.A @ best
        yield (
            f"x ≥ 0, {case.name}",
            LeastSquares(case.A, b),
            NonNegative(),
            best,
            partial(_slsqp, case.A.toarray(), b),
        )


def _least_distance(signed: Any) -> Any:
    system, target = np.vstack([signed.T, np.ones(len(signed))]), np.append(np.zeros(signed.shape[1]), 1)
    residual = system @ optimize.nnls(system, target, maxiter=30 * len(signed))[0] - target
    return -residual[:-1] / residual[-1]


def _slsqp(A: Any, b: Any) -> Any:
    given = {
        "constraints": optimize.LinearConstraint(A, b, b),
        "bounds": optimize.Bounds(0, np.inf),
        "tol": 1e-14,
    }
    return optimize.minimize(
        lambda x: x @ x / 2, np.zeros(A.shape[1]), jac=lambda x: x, method="SLSQP", **given
    ).x


def _error(x: Any, exact: Any) -> float:
    return float(np.linalg.norm(x - exact) / np.linalg.norm(exact))
