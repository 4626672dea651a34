"""The one place that admits a user's method, and knows the stepper for each kind."""

import warnings
from typing import Any

from triga_lab import arguments
from triga_lab.engine.batches import BatchStepper
from triga_lab.engine.compiled import CompiledStepper
from triga_lab.engine.compiled_generator import CompiledGeneratorStepper, is_compiled
from triga_lab.engine.flows import FlowStepper
from triga_lab.engine.generator import GeneratorStepper
from triga_lab.engine.interpreted import ImplicitStepper
from triga_lab.engine.stepper import Stepper
from triga_lab.errors import SettingWarning
from triga_lab.methods import Method
from triga_lab.methods.flows import Flow
from triga_lab.methods.stochastic import Stochastic


def stepper_for(method: Any) -> type[Stepper]:
    if isinstance(method, type):
        raise TypeError(
            f"method must be an object, not the class {method.__name__}: add (), with its arguments"
        )
    if callable(getattr(method, "iterate", None)):
        generator, recurrence = _depth(method, "iterate"), _depth(method, "coefficients")
        only_a_helper = generator == recurrence and not arguments.takes(method.coefficients, 2)
        if generator < recurrence or only_a_helper:
            return CompiledGeneratorStepper if is_compiled(method.iterate) else GeneratorStepper
        if generator == recurrence:
            name = type(method).__name__
            warnings.warn(f"{name} has coefficients, so its iterate is not used.", SettingWarning, 3)
    if isinstance(method, Flow):
        return FlowStepper
    if callable(getattr(method, "coefficients", None)):
        if hasattr(method, "proximal_steps"):
            return ImplicitStepper
        return CompiledStepper
    if isinstance(method, Stochastic):
        return BatchStepper
    raise TypeError(
        "method must have iterate(oracle, x), or coefficients(k, step) as Triga(Power(p=1.95)) does; "
        f"got {method!r:.80}"
    )


def runs_compiled(method: Method) -> bool:
    return stepper_for(method) is CompiledStepper


def _depth(method: object, name: str) -> int:
    """How far up its classes a name is defined. A subclass's way of running wins over its base's."""
    owners = [getattr(owner, "__dict__", ()) for owner in (method, *type(method).__mro__)]
    return next((depth for depth, names in enumerate(owners) if name in names), len(owners))
