"""Results in, figures out, in one style."""

from triga_lab.figures.convergence import plot_convergence
from triga_lab.figures.energy import plot_energy
from triga_lab.figures.inverse import plot_error, plot_lcurve, plot_reconstruction
from triga_lab.figures.plane import plot_trajectories
from triga_lab.figures.profiles import plot_profiles
from triga_lab.figures.style import save
from triga_lab.figures.tuning import plot_tuning

__all__ = [
    "plot_convergence",
    "plot_energy",
    "plot_error",
    "plot_lcurve",
    "plot_profiles",
    "plot_reconstruction",
    "plot_trajectories",
    "plot_tuning",
    "save",
]
