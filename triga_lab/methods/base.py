"""A method is any object whose `coefficients(k, step)` returns these, for an array of k from 1."""

from dataclasses import dataclass

from triga_lab.arrays import Vector


@dataclass(frozen=True)
class Coefficients:
    """The coefficients of some updates, each a number or an array with one entry for each k:

    y      = x + momentum (x − x_prev) − shrink x
    x_next = y − s (∇f(y) + tikhonov y)
    """

    momentum: Vector | float
    shrink: Vector | float = 0.0
    tikhonov: Vector | float = 0.0
