"""The methods. A file holds one family, and each class reads like its formula."""

from typing import TypeAlias

from triga_lab.methods.base import Iterating, Recurrence, Stateful
from triga_lab.methods.flows import Flow
from triga_lab.methods.stochastic import Stochastic

Method: TypeAlias = Recurrence | Iterating | Stateful | Flow | Stochastic
"""What `solve` runs: an object with `coefficients(k, step)` or with `iterate(oracle, x)`, a `Flow`, or a
built-in method with mini-batches."""
