"""The metrics along a run, and their file format."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from triga_lab.arrays import Indices, Rows, Vector

FORMAT = 3  # 2 had no metrics but the criteria, and 1 no gradients and cpu_time either
CRITERIA = ("gap", "gradient_norm", "distance", "velocity")  # the paper's four metrics
_TOTALS = ("gradients", "cpu_time")
_METRIC = "metric."  # in a file, before the name of each of `Trace.metrics`


class Best(NamedTuple):
    """A metric's best traced value, and the number of updates after which it first had it."""

    value: float
    iteration: int


@dataclass(frozen=True, eq=False)
class Trace:
    """The metrics at some iterates of a run, the first and the last included.

    Entry i describes the iterate after `iteration[i]` updates, which the paper calls x_k with
    k = `iteration[i]` + 1. `trace[name]` gives any column, and `name in trace` says whether it is there.

    Attributes
    ----------
    iteration : ndarray
        Updates made so far.
    value : ndarray
        f(x_k), plus g(x_k) if there is a prox that gives it.
    gradient_norm : ndarray
        ‖∇f(x_k)‖.
    velocity : ndarray
        ‖x_k − x_{k−1}‖.
    gap : ndarray or None
        f(x_k) − min f, or None where min f is unknown.
    distance : ndarray or None
        ‖x_k − x*‖, or None where x* is unknown.
    iterates : ndarray or None
        One row for each entry, if they were asked for.
    reference : str
        The method that found x*, or the reason why it is unknown.
    gradients : ndarray or None
        Gradients used so far; with mini-batches the epochs, as floats.
        Like `cpu_time`, it is None in a trace of format 1.
    cpu_time : ndarray or None
        CPU seconds so far. The compiled loop reads the clock between blocks only, and a block's time is
        shared out by its gradients.
    metrics : dict of ndarray
        The other columns: your metrics, `error`, and what the method logged. NaN marks a missing value.
    higher_is_better : frozenset of str
        The metrics whose best value is their greatest.
    """

    iteration: Indices
    value: Vector
    gradient_norm: Vector
    velocity: Vector
    gap: Vector | None = None
    distance: Vector | None = None
    iterates: Rows | None = None
    reference: str = ""
    gradients: Indices | Vector | None = None
    cpu_time: Vector | None = None
    metrics: dict[str, Vector] = field(default_factory=dict)
    higher_is_better: frozenset[str] = frozenset()

    @property
    def k(self) -> Indices:
        """The paper's index of each entry."""
        return self.iteration + 1

    @property
    def names(self) -> tuple[str, ...]:
        """The metrics that it holds, which are the known criteria, `value`, and then the others."""
        return (*(name for name in (*CRITERIA, "value") if getattr(self, name) is not None), *self.metrics)

    def __len__(self) -> int:
        return len(self.iteration)

    def __contains__(self, name: object) -> bool:
        return name == "k" or name in self._columns()

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            known = f"it holds {', '.join(self.names)}"
            raise KeyError(f"the trace has no {name!r}: {self.reference if name in CRITERIA else known}")
        return self.k if name == "k" else self._columns()[name]

    def best(self, name: str) -> Best:
        """A metric's best traced value, and when it came.

        Parameters
        ----------
        name : str
            One of `names`.

        Returns
        -------
        Best
            The least `value`, or the greatest if higher is better, and the first `iteration` that has it.
            Of the signed `outer_gap`, the least absolute value. If the metric was never known,
            NaN and the last iteration.
        """
        values = np.abs(self[name]) if name == "outer_gap" else self[name]
        if np.isnan(values).all():
            return Best(np.nan, int(self.iteration[-1]))
        known = np.flatnonzero(~np.isnan(values))
        row = known[(np.argmax if name in self.higher_is_better else np.argmin)(values[known])]
        return Best(float(values[row]), int(self.iteration[row]))

    def taken(self, rows: Any) -> "Trace":
        """A part of the trace.

        Parameters
        ----------
        rows : slice or array_like
            The entries to keep, as NumPy indexes them.

        Returns
        -------
        Trace
        """
        return self._with({name: column[rows] for name, column in self._columns().items()})

    def save(self, path: str | Path) -> None:
        """Write an `.npz` file with `format`, and an array for each column: `metric.NAME` for `metrics`.

        Parameters
        ----------
        path : str or Path
            The file, which is replaced if it exists.
        """
        with Path(path).open("wb") as file:
            np.savez(file, format=FORMAT, **arrays_of(self))

    @staticmethod
    def load(path: str | Path) -> "Trace":
        """Read a file that `Trace.save` wrote, in this or an earlier release.

        Parameters
        ----------
        path : str or Path
            Such as the `trace.npz` of a tracked run.

        Returns
        -------
        Trace
        """
        with np.load(path, allow_pickle=False) as file:
            if "format" not in file:
                raise ValueError(f"{path} is not a trace")
            if file["format"] > FORMAT:
                raise ValueError(f"{path} has trace format {file['format']}: upgrade triga_lab to read it")
            return from_arrays({name: file[name] for name in file if name != "format"})

    def _columns(self) -> dict[str, Any]:
        return {name: one for name, one in vars(self).items() if isinstance(one, np.ndarray)} | self.metrics

    def _with(self, columns: Mapping[str, Any]) -> "Trace":
        return from_columns(columns, self.reference, self.higher_is_better)


def from_columns(columns: Mapping[str, Any], reference: str, higher_is_better: frozenset[str]) -> Trace:
    """A column that is no attribute is one of `metrics`."""
    fixed = {name: column for name, column in columns.items() if name in Trace.__dataclass_fields__}
    metrics = {name: column for name, column in columns.items() if name not in fixed}
    return Trace(**fixed, reference=reference, metrics=metrics, higher_is_better=higher_is_better)


def arrays_of(trace: Trace) -> dict[str, Any]:
    """As a file holds it."""
    arrays = {
        _METRIC + name if name in trace.metrics else name: one for name, one in trace._columns().items()
    }
    return arrays | {"reference": trace.reference, "higher_is_better": sorted(trace.higher_is_better)}


def from_arrays(arrays: Mapping[str, Any]) -> Trace:
    columns = {name.removeprefix(_METRIC): array for name, array in arrays.items()}
    reference, higher = columns.pop("reference"), columns.pop("higher_is_better", ())
    return from_columns(columns, str(reference), frozenset(map(str, higher)))


def joined(first: Trace, later: Trace) -> Trace:
    """With a trace that starts at the first's last entry. Of what only one has, a metric is NaN in the
    other, and an attribute is dropped."""
    one, other, columns = first._columns(), later._columns(), {}
    for name in [*(name for name in one if name in other), *first.metrics, *later.metrics]:
        head, tail = one.get(name, np.full(len(first), np.nan)), other.get(name, np.full(len(later), np.nan))
        columns[name] = np.concatenate([head, head[-1] + tail[1:] if name in _TOTALS else tail[1:]])
        if name in _TOTALS:
            columns[name][-1] = head[-1] + tail[-1]  # also if `later` made no update
        elif name in later.metrics and np.isnan(head[-1]):
            columns[name][len(first) - 1] = tail[0]
    higher = first.higher_is_better | later.higher_is_better
    return replace(later if first.distance is not None else first, higher_is_better=higher)._with(columns)
