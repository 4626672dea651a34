"""The rules that choose ε for noisy data, where every x_ε comes from one factorisation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from triga_lab.arrays import Vector, probes
from triga_lab.linalg.krylov import LinearSystem
from triga_lab.linalg.tikhonov import ByBidiagonalisation, BySvd, Measures, Tikhonov

NAMES = {
    "discrepancy": "The discrepancy principle",
    "gcv": "Generalised cross-validation",
    "lcurve": "The L-curve",
    "quasi": "Quasi-optimality",
}
_PER_DECADE = 10
_ROUGH = 0.1  # the bound on the error of x_ε from which its measures are used; the error itself is far less
_BEYOND = 20  # a rule must have seen down to an ε so many times smaller than the one that it chooses
_FEWEST_STEPS = 40
_PROBED = 30_000  # entries of all the random vectors that estimate a trace


@dataclass(frozen=True)
class Choice:
    """`doubt` says why the rule has no clear answer, if it has none."""

    eps: float
    doubt: str = ""


def too_little_noise(target: float, least: float) -> str:
    return (
        f"no x fits the data that well: tau · noise is {target:.4g}, but the least residual is {least:.4g}. "
        "Is the noise underestimated? It is the norm of the whole vector."
    )


def too_much_noise(target: float, most: float) -> str:
    return (
        f"tau · noise is {target:.4g}, but the x that the outer objective prefers has a residual of only "
        f"{most:.4g}, so the data cannot be told from noise."
    )


class Chooser:
    """Applies a rule to a system in standard form. `free` directions of the data are fitted whatever ε is.

    With `direct` it takes an SVD, and otherwise as many steps of a bidiagonalisation as the rule needs.
    """

    def __init__(self, system: LinearSystem, rule: str, target: float, free: int, direct: bool):
        self._rule, self._target, self._rows = rule, target, system.shape[0] - free
        self.solver: Tikhonov = BySvd(system) if direct else ByBidiagonalisation(system)
        self._probes: list[ByBidiagonalisation] = []
        self._free = free
        if rule == "gcv" and not direct:  # Hutchinson's estimate of the trace
            count = min(math.ceil(_PROBED / system.shape[0]), 16)
            signs = probes().choice([-1.0, 1.0], (count, system.shape[0]))
            self._probes = [ByBidiagonalisation(replace(system, b=z), storing=False) for z in signs]

    @property
    def gradients(self) -> int:
        return sum(one.gradients for one in (self.solver, *self._probes))

    @property
    def informative(self) -> bool:
        """Not if x_ε is the same for every ε."""
        return bool(self.solver.highest and self.solver.measures(self.solver.highest).norm)

    @property
    def estimated(self) -> bool:
        return bool(self._probes)

    def run(self, rtol: float, budget: int, report: Callable[[int], None]) -> tuple[Choice, bool]:
        """The choice, and whether the budget sufficed for it."""
        solver = self.solver
        while True:
            choice = self._choose()
            if not isinstance(solver, ByBidiagonalisation) or self._settled(choice, rtol):
                return choice, True
            steps = min(max(4, solver.gradients // 8), (budget - self.gradients) // (1 + len(self._probes)))
            if steps < 1:
                return choice, False
            for done in range(0, steps, 32):
                for one in (solver, *self._probes):
                    one.extend(min(32, steps - done))
                report(self.gradients)

    def grid(self) -> Vector:
        """From the largest ε to the smallest whose measures can be trusted."""
        solver = self.solver
        highest = solver.highest / (10 if self._rule == "quasi" else 1)
        lowest = min(solver.lowest, highest / 10) if solver.complete else self._floor
        grid = np.geomspace(highest, lowest, 2 + math.ceil(_PER_DECADE * math.log10(highest / lowest)))
        if all(one.complete for one in (solver, *self._probes)):
            return grid
        count = 2
        while count < len(grid) and self._error(grid[count]) <= _ROUGH:
            count += 1
        # Below the least singular value nothing changes, and a rule would find an optimum that is none.
        return grid[: min(count, max(2, int(np.sum(grid >= solver.lowest))))]

    def objective(self, eps: float) -> float:
        """What a rule other than the discrepancy principle minimises."""
        found = self.solver.measures(eps)
        if self._rule == "gcv":
            return (found.residual / self._unfitted(eps)) ** 2
        if self._rule == "lcurve":
            return -_curvature(eps, found)
        return found.sensitivity

    @property
    def _floor(self) -> float:
        """The least ε that a bidiagonalisation can resolve."""
        return 1e-13 * self.solver.highest

    def _error(self, eps: float) -> float:
        return max(one.measures(eps).error for one in (self.solver, *self._probes))

    def _unfitted(self, eps: float) -> float:
        """The trace of the map from b to the residual."""
        if isinstance(self.solver, BySvd):
            return max(self._rows - self.solver.fitted(eps), 1e-300)
        return max(float(np.mean([one.measures(eps).b_dot_r for one in self._probes])) - self._free, 1e-300)

    def _settled(self, choice: Choice, rtol: float) -> bool:
        if math.isinf(choice.eps) or all(one.complete for one in (self.solver, *self._probes)):
            return True
        if self._rule == "discrepancy":
            return self._error(choice.eps) <= rtol
        seen = self._error(max(choice.eps / _BEYOND, self._floor)) <= _ROUGH
        return seen and self.solver.gradients >= _FEWEST_STEPS and self._error(choice.eps) <= rtol

    def _choose(self) -> Choice:
        if not self.informative:
            return Choice(
                math.inf, "no x fits the data better than the one that the outer objective prefers."
            )
        return self._discrepancy() if self._rule == "discrepancy" else self._least()

    def _discrepancy(self) -> Choice:
        from scipy.optimize import brentq

        def excess(log_eps: float) -> float:
            return self.solver.measures(math.exp(log_eps)).residual - self._target

        solver = self.solver
        lowest = 1e-16 * solver.lowest if isinstance(solver, BySvd) else self._floor
        low, high = math.log(lowest), math.log(1e16 * solver.highest)
        if excess(high) <= 0:
            return Choice(math.inf, too_much_noise(self._target, excess(high) + self._target))
        if excess(low) >= 0:
            return Choice(lowest, too_little_noise(self._target, excess(low) + self._target))
        return Choice(math.exp(brentq(excess, low, high, xtol=1e-13)))

    def _least(self) -> Choice:
        from scipy.optimize import minimize_scalar

        grid = self.grid()
        values = np.array([self.objective(eps) for eps in grid])
        best = int(np.argmin(np.nan_to_num(values, nan=np.inf)))
        if self._rule == "lcurve" and values[best] >= 0:
            return Choice(grid[-1], "the curve has no corner, as happens if A is well conditioned.")
        if best in (0, len(grid) - 1):
            cause = "the data is mostly noise" if best == 0 else "A is well conditioned, or b has no noise"
            end = "largest" if best == 0 else "smallest"
            return Choice(grid[best], f"its optimum lies at the {end} ε, as happens if {cause}.")
        around = math.log(grid[best + 1]), math.log(grid[best - 1])
        found = minimize_scalar(
            lambda t: self.objective(math.exp(t)), bounds=around, method="bounded", options={"xatol": 1e-8}
        )
        dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])) + 1
        rivals = [i for i in dips if grid[i] > 100 * grid[best] and values[i] < 1.05 * values[best]]
        if self._rule == "gcv" and rivals:  # it is known to find chance dips far down its flat part
            safer = grid[rivals[0]]
            return Choice(math.exp(found.x), f"it is nearly as low at the safer ε = {safer:.2g}.")
        return Choice(math.exp(found.x))


def _curvature(eps: float, found: Measures) -> float:
    """Of the curve (log ‖r‖, log ‖x‖), positive at its corner. For the squares, R' = −ε S'."""
    ratio = eps * (found.norm / found.residual) ** 2  # ε S/R
    decay = -eps * found.derivative / found.norm**2  # −ε S'/S
    return 2 * ratio * (1 / decay - 1 - ratio) / (1 + ratio**2) ** 1.5
