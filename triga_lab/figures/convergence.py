"""Metrics against k, gradients or time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from triga_lab import arguments
from triga_lab.analysis.ranking import OUTER, direct_name, own_metrics
from triga_lab.analysis.spread import logarithmic, quartiles
from triga_lab.engine.advice import INTERPRETED
from triga_lab.engine.result import Result
from triga_lab.engine.trace import CRITERIA, Trace
from triga_lab.figures.style import (
    GUIDE,
    drawable,
    explain_empty,
    line_styles,
    linear_axis,
    log_axis,
    marker_positions,
    panel_grid,
    panels,
    styled,
    wrap,
)

LABELS = {
    "gap": r"$f(x_k) - \min f$",
    "gradient_norm": r"$\Vert \nabla f(x_k) \Vert$",
    "distance": r"$\Vert x_k - x^* \Vert$",
    "velocity": r"$\Vert x_k - x_{k-1} \Vert$",
    "value": r"$f(x_k)$",
    "outer_gap": r"$\vert \omega(x_k) - \omega(x^*) \vert$",
    "outer_value": r"$\omega(x_k)$",
}
AXES = {"iterations": "k", "gradients": "gradients", "epochs": "epochs", "time": "CPU seconds"}
_Run = Result | Trace
Runs = _Run | Sequence[_Run] | Mapping[str, _Run | Sequence[_Run]]
Traces = Mapping[str, Trace | Sequence[Trace]]
BAND = "Lines are medians, and bands span the quartiles. A run that has stopped keeps its last value."
_MOST_POINTS, _BLOW_UP = 4000, 1e12


@styled()
def plot_convergence(
    traces: Runs,
    *,
    metrics: str | Sequence[str] | None = None,
    against: str = "iterations",
    title: str = "",
    note: str = "",
    slopes: Mapping[str, float] | None = None,
    solvers: Sequence[str] | None = None,
) -> Figure:
    """A panel for each metric, with a curve for each run.

    Parameters
    ----------
    traces : Result or Trace, or a list or a dict of them
        A dict's keys are labels. A label with a list of runs, such as one for each seed, gets their median
        and a band.
    metrics : str or list of str, optional
        By default the four criteria, and then the traces' own metrics. The criteria have logarithmic axes.
        So has another metric if lower is better and its values are positive and span decades. An outer
        objective adds `outer_gap` beside the gap, of which the absolute value is drawn.
    against : {"iterations", "gradients", "epochs", "time"}
        The horizontal axis. An epoch is one gradient, or mini-batches with as many rows.
        The time is CPU time.
    title, note : str, optional
        Written above and below the panels.
    slopes : dict, optional
        Adds a guide k^slope to the panel of each metric that it names.
    solvers : list of str, optional
        All the labels of a set of figures. Each then has the same colour and marker in every one.

    Returns
    -------
    Figure

    Examples
    --------
    >>> from triga_lab import Nag, Quadratic, Scaled, Triga, solve
    >>> from triga_lab.figures import plot_convergence
    >>> methods = {"TRIGA": Triga(Scaled(p=1.95)), "NAG": Nag()}
    >>> runs = {name: solve(Quadratic(1), one, x0=[3, 0]) for name, one in methods.items()}
    >>> figure = plot_convergence(runs, metrics=["gap", "distance"])
    >>> figure.savefig("convergence.pdf")
    """
    labelled = labelled_traces(traces, marking=against == "time")
    if slopes and arguments.choice("against", against, tuple(AXES)) != "iterations":
        raise ValueError('slopes are powers of k, so they need against="iterations"')
    styles = line_styles(list(labelled), solvers)
    note = _note(note, [labelled])
    names = default_metrics(_all(labelled)) if metrics is None else _checked(metrics, _all(labelled))
    figure, axes = panels(len(names), legend=styles if len(labelled) > 1 else None, title=title, note=note)
    for panel, name in zip(axes, names, strict=True):
        draw_metric(panel, name, labelled, styles, (slopes or {}).get(name), against)
    return figure


def default_metrics(traces: Sequence[Trace]) -> list[str]:
    """The four criteria, with the outer gap second, and the traces' own metrics. Where a gap is unknown, the
    value stands in for it."""
    outer = [name for name in OUTER if any(name in trace for trace in traces)][:1]
    own = (name for trace in traces for name in own_metrics(trace))
    names = dict.fromkeys(["gap", *outer, *CRITERIA, *own])
    no_gap = all(trace.gap is None and (trace.value > 0).all() for trace in traces)
    return ["value" if name == "gap" and no_gap else name for name in names]


def _checked(metrics: Any, traces: Sequence[Trace]) -> list[str]:
    known = tuple(dict.fromkeys([*CRITERIA, *(name for trace in traces for name in trace.names)]))
    names = list(metrics) if np.iterable(metrics) and not isinstance(metrics, str) else [metrics]
    if not names:
        raise ValueError(f"metrics must name at least one of {', '.join(known)}")
    return [arguments.choice("metrics", name, known) for name in names]


def _all(*rows: Traces) -> list[Trace]:
    return [trace for row in rows for group in row.values() for trace in _listed(group)]


def labelled_traces(runs: Runs, marking: bool) -> dict[str, list[Trace]]:
    if not isinstance(runs, Mapping):
        listed = _listed(runs)
        names = [_name(run, marking) for run in listed]
        runs = {
            name if names.count(name) == 1 else f"{name} {names[: i + 1].count(name)}": run
            for i, (name, run) in enumerate(zip(names, listed, strict=True))
        }
    groups = {str(label): _listed(group) for label, group in runs.items()}
    sound = all(group and all(isinstance(run, _Run) for run in group) for group in groups.values())
    if not (groups and sound):
        raise TypeError("traces must be a result or a trace, or a list or a dict of at least one")
    return {
        label: [run.trace if isinstance(run, Result) else run for run in group]
        for label, group in groups.items()
    }


def _listed(runs: Any) -> list[Any]:
    return list(runs) if isinstance(runs, list | tuple) else [runs]


def _note(note: str, rows: Sequence[Traces]) -> str:
    banded = any(len(_listed(group)) > 1 for row in rows for group in row.values())
    marked = any("†" in label for row in rows for label in row)
    return " ".join(filter(None, [note, BAND if banded else "", INTERPRETED if marked else ""]))


def _name(run: Result | Trace, marking: bool) -> str:
    """With `marking`, a run that was not compiled gets a dagger."""
    if not isinstance(run, Result):
        return "run"
    name = direct_name(run) if run.method is None else type(run.method).__name__
    return f"{name} †" if marking and not run.compiled else name


def positions(label: str, trace: Trace, against: str) -> Any:
    """Of the trace's points on the horizontal axis."""
    found = {"iterations": trace.k, "time": trace.cpu_time}.get(against, trace.gradients)
    if found is None or np.isnan(found[-1]):
        raise ValueError(f"against={against!r} is not possible: the trace of {label} does not hold that")
    return found


@styled()
def plot_overlay(problems: Mapping[str, Traces], *, note: str = "", against: str = "iterations") -> Figure:
    """A row of panels for each problem. A label has the same style in every row."""
    if len(problems) == 1:
        ((title, traces),) = problems.items()
        return plot_convergence(traces, title=title, note=note, against=against)
    styles = line_styles([label for traces in problems.values() for label in traces])
    names, note = default_metrics(_all(*problems.values())), _note(note, [*problems.values()])
    columns = len(names)
    figure, axes = panel_grid(
        len(problems), columns, legend=styles, note=note, width=2.875 * columns, panel_height=1.6
    )
    for row, (title, traces) in zip(axes, problems.items(), strict=True):
        own = default_metrics(_all(traces))  # in which a value may stand in for a gap
        own = own[: own.index("gradient_norm")]
        for panel, name in zip(row, [*own, *names[len(own) :]], strict=True):
            draw_metric(panel, name, traces, styles, against=against)
        row[0].set_title(wrap(title, 140).split("\n")[0], loc="left", fontweight="bold")
    return figure


@styled()
def plot_side_by_side(
    methods: Mapping[str, Mapping[str, Trace]], *, title: str = "", note: str = ""
) -> Figure:
    """A column for each method and a row for each criterion. The panels of a row share their scale."""
    styles = line_styles(
        max(map(list, methods.values()), key=len) + [key for row in methods.values() for key in row]
    )
    figure, axes = panel_grid(4, len(methods), legend=styles, title=title, note=note, panel_height=1.45)
    for row, criterion in zip(axes, CRITERIA, strict=True):
        for panel, traces in zip(row, methods.values(), strict=True):
            draw_metric(panel, criterion, traces, styles)
        heights = [line.get_ydata() for panel in row for line in panel.lines]
        for panel in row:
            log_axis(panel.yaxis, heights)
    for panel, name in zip(axes[0], methods, strict=True):
        panel.set_title(name, fontweight="bold")
    return figure


def draw_metric(
    axes: Any,
    metric: str,
    traces: Traces,
    styles: Mapping[str, Mapping[str, Any]],
    slope: float | None = None,
    against: str = "iterations",
) -> None:
    """One panel. A curve passes over the points at which the metric is NaN."""
    axis = AXES[arguments.choice("against", against, tuple(AXES))]
    groups = {label: [t for t in _listed(group) if metric in t] for label, group in traces.items()}
    known = _all(groups)
    higher = any(metric in trace.higher_is_better for trace in known)
    axes.set_ylabel(LABELS.get(metric, f"{metric} (higher is better)" if higher else metric), parse_math=True)
    if not known:
        why = _all(traces)[0].reference if metric in CRITERIA else f"no run has {metric}"
        explain_empty(axes, f"Left out: {why}.")
        return
    log, curves, edges = logarithmic(metric, known), {}, []
    for label, group in groups.items():
        pairs = []
        for trace in group:
            places, values = positions(label, trace, against), trace[metric]
            values = np.abs(values) if metric == "outer_gap" else values
            # The start costs nothing, and a logarithmic axis has no 0.
            if (kept := (places > 0) & ~np.isnan(values)).any():
                pairs.append((places[kept], values[kept]))
        if len(pairs) > 1:
            places, low, middle, high = quartiles(pairs, log)
            edges += [drawable(low, log), drawable(high, log)]
            axes.fill_between(places, *edges[-2:], color=styles[label]["color"], alpha=0.18, linewidth=0)
            pairs = [(places, middle)]
        if pairs:
            curves[label] = pairs[0][0], drawable(pairs[0][1], log)
    if all(np.isnan(values).all() for _, values in curves.values()):
        explain_empty(
            axes, f"Nothing to draw: it is {'zero or undefined' if log else 'undefined'} throughout."
        )
    else:
        draw_curves(axes, curves, styles, slope, axis, edges, log)


def draw_curves(
    axes: Any,
    curves: Mapping[str, tuple[Any, Any]],
    styles: Mapping[str, Mapping[str, Any]],
    slope: float | None,
    axis: str = "k",
    room: Sequence[Any] = (),
    log: bool = True,
) -> None:
    """Curves (k, values) over log k, with a guide k^slope beside the first, and `room` for more."""
    thin = [_thinned(*curve) for curve in curves.values()]
    for index, (label, (k, values)) in enumerate(zip(curves, thin, strict=True)):
        marked = np.searchsorted(k, k[0] * (k[-1] / k[0]) ** marker_positions(index, len(curves))).tolist()
        axes.plot(k, values, markevery=marked, **styles[label])
    shown = [values for _, values in thin]
    if slope is not None:
        shown.append(_draw_slope(axes, *thin[0], slope))
    axes.set_xlabel(axis, style="italic" if axis == "k" else "normal")
    log_axis(axes.xaxis, [k for k, _ in thin])
    (log_axis if log else linear_axis)(axes.yaxis, _without_blow_ups([*shown, *room]))


def _without_blow_ups(curves: list[Any]) -> list[Any]:
    """A curve that explodes leaves its panel by the top, so that it does not flatten the others."""
    known = [found for values in curves if len(found := values[np.isfinite(values)])]
    sizes = [np.abs(values) for values in known]
    starts = [next(iter(size[size > 0]), 0) for size in sizes]
    calm = [size.max() for size, start in zip(sizes, starts, strict=True) if size.max() <= _BLOW_UP * start]
    ceiling = 100 * max([*calm, *starts]) if calm else np.inf
    return [values[size <= ceiling] for values, size in zip(known, sizes, strict=True)]


def _draw_slope(axes: Any, k: Any, values: Any, slope: float) -> Any:
    """A guide k^slope just above the second half of a curve. Returns its two heights."""
    late = (k >= np.sqrt(k[-1])) & np.isfinite(values)
    if late.sum() < 2:
        return np.empty(0)
    ends = k[late][[0, -1]].astype(float)
    heights = 3 * np.max(values[late] / k[late] ** float(slope)) * ends**slope
    axes.plot(ends, heights, **GUIDE)
    axes.set_title(f"grey: the proven slope, {slope:.3g}", loc="right", fontsize=7, color="0.3")
    return heights


def _thinned(k: Any, values: Any) -> tuple[Any, Any]:
    """A long curve reduced to its extremes in each narrow band of log k, which looks the same."""
    if len(k) <= _MOST_POINTS:
        return k, values
    edges = np.unique(np.geomspace(1, len(k), _MOST_POINTS // 2).astype(int)) - 1
    lows, highs = np.fmin.reduceat(values, edges), np.fmax.reduceat(values, edges)
    return np.repeat(k[edges], 2), np.column_stack([highs, lows]).ravel()
