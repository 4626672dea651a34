"""`regularise`: the minimiser of f + g + εω, with ε chosen for noisy data."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector, norm
from triga_lab.engine.metrics import Metric
from triga_lab.engine.progress import Progress
from triga_lab.engine.result import Result, Status, with_origin
from triga_lab.engine.steps import rule_at
from triga_lab.engine.stopping import Discrepancy, descriptions
from triga_lab.errors import warn
from triga_lab.linalg.krylov import Watch
from triga_lab.linalg.least_norm import PATIENT_SVD, suits_svd
from triga_lab.problems.base import Problem, check_problem
from triga_lab.problems.outer_objective import outer_of
from triga_lab.problems.outers import Outer
from triga_lab.proxes import Prox
from triga_lab.selection.parameter_choice import NAMES, Chooser, too_little_noise, too_much_noise
from triga_lab.selection.reference import reference_for
from triga_lab.selection.stages import Answer, EarlyStopError, SelectionTask
from triga_lab.selection.standard_form import StandardForm, standard_form
from triga_lab.selection.tracing import TracedSelection

_RANGE = 14  # decades by which a search lets ε leave its first value
_ACCURACIES = 0.1 ** np.arange(1, 17)


@dataclass(frozen=True, eq=False)
class Path:
    """The ε that a rule looked at, in falling order and with the chosen one among them.

    Attributes
    ----------
    eps : ndarray
    residual : ndarray
        ‖A x_ε − b‖.
    norm : ndarray
        √(2 ω(x_ε)), which is ‖x_ε‖ without `outer`, and ‖D x_ε‖ for a seminorm.
    objective : ndarray or None
        The GCV function, the L-curve's curvature, or ‖ε dx/dε‖. None for the discrepancy principle.
    target : float or None
        The residual that the discrepancy principle asks for.
    """

    eps: Vector
    residual: Vector
    norm: Vector
    objective: Vector | None = None
    target: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Regularised(Result):
    """The result of `regularise`.

    Its `x` minimises f + g + `eps` · ω. It has all the attributes of a `Result`, and three more.

    Attributes
    ----------
    eps : float
        The chosen ε. It is infinite if the data cannot be told from noise.
    rule : str
        "discrepancy", "gcv", "lcurve" or "quasi".
    path : Path
        For each `eps` that the rule looked at, the `residual` ‖Ax_ε − b‖, the `norm` √(2 ω(x_ε)), and the
        `objective` that the rule optimises. `plot_lcurve` draws it.
    """

    eps: float
    rule: str
    path: Path = field(repr=False)


def regularise(
    problem: Problem,
    noise: float | None = None,
    rule: str | None = None,
    *,
    tau: float = Discrepancy.tau,
    outer: Outer | None = None,
    prox: Prox | None = None,
    rtol: float = 1e-6,
    max_iter: int = 100_000,
    metrics: Mapping[str, Metric | Callable[..., Any]] | None = None,
    truth: Any = None,
    trace: str | int = "geometric",
    keep_iterates: bool = False,
    reference: Any = False,
    progress: bool | Progress = True,
) -> Regularised:
    """Solve noisy least squares with a Tikhonov term εω, and choose ε by a rule.

    If the rule has no clear answer, the status is `stalled`, and the message and a warning say why.

    Parameters
    ----------
    problem : LeastSquares
        f(x) = ½‖Ax − b‖². An operator is never made dense.
    noise : float, optional
        The norm of the noise in b. With it, the discrepancy principle chooses the ε at which
        ‖Ax − b‖ = `tau` · `noise`.
    rule : {"discrepancy", "gcv", "lcurve", "quasi"}, optional
        Without `noise`: generalised cross-validation, which is the default, the corner of the L-curve, or
        quasi-optimality. These three need a quadratic ω and no prox.
    tau : float, default 1.02
        The discrepancy principle's safety factor.
    outer : Outer, optional
        ω, by default ‖x‖²/2.
    prox : Prox, optional
        A nonsmooth part g, such as `NonNegative()`.
    rtol : float, default 1e-6
        The relative error to which x is found for that ε. It is no bound on the error to the truth.
    max_iter : int, default 100_000
        The budget, in gradients: pairs of products with A and Aᵀ. Factorisations do not count.
    metrics, truth, trace, keep_iterates, reference, progress
        As for `select`.

    Returns
    -------
    Regularised
        A `Result` with `eps`, `rule` and `path`.

    Examples
    --------
    >>> import numpy as np
    >>> from triga_lab import LeastSquares, regularise
    >>> from triga_lab.datasets import ill_posed
    >>> A, b, truth = ill_posed("gravity")
    >>> noise = 0.05 * np.random.default_rng(0).standard_normal(len(b))
    >>> found = regularise(LeastSquares(A, b + noise), noise=np.linalg.norm(noise))
    >>> print(found.status, found.rule)
    converged discrepancy
    >>> residual = np.linalg.norm(A @ found.x - (b + noise))
    >>> print(round(residual / np.linalg.norm(noise), 3))
    1.02
    """
    check_problem(problem)
    rule, target = _rule_and_target(rule, noise, tau)
    rtol = arguments.number("rtol", rtol, above=0, most=1)
    if (system := problem.linear_system()) is None:
        raise TypeError(f"problem must be least squares; got {type(problem).__name__}")
    selection = TracedSelection(
        problem, outer, prox, max_iter, metrics=metrics, truth=truth, reference=reference, min_value=None
    )
    form = None if selection.nonsmooth else standard_form(system, selection.outer)
    if form is None and rule != "discrepancy":
        cause = "prox" if selection.nonsmooth else "this outer"
        raise ValueError(
            f"rule={rule!r} cannot be used with {cause}. It needs no prox, and a quadratic ω whose matrix is "
            "diagonal, or explicit with at most some 2,000 columns. Give noise= to use the discrepancy."
        )
    search = _InStandardForm(selection, form, rule, target) if form else _ByStages(selection, target)
    known = reference_for(problem, selection.nonsmooth, reference, selection.budget, outer_of(outer, problem))
    step = 1 / problem.lipschitz if prox and problem.lipschitz else 1.0
    selection.record(known, trace, keep_iterates, step)
    answer = selection.run("regularise", progress, lambda watch: search.run(rtol, watch))
    message = _explain(answer, rule, search.eps)
    result = selection.result(answer, message, Regularised, eps=search.eps, rule=rule, path=search.path)
    warn(selection.cautions(result))
    if answer.status is not Status.CONVERGED:
        warn([message])
    rules = [] if noise is None else [Discrepancy(noise, tau)]
    return with_origin(result, function="regularise", stop=descriptions(rules))


def _rule_and_target(rule: str | None, noise: float | None, tau: float) -> tuple[str, float]:
    rule = arguments.choice("rule", rule or ("gcv" if noise is None else "discrepancy"), tuple(NAMES))
    if rule == "discrepancy":
        if noise is None:
            raise ValueError("rule='discrepancy' needs noise=, the norm of the noise in b")
        return rule, float(Discrepancy(noise, tau).tau * noise)
    for name, given in (("noise", noise is not None), ("tau", tau != Discrepancy.tau)):
        if given:
            raise ValueError(f"rule={rule!r} would ignore {name}: only the discrepancy principle takes it")
    return rule, math.nan


class _InStandardForm:
    """Every x_ε comes from one SVD, or from one bidiagonalisation."""

    def __init__(self, selection: TracedSelection, form: StandardForm, rule: str, target: float):
        self._selection, self._form, self._rule, self._target = selection, form, rule, target

    def run(self, rtol: float, watch: Watch) -> Answer:
        form, rule, problem = self._form, self._rule, self._selection.problem
        # Only an SVD gives GCV its trace exactly, so that is worth more of a wait.
        affordable = suits_svd(form.system.shape, PATIENT_SVD * (10 if rule == "gcv" else 1))
        direct = affordable and not problem.matrix_free
        chooser = Chooser(form.system, rule, self._target, form.free, direct)
        choice, finished = chooser.run(rtol, self._selection.budget, self._selection.report)
        self.eps, solver = float(choice.eps), chooser.solver
        chosen = [self.eps] if math.isfinite(self.eps) else []
        z = solver.solution(self.eps) if chosen else np.zeros(form.system.shape[1])

        grid = np.unique([*(chooser.grid() if chooser.informative else ()), *chosen])[::-1]
        residual, size = np.reshape([solver.measures(eps)[:2] for eps in grid], (-1, 2)).T
        size = np.sqrt(size**2 + 2 * form.least)
        if rule == "discrepancy":
            self.path = Path(grid, residual, size, target=self._target)
        else:
            objective = np.array([chooser.objective(eps) for eps in grid])
            self.path = Path(grid, residual, size, -objective if rule == "lcurve" else objective)

        if not finished:
            status, remark = Status.MAX_ITER, ""
        elif choice.doubt:
            status, remark = Status.STALLED, choice.doubt
        else:
            status = Status.CONVERGED
            remark = "Its trace is an estimate from random probes." if chooser.estimated else ""
        error = max(solver.measures(self.eps).error if chosen else 0.0, form.system.precision)
        route = "svd" if direct else "bidiagonalisation"
        return Answer(form.solution(z), status, chooser.gradients, error, route, remark)


class _ByStages:
    """The discrepancy principle as a search for a root, over the stages of `select`'s continuation."""

    def __init__(self, selection: TracedSelection, target: float):
        self._selection, self._target = selection, target
        self._residual: Any = selection.problem.residual_routine()
        self._seen: dict[float, tuple[float, float]] = {}  # by log ε: the residual, and ω
        self._root: float | None = None
        self._error, self._rounded = math.inf, False  # of the last stage, and whether rounding decided it

    def run(self, rtol: float, watch: Watch) -> Answer:
        from triga_lab.linalg.gram import blas  # which loads SciPy's linear algebra
        from triga_lab.selection.continuation import stage_solver

        selection, problem = self._selection, self._selection.problem
        step_rule = rule_at(problem, selection.start)
        task = SelectionTask(
            problem, selection.nonsmooth, step_rule, selection.outer, rtol, selection.budget, watch
        )
        self._tolerance = max(rtol, 1e-4)  # of x and of its residual, beyond which the answer is in doubt
        self._task, self._stages = task, stage_solver(task, hessians=not problem.matrix_free)
        self._x, self.eps = task.x, task.lipschitz / selection.outer.curvature
        try:
            with blas().limit(limits=1), np.errstate(over="ignore", invalid="ignore"):
                remark = self._search()
            if not remark and not self._error <= self._tolerance:
                remark = f"rounding leaves x an error of {self._error:.1g} at that ε."
            status = Status.STALLED if remark else Status.CONVERGED
        except EarlyStopError as stop:
            status, self._x, self._error = stop.status, task.x, math.inf
            remark = "" if self._root is None else "ε is found, but x is not yet within rtol."
        except np.linalg.LinAlgError:
            status, self._error = Status.STALLED, math.inf
            remark = "ε is so small that rounding makes the Hessian singular. The noise may be understated."
        logs = sorted(self._seen, reverse=True)
        residual, value = np.reshape([self._seen[t] for t in logs], (-1, 2)).T
        self.path = Path(np.exp(logs), residual, np.sqrt(np.maximum(2 * value, 0)), target=self._target)
        return Answer(self._x, status, task.used, self._error, "continuation", remark)

    def _search(self) -> str:
        """Leaves x and ε at the root, or else says why there is none. The residual grows with ε."""
        from scipy.optimize import brentq

        t = math.log(self.eps)
        above = self._excess(t) > 0
        for _ in range(_RANGE):
            before, t = t, t + math.log(10) * (-1 if above else 1)
            if (self._excess(t) > 0) != above:
                self._root = brentq(self._excess, before, t, xtol=self._task.rtol)
                self._stage(self._root, self._task.rtol)
                missed = abs(self._seen[self._root][0] / self._target - 1)
                if missed > self._tolerance:
                    return f"the residual misses its target by {missed:.1g} of it."
                return ""
            if above and self._rounded:
                break
        return (too_little_noise if above else too_much_noise)(self._target, self._seen[t][0])

    def _excess(self, t: float) -> float:
        """Of the residual over the target, at ε = exp(t). The smaller it is, the more accurate the stage."""
        if t in self._seen:
            return self._seen[t][0] - self._target
        for accuracy in _ACCURACIES:
            self._stage(t, max(accuracy, self._task.rtol) * self._slack)
            self._rounded = self._error > max(0.01, 2 * accuracy * self._slack)
            excess = self._seen[t][0] - self._target
            if accuracy <= self._task.rtol or abs(excess) > 10 * accuracy * self._target:
                break
        return excess

    @property
    def _slack(self) -> float:
        """Under an ℓ1 norm the residual settles long before x does, and only it decides."""
        return 30.0 if self._task.outer.nonsmooth and not self._task.outer.convexity else 1.0

    def _stage(self, t: float, accuracy: float) -> None:
        task, self.eps = self._task, math.exp(t)
        self._x, self._error = self._stages.solve(self.eps, self._x, self._x, accuracy)
        task.x = self._x
        task.spend(1)
        self._seen[t] = norm(self._residual(self._x)), task.outer.value(self._x)


def _explain(answer: Answer, rule: str, eps: float) -> str:
    if answer.status is Status.CONVERGED:
        used = f" with {answer.gradients:,} gradients" if answer.gradients else ""
        return f"{NAMES[rule]} chose ε = {eps:.3g}{used}. {answer.remark}".strip()
    if answer.status is Status.STALLED:
        return f"{NAMES[rule]} has no clear answer: {answer.remark} x is that of ε = {eps:.3g}."
    if answer.status is Status.DIVERGED:
        return f"The search for ε overflowed after {answer.gradients:,} gradients. Rescale the problem."
    advice = "Raise max_iter."
    if rule == "discrepancy":
        advice = "Raise max_iter, or see whether the noise is underestimated."
    ending = f"The budget ran out after {answer.gradients:,} gradients, at ε = {eps:.3g}."
    return f"{ending} {answer.remark or advice}"
