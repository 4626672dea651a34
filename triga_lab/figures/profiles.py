"""Performance profiles and data profiles as step curves."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from triga_lab.analysis.profiles import DataProfile, Profile
from triga_lab.figures.style import line_styles, log_axis, marker_positions, panels, styled


@styled()
def plot_profiles(
    profiles: Mapping[str, Profile | DataProfile],
    *,
    title: str = "",
    note: str = "",
    solvers: Sequence[str] | None = None,
) -> Figure:
    """A panel for each profile: two to a row, or three if there are just three.

    Parameters
    ----------
    profiles : dict
        From a panel's title to a `Profile` or a `DataProfile`.
    title, note, solvers
        As for `plot_convergence`.

    Returns
    -------
    Figure
    """
    styles = line_styles([solver for profile in profiles.values() for solver in profile.solvers], solvers)
    columns = len(profiles) if len(profiles) <= 3 else 2
    width = max(7.0, 3.2 * columns)
    figure, axes = panels(len(profiles), columns, legend=styles, title=title, note=note, width=width)
    for panel, (name, profile) in zip(axes, profiles.items(), strict=True):
        _draw(panel, profile, styles)
        panel.set_title(name)
    return figure


def _draw(axes: Any, profile: Profile | DataProfile, styles: Mapping[str, Mapping[str, Any]]) -> None:
    height: Callable[[str, Any], Any]
    if isinstance(profile, Profile):
        end = 1.08 * profile.t[-1] or 1.0
        places, height, along = np.append(profile.t, end), profile.rho, lambda share: end * share
        axes.set_xlim(-0.015 * end, end)
        axes.set_xlabel(r"$t = \log_2$(cost / best cost)", parse_math=True)
        axes.set_ylabel(r"share of problems, $\rho(t)$", parse_math=True)
    else:
        steps = profile.budgets[profile.budgets > 0] if profile.budgets.any() else np.ones(1)
        places, height = np.concatenate([[steps[0] / 1.5], steps, [1.5 * steps[-1]]]), profile.share
        along = lambda share: places[0] * (places[-1] / places[0]) ** share  # noqa: E731
        log_axis(axes.xaxis, [places])
        axes.set(xlabel="budget", ylabel="share of problems solved")
    for index, solver in enumerate(profile.solvers):
        marked = along(marker_positions(index, len(profile.solvers)))
        axes.step(places, height(solver, places), where="post", **{**styles[solver], "marker": ""})
        axes.plot(marked, height(solver, marked), **{**styles[solver], "linestyle": ""})
    axes.set_ylim(-0.03, 1.03)
