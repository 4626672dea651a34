"""Built-in random data."""

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Rows, Vector


def gaussian(m: int, n: int, seed: int = 0, rank: int | None = None) -> Rows:
    """A random matrix with standard Gaussian entries.

    Parameters
    ----------
    m, n : int
        The numbers of rows and columns.
    seed : int, default 0
        The entries are independent of `default_rng(seed)`'s own numbers, so one seed can serve for b too.
    rank : int, optional
        With it, a product of two such matrices, scaled so that its entries have variance 1.

    Returns
    -------
    ndarray, shape (m, n)

    Examples
    --------
    >>> import numpy as np
    >>> from triga_lab.datasets import gaussian
    >>> print(np.linalg.matrix_rank(gaussian(30, 40, rank=12)))
    12
    """
    m, n = arguments.integer("m", m, least=1), arguments.integer("n", n, least=1)
    rng = np.random.default_rng([arguments.integer("seed", seed), m, n])
    if rank is None:
        return rng.standard_normal((m, n))
    rank = arguments.integer("rank", rank, least=1)
    arguments.number("rank", rank, most=min(m, n))
    return rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n)) / np.sqrt(rank)


def noisy_labels(A: Rows, seed: int = 0) -> Vector:
    """Labels ±1, drawn from a logistic model with random weights."""
    rng = np.random.default_rng([seed, *A.shape, 1])
    margins = A @ rng.standard_normal(A.shape[1]) / np.sqrt(A.shape[1])
    return np.where(margins + rng.logistic(size=len(A)) > 0, 1.0, -1.0)
