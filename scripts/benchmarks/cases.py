"""The problems that are timed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab import LeastSquares, Logistic, Nadtr, Power, Result, Triga, solve
from triga_lab.datasets.loading import load, missing

P = 1.95
NINE = ["NYPA/Maragal_1", "HB/abb313", "HB/bcspwr09", "NYPA/Maragal_3", "HB/dwt_2680"]
NINE += ["heart_scale", "colon-cancer", "mushrooms", "a9a"]


@dataclass
class Case:
    """Least squares with a Gaussian b, or logistic regression if there are labels."""

    name: str
    A: Any
    labels: Any = None

    def __post_init__(self) -> None:
        rng = np.random.default_rng(0)
        self.logistic = self.labels is not None
        self.b: Any = None if self.logistic else rng.standard_normal(self.A.shape[0])
        self.x0 = rng.standard_normal(self.A.shape[1])
        self.problem: Any = Logistic(self.A, self.labels) if self.logistic else LeastSquares(self.A, self.b)

    def solve(self, updates: int = 100_000, **options: Any) -> Result:
        """As a user calls it: the default trace, and the stopping rule on."""
        return solve(self.problem, Triga(Power(P)), x0=self.x0, max_iter=updates, progress=False, **options)


def grid() -> list[Any]:
    """64 settings, as one would try in tuning."""
    powers, scales = (1.0, 1.2, 1.4, 1.6, 1.7, 1.8, 1.9, 1.95), (0.01, 0.03, 0.1, 1.0)
    return [kind(Power(p, c)) for kind in (Triga, Nadtr) for p in powers for c in scales]


def present(names: Sequence[str]) -> list[str]:
    absent = missing(names)
    if absent:
        print(f"Left out, for lack of data (set TRIGA_LAB_DATA): {', '.join(absent)}\n")
    return [name for name in names if name not in absent]


def real(names: Sequence[str]) -> Iterator[Case]:
    return (Case(name.rpartition("/")[2], *load(name)) for name in present(names))


def random_matrix(rows: int, columns: int, per_row: int) -> sparse.csr_array:
    """Gaussian entries in uniformly random columns: the hardest pattern for a cache."""
    rng = np.random.default_rng(0)
    indices = np.sort(rng.integers(0, columns - per_row + 1, (rows, per_row), dtype=np.int32), axis=1)
    indices += np.arange(per_row, dtype=np.int32)  # no duplicates
    starts = np.arange(rows + 1, dtype=np.int32) * per_row
    return sparse.csr_array(
        (rng.standard_normal(indices.size), indices.ravel(), starts), shape=(rows, columns)
    )


def ten_million() -> Case:
    return Case("synthetic", random_matrix(200_000, 50_000, 50))
