"""Accelerated gradient methods with vanishing Tikhonov regularisation."""

from triga_lab.methods.base import Coefficients
from triga_lab.methods.nadtr import Nadtr
from triga_lab.methods.nag import Nag
from triga_lab.methods.triga import Triga
from triga_lab.problems.least_squares import LeastSquares
from triga_lab.problems.logistic import Logistic
from triga_lab.problems.quadratic import Quadratic
from triga_lab.schedules import Power
from triga_lab.solver.driver import solve
from triga_lab.solver.result import Result, Status
from triga_lab.solver.trace import Trace

__version__ = "0.1.0"

__all__ = [
    "Coefficients",
    "LeastSquares",
    "Logistic",
    "Nadtr",
    "Nag",
    "Power",
    "Quadratic",
    "Result",
    "Status",
    "Trace",
    "Triga",
    "solve",
]
