"""Is x a minimiser of f + g? These checks rely on neither a Hessian nor the stages.

A stage cannot see a gradient that is small beside L, as that of a saturated loss is, or that of a column
whose scale is far below the others'. A step of a fixed length can.

And does ω attain its infimum on the minimisers? Two searches for a direction along which it keeps falling.
"""

from typing import Any

import numpy as np

from triga_lab.arrays import Vector, norm, probes
from triga_lab.selection.stages import SelectionTask

_SHARES = (1e-2, 1e-5, 1e-8)  # of the stiffest coordinate's response, below which others are tried alone
_FAR = (1.0, 1e2, 1e4, 1e6)  # distances along a ray, beside ‖x‖
_LONGEST = 1e8  # of a gradient step, beside ‖x‖


def is_fixed_point(task: SelectionTask, x: Vector) -> bool:
    """Whether proximal gradient steps leave x exactly where it is. A short one can be lost in rounding."""
    gradient, nonsmooth = task.gradient(x), task.nonsmooth
    if nonsmooth is None or not np.isfinite(gradient).all():
        return not gradient.any()
    steps = np.array([1, 1e4, 1e30 if nonsmooth.separable else 1e8]) / task.lipschitz
    return all(np.array_equal(nonsmooth.routine(t)(x - t * gradient), x) for t in steps)


def still_descends(task: SelectionTask, x: Vector, distance: float, soft_apart: bool) -> bool:
    """Whether a proximal gradient step can go this far from x without overshooting.

    `soft_apart` also moves the coordinates of low curvature alone, away from the others' rounding errors.
    """
    gradient = task.gradient(x)
    parts: list[Any] = [np.ones(len(x), dtype=bool)]
    if soft_apart:
        shifts = distance / np.sqrt(len(x)) * probes().standard_normal((2, len(x)))
        response = sum(np.abs(task.gradient(task.feasible(x + d)) - gradient) for d in shifts)
        for share in _SHARES:
            soft = response <= share * np.max(response)
            if 0 < soft.sum() < parts[-1].sum():
                parts.append(soft)
    return any(_descends(task, x, gradient, part, distance) for part in parts)


def _descends(task: SelectionTask, x: Vector, gradient: Vector, part: Any, distance: float) -> bool:
    if not 0 < norm(gradient[part]) < np.inf:
        return False
    t = distance / norm(gradient[part])
    while t * norm(gradient) < _LONGEST * task.scale(x):
        step = task.nonsmooth.routine(t)(x - t * gradient) - x if task.nonsmooth else -t * gradient
        d = part * step
        if norm(d) > 0.9 * distance:
            return bool((task.gradient(x + d) - gradient) @ d < d @ d / (2 * t))
        t *= 4
    return False


def outer_falls_along(task: SelectionTask, x: Vector, direction: Vector) -> bool:
    """Whether ω falls along this ray from x, as far as a million times ‖x‖, while f + g stays as it is."""
    if not 0 < norm(direction) < np.inf:
        return False
    down, up = task.separable.free_directions()
    d = np.clip(direction, down, up) * ((norm(x) or 1.0) / norm(direction))
    points = x + np.outer((0.0, *_FAR), d)
    values, slopes = task.outer.values_at(points), task.routine.each(points[:2]) @ d
    flat = abs(slopes[1] - slopes[0]) <= 1e-14 * task.lipschitz * (d @ d)
    feasible = task.nonsmooth is None or all(map(task.nonsmooth.admits, points))
    falls = values[1] < values[0] - 1e-12 * abs(values[0]) and (np.diff(values) <= 0).all()
    return bool(flat and feasible and falls)


def outer_recedes(task: SelectionTask) -> bool:
    """Whether h can prove that it keeps falling along a direction which changes neither Ax nor g."""
    h = task.outer.smooth
    if h is None or task.has_user_prox or task.problem.hessian_source != "factors":
        return False
    rows = task.problem.hessian_factors()(np.zeros(h.dim))  # at 0, every row of A has some curvature
    return h.falls_within(rows, task.separable.free_directions())
