"""Pictures of a noisy inverse problem: the L-curve, the error along a run, and the reconstruction."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from triga_lab import arguments
from triga_lab.arrays import norm
from triga_lab.engine.result import Result
from triga_lab.figures.convergence import Runs, draw_metric, labelled_traces, positions
from triga_lab.figures.style import (
    GUIDE,
    drawable,
    line_style,
    line_styles,
    log_axis,
    panel_grid,
    panels,
    styled,
)
from triga_lab.selection.regularise import Regularised

_MARK: dict[str, Any] = {"linestyle": "", "color": "black", "markersize": 6, "zorder": 5}
_LEAST = _MARK | {"marker": "v"}
_CHOSEN = _MARK | {"marker": "o", "markerfacecolor": "none", "markersize": 9, "markeredgewidth": 1.2}
_RULES = {"gcv": "the GCV function", "lcurve": "the curvature", "quasi": "‖ε dx/dε‖"}


@styled()
def plot_lcurve(found: Regularised, *, title: str = "") -> Figure:
    """The L-curve with the chosen point, beside what the rule looked at.

    Parameters
    ----------
    found : Regularised
        The result of `regularise`.
    title : str, optional
        Written above the figure.

    Returns
    -------
    Figure
        Left, the size of x_ε against its residual. Right, against ε, the residual with the level that the
        discrepancy principle asks for, or the function that another rule optimises.
    """
    if not isinstance(found, Regularised):
        raise TypeError(f"found must be a result of regularise, got {found!r:.60}")
    path = found.path
    curve = line_style(0) | {"marker": "o" if len(path.eps) < 30 else ""}
    legend = {f"chosen: ε = {found.eps:.3g}": _CHOSEN}
    note = "" if found.status == "converged" else found.message
    figure, ((left, right),) = panel_grid(1, 2, legend=legend, title=title, note=note, panel_height=2.5)
    chosen = np.isclose(path.eps, found.eps, rtol=1e-12, atol=0)
    heights = path.residual if path.objective is None else path.objective
    for panel, x, y in ((left, path.residual, path.norm), (right, path.eps, heights)):
        signed = panel is right and found.rule == "lcurve"  # a curvature
        y = y if signed else drawable(y)
        panel.plot(drawable(x), y, **curve)
        panel.plot(x[chosen], y[chosen], **_CHOSEN)
        _log_or_linear(panel.xaxis, x)
        if not signed:
            _log_or_linear(panel.yaxis, y)
    if path.target is not None:
        right.axhline(path.target, **GUIDE)
        right.set_title("grey: tau · noise", loc="right", fontsize=7, color="0.3")
        _log_or_linear(right.yaxis, np.append(path.residual, path.target))
    left.set(xlabel="‖Ax − b‖", ylabel="‖x‖" if found.outer is None else "√(2 ω(x))")
    right.set(xlabel="ε", ylabel=_RULES.get(found.rule, "‖Ax − b‖"))
    return figure


def _log_or_linear(axis: Any, values: Any) -> None:
    """A few nearby points would be lost on a whole decade."""
    known = values[np.isfinite(drawable(values))]
    if len(known) and known.max() > 3 * known.min():
        log_axis(axis, [known])


@styled()
def plot_error(
    runs: Runs, *, title: str = "", against: str = "iterations", solvers: Sequence[str] | None = None
) -> Figure:
    """The error to the truth along runs, with each one's least value and its stop marked.

    On noisy data the error falls and then grows again. To see how much an early stop missed or saved, give
    the run that was stopped together with one that was not.

    Parameters
    ----------
    runs : Result, Trace, or a list or dict of them
        Runs that were given `truth`.
    title : str, optional
        Written above the figure.
    against : {"iterations", "gradients", "epochs", "time"}
        The horizontal axis. The time is CPU time.
    solvers : list of str, optional
        As for `plot_convergence`.

    Returns
    -------
    Figure
    """
    groups = labelled_traces(runs, marking=against == "time")
    styles = {label: style | {"marker": ""} for label, style in line_styles(list(groups), solvers).items()}
    for label, group in groups.items():
        if not all("error" in trace for trace in group):
            raise ValueError(f"runs: {label} has no error to a truth: solve it with truth=")
        # A line from the start to the end would show errors that no iterate had.
        if max(map(len, group)) <= 2:
            styles[label] |= {"linestyle": "", "marker": "o"}
    legend = (styles if len(groups) > 1 else {}) | {"least error": _LEAST, "stop": _CHOSEN}
    figure, (panel,) = panels(1, legend=legend, title=title, width=5.0, panel_height=2.6)
    draw_metric(panel, "error", groups, styles, against=against)
    for label, group in groups.items():
        for trace in group:
            places = positions(label, trace, against)
            least = np.searchsorted(trace.iteration, trace.best("error")[1])
            for row, mark in ((least, _LEAST), (-1, _CHOSEN)):
                panel.plot(places[row], trace["error"][row], **mark | {"color": styles[label]["color"]})
    return figure


@styled()
def plot_reconstruction(
    x: Any,
    *,
    truth: Any = None,
    data: Any = None,
    shape: tuple[int, int] | None = None,
    data_shape: tuple[int, int] | None = None,
    title: str = "",
) -> Figure:
    """The truth, the data and reconstructions, as curves or as images.

    Parameters
    ----------
    x : array_like, Result, or a dict of them
        A reconstruction, or several under their labels.
    truth : array_like, optional
        With it, each reconstruction's relative error is shown.
    data : array_like, optional
        The right-hand side b.
    shape : tuple of int, optional
        The rows and columns of an image. By default it is that of `truth`, if that has two dimensions.
        Without one, curves are drawn.
    data_shape : tuple of int, optional
        If the data is an image of another shape, such as a sinogram.
    title : str, optional
        Written above the figure.

    Returns
    -------
    Figure
        Images of the truth and the reconstructions share one grey scale, which is the truth's if it is given.
    """
    given = x if isinstance(x, Mapping) else {"reconstruction": x}
    vectors = {
        str(label): _flat("x", one.x if isinstance(one, Result) else one) for label, one in given.items()
    }
    if not vectors:
        raise ValueError("x must hold at least one reconstruction")
    size = len(next(iter(vectors.values())))
    shape = _shape("shape", shape or arguments.shape_as_image(truth), size)
    if truth is not None:
        truth = arguments.vector("truth", _flat("truth", truth), size)
        scale = norm(truth) or 1.0
        errors = {label: norm(arguments.vector("x", v, size) - truth) for label, v in vectors.items()}
        vectors = {"truth": truth} | {
            f"{label}, error {errors[label] / scale:.3g}": v for label, v in vectors.items()
        }
    if data is not None:
        data_shape, data = data_shape or arguments.shape_as_image(data), _flat("data", data)
        data_shape = _shape("data_shape", data_shape or (shape if len(data) == size else None), len(data))
    if shape is None:
        return _curves(vectors, truth is not None, data, title)
    return _images(vectors, truth is not None, shape, data, data_shape, title)


def _flat(name: str, value: Any) -> Any:
    return arguments.real_array(name, value).ravel()


def _shape(name: str, shape: Any, size: int) -> Any:
    return None if shape is None else arguments.image_shape(name, shape, size)


def _curves(vectors: Mapping[str, Any], with_truth: bool, data: Any, title: str) -> Figure:
    styles = {label: line_style(i - with_truth) | {"marker": ""} for i, label in enumerate(vectors)}
    if with_truth:
        styles["truth"] = {"color": "0.6", "linewidth": 2.4}
    figure, (*others, panel) = panels(1 + (data is not None), legend=styles, title=title, panel_height=2.3)
    for label, values in vectors.items():
        panel.plot(drawable(values, log=False), **styles[label])
    panel.set(xlabel="unknown", ylabel="x")
    for other in others:
        other.plot(data, color="0.2", linewidth=0.7)
        other.set(xlabel="measurement", ylabel="data b")
    return figure


def _images(
    vectors: Mapping[str, Any], with_truth: bool, shape: Any, data: Any, data_shape: Any, title: str
) -> Figure:
    count = len(vectors) + (data is not None)
    columns = count if count <= 4 else 3
    width = min(9.0, 2.6 * columns)
    figure, axes = panels(count, columns, title=title, width=width, panel_height=width / columns - 0.6)
    axes[0].get_gridspec().update(left=0.01, right=0.99, wspace=0.06, bottom=0.02, hspace=0.14)
    figure.subplots_adjust()  # which moves the panels there
    known = np.concatenate([vectors["truth"]] if with_truth else [*vectors.values()])
    grey = {"cmap": "gray", "interpolation": "nearest"}
    if data is not None:
        panel = axes.pop(int(with_truth))
        panel.set_title("data")
        if data_shape is None:
            panel.plot(data, color="0.2", linewidth=0.5)
        else:
            panel.imshow(
                data.reshape(data_shape), aspect=data_shape[1] / data_shape[0] * shape[0] / shape[1], **grey
            )
        panel.set_axis_off()
    for panel, (label, values) in zip(axes, vectors.items(), strict=True):
        panel.imshow(values.reshape(shape), vmin=np.nanmin(known), vmax=np.nanmax(known), **grey)
        panel.set_title(label)
        panel.set_axis_off()
    return figure
