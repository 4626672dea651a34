"""Performance profiles as step curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from triga_lab.analysis.profiles import Profile
from triga_lab.figures.style import marks, pens, sheet, styled


@styled()
def plot_profiles(profiles: Mapping[str, Profile], *, title: str = "", note: str = "") -> Figure:
    """One panel for each titled profile: two to a row, or three if there are just three."""
    drawn = pens([solver for profile in profiles.values() for solver in profile.solvers])
    columns = len(profiles) if len(profiles) <= 3 else 2
    rows = -(-len(profiles) // columns)
    figure, axes = sheet(rows, columns, legend=drawn, title=title, note=note, width=max(7.0, 3.2 * columns))
    for panel, (name, profile) in zip(axes.flat, profiles.items(), strict=False):
        _draw(panel, profile, drawn)
        panel.set_title(name)
    for panel in axes.flat[len(profiles) :]:
        panel.set_visible(False)
    return figure


def _draw(axes: Any, profile: Profile, drawn: Mapping[str, Mapping[str, Any]]) -> None:
    end = 1.08 * profile.t[-1] or 1.0
    t = np.append(profile.t, end)
    for index, solver in enumerate(profile.solvers):
        marked = end * marks(index, len(profile.solvers))
        axes.step(t, profile.rho(solver, t), where="post", **{**drawn[solver], "marker": ""})
        axes.plot(marked, profile.rho(solver, marked), **{**drawn[solver], "linestyle": ""})
    axes.set(xlim=(-0.015 * end, end), ylim=(-0.03, 1.03))
    axes.set_xlabel(r"$t = \log_2$(cost / best cost)", parse_math=True)
    axes.set_ylabel(r"share of problems, $\rho(t)$", parse_math=True)
