"""Whatever holds the numbers, the result is the clean one; what is not numbers is refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from triga_lab import LeastSquares, Logistic, Power, Triga, solve

A = (np.random.default_rng(0).random((12, 9)) < 0.3).astype(float)
B = np.arange(12.0)


def wide_indices(A):
    csr = sparse.csr_array(A)
    csr.indices, csr.indptr = csr.indices.astype(np.int64), csr.indptr.astype(np.int64)
    return csr


def doubled_and_unsorted(A):
    csr = sparse.csr_array(A[:, ::-1])
    return sparse.csr_array(
        (np.repeat(csr.data / 2, 2), np.repeat(8 - csr.indices, 2), 2 * csr.indptr), A.shape
    )


def read_only(A):
    csr = sparse.csr_array(A)
    for part in (csr.data, csr.indices, csr.indptr):
        part.flags.writeable = False
    return csr


FORMS = {
    **{
        name: getattr(sparse, name)
        for kind in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
        for name in (f"{kind}_array", f"{kind}_matrix")
    },
    "int64 indices": wide_indices,
    "duplicates": doubled_and_unsorted,
    "read-only": read_only,
    "float32": lambda A: sparse.csr_array(A, dtype=np.float32),
    "int8": lambda A: A.astype(np.int8),
    "bool": lambda A: sparse.csr_array(A > 0),
    "strided": lambda A: np.repeat(A, 2, axis=1)[:, ::2],
    "fortran": np.asfortranarray,
    "list": np.ndarray.tolist,
    "frame": pd.DataFrame,
    "mixed frame": lambda A: pd.DataFrame(A).astype({0: bool, 1: "Int64"}),
}


def run(A, b):
    return solve(LeastSquares(A, b), Triga(Power(1)), max_iter=30).x


@pytest.mark.parametrize("form", FORMS)
def test_any_matrix(form):
    np.testing.assert_array_equal(run(FORMS[form](A), B), run(A, B))


@pytest.mark.parametrize(
    "b", [B[:, None], B.astype(int), list(B), pd.Series(B), pd.DataFrame(B), np.repeat(B, 2)[::2]]
)
def test_any_vector(b):
    np.testing.assert_array_equal(run(A, b), run(A, B))


def test_a_callers_matrix_is_not_tidied():
    given = doubled_and_unsorted(A)
    before = given.indices.copy()
    run(given, B)
    np.testing.assert_array_equal(given.indices, before)


@pytest.mark.parametrize("classes", [(0, 1), (2, 4), (False, True), ("no", "yes"), (-3.5, -1)])
def test_any_two_labels(classes):
    assert Logistic(np.eye(3), [classes[1], classes[0], classes[1]]).labels.tolist() == [1, -1, 1]


def out_of_range(index):
    csr = sparse.csr_array(A)
    csr.indices[-1] = index
    return csr


@pytest.mark.parametrize(
    ("matrix", "labels", "cause"),
    [
        (np.where(A > 0, np.nan, A), B % 2, r"A\[\d+, \d+\] is nan"),
        (A, B + np.inf, "labels must be finite"),
        (A * 1j, B % 2, "complex"),
        (A, B[1:] % 2, "length 12"),
        (out_of_range(9), B % 2, "out of range"),
        (out_of_range(-1), B % 2, "out of range"),
        (np.zeros((0, 3)), [], "empty"),
        (A, B * 0, "only one class"),
        (A, B % 3, "3 classes"),
        ([[1, 2], [3]], [0, 1], "rectangular"),
        (pd.DataFrame({"a": [1, 2], "b": ["x", "y"]}), [0, 1], "real numbers"),
    ],
)
def test_bad_data_is_refused(matrix, labels, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        Logistic(matrix, labels)
