"""How long a run may be: in updates, in epochs, or both. An epoch is the work of one gradient."""

import math
from dataclasses import dataclass
from typing import Any

from triga_lab import arguments

UPDATES, EPOCHS = 100_000, 1_000  # the defaults, without and with batches
_ROUNDING = 1 - 1e-14  # so that a sum of fractions of an epoch is not missed by its last bit


@dataclass(frozen=True)
class Budget:
    """The arguments, as they were given. Whether a generator takes batches shows only once it runs."""

    max_iter: int | None = None
    max_epochs: float | None = None

    @property
    def stated_updates(self) -> int | None:
        return self.updates(False, 1) if self.max_epochs is None else self.max_iter

    def epochs(self, batched: bool) -> float:
        if self.max_epochs is not None:
            return self.max_epochs
        return EPOCHS if batched and self.max_iter is None else math.inf

    def last_epoch(self, batched: bool, first: float) -> float:
        return (first + self.epochs(batched)) * _ROUNDING

    def updates(self, batched: bool, rows: int) -> int:
        """With a budget of epochs, a limit that only a method which takes no more gradients can reach."""
        if self.max_iter is not None:
            return self.max_iter
        epochs = self.epochs(batched)
        return UPDATES if epochs == math.inf else max(UPDATES, math.ceil(min(epochs * rows, 2**62)))

    def after(self, updates: int, gradients: float) -> "Budget":
        """What is left of it. The gradients are a float if the method takes batches."""
        epochs = self.epochs(batched=isinstance(gradients, float))
        if epochs == math.inf:
            return Budget(self.updates(False, 1) - updates)
        return Budget(self.max_iter and self.max_iter - updates, max(0, epochs - gradients))

    def planned(self, share: float) -> int:
        """The updates of a method if each costs this share of an epoch."""
        epochs = self.epochs(batched=share < 1)
        if epochs == math.inf:
            return self.updates(False, 1)
        return math.ceil(min(epochs / share, 2**62 if self.max_iter is None else self.max_iter))


DEFAULT_BUDGET = Budget()


def budget_of(max_iter: Any, max_epochs: Any) -> Budget:
    return Budget(
        None if max_iter is None else arguments.integer("max_iter", max_iter),
        None if max_epochs is None else arguments.number("max_epochs", max_epochs, least=0),
    )
