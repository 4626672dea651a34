"""Accelerated gradient methods with vanishing Tikhonov regularisation."""

from triga_lab.methods.base import Coefficients
from triga_lab.methods.nadtr import Nadtr
from triga_lab.methods.nag import Nag, RestartedNag
from triga_lab.methods.triga import Triga
from triga_lab.problems.hinge import SquaredHinge
from triga_lab.problems.least_squares import LeastSquares
from triga_lab.problems.logistic import Logistic
from triga_lab.problems.quadratic import Quadratic
from triga_lab.proxes import L1, Box, NonNegative
from triga_lab.schedules import Critical, Power, Scaled
from triga_lab.selection.driver import min_norm
from triga_lab.solver.cautions import SettingWarning
from triga_lab.solver.driver import solve
from triga_lab.solver.result import Result, Status
from triga_lab.solver.trace import Trace

__version__ = "0.1.0"

__all__ = [
    "L1",
    "Box",
    "Coefficients",
    "Critical",
    "LeastSquares",
    "Logistic",
    "Nadtr",
    "Nag",
    "NonNegative",
    "Power",
    "Quadratic",
    "RestartedNag",
    "Result",
    "Scaled",
    "SettingWarning",
    "SquaredHinge",
    "Status",
    "Trace",
    "Triga",
    "min_norm",
    "solve",
]
