"""The compiled code. Arrays in, arrays out; nothing else in the package knows Numba."""
