"""From a setting to its problem and its vectors."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.datasets import gaussian, load
from triga_lab.datasets.inverse import NAMES, image_shapes
from triga_lab.datasets.loading import read_data
from triga_lab.datasets.synthetic import noisy_labels
from triga_lab.problems.base import Problem, check_problem
from triga_lab.problems.facts import facts_of, fingerprint
from triga_lab.problems.least_squares import LeastSquares
from triga_lab.problems.linear import Classifier
from triga_lab.problems.operator import LinearMap
from triga_lab.runs.building import build
from triga_lab.runs.functions import Node
from triga_lab.runs.noisy import Measurement, image_in, measure
from triga_lab.runs.setting import ILL_POSED, Gaussian, Job, Setting
from triga_lab.runs.splitting import HELD_OUT, TRAINING, VALIDATION, held_out_metrics, split_rows

_KEPT_WORK = 20_000_000  # problems are kept, with their L and x*, up to about 200 MB


@dataclass(frozen=True)
class Data:
    """A problem, what is known of where it came from, and what it brings to each run on it."""

    problem: Problem
    fingerprint: str  # of the data, b or the labels included
    rng: np.random.Generator  # as it stands after b was drawn
    reading: str = ""  # what was decided about its file
    doubts: tuple[str, ...] = ()
    validation: Problem | None = None  # the loss on the rows that are set apart for `outer=validation`
    observing: Mapping[str, Any] = field(default_factory=dict)  # arguments of `solve`, such as truth
    sources: tuple[str, ...] = ()  # fingerprints of what those two are made of
    noise: float | None = None  # its norm, for the rules that take one
    shapes: tuple[Any, Any] = (None, None)  # of x and of b, if they are images

    def knowing(self, measured: Measurement) -> "Data":
        known = replace(self, noise=measured.noise, shapes=(measured.shape, measured.data_shape))
        if measured.truth is None:
            return known
        sources = (*self.sources, fingerprint(measured.truth))
        return replace(known, observing={**self.observing, "truth": measured.truth}, sources=sources)

    def observed_with(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Those that a setting gives, and its own. These win, but metrics are joined."""
        own, others = self.observing.get("metrics", {}), given.get("metrics", {})
        for name in own:
            if name in others:
                raise ValueError(f"metrics: the problem has a metric {name!r} already. Choose another name.")
        return {**given, **self.observing} | ({"metrics": own | others} if own else {})

    def start(self, x0: Any) -> Vector:
        return given_vector("x0", x0, self.problem.dim, copy.deepcopy(self.rng))


_kept: dict[str, Data] = {}


def load_problem(job: Job) -> Data:
    key = job.setting.problem_key
    if key not in _kept:
        while sum(kept.problem.gradient_work for kept in _kept.values()) > _KEPT_WORK:
            del _kept[next(iter(_kept))]
        _kept[key] = _make(job)
    return _kept[key]


def _make(job: Job) -> Data:
    setting = job.setting
    node, seed = dict(setting.problem), setting.seed
    rng = np.random.default_rng(seed)
    if node.get("_target_") == ILL_POSED:
        return _ill_posed(setting, node, rng)
    if setting.source is None:
        return _from_function(setting, build(node), rng)

    data, regression = node.pop("data"), "b" in node
    reading, doubts = "", list[str]()
    if isinstance(shape := setting.source, Gaussian):
        dense = gaussian(shape.m, shape.n, seed, shape.rank)
        A, targets = sparse.csr_array(dense), None if regression else noisy_labels(dense, seed)
    else:
        A, targets, reading, doubts = read_data(data, shape, job.max_bytes)
    measured = Measurement(targets)
    if regression:
        b = node.pop("b")
        if b != "auto":
            targets = given_vector("b", b, A.shape[0], rng)
        elif targets is None and setting.truth is None:
            targets = given_vector("b", "gaussian", A.shape[0], rng)
        if targets is None or setting.noisy_keys:
            measured = measure(setting, A, targets, _given_truth(setting, A), rng)
            targets = measured.b
    if targets is None:
        raise ValueError(f"{data} is a bare matrix, but problem={setting.names['problem']} needs labels")
    made = _split(setting, node, A, targets, rng) if setting.shares else _whole(node, A, targets, rng)
    return replace(made.knowing(measured), reading=reading, doubts=tuple(doubts))


def _ill_posed(setting: Setting, node: Node, rng: np.random.Generator) -> Data:
    name, lipschitz = node.pop("data", None), node.pop("lipschitz", None)
    A, _, truth = build(node, arguments.choice("data", name, NAMES))
    shape, data_shape = image_shapes(name, node.get("n"), A.shape[0]) or (None, None)
    measured = measure(setting, A, None, truth if setting.truth is None else _given_truth(setting, A), rng)
    measured = replace(measured, shape=measured.shape or shape, data_shape=data_shape)
    return _unread(LeastSquares(A, measured.b, lipschitz=lipschitz), rng).knowing(measured)


def _from_function(setting: Setting, made: Any, rng: np.random.Generator) -> Data:
    """`made` is a problem, or (A, b, truth)."""
    if not (isinstance(made, tuple) and len(made) == 3):
        check_problem(made)
        for key in setting.noisy_keys:
            if key == "noise" or not isinstance(made, LeastSquares):
                name = setting.names["problem"]
                raise ValueError(f"problem={name} would ignore {key}=: let its function return (A, b, truth)")
        shape = None if setting.shape is None else arguments.image_shape("shape", setting.shape, made.dim)
        return replace(_unread(made, rng), noise=setting.noise_norm, shapes=(shape, None))
    A, b, truth = made
    A = A if isinstance(A, LinearMap) else arguments.matrix("A", A)
    measured = measure(setting, A, b, truth if setting.truth is None else _given_truth(setting, A), rng)
    return _unread(LeastSquares(A, measured.b), rng).knowing(measured)


def _unread(problem: Problem, rng: np.random.Generator) -> Data:
    """Of a problem that comes from no file."""
    return Data(problem, facts_of(problem).fingerprint, rng)


def _given_truth(setting: Setting, A: Any) -> Any:
    """A vector or an image, or None."""
    if setting.truth is None:
        return None
    dim = A.shape[1] + bool(setting.problem.get("intercept"))
    if (image := image_in(setting.truth, dim)) is not None:
        return image
    return given_vector("truth", setting.truth, dim, np.random.default_rng([setting.seed, 3]))


def _problem(node: Node, *data: Any) -> Problem:
    problem = build(node, *data)
    check_problem(problem)
    return problem


def _whole(node: Node, A: Any, targets: Any, rng: np.random.Generator) -> Data:
    return Data(_problem(node, A, targets), fingerprint(A, targets), rng)


def _split(setting: Setting, node: Node, A: Any, targets: Any, rng: np.random.Generator) -> Data:
    """Each part is a problem of the same kind."""
    two_classes = "b" not in setting.problem and len(np.unique(targets)) == 2
    rows = split_rows(A.shape[0], setting.shares, setting.seed, targets if two_classes else None)
    training = rows.pop(TRAINING)
    data = _whole(node, A[training], targets[training], rng)
    if isinstance(data.problem, Classifier):  # a third class may hide in another part
        arguments.signs("labels", targets, len(targets))
    if "lipschitz" in node:  # which is that of the training rows
        node = node | {"lipschitz": None}
    parts = {part: _problem(node, A[own], targets[own]) for part, own in rows.items()}
    return replace(
        data,
        validation=parts.get(VALIDATION),
        observing={"metrics": held_out_metrics(parts[HELD_OUT])} if HELD_OUT in parts else {},
        sources=(fingerprint(A, targets),),
    )


def given_vector(name: str, value: Any, length: int, rng: np.random.Generator) -> Vector:
    """A vector as a config gives it: gaussian, zeros, a number, a list, or a file with one column."""
    if value == "gaussian":
        return rng.standard_normal(length)
    if value == "zeros" or type(value) in (int, float):
        return np.full(length, 0.0 if value == "zeros" else arguments.number(name, value))
    if isinstance(value, str):
        if not Path(value).expanduser().is_file():
            raise ValueError(f"{name} must be gaussian, zeros, a number, a list or a file; got {value!r}")
        value = load(Path(value))[0]
    return arguments.vector(name, value, length)
