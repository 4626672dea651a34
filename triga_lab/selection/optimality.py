"""How far is x from meeting the optimality conditions, for a built-in prox or none?

1. x minimises f + g. An active-set method starts at x, and the distance that it goes is an error.
2. The outer objective ω prefers no other minimiser: it does not fall along those that lie around x.

The stages rest on ε, on the norm of x and on their own Hessian. Here there is no ε, and a new Hessian is
decomposed on columns of equal length. A slope counts if it exceeds the gradient's measured rounding errors,
and what those errors could hide is an error too.
"""

import math
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import LinearOperator, cg

from triga_lab.arrays import DOUBLE, Rows, Vector, norm, norms, probes
from triga_lab.linalg.least_norm import PATIENT_SVD, QUICK_SVD, suits_svd
from triga_lab.linalg.newton import line_search
from triga_lab.selection.stages import SelectionTask

_ROUNDS, _EARLY_ROUNDS = 40, 5  # of the active-set method, and those in which it may hold many coordinates
_FLATTEST = 1e-7  # the least curvature that is granted to ω, beside its slope over ‖x‖
_SAMPLES, _CLEAR = 4, 5  # of the rounding errors, and by how much a slope must exceed them


def can_check(task: SelectionTask) -> bool:
    """Whether a few SVDs are affordable. Uneven columns, on which the stages err most, are worth more."""
    problem = task.problem
    if problem.hessian_source != "factors":
        return True  # the stages have decomposed many Hessians of this size
    shape = problem.shape  # type: ignore[attr-defined]
    return suits_svd(shape, PATIENT_SVD if problem.uneven else QUICK_SVD)


def optimality_error(task: SelectionTask, x: Vector, enough: float) -> float:
    """An estimate of ‖x − x*‖. It is infinite in case of doubt, or once it is known to exceed `enough`."""
    return _Conditions(task, x, enough).error()


class _Subspace:
    """The directions in which f is curved, among those that change only the `moving` coordinates."""

    def __init__(self, unit_columns: Rows, lengths: Vector, moving: Any, resolution: float):
        self.indices = np.flatnonzero(moving)[np.argsort(-lengths[moving])]  # longest first, for the QR
        self._lengths, self._dim = lengths[self.indices], len(lengths)
        left, sigma, right = np.linalg.svd(unit_columns[:, self.indices], full_matrices=False)
        kept = sigma > resolution
        self.left, self.sigma, self._right = left[:, kept], sigma[kept], right[kept]
        self.basis, self._triangle, self._order = linalg.qr(
            (self._right * self._lengths).T, mode="economic", pivoting=True, check_finite=False
        )

    def residual(self, slopes: Rows) -> Rows:
        """For each row of slopes, the r with Bᵀ(left r) = slope."""
        return slopes[..., self.indices] / self._lengths @ self._right.T / self.sigma

    def step(self, images: Rows) -> Rows:
        """For each row of images, the shortest d with B d = left image."""
        values, d = (images / self.sigma)[:, self._order], np.zeros((len(images), self._dim))
        solved = linalg.solve_triangular(self._triangle, values.T, trans="T", check_finite=False)
        d[:, self.indices] = (self.basis @ solved).T
        return d

    def flat_part(self, slopes: Rows) -> Rows:
        """Of each row of slopes, on columns of equal length."""
        part, scaled = np.zeros_like(slopes), slopes[:, self.indices] / self._lengths
        for _ in range(2):
            scaled = scaled - scaled @ self._right.T @ self._right
        part[:, self.indices] = scaled * (len(self.sigma) < len(self.indices))
        return part


class _Conditions:
    def __init__(self, task: SelectionTask, x: Vector, enough: float):
        self._task, self._start, self._enough, self._g = task, x, enough, task.separable
        exact = task.problem.hessian_source == "factors"
        self._columns, self._lengths, self._resolution = (_factored if exact else _differenced)(task, x)
        self._noise = self._rounding_errors(x)
        self._last: tuple[Any, _Subspace] | None = None

    def error(self) -> float:
        task, g, x = self._task, self._g, self._start
        free, signs = g.free_at(x), np.sign(x)
        for count in range(_ROUNDS):
            face = self._subspace(free)
            for _ in range(2):  # the second step removes the rounding errors of the first
                slope = task.gradient(x) + g.weight * signs
                newton = -face.step(face.residual(slope[None]))[0]
                x, blocked = self._move(x, newton, signs, hold_many=count < _EARLY_ROUNDS)
                if blocked.any():
                    break
            gradient, slid = task.gradient(x), False
            if not blocked.any() and (d := self._flat_descent(face, x, gradient, signs)) is not None:
                x, blocked = self._move(x, d, signs, hold_many=False)
                slid = True
            if not norm(x - self._start) <= self._enough:
                return math.inf
            if slid or blocked.any():
                free &= ~blocked
                continue

            # The slopes of f + g as a held coordinate goes up or down, and the free ones follow it.
            reduced, noise = self._reduced(face, gradient, g.weight * signs * free)
            up = np.where(x < g.upper, reduced + g.weight * np.where(x < 0, -1, 1), np.inf)
            down = np.where(x > g.lower, -reduced + g.weight * np.where(x > 0, -1, 1), np.inf)
            multipliers = np.where(free, np.inf, np.minimum(up, down))
            directions = np.where(up < down, 1.0, -1.0)
            wrong = multipliers < -_CLEAR * noise
            if wrong.any():
                j = np.argmin(np.where(wrong, multipliers / self._lengths, 0))
                free[j], signs[j] = True, np.sign(x[j]) or directions[j]
                continue
            loose = multipliers <= _CLEAR * noise
            hidden = self._hidden_by_rounding(face, loose, np.maximum(noise - multipliers, 0))
            return norm(x - self._start) + hidden + self._outer_error(x, gradient, free, directions * loose)
        return math.inf

    def _subspace(self, moving: Any) -> _Subspace:
        if self._last is None or not np.array_equal(self._last[0], moving):
            rows, count = len(self._columns), moving.sum()
            self._task.spend_flops(10 * rows * count * min(rows, count))
            self._last = moving.copy(), _Subspace(self._columns, self._lengths, moving, self._resolution)
        return self._last[1]

    def _rounding_errors(self, x: Vector) -> Rows:
        """Samples of the gradient's: second differences, over steps too short for anything else to show."""
        task, precision = self._task, self._task.rule.precision
        gradient, sizes = task.gradient(x), np.abs(x) + np.mean(np.abs(x) * self._lengths) / self._lengths
        shifts, last_digits = precision * probes().standard_normal((2, _SAMPLES, len(x)))
        seconds = [task.gradient(x + d) + task.gradient(x - d) - 2 * gradient for d in 100 * sizes * shifts]
        return np.array(seconds) / 2 + last_digits * (np.abs(gradient) + self._g.weight)

    def _room(self, x: Vector, d: Vector, signs: Vector) -> tuple[Vector, Vector]:
        """Where each coordinate meets a bound or the kink at zero, and after what multiple of d."""
        g = self._g
        lower = np.where((g.weight > 0) & (signs > 0), np.maximum(g.lower, 0), g.lower)
        upper = np.where((g.weight > 0) & (signs < 0), np.minimum(g.upper, 0), g.upper)
        ends = np.where(d > 0, upper, lower)
        return ends, np.divide(ends - x, d, out=np.full(len(x), np.inf), where=d != 0)

    def _move(self, x: Vector, d: Vector, signs: Vector, hold_many: bool) -> tuple[Vector, Any]:
        """Along d, as far as the face goes. Returns the point, and the coordinates that are held there.

        With `hold_many`, a short d is taken whole, and every coordinate that it carries too far is held.
        """
        ends, room = self._room(x, d, signs)
        whole = hold_many and norm(d) < self._enough / 100
        t = 1.0 if whole else min(room.min(), 1.0)
        return np.where(room <= t, ends, x + t * d), room <= t

    def _flat_descent(self, face: _Subspace, x: Vector, gradient: Vector, signs: Vector) -> Vector | None:
        """A step on which f + g falls although the Hessian shows no curvature there, if there is one."""
        penalty = self._g.weight * signs
        parts = face.flat_part(np.vstack([gradient + penalty, self._noise]))
        unresolved = DOUBLE * _CLEAR * norm(((gradient + penalty) / self._lengths)[face.indices])
        if not norm(parts[0]) > _CLEAR * (norms(parts[1:]).max() + unresolved):
            return None
        d = -parts[0] / self._lengths
        d *= 2 * self._enough / norm(d)

        def derivative(t: float) -> float:
            return float((self._task.gradient(x + t * d) + penalty) @ d)

        t = line_search(derivative, float((gradient + penalty) @ d), derivative(1.0), overshoot=0, steps=8)
        return t * d if t > 1e-3 else None

    def _reduced(self, face: _Subspace, gradient: Vector, penalty: Vector) -> tuple[Vector, Vector]:
        """The gradient without what the free coordinates can absorb, and its rounding errors."""
        slopes = np.vstack([gradient + penalty, self._noise])
        residuals = face.residual(slopes)
        reduced = slopes - residuals @ (face.left.T @ self._columns) * self._lengths
        floor = _CLEAR * DOUBLE * norms(residuals).max() * self._lengths
        return reduced[0], np.abs(reduced[1:]).max(axis=0) + floor

    def _hidden_by_rounding(self, face: _Subspace, loose: Any, slopes: Vector) -> float:
        """How far rounding errors move the free coordinates, or a `loose` one that has at most this slope."""
        of_free = norms(face.step(face.residual(self._noise))).mean()
        columns, lengths = self._columns[:, loose], self._lengths[loose]
        shared = face.left.T @ columns
        own = norms((columns - face.left @ shared).T)
        curved = own > self._resolution * (1 + norms(shared.T / face.sigma))
        moves = (slopes[loose] / lengths)[curved] / own[curved] ** 2
        travel = np.hypot(1 / lengths[curved], norms(face.step(shared.T[curved])))
        widths = (self._g.upper - self._g.lower)[loose] * lengths
        return float(of_free + (np.minimum(moves, widths[curved]) * travel).max(initial=0))

    def _outer_error(self, x: Vector, gradient: Vector, free: Any, directions: Vector) -> float:
        """The length of a projected Newton step of ω within the minimisers. A held coordinate takes
        part if `directions` gives it a direction."""
        task, flats = self._task, self._subspace(free | (directions != 0))
        indices, basis = flats.indices, flats.basis
        if len(flats.sigma) == len(indices):
            return 0.0
        # The slopes of ψ as a coordinate goes down and up. They are infinite where it may not.
        weight, kink = task.outer_weight, np.abs(x) <= self._enough / 100
        lower = np.where(directions > 0, -np.inf, weight * np.where(kink, -1, np.sign(x)))[indices]
        upper = np.where(directions < 0, np.inf, weight * np.where(kink, 1, np.sign(x)))[indices]
        slope = task.outer_gradient(x)[indices]
        descent = _steepest_descent(basis, slope, lower, upper)
        if descent is None:
            return math.inf
        d = np.zeros(len(x))
        d[indices] = descent
        if task.outer.is_distance:
            d /= task.outer.lipschitz
        elif d.any():
            moving = np.zeros(len(x), dtype=bool)
            moving[indices] = (lower == upper) | (np.abs(descent) > 1e-6 * norm(descent))
            d = self._newton_step(x, d, self._subspace(moving), norm(slope) + norm(weight))
        d[directions * d < 0] = 0
        if norm(d) < self._enough / 100:
            return norm(d)
        # The minimisers may end sooner: at a bound, or at a kink of ∇f that the Hessian does not show.
        _, room = self._room(x, d, np.where(x, np.sign(x), directions))
        d *= min(room.min(), 1.0, 2 * self._enough / norm(d))
        rise = (task.gradient(x + d) - gradient) @ d
        curved = rise > _CLEAR * np.abs(self._noise @ d).max() + (1e-7 * norm(self._lengths * d)) ** 2
        return 0.0 if curved else norm(d)

    def _newton_step(self, x: Vector, descent: Vector, flats: _Subspace, slope: float) -> Vector:
        """For ω, among the directions of this subspace in which f is not curved."""
        task, indices, basis = self._task, flats.indices, flats.basis
        if len(flats.sigma) == len(indices):
            return 0 * x
        hessian = task.outer.smooth.hessian_routine(x) if task.outer.smooth else np.zeros_like
        of_quadratic = 1e-2 * task.outer.lipschitz if task.outer.affine_gradient else 0.0
        least = _FLATTEST * (slope / task.scale(x) + of_quadratic)

        def flat(v: Vector) -> Vector:
            part = np.zeros(len(x))
            part[indices] = v[indices] - basis @ (v[indices] @ basis)
            return part

        operator = LinearOperator((len(x),) * 2, lambda v: flat(hessian(flat(v))) + least * v, dtype=float)
        return flat(cg(operator, flat(descent), rtol=1e-3, maxiter=2 * len(indices))[0])


def _steepest_descent(basis: Rows, slope: Vector, lower: Vector, upper: Vector) -> Vector | None:
    """The shortest −(slope + s) without its part in the span of `basis`, for lower ≤ s ≤ upper."""
    open_below, open_above = np.isinf(lower), np.isinf(upper)
    if ((lower < upper) & ~open_below & ~open_above).any():
        return _steepest_descent_at_kinks(basis, slope, lower, upper)
    descent, held = -slope - np.where(open_below, upper, lower), np.flatnonzero(open_below | open_above)
    descent -= basis @ (descent @ basis)
    if not len(held):
        return descent
    normals = -basis @ basis[held].T
    normals[held, np.arange(len(held))] += 1
    normals *= np.where(open_below[held], -1, 1) * (norms(normals.T) > 1e3 * DOUBLE)
    try:
        return descent - normals @ optimize.nnls(normals, descent, maxiter=30 * len(held))[0]
    except RuntimeError:
        return None


def _steepest_descent_at_kinks(basis: Rows, slope: Vector, lower: Vector, upper: Vector) -> Vector:
    """With two bounds on s, NNLS does not apply. Newton's method finds the part in the span instead. Should
    it fail to, the result is too long, which errs on the safe side."""

    def excess(shifted: Vector) -> Vector:
        return shifted - np.clip(shifted, lower, upper)

    def derivative(t: float) -> float:
        return float(excess(shifted + t * change) @ change)

    shifted = -slope
    for _ in range(_ROUNDS):
        descent = excess(shifted)
        if norm(descent @ basis) <= 1e-3 * norm(descent) or norm(descent) <= 10 * DOUBLE * norm(shifted):
            break
        outside = (descent != 0) | (lower == upper)
        change = -basis @ linalg.lstsq(basis[outside], descent[outside], 1e-12, lapack_driver="gelsy")[0]
        shifted = shifted + change * line_search(derivative, derivative(0.0), derivative(1.0), overshoot=0)
    return excess(shifted)


def _factored(task: SelectionTask, x: Vector) -> tuple[Rows, Vector, float]:
    """For ∇²f = BᵀB: B with columns of length 1, their lengths, and the least singular value that counts."""
    B = task.problem.hessian_factors()(x)
    B = B.toarray() if sparse.issparse(B) else B
    lengths = _positive(np.sqrt(np.einsum("ij,ij->j", B, B)))
    resolution = max(task.rule.precision, DOUBLE * max(16, *B.shape)) * math.sqrt(len(x))
    B = B / lengths
    return np.asarray(np.linalg.qr(B, mode="r")) if len(B) > len(x) else B, lengths, resolution


def _differenced(task: SelectionTask, x: Vector) -> tuple[Rows, Vector, float]:
    """The same from gradients. A first pass finds the lengths, so that the steps of the second suit them."""
    share = task.rule.precision**0.4
    size = norm(x) or norm(task.gradient(x)) / task.lipschitz or 1.0
    M = task.differences(task.gradient, x, np.full(len(x), share * size))
    lengths = _positive(np.sqrt(np.abs(np.diag(M))))
    steps = share * np.minimum((norm(lengths * x) or size * lengths.min()) / lengths, 1e4 * size)
    M = task.differences(task.gradient, x, steps)
    lengths = _positive(np.sqrt(np.abs(np.diag(M))))
    M = M / lengths / lengths[:, np.newaxis]
    values, vectors = np.linalg.eigh((M + M.T) / 2)
    noise = _CLEAR * max(norm((M - M.T).ravel()), -values[0], task.rule.precision / share)
    return np.sqrt(np.maximum(values, 0))[:, np.newaxis] * vectors.T, lengths, math.sqrt(noise)


def _positive(lengths: Vector) -> Vector:
    """A column of zeros counts as the shortest."""
    return np.where(lengths > 0, lengths, lengths[lengths > 0].min(initial=lengths.max() or 1.0))
