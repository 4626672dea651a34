"""Users' generators, compiled by Numba. Unlike the kernels, they may allocate and are not kept on disk."""
