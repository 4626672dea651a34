"""What the claims are measured by. Each function takes the results and a step factor first, and
returns the measured value in words and whether it meets the rule."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from triga_lab.engine.trace import Trace
from triga_lab.reproduction.design import ALGOS, Solver
from triga_lab.reproduction.results import Results

Finding = tuple[str, bool]
T_TOLERANCE, SHARE_TOLERANCE, SIMILAR = 0.25, 0.10, 2.0
_NEAR = 0.01


def least_q(results: Results, factor: float, paper: float, above: bool) -> Finding:
    """Condition K1 (iv), Ls < q/(q + 1), solved for q."""
    q = 1 / (factor - 1) if factor > 1 else math.inf
    return f"q > {q:.3g}", above and math.isclose(q, paper)


def nag_iterations(results: Results, factor: float, paper: int) -> Finding:
    (run,) = results.rows("plane", [Solver("nag", None, factor)])[0]
    return f"{run.metrics['iterations']:.0f}", run.metrics["iterations"] == paper


def selects(results: Results, factor: float) -> Finding:
    solvers = [Solver("nag", None, factor), *results.design.over_p("triga", factor)]
    nag, *triga = (run.metrics["relative_error"] for run in results.rows("plane", solvers)[0])
    return f"errors: NAG {nag:.2g}, TRIGA at most {max(triga):.2g}", max(triga) < nag / 10


def first_to_arrive(results: Results, factor: float, paper: tuple[float, ...]) -> Finding:
    solvers = results.design.over_p("triga", factor)
    arrivals = {}
    for solver, trace in zip(solvers, results.traces("plane", solvers), strict=True):
        near = trace["distance"] <= _NEAR * math.sqrt(0.5)  # which is ‖x*‖
        if near[-1]:
            arrivals[solver.p] = int(trace.k[np.flatnonzero(~near)[-1] + 1]) if not near.all() else 1
    if not arrivals:
        return "none", False
    best = min(arrivals, key=arrivals.__getitem__)
    return f"p = {best:g}, from k = {arrivals[best]}", best in paper


def improves_with_p(results: Results, factor: float) -> Finding:
    falls = [
        later < earlier
        for algo in ALGOS
        for key in ("gap", "gradient_norm")
        for earlier, later in pairwise(
            _level(trace, key)
            for trace in results.traces("criteria", sorted(results.design.over_p(algo, factor)))
        )
    ]
    return f"{sum(falls)} of {len(falls)} pairs", all(falls)


def similar(results: Results, factor: float, keys: tuple[str, ...], up_to: float = 2.0) -> Finding:
    ratios = [
        _level(triga, key) / _level(nadtr, key)
        for p, (triga, nadtr) in _pairs(results, factor).items()
        for key in keys
        if p <= up_to
    ] or [math.nan]
    alike = all(1 / SIMILAR <= ratio <= SIMILAR for ratio in ratios)
    return f"TRIGA/NADTR {min(ratios):.2g} to {max(ratios):.2g}", alike


def nadtr_is_closer(results: Results, factor: float) -> Finding:
    triga, nadtr = (_level(t, "distance") for t in results.traces("criteria", results.design.rivals(factor)))
    return f"TRIGA/NADTR {triga / nadtr:.2g}", nadtr < triga


def nadtr_oscillates(results: Results, factor: float, key: str) -> Finding:
    pairs = _pairs(results, factor).values()
    triga, nadtr = (sum(int((np.diff(p[i][key][1:]) > 0).sum()) for p in pairs) for i in (0, 1))
    return f"rises: TRIGA {triga}, NADTR {nadtr}", nadtr > triga


def best_p(results: Results, factor: float, algo: str, paper: float) -> Finding:
    solvers = results.design.over_p(algo, factor)
    profile = results.profile("matrices", solvers, "iterations")
    wins = {solver.p: profile.rho(name, 0) for solver, name in zip(solvers, profile.solvers, strict=True)}
    best = [p for p, share in wins.items() if share == max(wins.values()) > 0]
    among = _among(max(wins.values()) * len(profile.log_ratios), results.solvable("matrices"))
    return ", ".join(f"{p:g}" for p in best) + f" (best on {max(wins.values()):.0%}){among}", paper in best


def solved_share(results: Results, factor: float, algo: str, large_p: bool, paper: float) -> Finding:
    """The highest share that any p ≥ 1.5, or any p < 1.5, solves."""
    solvers = [s for s in results.design.over_p(algo, factor) if ((s.p or 0) >= 1.5) == large_p]
    if not solvers:
        return "no such p", False
    rows = results.rows("matrices", solvers)
    share = float(np.mean([[run.status == "converged" for run in row] for row in rows], axis=0).max())
    among = _among(share * len(rows), results.solvable("matrices"))
    return f"{share:.2f}{among}", share > paper if large_p else share <= paper


def larger_step(results: Results, _: float, suite: str, algo: str, equal: bool = False) -> Finding:
    solvers = [Solver(algo, results.design.best_p, factor) for factor in results.design.step_factors]
    costs = np.array([[run.cost("iterations") for run in row] for row in results.rows(suite, solvers)])
    wins, losses = (costs[:, 0] < costs[:, 1]).sum(), (costs[:, 0] > costs[:, 1]).sum()
    return f"fewer iterations on {wins}, more on {losses}", bool(wins >= losses if equal else wins > losses)


def _also_among_the_solvable(measure: Callable[..., Finding]) -> Callable[..., Finding]:
    """The verdict stays that on all problems."""

    def both(results: Results, factor: float, suite: str, *more: Any, **rule: Any) -> Finding:
        said, holds = measure(results, factor, suite, *more, **rule)
        solvable = results.solvable(suite)
        if not 0 < solvable < len(results.rows(suite, results.design.rivals(factor)[:1])):
            return said, holds
        among, _ = measure(replace(results, only_solvable=True), factor, suite, *more, **rule)
        return f"{said} [of {solvable}: {among}]", holds

    return both


def _among(count: float, solvable: int) -> str:
    return f" [of {solvable}: {count / solvable:.0%}]" if solvable else ""


@_also_among_the_solvable
def reach(
    results: Results, factor: float, suite: str, metric: str, algo: str, share: float, paper: float
) -> Finding:
    """The factor t within which a solver has solved this share of the problems."""
    profile = results.profile(suite, results.design.rivals(factor), metric)
    if math.isfinite(t := profile.reach(algo, share)):
        return f"{t:.2f}", abs(t - paper) <= T_TOLERANCE
    if not (solved := profile.rho(algo, math.inf)):
        return "never: solves none", False
    return f"never: {solved:.0%} by t = {profile.reach(algo, solved):.2f}", False


@_also_among_the_solvable
def wins(
    results: Results, factor: float, suite: str, metric: str, paper: float, exactly: bool = False
) -> Finding:
    rows = results.rows(suite, results.design.rivals(factor))
    count = sum(triga.cost(metric) < nadtr.cost(metric) for triga, nadtr in rows)
    tolerance = 0 if exactly else SHARE_TOLERANCE
    return f"{count} of {len(rows)}", abs(count / len(rows) - paper) <= tolerance + 1e-9


@_also_among_the_solvable
def solves_all(results: Results, factor: float, suite: str) -> Finding:
    rows = results.rows(suite, results.design.rivals(factor)[:1])
    count = sum(run.status == "converged" for (run,) in rows)
    return f"{count} of {len(rows)}", count == len(rows)


@_also_among_the_solvable
def lead(
    results: Results, factor: float, suite: str, metric: str, paper: tuple[float, float] | None
) -> Finding:
    """ρ of TRIGA minus ρ of NADTR. Without a range from the paper, the rule is that TRIGA is never below."""
    profile = results.profile(suite, results.design.rivals(factor), metric)
    t = profile.t[:-1] if paper and len(profile.t) > 1 else profile.t
    gaps = profile.rho("TRIGA", t) - profile.rho("NADTR", t)
    found = f"{gaps.min():.0%} to {gaps.max():.0%}"
    if paper is None:
        return found, bool(gaps.min() >= 0 and gaps.max() > 0)
    return found, bool(max(abs(gaps.min() - paper[0]), abs(gaps.max() - paper[1])) <= SHARE_TOLERANCE + 1e-9)


def _pairs(results: Results, factor: float) -> dict[float, list[Trace]]:
    shared = [p for p in results.design.p["triga"] if p in results.design.p["nadtr"]]
    return {p: results.traces("criteria", [Solver(algo, p, factor) for algo in ALGOS]) for p in shared}


def _level(trace: Trace, key: str) -> float:
    """The mean over the last fifth of a run, which an oscillation does not decide."""
    return float(trace[key][-max(1, len(trace) // 5) :].mean())
