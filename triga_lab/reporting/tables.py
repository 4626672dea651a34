"""Tables as text, CSV and LaTeX. Users' text stays text in each."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from triga_lab.analysis.profiles import DataProfile, Profile
from triga_lab.analysis.ranking import Fractional, column_for
from triga_lab.engine.advice import INTERPRETED
from triga_lab.engine.trace import CRITERIA, Trace
from triga_lab.errors import printable
from triga_lab.reporting import latex

HEADINGS = {
    "iterations": "iterations",
    "gradients": "gradients",
    "epochs": "epochs",
    "cpu_time": "CPU s",
    "gap": "gap",
    "outer_gap": "outer gap",
    "gradient_norm": "gradient",
    "relative_error": "rel. error",
}


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    grouped: bool = False  # LaTeX shows the first column as headings
    labels: int = 1  # so many columns say what a row is
    best: frozenset[tuple[int, int]] = frozenset()  # the row and the column of each cell to stress

    @staticmethod
    def of(frame: Any) -> "Table":
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        plain = [
            [cell if isinstance(cell, int | float | None) else str(cell) for cell in row] for row in rows
        ]
        return Table(list(map(str, frame.columns)), plain)

    @staticmethod
    def of_columns(columns: Mapping[str, Any], grouped: bool = False) -> "Table":
        """NaN is a missing value. A grouped table's rows are named by its first two columns."""
        rows = [
            [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in row]
            for row in zip(*columns.values(), strict=True)
        ]
        return Table(list(columns), rows, grouped, labels=1 + grouped)

    @property
    def note(self) -> str:
        return INTERPRETED * any(
            isinstance(cell, str) and cell.endswith(" †") for row in (self.header, *self.rows) for cell in row
        )

    @property
    def cells(self) -> list[list[str]]:
        """The rows with their numbers rounded for reading."""
        return [[rounded(cell) for cell in row] for row in self.rows]

    @property
    def numeric(self) -> list[bool]:
        return [not any(isinstance(row[i], str) for row in self.rows) for i in range(len(self.header))]

    def text(self, most: int | None = None) -> str:
        """With at most so many rows."""
        lines = [[printable(cell) for cell in line] for line in (self.header, *self.cells[:most])]
        more = len(self.rows) + 1 - len(lines)
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        forms = [f"{'>' if right else '<'}{width}" for right, width in zip(self.numeric, widths, strict=True)]
        shown = ["  ".join(map(format, line, forms)).rstrip() for line in lines]
        return "\n".join(filter(None, [*shown, f"and {more:,} more" * bool(more), self.note]))

    def write_csv(self, path: Path) -> None:
        """Every digit. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([_inert(cell) for cell in row] for row in (self.header, *self.rows))

    def latex(self, caption: str = "") -> str:
        note = f"{caption} {self.note}".strip()
        return latex.table(self.header, self.rows, self.numeric, self.grouped, note)

    def parts(self, width: int, longest: int) -> list["Table"]:
        """Tables of at most `width` characters across, each with the labels and some of the other columns.

        Cells are wrapped between their words, and so is a word that has more than `longest` characters.
        """
        columns = zip(self.header, *self.cells, strict=True)
        widths = [
            1.5 + min(max(map(len, " ".join(column).split()), default=0), longest) for column in columns
        ]
        labels = list(range(self.labels))
        groups = [labels.copy()]
        for column in range(self.labels, len(widths)):
            if groups[-1] != labels and sum(widths[i] for i in (*groups[-1], column)) > width:
                groups.append(labels.copy())
            groups[-1].append(column)
        return [
            replace(
                self,
                header=[self.header[i] for i in group],
                rows=[[row[i] for i in group] for row in self.rows],
                best=frozenset((row, group.index(column)) for row, column in self.best if column in group),
            )
            for group in groups
        ]

    def markdown(self) -> str:
        lines = [
            [re.sub(r"([|<*\\\[`])", r"\\\1", printable(c)) for c in row]
            for row in (self.header, *self.cells)
        ]
        lines.insert(1, ["---:" if right else "---" for right in self.numeric])
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def latex_table(frame: Any) -> str:
    """A data frame as a LaTeX table that fits the line.

    Parameters
    ----------
    frame : DataFrame
        Its index is shown, unless that only numbers the rows.

    Returns
    -------
    str
        The table needs the package booktabs, and breaks across pages if longtable is loaded.

    Examples
    --------
    >>> from pathlib import Path
    >>> from triga_lab.reporting import latex_table
    >>> table = latex_table({"method": ["TRIGA", "NADTR"], "iterations": [120, 250]})
    >>> _ = Path("table1.tex").write_text(table)
    >>> "TRIGA & 120" in table
    True
    """
    import pandas as pd

    frame = pd.DataFrame(frame)
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu":
        names = ["" if name is None else name for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    frame.columns = [" ".join(map(str, key)).strip() if isinstance(key, tuple) else key for key in frame]
    return Table.of(frame).latex()


def marked(runs: Any) -> Any:
    """The solver of each row of a frame of judged runs, for wherever times are shown."""
    slow = runs["solver"].isin(runs["solver"][runs["engine"] == "python"])
    return runs["solver"].mask(slow, runs["solver"] + " †")


def whole(value: float, cost: str) -> float | None:
    """A cost as a cell, with its exact value: an int if it is a whole count, and None for NaN."""
    if math.isnan(value):
        return None
    if cost == "cpu_time" or math.isinf(value):
        return float(value)
    return round(value) if value == round(value) else Fractional(value)


def amount(value: float, cost: str, unit: str) -> str:
    """Such as "1 epoch" or "19.53 epochs"."""
    shown = rounded(whole(value, cost))
    return f"{shown} {unit.removesuffix('s') if value == 1 and cost != 'cpu_time' else unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def rounded(cell: Any) -> str:
    if cell is None:
        return "-"
    if isinstance(cell, Fractional):
        return f"{cell:,.{cell.decimals}f}"
    if isinstance(cell, float):
        return f"{cell:.3g}" if cell == 0 or 0.01 <= abs(cell) < 1000 else f"{cell:.2e}"
    return f"{cell:,}" if isinstance(cell, int) else str(cell)


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def profile_table(profiles: Mapping[str, Profile]) -> Table:
    """The corners of every curve."""
    rows = [
        [panel, solver, float(t), float(profile.rho(solver, t))]
        for panel, profile in profiles.items()
        for solver in profile.solvers
        for t in profile.t
    ]
    return Table(["panel", "solver", "t", "rho"], rows)


def data_profile_table(profile: DataProfile) -> Table:
    rows = [
        [s, float(budget), float(profile.share(s, budget))]
        for s in profile.solvers
        for budget in profile.budgets
    ]
    return Table(["solver", "gradients", "share"], rows)


def trace_table(traces: Mapping[str, Trace | Sequence[Trace]]) -> Table:
    """The column `run` numbers a solver's runs. The runs' own metrics follow it."""
    groups = {label: [group] if isinstance(group, Trace) else group for label, group in traces.items()}
    keys = ("k", "value", *CRITERIA, "gradients", "cpu_time")
    own = dict.fromkeys(name for group in groups.values() for trace in group for name in trace.metrics)
    rows = []
    for label, group in groups.items():
        for number, trace in enumerate(group):
            columns = [trace[key].tolist() if key in trace else [None] * len(trace) for key in (*keys, *own)]
            rows += [
                [label, *row[: len(keys)], number, *row[len(keys) :]] for row in zip(*columns, strict=True)
            ]
    return Table(["solver", *keys, "run", *(column_for(name, ("solver", "run")) for name in own)], rows)
