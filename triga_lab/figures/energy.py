"""The energy against the theorem's bound."""

from matplotlib.figure import Figure

from triga_lab.analysis.lyapunov import Energy
from triga_lab.figures.convergence import draw_curves
from triga_lab.figures.style import drawable, line_style, panel_grid, styled


@styled()
def plot_energy(energy: Energy, *, title: str = "", slope: float | None = None) -> Figure:
    """The energy along a run, against the theorem's bound.

    Parameters
    ----------
    energy : Energy
        What `triga_lab.analysis.energy` returned.
    title : str, optional
        Written above the panels.
    slope : float, optional
        Adds a guide k^slope to the right panel.

    Returns
    -------
    Figure
        Left, E_k with its three parts and its bound. Right, ‖x_k − x_{ε_k}‖ and its bound.
    """
    panels = {
        "energy": {
            "value": energy.total,
            "bound": energy.bound,
            "potential": energy.potential,
            "mixed": energy.mixed,
            "kinetic": energy.kinetic,
        },
        r"$\Vert x_k - x_{\varepsilon_k} \Vert$": {
            "value": energy.viscosity_distance,
            "bound": energy.viscosity_bound,
        },
    }
    styles = {
        name: line_style(i) | {"linewidth": 1.6 if i < 2 else 0.7} for i, name in enumerate(panels["energy"])
    }
    note = f"{energy.onset}. The energy's bound starts at k = {energy.start:,}"
    note += "." if energy.guaranteed else ", so the theorem does not guarantee it."
    figure, (axes,) = panel_grid(1, 2, legend=styles, title=title, note=note, panel_height=2.5)
    for panel, (label, curves) in zip(axes, panels.items(), strict=True):
        draw_curves(
            panel,
            {name: (energy.k, drawable(values)) for name, values in curves.items()},
            styles,
            slope if panel is axes[1] else None,
        )
        panel.set_ylabel(label, parse_math=True)
    return figure
