"""30 simple bilevel problems. `tests/reference/select.npz` has their x*, which Clarabel found and an exact
solve on its face confirms to 1e-7."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.ordinary import SPECS, Spec, blur, build, gaussian, matrix, on, one_hot, response, rng
from triga_lab import L1, Distance, ElasticNet, LeastSquares, Seminorm

SOLUTIONS = Path(__file__).parents[2] / "tests/reference/select.npz"


@dataclass
class Omega:
    """ω(x) = ‖Dx − d‖²/2 + l1 ‖x‖₁, and the same as `select` takes it."""

    D: Any
    d: np.ndarray
    l1: float
    outer: Any


def omega(kind: str, n: int) -> Omega:
    g, eye, zeros = rng(11), sparse.eye_array(n, format="csr"), np.zeros(n)
    if kind == "anchor":
        return Omega(eye, anchor := g.standard_normal(n), 0, Distance(anchor))
    if kind == "weights":  # the last unknown is free, as an intercept is
        weights = np.append(g.uniform(0.3, 3, n - 1), 0)
        return Omega(sparse.diags_array(weights), zeros, 0, Seminorm(weights))
    if kind == "smoothness":
        return Omega(D := eye[1:] - eye[:-1], zeros[1:], 0, Seminorm(D))
    if kind == "elastic":
        return Omega(np.sqrt(0.1) * eye, zeros, 1, ElasticNet(l1=1.0, l2=0.1))
    if kind == "l1":
        return Omega(None, zeros, 1, L1(1.0))
    assert kind == "validation"
    D, d = g.standard_normal((n + n // 4, n)), g.standard_normal(n + n // 4)
    return Omega(D, d, 0, LeastSquares(D, d))


def squares(A: Any, b: Any = None) -> Spec:
    A = matrix(A) if isinstance(A, str) else A
    return Spec("squares", A, rng(12).standard_normal(len(A)) if b is None else b)


def sensing(m: int, n: int, support: int) -> Spec:
    A, g = gaussian(m, n), rng(13)
    return squares(A, A[:, g.choice(n, support, replace=False)] @ g.standard_normal(support))


_INNER: dict[str, tuple[Callable[[], Spec], str]] = {  # and its kinds of ω
    "lp_afiro": (lambda: squares("LPnetlib/lp_afiro"), "anchor smoothness elastic validation"),
    "lp_e226": (lambda: squares("LPnetlib/lp_e226"), "weights elastic"),
    "Erdos971": (lambda: squares("Pajek/Erdos971"), "smoothness validation"),
    "low_rank": (lambda: squares(gaussian(120, 200, rank=60)), "weights elastic l1 validation"),
    "sensing": (lambda: sensing(100, 400, 12), "elastic l1"),
    "crowded_sensing": (lambda: sensing(60, 200, 40), "l1"),
    "deblur": (lambda: squares(A := blur(), A @ np.sin(np.linspace(0, 9, A.shape[1]))), "smoothness"),
    "colon": (lambda: squares(*on("colon-cancer", lambda A: A[:, :600], 50)), "weights elastic l1"),
    "german_raw": (lambda: squares(A := on("german.numer", one_hot)[0], response(A)), "weights elastic"),
    "nnls_gaussian": (SPECS["nnls/gaussian"], "anchor smoothness elastic"),
    "nnls_deblur": (SPECS["nnls/deblur"], "smoothness"),
    "nnls_gams10a_noisy": (SPECS["nnls/gams10a_noisy"], "validation"),
    "box_tomography": (SPECS["box/tomography"], "smoothness"),
    "logistic_heart_one_hot": (SPECS["logistic/heart_one_hot"], "weights elastic validation"),
}


def _case(inner: Callable[[], Spec], kind: str) -> tuple[Spec, Omega]:
    return (spec := inner()), omega(kind, spec.A.shape[1])


CASES = {
    f"{kind}/{name}": partial(_case, inner, kind)
    for name, (inner, kinds) in _INNER.items()
    for kind in kinds.split()
}


def arguments(spec: Spec, omega: Omega) -> tuple[Any, Any, Any]:
    """The problem, outer and prox."""
    problem, prox = build(spec)
    return problem, omega.outer, prox
