"""Runs as tables, and tables as text, CSV and LaTeX. Users' text stays text in each."""

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from triga_lab.analysis.profiles import Profile
from triga_lab.errors import printable
from triga_lab.reporting.latex import escaped
from triga_lab.solver.trace import CRITERIA, Trace
from triga_lab.tracking.naming import problem_labels, solver_labels
from triga_lab.tracking.record import Record

HEADINGS = {
    "iterations": "iterations",
    "gradients": "gradients",
    "cpu_time": "CPU s",
    "gap": "gap",
    "gradient_norm": "gradient",
    "relative_error": "rel. error",
}


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    @property
    def cells(self) -> list[list[str]]:
        """The rows with their numbers rounded for reading."""
        return [[rounded(cell) for cell in row] for row in self.rows]

    @property
    def numeric(self) -> list[bool]:
        return [not any(isinstance(row[i], str) for row in self.rows) for i in range(len(self.header))]

    def text(self) -> str:
        lines = [[printable(cell) for cell in line] for line in (self.header, *self.cells)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        forms = [f"{'>' if right else '<'}{width}" for right, width in zip(self.numeric, widths, strict=True)]
        return "\n".join("  ".join(map(format, line, forms)).rstrip() for line in lines)

    def write_csv(self, path: Path) -> None:
        """Every digit. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([_inert(cell) for cell in row] for row in (self.header, *self.rows))

    def latex(self) -> str:
        """A tabular for the booktabs package."""

        def line(cells: Iterable[str]) -> str:
            return " & ".join(map(escaped, cells)) + r" \\"

        columns = "".join("r" if right else "l" for right in self.numeric)
        top = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", line(self.header), r"\midrule"]
        return "\n".join([*top, *map(line, self.cells), r"\bottomrule", r"\end{tabular}", ""])

    def markdown(self) -> str:
        lines = [
            [re.sub(r"([|<*\\\[`])", r"\\\1", printable(c)) for c in row]
            for row in (self.header, *self.cells)
        ]
        lines.insert(1, ["---:" if right else "---" for right in self.numeric])
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def run_table(records: Sequence[Record], metrics: Sequence[str]) -> Table:
    """One row a run, with the runs on a problem together."""
    problems, solvers = problem_labels(records), solver_labels(records)
    place = {problem: position for position, problem in enumerate(dict.fromkeys(problems))}
    rows = [
        [problem, solver, record.status, *(metric(record, key) for key in metrics)]
        for problem, solver, record in zip(problems, solvers, records, strict=True)
    ]
    rows.sort(key=lambda row: place[str(row[0])])
    return Table(["problem", "solver", "status", *(HEADINGS.get(key, key) for key in metrics)], rows)


def metric(record: Record, key: str) -> float | None:
    value = record.metrics.get(key)
    if value is not None and abs(value) > 1e308:  # how MLflow stores infinity
        return math.copysign(math.inf, value)
    return int(value) if value is not None and key in ("iterations", "gradients") else value


def rounded(cell: Any) -> str:
    if cell is None:
        return "-"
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


def trace_table(traces: Mapping[str, Trace]) -> Table:
    rows, keys = [], ("k", "value", *CRITERIA, "gradients", "cpu_time")
    for label, trace in traces.items():
        columns = [getattr(trace, key) for key in keys]
        lists = [[None] * len(trace) if column is None else column.tolist() for column in columns]
        rows += [[label, *row] for row in zip(*lists, strict=True)]
    return Table(["solver", *keys], rows)
