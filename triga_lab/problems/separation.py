"""Is there a direction d with Md ≥ 0 and Md ≠ 0? The rows of M are the samples times their labels.

Along such a direction the logistic loss falls for ever, so it has no minimiser.
"""

import threading
from typing import Any

import numpy as np
from scipy import sparse

_LARGEST_PROGRAM = 1_000_000  # non-zeros
_SECONDS = 10.0


def separating_feature(rows: sparse.csr_array) -> int | None:
    """A column whose entries all have one sign: the cheapest proof, and a common one."""
    positive, negative = np.zeros((2, rows.shape[1]), dtype=bool)
    positive[rows.indices[rows.data > 0]] = True
    negative[rows.indices[rows.data < 0]] = True
    found = np.flatnonzero(positive != negative)
    return int(found[0]) if len(found) else None


def separating_program(rows: sparse.csr_array, lower: Any = -np.inf, upper: Any = np.inf) -> bool | None:
    """Decide by a linear program, for directions within the bounds. None if it is too large or slow."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    if rows.nnz > _LARGEST_PROGRAM:
        return None
    # Scaling rows and columns keeps the answer, and keeps the solver's tolerances from deciding it.
    for axis in (0, 1):
        largest = abs(rows).max(axis=axis).toarray()
        scale = sparse.diags_array(1 / np.where(largest > 0, largest, 1.0))
        rows = rows @ scale if axis == 0 else scale @ rows

    # The largest sum of margins that all lie in [0, 1] is either 0 or at least 1.
    answers = []
    program = {
        "c": -rows.sum(axis=0),
        "constraints": LinearConstraint(rows, 0, 1),
        "bounds": Bounds(lower, upper),
        "options": {"time_limit": _SECONDS},
    }
    # In a thread of its own, so that this one can hear Ctrl-C.
    solver = threading.Thread(target=lambda: answers.append(milp(**program)), daemon=True)
    solver.start()
    solver.join()
    return bool(-answers[0].fun > 0.5) if answers and answers[0].success else None
