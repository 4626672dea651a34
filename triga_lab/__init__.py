"""Accelerated gradient methods with vanishing Tikhonov regularisation."""

from triga_lab.engine.metrics import Metric
from triga_lab.engine.result import Result, Status
from triga_lab.engine.stopping import Discrepancy, TimeLimit
from triga_lab.engine.trace import Trace
from triga_lab.errors import SettingWarning
from triga_lab.methods import Method
from triga_lab.methods.adaptive_triga import AdaptiveTriga
from triga_lab.methods.base import Coefficients, Oracle, compiled
from triga_lab.methods.bilevel import AgmBio, BiSg, Dbgd, IrPg, PbApg
from triga_lab.methods.flows import Flow
from triga_lab.methods.forward_backward import BigSam, Ifb
from triga_lab.methods.gradient_descent import AdaptiveGradient, GradientDescent, HeavyBall
from triga_lab.methods.hessian_damping import Igath1, Igath2, Ipath
from triga_lab.methods.implicit import Ipatre, Piatr
from triga_lab.methods.lbfgs import Lbfgs
from triga_lab.methods.nadtr import Nadtr, Tireprog
from triga_lab.methods.nag import Fista, Nag, Ogm, RestartedNag
from triga_lab.methods.stochastic import Saga, Sgd, StochasticTriga
from triga_lab.methods.triga import Triga
from triga_lab.problems.base import Problem
from triga_lab.problems.hinge import SquaredHinge
from triga_lab.problems.least_squares import LeastSquares, Quadratic
from triga_lab.problems.logistic import Logistic
from triga_lab.problems.outers import Distance, ElasticNet, Outer, Seminorm
from triga_lab.problems.smooth import Smooth, check_gradient
from triga_lab.proxes import L1, Box, NonNegative, Prox
from triga_lab.schedules import Critical, Power, Scaled, Schedule
from triga_lab.selection.driver import min_norm, select
from triga_lab.selection.regularise import Regularised, regularise
from triga_lab.solver.continuous import integrate
from triga_lab.solver.many import solve_many
from triga_lab.solver.scipy_method import minimize_triga
from triga_lab.solver.solve import solve

__version__ = "0.1.0"

__all__ = [
    "L1",
    "AdaptiveGradient",
    "AdaptiveTriga",
    "AgmBio",
    "BiSg",
    "BigSam",
    "Box",
    "Coefficients",
    "Critical",
    "Dbgd",
    "Discrepancy",
    "Distance",
    "ElasticNet",
    "Fista",
    "Flow",
    "GradientDescent",
    "HeavyBall",
    "Ifb",
    "Igath1",
    "Igath2",
    "Ipath",
    "Ipatre",
    "IrPg",
    "Lbfgs",
    "LeastSquares",
    "Logistic",
    "Method",
    "Metric",
    "Nadtr",
    "Nag",
    "NonNegative",
    "Ogm",
    "Oracle",
    "Outer",
    "PbApg",
    "Piatr",
    "Power",
    "Problem",
    "Prox",
    "Quadratic",
    "Regularised",
    "RestartedNag",
    "Result",
    "Saga",
    "Scaled",
    "Schedule",
    "Seminorm",
    "SettingWarning",
    "Sgd",
    "Smooth",
    "SquaredHinge",
    "Status",
    "StochasticTriga",
    "TimeLimit",
    "Tireprog",
    "Trace",
    "Triga",
    "check_gradient",
    "compiled",
    "integrate",
    "min_norm",
    "minimize_triga",
    "regularise",
    "select",
    "solve",
    "solve_many",
]
