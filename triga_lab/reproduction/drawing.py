"""The paper's eight figures, each with its numbers."""

from typing import Any

from triga_lab.figures.convergence import plot_side_by_side
from triga_lab.figures.plane import plot_trajectories
from triga_lab.figures.profiles import plot_profiles
from triga_lab.reporting.tables import Table, profile_table, trace_table
from triga_lab.reproduction.design import ALGOS, SUITE_OF
from triga_lab.reproduction.results import Results

COSTS = {"cpu_time": "CPU time", "iterations": "iterations"}
_SUITES = {
    "matrices": "least squares on the benchmark matrices",
    "synthetic": "synthetic least squares",
    "logistic": "logistic regression",
}


def draw(number: int, results: Results, caption: str) -> tuple[Any, Table]:
    drawer = {"plane": _plane, "criteria": _criteria}.get(SUITE_OF[number], _profiles)
    return drawer(number, results, caption)


def step_name(factor: float) -> str:
    return f"s = 1/({factor:g}L)"


def _plane(number: int, results: Results, caption: str) -> tuple[Any, Table]:
    solvers = results.design.solvers(number)
    labels = [f"TRIGA, p = {solver.p:g}" if solver.p else "NAG" for solver in solvers]
    paths: Any = {
        label: t.iterates for label, t in zip(labels, results.traces("plane", solvers), strict=True)
    }
    title = f"Problem 1 in the plane, {step_name(solvers[0].step_factor)}"
    rows = [[label, k, *x] for label, path in paths.items() for k, x in enumerate(path.tolist(), 1)]
    note = f"Markers show the first five updates and the last. {caption}"
    return plot_trajectories(paths, title=title, note=note), Table(["solver", "k", "x1", "x2"], rows)


def _criteria(number: int, results: Results, caption: str) -> tuple[Any, Table]:
    factor = results.design.step_factors[number - 2]
    methods = {}
    for algo in reversed(ALGOS):
        solvers = results.design.over_p(algo, factor)
        traces = results.traces("criteria", solvers)
        methods[algo.upper()] = {f"p = {s.p:g}": trace for s, trace in zip(solvers, traces, strict=True)}
    flat = {f"{algo}, {p}": trace for algo, traces in methods.items() for p, trace in traces.items()}
    figure = plot_side_by_side(methods, title=f"Problem 1, {step_name(factor)}", note=caption)
    return figure, trace_table(flat)


def _profiles(number: int, results: Results, caption: str) -> tuple[Any, Table]:
    design, suite = results.design, SUITE_OF[number]
    profiles = {}
    for factor in design.step_factors:
        solvers = [solver for solver in design.solvers(number) if solver.step_factor == factor]
        for metric, name in COSTS.items():
            profiles[f"{name}, {step_name(factor)}"] = results.profile(suite, solvers, metric)
    subject = (
        f"{ALGOS[number - 4].upper()} over p" if number < 6 else f"TRIGA and NADTR, p = {design.best_p:g}"
    )
    title, size = f"{subject}: {_SUITES[suite]}", results.size(suite)
    if (used := min(len(profile.log_ratios) for profile in profiles.values())) < size:
        title += f"\nINCOMPLETE: only {used} of the suite's {size} problems"
    note = f"{used} problems. A run that did not meet the stopping rule counts as a failure. {caption}"
    return plot_profiles(profiles, title=title, note=note), profile_table(profiles)
