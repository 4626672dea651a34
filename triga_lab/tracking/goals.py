"""What a run aimed at. Runs are on the same problem only if that agrees, however a config spelled it."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from triga_lab.engine.result import Result, origin_of
from triga_lab.problems.base import Problem
from triga_lab.problems.facts import facts_of, fingerprint, probe
from triga_lab.problems.least_squares import Diagonal
from triga_lab.problems.outer_objective import outer_of
from triga_lab.tracking.record import digest


def goal_of(result: Result) -> str:
    """A hash of its stopping rules, truth, `min_value`, given x* and outer objective, if it has any."""
    if (origin := origin_of(result)) is None:
        return ""
    truth = None if origin.truth is None else fingerprint(origin.truth)
    least = None if origin.min_value is None else float(origin.min_value)
    parts = [rules_text(origin.stop), truth, least]
    if result.outer is not None:
        parts.append(outer_fingerprint(result.outer, len(result.x) - origin.facts.sizes.get("intercept", 0)))
    if origin.reference is not None:
        parts.append(fingerprint(origin.reference))
    return digest(*parts) if parts != ["", None, None] else ""


def rules_text(descriptions: Sequence[str]) -> str:
    """In one order, and with one spelling for each number: 1.0 and np.float64(1.0) are 1, as in a config."""
    plain = (re.sub(r"np\.\w+\(([^()]*)\)", r"\1", description) for description in descriptions)
    return ", ".join(sorted(re.sub(r"(?<=\d)\.0\b", "", description) for description in plain))


def outer_fingerprint(outer: Any, dim: int) -> str:
    """Of ω as a function of `dim` unknowns, which do not include an intercept."""
    if isinstance(outer, Problem):
        return digest(*facts_of(outer)[:2])
    omega = outer_of(outer, Diagonal(np.ones(dim), np.zeros(dim)))
    assert omega is not None
    parts = [probe(omega.smooth)] if omega.smooth else []
    if psi := omega.nonsmooth:
        points = np.random.default_rng(0).standard_normal((3, dim)) * [[0.01], [1], [100]]
        parts.append(fingerprint(psi.separable.weight if psi.separable else psi.values_at(points)))
    return digest(parts)
