"""Built-in random data."""

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Rows


def gaussian(m: int, n: int, seed: int = 0) -> Rows:
    """An m × n matrix of standard Gaussian entries, independent of `default_rng(seed)`'s own numbers."""
    shape = arguments.integer("m", m, least=1), arguments.integer("n", n, least=1)
    return np.random.default_rng([arguments.integer("seed", seed), *shape]).standard_normal(shape)
