"""Data and independent implementations that several test files share."""

import csv
import io
import json
import subprocess
import sys
import tarfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from triga_lab import LeastSquares, Logistic, NonNegative, Ogm, SquaredHinge
from triga_lab.datasets import load
from triga_lab.datasets.sources import identify

ROOT = Path(__file__).parents[1]
ITERATES = json.loads((ROOT / "tests/reference/iterates.json").read_text())
MATRICES = list(
    csv.DictReader((ROOT / "tests/reference/least_squares.tsv").read_text().splitlines(), delimiter="\t")
)


def each_matrix():
    """The rows of `MATRICES` as parameters. The large ones, which take most of the time, are slow."""
    for row in MATRICES:
        *_, nonzeros = identify(row["matrix"]).expected
        yield pytest.param(row, id=row["matrix"], marks=[pytest.mark.slow] if nonzeros > 5000 else [])


def need(*names):
    for name in names:
        if identify(name).find() is None:
            pytest.skip("needs the real data: point TRIGA_LAB_DATA at it (docs/data.md)")


@cache
def real(name):
    need(name)
    return load(name)


@cache
def real_least_squares(name):
    """The recipe of reference/least_squares.tsv."""
    A, _ = real(name)
    rng = np.random.default_rng(0)
    return LeastSquares(A, rng.standard_normal(A.shape[0])), rng.standard_normal(A.shape[1])


def reference_problem(name):
    data = ITERATES["problems"][name]
    problem = LeastSquares(data["A"], data["b"]) if "b" in data else Logistic(data["A"], data["y"])
    return problem, np.array(data["x0"])


def deficient(m=30, n=40, rank=12, seed=0):
    """A with ‖A‖ = 1 and the given rank, b, and a start with a part in the null space."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))
    return A / np.linalg.norm(A, 2), rng.standard_normal(m), rng.standard_normal(n)


def plain_triga(gradient, x, step, p, updates, tol=0.0, prox=lambda v: v):
    """The paper's loop as a researcher would write it. Returns every iterate."""
    iterates, previous = [x], x
    for k in range(1, updates + 1):
        if np.linalg.norm(x - prox(x - step * gradient(x))) / step < tol:
            break
        y = x + (1 - (2 / k) ** (p / 2)) * (x - previous)
        previous, x = x, prox(y - step * (gradient(y) + y / k**p))
        iterates.append(x)
    return np.array(iterates)


def relative(x, expected):
    return np.linalg.norm(x - expected) / np.linalg.norm(expected)


def python(*arguments, **options):
    """Run Python in a new process."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, check=False, **options)


def archive(members):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as tar:
        for name, text in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(text.encode())
            tar.addfile(member, io.BytesIO(text.encode()))
    return file.getvalue()


def hard_problem(name):
    """The five problems on which selection is hard: the problem, its prox and the exact x*."""
    rng = np.random.default_rng(0)
    if name.startswith("gaussian"):
        A = rng.standard_normal(tuple(map(int, name.split("_")[1:])))
        labels = np.sign(A @ rng.standard_normal(A.shape[1]))
    else:
        A, labels = real(name)
    if labels is None:
        best = np.maximum(A.T @ rng.standard_normal(A.shape[0]), 0)
        return LeastSquares(A, A @ best), NonNegative(), best
    problem = SquaredHinge(A, labels)
    return problem, None, problem.reference().x


class OgmInPython(Ogm):
    """Without `@compiled`."""

    def iterate(self, oracle, x):
        return super().iterate(oracle, x)
