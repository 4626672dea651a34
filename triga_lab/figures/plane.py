"""Trajectories in the plane."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from triga_lab import arguments
from triga_lab.arrays import Rows
from triga_lab.figures.style import line_styles, panel_grid, styled


@styled()
def plot_trajectories(paths: Mapping[str, Rows], *, title: str = "", note: str = "") -> Figure:
    """Paths in the plane, on the problem `Quadratic(1)`, whose minimisers are the line x₁ + x₂ = 1.

    Parameters
    ----------
    paths : dict
        From labels to arrays with two columns and a row for each iterate, such as `result.trace.iterates`.
    title, note : str, optional
        Written above and below the panel.

    Returns
    -------
    Figure
        Markers show the first iterates and the last.
    """
    styles = line_styles(list(paths))
    extras: dict[str, Any] = {
        "minimisers": {"color": "0.7", "linewidth": 3.0},
        "start": {"color": "black", "marker": "o", "markerfacecolor": "black", "linestyle": ""},
        "x*": {"color": "black", "marker": "*", "markersize": 11, "linestyle": ""},
    }
    figure, ((axes,),) = panel_grid(
        1, 1, legend=styles | extras, title=title, note=note, width=5.6, panel_height=3.7
    )
    axes.axline((0.5, 0.5), slope=-1, zorder=1.8, **extras["minimisers"])
    for label, given in paths.items():
        path = arguments.real_array(f"paths[{label!r}]", given)
        if path.ndim != 2 or path.shape[1] != 2:
            raise ValueError(f"paths[{label!r}] must have two columns, got shape {path.shape}")
        marked = [*range(1, min(len(path), 6)), len(path) - 1]
        axes.plot(*np.transpose(path), markevery=marked, **styles[label])
        axes.plot(*path[0], zorder=3, **extras["start"])
    axes.plot(0.5, 0.5, zorder=3, **extras["x*"])
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_xlabel("$x_1$", parse_math=True)
    axes.set_ylabel("$x_2$", parse_math=True)
    return figure
