"""Runs as tables, and tables as text, CSV and LaTeX. Users' text stays text in each."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from triga_lab.analysis.profiles import DataProfile, Profile
from triga_lab.analysis.ranking import column_for, summary_keys
from triga_lab.engine.advice import INTERPRETED
from triga_lab.engine.trace import CRITERIA, Trace
from triga_lab.errors import printable
from triga_lab.reporting import latex
from triga_lab.tracking.frames import typed
from triga_lab.tracking.naming import problem_labels, solver_labels
from triga_lab.tracking.record import Record, metrics_of

HEADINGS = {
    "iterations": "iterations",
    "gradients": "gradients",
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

    @staticmethod
    def of(frame: Any) -> "Table":
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        plain = [
            [cell if isinstance(cell, int | float | None) else str(cell) for cell in row] for row in rows
        ]
        return Table(list(map(str, frame.columns)), plain)

    @staticmethod
    def of_dicts(rows: Sequence[Mapping[str, Any]], grouped: bool = False) -> "Table":
        """Of rows that all have the same keys."""
        return Table(list(rows[0]), [list(row.values()) for row in rows], grouped)

    @property
    def note(self) -> str:
        return INTERPRETED * any(
            isinstance(cell, str) and cell.endswith(" †") for row in self.rows for cell in row
        )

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
        return "\n".join(
            "  ".join(map(format, line, forms)).rstrip() for line in lines
        ) + f"\n{self.note}" * bool(self.note)

    def write_csv(self, path: Path) -> None:
        """Every digit. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([_inert(cell) for cell in row] for row in (self.header, *self.rows))

    def latex(self) -> str:
        return latex.table(self.header, self.rows, self.numeric, self.grouped, self.note)

    def markdown(self) -> str:
        lines = [
            [re.sub(r"([|<*\\\[`])", r"\\\1", printable(c)) for c in row]
            for row in (self.header, *self.cells)
        ]
        lines.insert(1, ["---:" if right else "---" for right in self.numeric])
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def latex_table(frame: Any) -> str:
    """A data frame as LaTeX that fits the line. It needs booktabs, and longtable to break across pages."""
    import pandas as pd

    frame = pd.DataFrame(frame)
    # The index is a column, unless it only numbers the rows.
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu":
        names = ["" if name is None else name for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    frame.columns = [" ".join(map(str, key)).strip() if isinstance(key, tuple) else key for key in frame]
    return Table.of(frame).latex()


def marked(solvers: Sequence[str], records: Sequence[Record]) -> list[str]:
    """For wherever times are shown."""
    slow = {solver for solver, record in zip(solvers, records, strict=True) if record.interpreted}
    return [f"{solver} †" if solver in slow else solver for solver in solvers]


def run_table(
    records: Sequence[Record],
    metrics: Sequence[str],
    whole: bool = False,
    first: Mapping[str, Sequence[Any]] | None = None,
    last: Mapping[str, Sequence[Any]] | None = None,
) -> Table:
    """One row a run, with the runs on a problem together.

    `first` and `last` are columns around the metrics.
    `whole` adds each run's id, its params and its own metrics.
    """
    problems, solvers = problem_labels(records), solver_labels(records)
    header = ["problem", "solver", "status"]
    if not whole and "cpu_time" in metrics and any(record.timed for record in records):
        solvers = marked(solvers, records)
    rows = [
        [problem, solver, record.status]
        for problem, solver, record in zip(problems, solvers, records, strict=True)
    ]
    if "gap" in metrics and any("outer_gap" in record.metrics for record in records):
        after = metrics.index("gap") + 1
        metrics = [*metrics[:after], "outer_gap", *metrics[after:]]
    columns = {HEADINGS.get(key, key): [record.metric(key) for record in records] for key in metrics}
    added = [*(first or {}).items(), *columns.items(), *(last or {}).items()]
    if whole:
        added.append(("run_id", [record.run_id for record in records]))
        added.append(("engine", ["python" if record.interpreted else "compiled" for record in records]))
        for key in sorted({key for record in records for key in record.params}):
            column = typed(key, [record.params.get(key) for record in records])
            added.append((f"params.{key}" if key in (*header, *columns, "run_id", "engine") else key, column))
        outer = ("outer_value", "outer_calls") * any(record.has_outer for record in records)
        for key in (*outer, *(key for name in metrics_of(records) for key in summary_keys(name))):
            added.append((key, [record.metric(key) for record in records]))
    for heading, cells in added:
        header.append(column_for(heading, header))
        for row, cell in zip(rows, cells, strict=True):
            row.append(cell)
    place = {problem: position for position, problem in enumerate(dict.fromkeys(problems))}
    return Table(header, sorted(rows, key=lambda row: place[str(row[0])]), grouped=True)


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
