"""The paper's energy along a run of TRIGA, and the bounds that follow from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.analysis.onset import Onset, find_k0
from triga_lab.analysis.parameters import Parameters, choose_parameters
from triga_lab.analysis.rates import selects_by_norm
from triga_lab.analysis.viscosity import viscosity_curve
from triga_lab.arrays import Indices, Vector
from triga_lab.engine.result import Result
from triga_lab.methods.base import Damped
from triga_lab.methods.hessian_damping import Igath1, Igath2, Ipath
from triga_lab.methods.stochastic import Stochastic
from triga_lab.problems.base import Problem, squared_norms
from triga_lab.schedules import Critical, epsilon


@dataclass(frozen=True, eq=False)
class Energy:
    """The paper's energy along a run, with the bounds that follow from it.

    `energy` makes it. Each array has an entry for each k.

    Attributes
    ----------
    k : ndarray
        The iterations, from the first at which the energy's weights are positive.
    total : ndarray
        E_k, the sum of the next three.
    potential, mixed, kinetic : ndarray
        Its parts.
    mu, theta : ndarray
        μ_{k+1} and θ_k of the inequality E_{k+1} − E_k + μ_{k+1} E_{k+1} ≤ θ_k ‖x*‖²/2.
    excess : ndarray
        Its left side minus its right. The theorem makes this ≤ 0 from k0 on. NaN at the last k.
    bound : ndarray
        The theorem's bound on E_k, started at `start`. NaN before.
    viscosity_distance : ndarray
        ‖x_k − x_{ε_k}‖.
    gap_bound, viscosity_bound, velocity_bound : ndarray
        The lemma's bounds on the gap, on that distance and on ‖x_k − x_{k−1}‖.
    parameters : Parameters
        The constants of the proof that were used.
    onset : Onset
        Where the conditions K0 start to hold.
    start : int
        k0 if the run gets there, and else the first k.
    guaranteed : bool
        Whether the theorem covers `bound`, which needs `start` ≥ k0.
    """

    k: Indices
    potential: Vector
    mixed: Vector
    kinetic: Vector
    mu: Vector
    theta: Vector
    excess: Vector
    bound: Vector
    viscosity_distance: Vector
    gap_bound: Vector
    viscosity_bound: Vector
    velocity_bound: Vector
    parameters: Parameters
    onset: Onset
    start: int

    @property
    def total(self) -> Vector:
        return self.potential + self.mixed + self.kinetic

    @property
    def guaranteed(self) -> bool:
        return self.onset.log10 <= np.log10(self.start) + 1e-12


def constants_of(problem: Problem, result: Result) -> tuple[float, float, float]:
    """δ, s and L of a run that the theory is about."""
    damped = isinstance(result.method, Damped) and not isinstance(
        result.method, Igath1 | Igath2 | Ipath | Stochastic
    )
    if not (damped and result.step and result.prox is None):
        raise ValueError("result must be a run of Triga without a prox: the theory covers no other")
    if not selects_by_norm(problem, result):
        raise ValueError("the theory is for the norm only, and covers no run with outer or an intercept")
    return result.method.damping(result.step), result.step, result.lipschitz or problem.lipschitz


def parameters_for(problem: Problem, result: Result) -> Parameters:
    delta, step, lipschitz = constants_of(problem, result)
    schedule = result.method.schedule
    critical = isinstance(schedule, Critical) and schedule.admissible(step, lipschitz)
    return choose_parameters(delta, step, lipschitz, c=schedule.c if critical else None)


def energy(
    problem: Problem, result: Result, parameters: Parameters | None = None, reference: Any = None
) -> Energy:
    """The paper's energy, or Lyapunov function, along a run of TRIGA.

    Parameters
    ----------
    problem : Problem
        The problem that was solved.
    result : Result
        A run of `Triga` without a prox or an outer objective, made with `trace="all", keep_iterates=True`.
    parameters : Parameters, optional
        The constants of the proof. By default those of `choose_parameters`.
    reference : array_like, optional
        x*. By default the problem's own.

    Returns
    -------
    Energy
        E_k, its parts, and the bounds of the theorem and the lemma.

    Examples
    --------
    >>> from triga_lab import Power, Quadratic, Triga, solve
    >>> from triga_lab.analysis import energy
    >>> problem, method = Quadratic(1), Triga(Power(p=1), delta=1.2)
    >>> every = {"trace": "all", "keep_iterates": True, "max_iter": 2000}
    >>> along = energy(problem, solve(problem, method, x0=[2, 0], step=0.15, **every))
    >>> print(along.guaranteed, along.total[-1] <= along.bound[-1])
    True True
    """
    delta, s, lipschitz = constants_of(problem, result)
    trace, schedule = result.trace, result.method.schedule
    if trace.iterates is None or len(trace) != result.iterations + 1:
        raise ValueError('result must hold every iterate: solve with trace="all" and keep_iterates=True')
    minimiser = (
        problem.reference().x if reference is None else arguments.vector("reference", reference, problem.dim)
    )
    if minimiser is None:
        raise ValueError(f"the bound needs ‖x*‖, but {problem.reference().source}")
    parameters = parameters or parameters_for(problem, result)
    q, a, b, lam = parameters.q, parameters.a, parameters.b, parameters.lam

    every = epsilon(schedule, np.arange(1.0, len(trace) + 2))  # every[k − 1] is ε_k
    k = trace.k[(trace.k >= 2) & (max(delta, 1) * np.sqrt(s * every[:-1]) < 1 - 1e-9)]
    if len(k) < 2:
        raise ValueError("result is too short: the energy is defined only once δ√(sε_k) < 1 and sε_k < 1")
    eps_before, eps, eps_after = every[k - 2], every[k - 1], every[k]
    x, velocity = trace.iterates[k - 1], trace.iterates[k - 1] - trace.iterates[k - 2]
    curve = viscosity_curve(problem, every[k[0] - 2 : k[-1]])

    h = np.sqrt(s * eps)
    momentum = 1 - delta * h
    alpha, beta, tau = (1 + q) * s / (momentum * (1 - s * eps)), q * momentum, lam * h
    distance = np.sqrt(squared_norms(x - curve[1:]))
    potential = alpha * (problem.divergences_at(x, curve[1:]) + eps / 2 * distance**2)
    mixed = squared_norms(tau[:, np.newaxis] * (x - curve[:-1]) + velocity) / 2
    kinetic = beta / 2 * squared_norms(velocity)
    total = potential + mixed + kinetic

    mu = np.sqrt(eps / eps_after) - 1 + (delta / momentum - lam) * h
    theta = (a + b) * tau * (1 - eps / eps_before) ** 2 + alpha * (eps - eps_after) * (1 + mu)
    half_square = float(minimiser @ minimiser) / 2
    onset = find_k0(schedule, parameters, delta, s, lipschitz)
    first = int(np.searchsorted(k, onset.k0 or 0)) if onset.log10 < np.log10(k[-1]) else 0
    bound = np.full(len(k), np.nan)
    bound[first] = total[first]
    for i in range(first, len(k) - 1):  # the theorem's sum, without its products, which overflow
        bound[i + 1] = (bound[i] + theta[i] * half_square) / (1 + mu[i])

    return Energy(
        k=k,
        potential=potential,
        mixed=mixed,
        kinetic=kinetic,
        mu=mu,
        theta=theta,
        excess=(1 + mu) * np.append(total[1:], np.nan) - total - theta * half_square,
        bound=bound,
        viscosity_distance=distance,
        gap_bound=total / alpha + eps * half_square,
        viscosity_bound=np.sqrt(2 * total / (alpha * eps)),
        velocity_bound=np.sqrt(2 * total / beta),
        parameters=parameters,
        onset=onset,
        start=int(k[first]),
    )
