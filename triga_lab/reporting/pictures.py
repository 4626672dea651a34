"""A report's figures, each saved beside its numbers."""

import base64
import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from triga_lab.analysis.profiles import data_profile, performance_profile
from triga_lab.engine.advice import INTERPRETED
from triga_lab.errors import reason
from triga_lab.figures import plot_convergence, plot_error, plot_profiles, save
from triga_lab.reporting.comparison import Comparison, definitions
from triga_lab.reporting.reconstructions import pictured_runs, reconstructions
from triga_lab.reporting.remarks import listed, some
from triga_lab.reporting.tables import Table, counted, data_profile_table, marked, profile_table, trace_table
from triga_lab.reporting.variation import Tuning, best_of_each_method, by_solver, traces_of
from triga_lab.tracking.judging import Judge
from triga_lab.tracking.naming import slug
from triga_lab.tracking.pictures import LCURVE
from triga_lab.tracking.record import Record

_PROFILES = {"CPU time": "cpu_time", "iterations": "iterations", "gradients": "gradients"}
_DPI = 130


@dataclass(frozen=True)
class Picture:
    """A PNG for the page, and the words that describe it."""

    words: str
    png: bytes

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()

    @property
    def width(self) -> int:
        """In CSS pixels, at its size on paper."""
        return round(struct.unpack(">I", self.png[16:20])[0] * 96 / _DPI)


class Pictures:
    """Draws into a folder. `notes` say what was not drawn, and `most` is a limit on the problems."""

    def __init__(self, judge: Judge, folder: Path):
        self._judge, self._folder, self.notes = judge, folder, list[str]()
        self._problems = list(judge.frame.groupby("problem_name", sort=False))
        # A solver has one label and one line style throughout.
        self._marks = dict(zip(judge.frame["solver"], marked(judge.frame), strict=True))
        self._solvers = list(self._marks)

    def profiles(self, group: Comparison) -> Iterator[Picture]:
        if len(group.solvers) == 1 or self._judge.ranking.by_value:  # a profile compares costs
            return
        costs = {title: self._counted_costs(group, title) for title in _PROFILES}
        profiles = {title: performance_profile(own) for title, own in costs.items() if own is not None}
        note = f"Problems: {len(group.problems)}. {definitions(self._judge)[0]}"
        if profiles:
            marks = self._marks if "CPU time" in profiles else {solver: solver for solver in self._marks}
            drawn = {
                key: replace(one, solvers=tuple(map(marks.__getitem__, one.solvers)))
                for key, one in profiles.items()
            }
            slow = f" {INTERPRETED}" * any(marks[solver] != solver for solver in group.solvers)
            figure = plot_profiles(drawn, note=note + slow, solvers=self._solvers)
            numbers = profile_table(profiles)
            yield self._save(f"profiles-{group.number}", "Performance profiles", figure, numbers)
        if "gradients" in profiles:
            shares = data_profile(costs["gradients"])
            figure = plot_profiles({"gradients": shares}, note=note, solvers=self._solvers)
            yield self._save(
                f"data-profiles-{group.number}", "Data profiles", figure, data_profile_table(shares)
            )

    def _counted_costs(self, group: Comparison, title: str) -> Any:
        """Of the solvers whose cost was counted. None if they are too few for a profile."""
        if title == "CPU time" and not any(run.timed for run in self._judge.records):
            return None
        costs = group.costs(_PROFILES[title])
        if not (missing := [solver for solver in group.solvers if solver not in costs]):
            return costs
        # A failure needs no count, so of untimed runs only the solvers that fail would remain.
        enough = len(costs.columns) > 1 and (costs < math.inf).any(axis=None)
        lack = "leaves solvers out of its" if enough else "has no"
        self.notes.append(
            f"Comparison {group.number} {lack} profile of {title.removeprefix('CPU ')}, because that cost "
            f"was not counted: {some(missing)} ({counted(len(missing), 'solver')})."
        )
        return costs if enough else None

    def tunings(self, varied: Sequence[Tuning], most: int | None) -> Iterator[Picture | None]:
        solvers = [solver for tuning in varied for solver in tuning.runs["solver"].unique()]
        for number, tuning in enumerate(varied[: None if most is None else max(most, 1)], 1):
            name = f"tuning-{number}-{slug(tuning.problem)}"
            words = f"The settings compared on {tuning.problem}"
            yield self._save(name, words, tuning.figure(solvers), tuning.table()) if tuning.drawable else None

    def overlays(self, most: int | None) -> dict[str, Picture]:
        """The convergence on each problem."""
        judge, found, lost = self._judge, {}, list[tuple[str, str]]()
        problems = self._problems[:most]
        waited_for = tqdm(problems, unit="figure", delay=5, leave=False, disable=None)
        for number, (problem, rows) in enumerate(waited_for, 1):
            if not (traces := traces_of(by_solver(rows, judge), judge, lost)):
                continue
            best = by_solver(best_of_each_method(rows, judge), judge)
            shown = {solver: traces[solver] for solver in best if solver in traces} or traces
            figure = plot_convergence(
                shown,
                against=judge.ranking.against,
                title=problem if len(shown) > 1 else f"{problem}: {next(iter(shown))}",
                note=f"Of {len(traces)} settings, the best of each method." * (len(shown) < len(traces)),
                solvers=self._solvers,
            )
            name, words = f"convergence-{number}-{slug(problem)}", f"The metrics along the runs on {problem}"
            found[problem] = self._save(name, words, figure, trace_table(traces))
        self.notes += listed(lost)
        if most != 0 and len(found) < (count := len(self._problems)):
            self.notes.append(f"Convergence is drawn for {len(found)} of {counted(count, 'problem')}.")
        return found

    def inverse_problems(self, most: int | None) -> dict[str, list[Picture]]:
        found: dict[str, list[Picture]] = {}
        for number, (problem, rows) in enumerate(self._problems[:most], 1):
            try:
                if runs := pictured_runs(rows, self._judge):
                    for picture in self._inverse(f"{number}-{slug(problem)}", problem, runs):
                        found.setdefault(problem, []).append(picture)
            except Exception as error:  # a run's files may be lost
                self.notes.append(f"Some pictures of {problem} cannot be drawn: {reason(error):.200}")
        return found

    def _inverse(self, name: str, problem: str, runs: dict[str, Record]) -> Iterator[Picture]:
        judge = self._judge
        figure = reconstructions(problem, runs, judge)
        yield self._save(f"reconstruction-{name}", f"The reconstructions on {problem}", figure)
        if traces := traces_of({solver: [run] for solver, run in runs.items() if run.has_truth}, judge, []):
            figure = plot_error(traces, title=problem, against=judge.ranking.against, solvers=self._solvers)
            yield self._save(f"error-{name}", f"The error to the truth on {problem}", figure)
        for solver, run in runs.items():
            if "rule" in run.params and "eps" in run.metrics:
                with judge.store.file(run, LCURVE) as path:
                    yield Picture(f"The L-curve of {solver} on {problem}", path.read_bytes())

    def _save(self, name: str, words: str, figure: Any, numbers: Table | None = None) -> Picture:
        save(figure, self._folder / name, dpi=_DPI)
        if numbers:
            numbers.write_csv(self._folder / f"{name}.csv")
        return Picture(words, (self._folder / f"{name}.png").read_bytes())
