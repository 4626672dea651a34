"""The permutations of NumPy's `Generator.permutation`, sooner.

NumPy's takes a fifth of an epoch with batches of one, since it branches on each draw that it rejects.
"""

from typing import Any

import numpy as np
from numba import types

from triga_lab.arrays import Indices
from triga_lab.kernels.compiler import INDICES, INT, kernel


def permutation(count: int, rng: np.random.Generator, draws: Any) -> tuple[Indices, Any]:
    """It first uses the 32-bit `draws` that the last call left, and returns those that it leaves."""
    order, last = np.arange(count, dtype=np.int64), count - 1
    while last:
        if not len(draws):
            draws = rng.bit_generator.random_raw(count).view(np.uint32)
        last, used = _shuffle(order, last, (1 << last.bit_length()) - 1, draws)
        draws = draws[used:]
    return order, draws


@kernel(types.UniTuple(INT, 2)(INDICES, INT, INT, types.uint32[::1]))
def _shuffle(order: Any, last: int, mask: int, draws: Any) -> tuple[int, int]:
    """Fisher and Yates's shuffle, from the place `last` down. A draw beyond it swaps nothing."""
    for used in range(len(draws)):
        drawn = draws[used] & mask
        here, there = np.uint64(last), np.uint64(min(drawn, last))
        order[here], order[there] = order[there], order[here]
        last -= drawn <= last
        if last == mask >> 1:
            mask = last
            if last == 0:
                return 0, used + 1
    return last, len(draws)
