"""An epoch of Saga and of Sgd beside one of scikit-learn, on the logistic loss."""

import time
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, SGDClassifier

from benchmarks.timing import one_core, show, spread
from triga_lab import L1, Logistic, Saga, Scaled, Sgd, solve
from triga_lab.datasets import load

_EPOCHS, _ROUNDS, _WEIGHT = 50, 3, 1e-4


def main() -> None:
    warnings.simplefilter("ignore", ConvergenceWarning)
    with one_core():
        rows = [row for name, A, labels in _data() for row in _rows(name, A, labels)]
    print(f"{_EPOCHS} epochs, in CPU time. A ratio above 1 means that ours is faster.\n")
    ratios = ["theirs / solve", "theirs / (Logistic + solve)"]
    show(["data", "method", "solve, ms an epoch", "fit, ms an epoch", *ratios], rows)
    print()
    show(["data", "non-zeros + m + n", "peak bytes of Saga for each"], [_memory(*one) for one in _data()])


def _data() -> Iterator[tuple[str, Any, Any]]:
    for name in ("a9a", "w8a", "mushrooms"):
        yield name, *load(name)
    rng, (m, n, each) = np.random.default_rng(0), (20_000, 200_000, 50)
    columns = (n * rng.random(m * each) ** 3).astype(int)  # a few are common, as words are
    A = sparse.csr_array((rng.random(m * each), (np.arange(m * each) // each, columns)), shape=(m, n))
    yield "wide: 20,000 × 200,000", A, np.where(A @ rng.standard_normal(n) > rng.standard_normal(m), 1, -1)


def _rows(name: str, A: Any, labels: Any) -> Iterator[list[Any]]:
    """`solve` has its default trace and x*. Its tolerance is tested at each epoch, and never met."""
    A = sparse.csr_matrix(A)
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    common = {"fit_intercept": False, "max_iter": _EPOCHS, "random_state": 0}
    saga = partial(LogisticRegression, solver="saga", tol=0, **common)
    sgd = partial(SGDClassifier, "log_loss", tol=None, **common)
    C, schedule = 1 / (_WEIGHT * len(labels)), Scaled(1)
    pairs = {
        "Saga()": (Saga(), None, saga(C=np.inf)),
        "Saga(schedule)": (Saga(schedule), None, saga(C=C)),
        "Saga(), L1": (Saga(), L1(_WEIGHT), saga(C=C, l1_ratio=1)),
        "Sgd(batch=1)": (Sgd(batch=1), None, sgd(penalty=None)),
        "Sgd(schedule, batch=1)": (Sgd(schedule, 1), None, sgd(alpha=_WEIGHT)),
    }
    problem = Logistic(A, labels)
    for label, (method, prox, rival) in pairs.items():
        run = partial(solve, method=method, prox=prox, max_epochs=_EPOCHS, tol=1e-300, progress=False)
        run = partial(run, reference=False) if prox else run  # which min_norm would have to find
        assert run(problem).gradients == _EPOCHS
        works = partial(run, problem), lambda run=run: run(Logistic(A, labels)), partial(rival.fit, A, labels)
        ours, whole, theirs = np.array([[*map(_cpu, works)] for _ in range(_ROUNDS)]).T
        assert np.max(rival.n_iter_) == _EPOCHS
        each = (1e3 * float(np.median(times)) / _EPOCHS for times in (ours, theirs))
        yield [name, label, *each, spread(theirs / ours), spread(theirs / whole)]


def _cpu(work: Any) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _memory(name: str, A: Any, labels: Any) -> list[Any]:
    problem, size = Logistic(A, labels), sparse.csr_array(A).nnz + sum(A.shape)
    tracemalloc.start()
    solve(problem, Saga(Scaled(1)), max_epochs=3, reference=False, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [name, size, peak / size]
