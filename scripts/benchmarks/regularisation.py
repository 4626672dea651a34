"""`regularise`: how near each rule comes to the best ε, and its cost on a large blur."""

import itertools
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, lsqr

from benchmarks.timing import one_core, seconds, show
from triga_lab import LeastSquares, regularise
from triga_lab.datasets import ill_posed

_SEVEN = ("shaw", "phillips", "baart", "foxgood", "gravity", "heat", "deriv2")
_RULES = ("discrepancy", "gcv", "lcurve", "quasi")


def main() -> None:
    with one_core():
        _rules()
        _blur()


def _noisy(name: str, n: int, level: float, seed: int) -> tuple[Any, Any, Any, float]:
    A, b, truth = ill_posed(name, n)
    noise, delta = np.random.default_rng(seed).standard_normal(len(b)), level * float(np.linalg.norm(b))
    return A, b + delta * noise / np.linalg.norm(noise), truth, delta


def _rules() -> None:
    ratios: dict[str, list[tuple[float, bool]]] = {rule: [] for rule in _RULES}
    for name, level, seed in itertools.product(_SEVEN, (1e-3, 1e-2, 5e-2), range(5)):
        A, b, truth, delta = _noisy(name, 200, level, seed)
        left, sigma, right = np.linalg.svd(A)
        every = sigma * (b @ left) / (sigma**2 + np.geomspace(1e-16, 100, 1000)[:, np.newaxis]) @ right
        best = np.linalg.norm(every - truth, axis=1).min()
        for rule in _RULES:
            found = regularise(LeastSquares(A, b), delta if rule == "discrepancy" else None, rule)
            ratios[rule].append((np.linalg.norm(found.x - truth) / best, found.status != "converged"))
    print("The error over that of the best ε, on 7 problems with 3 noise levels and 5 seeds:\n")
    rows = [
        [rule, *np.percentile([ratio for ratio, _ in runs], [50, 90, 100]), sum(said for _, said in runs)]
        for rule, runs in ratios.items()
    ]
    show(["rule", "median", "90th percentile", "worst", "no clear answer"], rows)


def _blur() -> None:
    (blur, b, _, delta), products = _noisy("blur", 256, 0.01, 0), [0]

    def counted(x: Any) -> Any:
        products[0] += 1
        return blur @ x

    A = LinearOperator(blur.shape, counted, counted, dtype=float)
    exact = regularise(LeastSquares(A, b), delta, rtol=1e-10, progress=False).x

    def root_search(tolerance: float) -> Any:
        """Brent's method on log ε from 1e-6 to ‖A‖², with SciPy's LSQR for each ε."""
        solutions = {}

        def excess(t: float) -> float:
            x = solutions[t] = lsqr(A, b, damp=np.exp(t / 2), atol=tolerance, btol=tolerance)[0]
            return float(np.linalg.norm(A @ x - b)) - 1.02 * delta

        return solutions[optimize.brentq(excess, np.log(1e-6), 0, xtol=100 * tolerance)]

    def ours(**options: Any) -> Callable[[], Any]:
        return lambda: regularise(LeastSquares(A, b), progress=False, **options).x

    rivals = {f"regularise, rtol {rtol:g}": ours(noise=delta, rtol=rtol) for rtol in (1e-6, 1e-3)}
    rivals |= {f"a root search, LSQR to {tol:g}": partial(root_search, tol) for tol in (1e-8, 1e-6)}
    rivals |= {f"regularise, rule {rule}": ours(rule=rule) for rule in _RULES[1:]}
    rows = []
    for name, rival in rivals.items():
        found: list[Any] = []
        products[0] = 0
        tracemalloc.start()
        took = seconds(lambda: found.append(rival()))  # noqa: B023
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        error = "" if "rule" in name else np.linalg.norm(found[0] - exact) / np.linalg.norm(exact)
        rows.append([name, products[0], error, took, peak])
    print("A 256 × 256 blur with 1% noise. The first four follow the discrepancy principle:\n")
    show(["solver", "products with A or Aᵀ", "distance from the exact answer", "s", "peak MB"], rows)
