"""How near each setting comes to x* on the real suite, and `min_norm` beside the tools made for the job."""

import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import OmegaConf
from scipy.sparse.linalg import lsqr

from benchmarks import cases, ordinary, released
from benchmarks.selectors import PEERS
from benchmarks.timing import seconds, show
from triga_lab import L1, Box, LeastSquares, Logistic, Scaled, Triga, min_norm, solve
from triga_lab.cli.command import CONF
from triga_lab.figures import save
from triga_lab.figures.style import line_styles, log_axis, panel_grid, styled
from triga_lab.reporting.tables import Table

_FIGURE = Path("outputs/benchmarks/selection")


def main() -> None:
    _suite()
    _ordinary()
    _large()


def _suite() -> None:
    names = OmegaConf.load(CONF / "experiment/matrices.yaml").hydra.sweeper.params.data.split(", ")
    rows: list[list[Any]] = []
    for case in cases.real(names):
        exact = np.linalg.lstsq(case.A.toarray(), case.b, rcond=None)[0]
        scipy_lsqr = partial(lsqr, case.A, case.b, atol=0, btol=0, conlim=0, iter_lim=100_000)
        results = {
            "the paper's schedule": case.solve(threads=1, reference=False),
            "Scaled(1.95)": solve(
                case.problem, Triga(Scaled(cases.P)), x0=case.x0, threads=1, reference=False, progress=False
            ),
            "min_norm": min_norm(case.problem, progress=False),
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
    drawn = {
        label: pen | {"linestyle": "", "markersize": 5} for label, pen in line_styles(list(columns)).items()
    }
    order = np.argsort(next(iter(columns.values()))[1])
    note = "Filled markers: the run met its stopping rule. Open markers: its 100,000 iterations ran out."
    figure, ((axes,),) = panel_grid(1, 1, legend=drawn, note=note, panel_height=2.8)
    for label, (done, errors) in columns.items():
        for state, face in ((1, drawn[label]["color"]), (0, "white")):
            chosen = np.flatnonzero(done[order] == state)
            axes.plot(
                chosen + 1, np.maximum(errors[order][chosen], 1e-16), markerfacecolor=face, **drawn[label]
            )
    log_axis(axes.yaxis, [np.maximum(errors, 1e-16) for _, errors in columns.values()])
    axes.set_xlabel(f"the {len(order)} matrices, in order of the paper's schedule's error")
    axes.set_ylabel(r"$\Vert x - x^* \Vert \,/\, \Vert x^* \Vert$", parse_math=True)
    save(figure, _FIGURE)


def _ordinary() -> None:
    """The best peer is the fastest that comes within 1e-6, or the nearest if none does."""
    exact, rows = np.load(ordinary.SOLUTIONS), list[Any]()
    with (
        released.sessions() as sessions,
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),
    ):
        for count, (name, make) in enumerate(ordinary.SPECS.items()):
            for label, run in sessions.items():
                build = f"problem, prox = ordinary.build(ordinary.SPECS[{name!r}]())"
                run(f"import numpy; from benchmarks import ordinary; from triga_lab import min_norm; {build}")
                run(f"min_norm(problem, prox, max_iter=100, progress=False); {build}")  # compiles
                time = run("r = min_norm(problem, prox, progress=False)")
                run(f"numpy.savez({folder!r} + '/r', x=r.x, done=r.status == 'converged')")
                with np.load(f"{folder}/r.npz") as found:
                    rows.append([label, count, bool(found["done"]), _error(found["x"], exact[name]), time])
            spec = make()
            answers = {label: peer(spec, ordinary.build(spec)[0].lipschitz) for label, peer in PEERS.items()}
            peers: list[Any] = [
                [label, count, None, _error(a[0], exact[name]), a[1]] for label, a in answers.items() if a
            ]
            best = min(peers, key=lambda row: (max(row[3], 1e-6), row[4]))
            rows += [*peers, ["the best of these four on each", *best[1:]]]
    table = []
    for label in ("now", "released", *PEERS, "the best of these four on each"):
        done, errors, times = zip(*(row[2:] for row in rows if row[0] == label), strict=True)
        near = [error <= 1e-6 for error in errors]
        false = None if done[0] is None else sum(d and not n for d, n in zip(done, near, strict=True))
        name = {"now": "min_norm", "released": f"min_norm of {released.COMMIT}"}.get(label, label)
        table.append([name, len(errors), sum(near), false, sum(times)])
    show(["solver", "answers", "within 1e-6", "converged but farther", "total s"], table)


def _large() -> None:
    rng, rows = np.random.default_rng(0), []
    A = cases.random_matrix(20_000, 10_000, 50)
    truth = rng.standard_normal(10_000) * (rng.random(10_000) < 0.05)
    logistic = Logistic(A, A @ truth + rng.logistic(size=20_000) > 0)
    beams, image = ordinary.tomography(128, 12)
    for name, problem, prox in (
        (
            "ℓ1 logistic, at 3% of the weight that gives 0",
            logistic,
            L1(0.03 * abs(logistic.gradient(0 * truth)).max()),
        ),
        ("tomography, 128 × 128 from 12 angles, in [0, 1]", LeastSquares(beams, beams @ image), Box(0, 1)),
    ):
        r = min_norm(problem, prox, progress=False)
        sizes = "{:,} × {:,}".format(*problem.shape), problem.row_blocks.entries
        rows.append(
            [name, *sizes, str(r.status), r.error_estimate, r.gradient_norm, r.gradients, r.wall_time]
        )
    show(["problem", "shape", "non-zeros", "status", "estimate", "gradient mapping", "gradients", "s"], rows)


def _error(x: Any, exact: Any) -> float:
    return float(np.linalg.norm(x - exact) / np.linalg.norm(exact))
