"""What tells one problem from another."""

import contextlib
import hashlib
import warnings
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from triga_lab.problems.base import Problem
from triga_lab.problems.least_squares import LeastSquares, Quadratic
from triga_lab.problems.linear import Classifier, LinearModel


class Facts(NamedTuple):
    kind: str
    fingerprint: str
    sizes: dict[str, Any]


_SCALES = (0.01, -1.0, 30.0, -30.0, 1000.0, -1000.0)
_known: WeakKeyDictionary[Problem, str] = WeakKeyDictionary()


def facts_of(problem: Problem) -> Facts:
    """The fingerprint is the one that a sweep gives the same data."""
    if isinstance(problem, LeastSquares | Classifier) and _has_data(problem):
        if problem not in _known:
            _known[problem] = fingerprint(*_given_data(problem))
        return Facts(type(problem).__name__, _known[problem], sizes_of(problem))
    return Facts(type(problem).__name__, probe(problem), sizes_of(problem))


def _has_data(problem: LinearModel) -> bool:
    return type(problem) is not Quadratic and not problem.matrix_free


def _given_data(problem: LeastSquares | Classifier) -> tuple[Any, Any]:
    """A without an intercept's column; and b, or the labels as they were given."""
    A = problem.matrix()[:, :-1] if problem.intercept else problem.matrix()
    if isinstance(problem, LeastSquares):
        return A, problem.b
    return A, problem.classes[(problem.labels > 0).astype(int)]


def sizes_of(problem: Problem) -> dict[str, Any]:
    sizes: dict[str, Any] = {"dim": problem.dim}
    if isinstance(problem, LinearModel):
        sizes |= {"rows": problem.shape[0], "layout": problem.layout}
    if problem.intercept:
        sizes["intercept"] = True
    return sizes


def probe(problem: Problem) -> str:
    """The fingerprint of a problem whose data we cannot see: f and ∇f at fixed points.

    One point tells affine gradients apart. Any other may differ only far out, or on one side.
    """

    def at(x: Any) -> list[Any]:
        return [problem.value(x), np.array(problem.gradient(x))]  # a copy, as the array may be used again

    rng = np.random.default_rng(0)
    point = rng.uniform(size=problem.dim)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        answers = at(point)
        for scale in () if isinstance(problem, LeastSquares) else _SCALES:
            for direction in (point, rng.standard_normal(problem.dim)):
                with contextlib.suppress(Exception):  # the point may lie outside the domain
                    answers += at(scale * direction)
    return fingerprint(*answers)


def fingerprint(*arrays: Any) -> str:
    """A hash of the content of arrays, the same for every file format and index type."""
    total = hashlib.sha256()
    for array in arrays:
        total.update(str(np.shape(array)).encode())
        parts = (array.indptr, array.indices, array.data) if sparse.issparse(array) else (np.asarray(array),)
        for part in parts:
            total.update(np.ascontiguousarray(part, np.int64 if part.dtype.kind == "i" else None).data)
    return total.hexdigest()[:24]
