"""The criteria along a run, and their file format."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from triga_lab.arrays import Indices, Rows, Vector

FORMAT = 2  # 1 had no gradients and cpu_time
CRITERIA = ("gap", "gradient_norm", "distance", "velocity")


@dataclass(frozen=True, eq=False)
class Trace:
    """Entry i describes the iterate after `iteration[i]` updates, which the paper calls x_k with
    k = `iteration[i]` + 1. The first and last iterates are always there.

    Attributes:
        iteration: Updates made so far.
        value: f(x_k), plus g(x_k) if there is a prox that gives it.
        gradient_norm: ‖∇f(x_k)‖.
        velocity: ‖x_k − x_{k−1}‖.
        gap: f(x_k) − min f, or None where x* is unknown.
        distance: ‖x_k − x*‖, or None where x* is unknown.
        iterates: One row for each entry, if they were asked for.
        reference: The method that found x*, or the reason why it is unknown.
        gradients: Gradients used so far. None in a trace of format 1, as is the next.
        cpu_time: CPU seconds so far. The compiled loop reads the clock between blocks only, and a
            block's time is shared out by its gradients.
    """

    iteration: Indices
    value: Vector
    gradient_norm: Vector
    velocity: Vector
    gap: Vector | None = None
    distance: Vector | None = None
    iterates: Rows | None = None
    reference: str = ""
    gradients: Indices | None = None
    cpu_time: Vector | None = None

    @property
    def k(self) -> Indices:
        """The paper's index of each entry."""
        return self.iteration + 1

    def __len__(self) -> int:
        return len(self.iteration)

    def taken(self, rows: Any) -> "Trace":
        """With these entries only."""
        columns: Any = {
            name: column[rows] for name, column in vars(self).items() if isinstance(column, np.ndarray)
        }
        return Trace(**columns, reference=self.reference)

    def _followed_by(self, later: "Trace") -> "Trace":
        """With a trace that starts at this one's last entry. What either lacks is dropped."""
        columns: Any = {}
        for name, first in vars(self).items():
            if isinstance(first, np.ndarray) and (second := vars(later)[name]) is not None:
                if name in ("gradients", "cpu_time"):
                    columns[name] = np.concatenate([first, first[-1] + second[1:]])
                    columns[name][-1] = first[-1] + second[-1]  # also if `later` made no update
                else:
                    columns[name] = np.concatenate([first, second[1:]])
        return Trace(**columns, reference=(later if self.distance is not None else self).reference)

    def save(self, path: str | Path) -> None:
        """Write an `.npz` file with one array for each attribute that is there, and `format`."""
        present = {name: value for name, value in vars(self).items() if value is not None}
        with Path(path).open("wb") as file:
            np.savez(file, format=FORMAT, **present)

    @staticmethod
    def load(path: str | Path) -> "Trace":
        with np.load(path, allow_pickle=False) as file:
            if "format" not in file:
                raise ValueError(f"{path} is not a trace")
            if file["format"] > FORMAT:
                raise ValueError(f"{path} has trace format {file['format']}: upgrade triga_lab to read it")
            arrays = {name: file[name] for name in file if name not in ("format", "reference")}
            return Trace(**arrays, reference=str(file["reference"]))
