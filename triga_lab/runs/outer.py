"""The group `outer`: from its node in a setting to an outer objective."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab import arguments
from triga_lab.datasets import load
from triga_lab.runs.building import build
from triga_lab.runs.functions import Node
from triga_lab.runs.inputs import Data, given_vector
from triga_lab.runs.setting import Setting

_SEMINORM = "triga_lab.Seminorm"
_VECTORS = {  # the keys that are given as x0 is
    "triga_lab.Distance": ("anchor",),
    "triga_lab.ElasticNet": ("l1", "l2"),
    "triga_lab.L1": ("weight",),
}


def check_outer(setting: Setting) -> None:
    """Refuse what is wrong whatever the data."""
    if (node := setting.outer) is None or setting.validating:
        return
    if "_target_" not in node:
        raise ValueError(
            f"outer.{next(iter(node.keys() - {'share'}))} would be ignored: outer has no _target_"
        )
    if node["_target_"] == _SEMINORM and node.get("order") is not None:
        arguments.integer("outer.order", node["order"], least=1)
        if node.get("D") is not None:
            raise ValueError("outer.order and outer.D both set the matrix: give one of them")


def build_outer(setting: Setting, data: Data) -> Any:
    """None stands for the norm."""
    if setting.outer is None or setting.validating:
        return data.validation
    node, dim = dict(setting.outer), data.problem.dim - data.problem.intercept
    rng = np.random.default_rng([setting.seed, 2])
    for key in _VECTORS.get(node["_target_"], ()):
        if isinstance(node.get(key), str | list):
            node[key] = given_vector(f"outer.{key}", node[key], dim, rng)
    if node["_target_"] == _SEMINORM:
        order = node.pop("order", None) or 1
        node["D"] = _differences(order, dim) if node.get("D") is None else _matrix(node["D"], dim)
    return build(node)


def _differences(order: int, dim: int) -> Any:
    if order >= dim:
        raise ValueError(f"outer.order={order} needs more than {order} unknowns, but the problem has {dim}")
    D = sparse.eye_array(dim, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


def _matrix(given: str | list[Any] | Node, dim: int) -> Any:
    """A file with one column holds the diagonal."""
    if isinstance(given, list | dict):
        return given
    if not (isinstance(given, str) and Path(given).expanduser().is_file()):
        raise ValueError(f"outer.D must be a file or a list; got {given!r}")
    D = load(Path(given), target=False)[0]
    return D.toarray().ravel() if D.shape == (dim, 1) else D
