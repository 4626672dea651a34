"""Rows that are kept out of the training: held out for metrics, or set apart for `outer=validation`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Indices, Vector
from triga_lab.engine.metrics import Metric
from triga_lab.problems.base import Problem
from triga_lab.problems.linear import Classifier

TRAINING, HELD_OUT, VALIDATION = "training", "held-out", "validation"
_KEYS = {HELD_OUT: "holdout", VALIDATION: "outer.share"}


def check_shares(shares: Mapping[str, float]) -> None:
    for part, share in shares.items():
        arguments.number(_KEYS[part], share, above=0)
    if sum(shares.values()) >= 1:
        raise ValueError(f"{_spelled(shares)} leaves no training rows: a share of 0.2 is a fifth of the rows")


def _spelled(shares: Mapping[str, float]) -> str:
    return " with ".join(f"{_KEYS[part]}={share:g}" for part, share in shares.items())


def split_rows(count: int, shares: Mapping[str, float], seed: int, labels: Any = None) -> dict[str, Indices]:
    """The rows of each part that has a share, and the rest for training, each in the data's order.

    The rows are shuffled by the seed. The held-out ones are the first and the validation rows the last, so
    neither depends on the other's share. Each part must have both classes of `labels`.
    """
    order = np.random.default_rng([seed, 3]).permutation(count)
    held, apart = (round(shares.get(part, 0) * count) for part in (HELD_OUT, VALIDATION))
    rows = {HELD_OUT: order[:held], VALIDATION: order[count - apart :], TRAINING: order[held : count - apart]}
    rows = {part: np.sort(rows[part]) for part in (*shares, TRAINING)}
    keys = _spelled(shares)
    for part, own in rows.items():
        if not len(own):
            raise ValueError(f"{keys} leaves no {part} rows: the data has only {count}")
        if labels is not None and len(np.unique(labels[own])) == 1:
            raise ValueError(
                f"{keys} leaves only one class among the {len(own)} {part} rows: take another share or seed"
            )
    return rows


def held_out_metrics(held_out: Problem) -> dict[str, Metric]:
    metrics = {"holdout_loss": Metric(partial(_loss, held_out))}
    if isinstance(held_out, Classifier):
        metrics["holdout_accuracy"] = Metric(partial(_accuracy, held_out), higher_is_better=True)
    return metrics


def _loss(held_out: Problem, x: Vector) -> float:
    return float(held_out.values_at(x[np.newaxis])[0])


def _accuracy(held_out: Classifier, x: Vector) -> float:
    """A score of exactly 0 predicts the first class."""
    return float(np.mean((held_out.product_routine()(x) > 0) == (held_out.labels > 0)))
