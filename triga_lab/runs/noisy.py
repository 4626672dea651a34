"""The keys of a noisy inverse problem: its truth, its noise and its image, and `algo=regularise`."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector, norm
from triga_lab.datasets import load
from triga_lab.engine.stopping import Discrepancy
from triga_lab.problems.operator import LinearMap
from triga_lab.runs.setting import Setting
from triga_lab.selection.parameter_choice import NAMES
from triga_lab.tracking.pictures import Shape


@dataclass(frozen=True)
class Measurement:
    """The right-hand side b, and what is known about it. `noise` is a norm."""

    b: Any
    truth: Vector | None = None
    noise: float | None = None
    shape: Shape | None = None
    data_shape: Shape | None = None


def measure(setting: Setting, A: Any, b: Any, truth: Any, rng: np.random.Generator) -> Measurement:
    """Without a b it is A @ truth. Either may be an image. `rng` draws the noise."""
    rows, columns = A.shape
    shape, data_shape = arguments.shape_as_image(truth), arguments.shape_as_image(b)
    if setting.shape is not None:
        shape = arguments.image_shape("shape", setting.shape, columns)
    if truth is not None:
        dim = columns + bool(setting.problem.get("intercept"))
        truth = arguments.vector("truth", np.ravel(truth) if arguments.shape_as_image(truth) else truth, dim)
    if b is None and truth is None:
        raise ValueError(f"problem={setting.names['problem']} gives neither a b nor a truth")
    if b is None:
        image = A.matvec(truth[:columns]) if isinstance(A, LinearMap) else A @ truth[:columns]
        b = np.real_if_close(image) + truth[columns:].sum()
    b, noise = arguments.vector("b", np.ravel(b) if data_shape else b, rows), setting.noise_norm
    if setting.noise is not None:
        direction, noise = rng.standard_normal(rows), float(setting.noise * norm(b))
        b = b + noise / norm(direction) * direction
    return Measurement(b, truth, noise, shape, data_shape)


def image_in(given: Any, pixels: int) -> Any:
    """The table in a file or a list of rows, if it has so many entries. Otherwise None."""
    if isinstance(given, str) and Path(given).expanduser().is_file():
        table = load(Path(given), target=False)[0]
        given = table.toarray() if math.prod(table.shape) == pixels else None
    return given if arguments.shape_as_image(given) and np.size(given) == pixels else None


def with_rule(regularise: functools.partial[Any], stop: Sequence[Any], noise: float | None) -> Any:
    """`regularise` with its rule's arguments. It meets `stop=discrepancy` by following that principle."""
    own = {key: value for key, value in regularise.keywords.items() if value is not None}
    if "rule" in own:
        arguments.choice("algo.rule", own["rule"], tuple(NAMES))
    by_discrepancy = own.get("rule", "discrepancy") == "discrepancy"
    if [type(rule) for rule in stop] not in ([], [Discrepancy]):
        raise ValueError("algo=regularise takes no stop but stop=discrepancy, and would ignore it")
    for rule in stop:
        if not by_discrepancy:
            raise ValueError(f"algo.rule={own['rule']} would ignore stop=discrepancy: leave one of them out")
        for key in ("noise", "tau"):
            if own.setdefault(key, getattr(rule, key)) != getattr(rule, key):
                raise ValueError(f"algo.{key} differs from that of stop=discrepancy: set stop.{key} alone")
    if by_discrepancy and noise is not None:
        own.setdefault("noise", noise)
    if own.get("rule") == "discrepancy" and "noise" not in own:
        raise ValueError("algo.rule=discrepancy needs noise_norm=, the norm of the noise in b")
    return functools.partial(regularise.func, **own)
