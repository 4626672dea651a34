"""The methods. A file holds one family, and each class reads like its formula."""

from typing import TypeAlias

from triga_lab.methods.base import Iterating, Recurrence, Stateful
from triga_lab.methods.flows import Flow

Method: TypeAlias = Recurrence | Iterating | Stateful | Flow
"""What `solve` runs: an object with `coefficients(k, step)` or with `iterate(oracle, x)`, or a `Flow`."""
