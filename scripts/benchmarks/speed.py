"""`solve` beside its peers: per iteration, and whole runs to tol = 1e-6."""

import importlib.util
import statistics
from functools import partial
from typing import Any

import numpy as np

from benchmarks import cases, peers
from benchmarks.timing import interleaved, one_core, show, spread

_UPDATES = 2000
_WHOLE_JAX_SECONDS = 5  # a whole run of JAX that would take longer is left out


def main() -> None:
    kinds = {"NumPy": peers.numpy_runs}
    if importlib.util.find_spec("jax"):
        kinds["JAX"] = peers.jax_runs
    short, whole, gains, whole_gains = [], [], [], []
    with one_core():
        for case in cases.real(cases.NINE):
            best = {kind: peers.fastest(runs(case)) for kind, runs in kinds.items()}
            runs = {kind: run for kind, (_, run) in best.items()}
            done, times = _race(case, runs, _UPDATES, rounds=5)
            gains.append(float(np.median(times["NumPy"] / times["ours"])))
            ratios = [
                f"{spread(times[kind] / times['ours'])}, {layout}" for kind, (layout, _) in best.items()
            ]
            short.append(
                [case.name, case.A.nnz, case.problem.layout, 1e6 * np.median(times["ours"]) / done, *ratios]
            )

            result = case.solve(threads=1)
            if "JAX" in runs and np.median(times["JAX"]) / done * result.iterations > _WHOLE_JAX_SECONDS:
                del runs["JAX"]
            done, times = _race(case, runs, 100_000, rounds=3)
            whole_gains.append(float(np.median(times["NumPy"] / times["ours"])))
            ratios = [spread(times[kind] / times["ours"]) if kind in times else "not run" for kind in kinds]
            whole.append([case.name, done, result.gradients / done, float(np.median(times["ours"])), *ratios])
    against = [f"× {kind}" for kind in kinds]
    print(
        f"The first {_UPDATES:,} iterations. Ratios are the peer's time over ours: median (least–greatest).\n"
    )
    show(["data", "non-zeros", "our layout", "our µs an iteration", *against], short)
    if gains:
        print(f"Geometric mean against NumPy: {statistics.geometric_mean(gains):.1f}\n\nWhole runs:\n")
        show(["data", "iterations", "our gradients an iteration", "our seconds", *against], whole)
        print(f"Geometric mean against NumPy: {statistics.geometric_mean(whole_gains):.1f}")


def _race(
    case: cases.Case, runs: dict[str, peers.Run], budget: int, rounds: int
) -> tuple[int, dict[str, Any]]:
    """Also checks, in every round, that each peer ends at our iterate."""
    ours = case.solve(budget, threads=1)

    def checked(kind: str) -> None:
        done, x = runs[kind](budget)
        error = np.linalg.norm(x - ours.x) / np.linalg.norm(ours.x)
        if done != ours.iterations or not error < 1e-7:
            raise SystemExit(
                f"{case.name}: {kind} made {done} updates to our {ours.iterations}, and is {error:.1e} off"
            )

    rivals = {"ours": partial(case.solve, budget, threads=1)} | {
        kind: partial(checked, kind) for kind in runs
    }
    return ours.iterations, interleaved(rivals, rounds)
