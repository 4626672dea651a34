"""What a result keeps beside its public fields, so that its run can be continued or tracked."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.engine.steps import StepRule
from triga_lab.problems.base import Problem, Reference
from triga_lab.problems.facts import Facts, facts_of


@dataclass(frozen=True)
class State:
    """With the last two iterates, all that it takes to go on."""

    step_rule: StepRule
    parts: Mapping[str, Any]  # the stepper's own, each under a name of its choice
    paused: bool = False  # an unbroken run would not have traced the last iterate

    @property
    def storable(self) -> bool:
        """A suspended generator, for one, cannot be written to a file."""
        return all(isinstance(part, int | float | np.ndarray) for part in self.parts.values())


@dataclass(frozen=True)
class Origin:
    """The arguments of a run, as they were given. `stop` describes its rules.

    A pickled or copied result takes along facts about its problem, but not the problem and the metrics.
    """

    problem: Problem | Facts
    start: Vector
    tol: float | None
    max_iter: int | None  # None if the budget is one of epochs
    method: Any = None
    stop: tuple[str, ...] = ()
    truth: Vector | None = None
    min_value: float | None = None
    reference: Vector | None = None
    metrics: Mapping[str, Any] = field(default_factory=dict)
    outer: Any = None
    function: str = ""  # that made a result without a method, such as "select"
    max_epochs: float | None = None

    @property
    def noisy(self) -> bool:
        """Whether the run has a truth or a noise level, and so does not aim at x*."""
        return self.truth is not None or any(rule.startswith("Discrepancy(") for rule in self.stop)

    @property
    def facts(self) -> Facts:
        return self.problem if isinstance(self.problem, Facts) else facts_of(self.problem)

    def measuring(self, dim: int, metrics: Any, truth: Any, reference: Any, min_value: Any) -> "Origin":
        """With those of these arguments that are given, checked."""
        given: dict[str, Any] = {} if metrics is None else {"metrics": metrics}
        if isinstance(metrics, Mapping):  # which its owner may go on to change
            given["metrics"] = dict(metrics)
        if truth is not None:
            given["truth"] = arguments.vector("truth", truth, dim)
        if not isinstance(reference, bool | Reference | None):
            given["reference"] = arguments.vector("reference", reference, dim)
        if min_value is not None:
            given["min_value"] = arguments.number("min_value", min_value)
        return replace(self, **given) if given else self

    def reference_or(self, reference: Any) -> Any:
        """A run that was given x* keeps it."""
        return self.reference if reference is True and self.reference is not None else reference

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"problem": self.facts, "metrics": {}}
