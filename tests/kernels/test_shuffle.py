"""Our shuffle against NumPy's."""

import numpy as np

from triga_lab.kernels.shuffle import permutation


def test_the_permutations_are_numpys():
    ours, theirs, draws = np.random.default_rng(0), np.random.default_rng(0), np.empty(0, np.uint32)
    for count in [*range(1, 70), 1023, 1024, 1025, 70_000, 2]:
        order, draws = permutation(count, ours, draws)
        assert np.array_equal(order, theirs.permutation(count))
