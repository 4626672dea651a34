"""A report's tables, figures and page, written into a folder."""

import base64
import hashlib
import math
import re
import struct
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jinja2
from tqdm import tqdm

from triga_lab.analysis.profiles import data_profile, performance_profile
from triga_lab.engine.advice import INTERPRETED
from triga_lab.errors import printable, reason
from triga_lab.figures import plot_convergence, plot_error, plot_profiles, save
from triga_lab.reporting import description, remarks
from triga_lab.reporting.comparison import UNITS, Comparison, comparisons, definitions, unranked
from triga_lab.reporting.reconstructions import pictured_runs, reconstructions
from triga_lab.reporting.run_tables import run_table, stored_table, verdicts
from triga_lab.reporting.tables import Table, counted, data_profile_table, marked, profile_table, trace_table
from triga_lab.reporting.variation import best_of_each_method, by_solver, seed_table, traces_of, tunings
from triga_lab.tracking.judging import Judge
from triga_lab.tracking.naming import slug
from triga_lab.tracking.pictures import LCURVE
from triga_lab.tracking.record import Record

_METRICS = ("relative_error", "iterations", "gradients", "cpu_time", "gap", "gradient_norm")
_PROFILES = {"CPU time": "cpu_time", "iterations": "iterations", "gradients": "gradients"}
_NUMBERED = "solvers|problems|profiles|data-profiles|convergence|tuning|reconstruction|error"
_OURS = re.compile(rf"(runs|seeds|tuned|({_NUMBERED})-\d+.*)\.(csv|tex|pdf|png)|index\.html")
_DPI = 130
_MOST_ROWS, _MOST_CHARACTERS = 40, 160  # of a table in the terminal


def write_report(
    judge: Judge,
    folder: Path,
    title: str,
    *,
    overlays: int | None = None,
    notes: Sequence[str] = (),
    replaced: Sequence[Record] = (),
    tuned: tuple[Table, list[str]] | None = None,
) -> str:
    """Write the report on some judged runs, in place of the one that the folder holds.

    Parameters
    ----------
    judge : Judge
    folder : Path
    title : str
    overlays : int, optional
        Draw at most so many problems.
    notes : list of str
        Said before the report's own.
    replaced : list of Record
        Runs that were passed over for newer ones.
    tuned : tuple, optional
        For held-out runs, the table of tuned beside untuned and its caption. No setting is then picked
        from the runs.

    Returns
    -------
    str
        What a terminal shows of it.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(
        dir=folder
    ) as draft:  # so that a failure leaves the earlier report whole
        page = _Report(judge, Path(draft), list(notes), replaced, tuned).write(title, overlays)
        for old in report_files(folder):
            old.unlink()
        for new in Path(draft).iterdir():
            new.rename(folder / new.name)
    return "\n".join(_lines(**page))


def report_files(folder: Path) -> list[Path]:
    """Without those that someone else put there."""
    return [path for path in folder.iterdir() if _OURS.fullmatch(path.name) and path.is_file()]


def _lines(
    answer: str,
    rule: list[str],
    groups: list[dict[str, Any]],
    seeds: Table | None,
    tunings: list[dict[str, Any]],
    notes: list[str],
    shared: str,
    **_: Any,
) -> Iterator[str]:
    yield from (printable(answer), printable(rule[0]), "")
    for group in groups:
        if group is not groups[0]:
            yield printable(f"Comparison {group['number']}. {group['answer']}") + "\n"
        yield group["brief"].text(_MOST_ROWS) + "\n"
        table = group["by_problem"]
        if len(group["problems"]) > 1 and len(table.text(0).splitlines()[0]) <= _MOST_CHARACTERS:
            yield f"{printable(group['cells'])}:\n{table.text(_MOST_ROWS)}\n"
    if seeds:
        yield seeds.text(_MOST_ROWS) + "\n"
    best = [tuning["best"] for tuning in tunings if tuning["best"]]
    yield from map(printable, (*best, *notes, *[f"Shared settings: {shared}"] * bool(shared)))


@dataclass(frozen=True)
class _Picture:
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


class _Report:
    """Each method saves some files, and returns what the page shows of them."""

    def __init__(
        self,
        judge: Judge,
        folder: Path,
        notes: list[str],
        replaced: Sequence[Record],
        tuned: tuple[Table, list[str]] | None,
    ):
        self._judge, self._folder, self._notes, self._replaced = judge, folder, notes, replaced
        self._shared, self._settings = description.settings(judge)
        self._tuned, self._lost = tuned, list[tuple[str, str]]()
        # A solver has one label and one line style throughout.
        self._marks = dict(zip(judge.frame["solver"], marked(judge.frame), strict=True))
        self._solvers = list(self._marks)

    def write(self, title: str, most: int | None) -> dict[str, Any]:
        judge, rule = self._judge, definitions(self._judge)
        groups = [self._compare(group) for group in comparisons(judge)]
        problems = list(enumerate(judge.frame.groupby("problem_name", sort=False), 1))
        shown = tqdm(problems[:most], unit="figure", delay=5, leave=False, disable=None)
        overlays = [self._overlay(number, *problem) for number, problem in shown]
        inverse = [found for number, problem in problems[:most] if (found := self._inverse(number, *problem))]
        runs = run_table(judge, _METRICS)
        self._save_table("runs", runs, rule[:1], stored_table(judge.records, _METRICS, verdicts(judge)))
        if seeds := seed_table(judge):
            self._save_table("seeds", seeds, rule[:1])
        if self._tuned:
            self._save_table("tuned", self._tuned[0], [rule[0], *self._tuned[1]])

        notes = [
            *self._notes,
            *remarks.errors(judge.records),
            *remarks.notes(judge),
            *remarks.listed(self._lost),
        ]
        if self._replaced:
            count = counted(len(self._replaced), "run")
            notes.append(f"Left out, because they are incomplete or a newer run replaces them: {count}.")
        if len(overlays) < len(problems):
            notes.append(f"Convergence is drawn for {len(overlays)} of {counted(len(problems), 'problem')}.")
        page = {
            "title": title,
            "answer": groups[0]["answer"] if groups else unranked(judge),
            "rule": rule,
            "groups": groups,
            "notes": list(dict.fromkeys(notes)),
            "shared": self._shared,
            "what_ran": description.what_ran(judge, self._shared, self._replaced),
            "tunings": self._tune(most),
            "seeds": seeds,
            "tuned": self._tuned,
            "inverse": inverse,
            "runs": runs,
            "overlays": overlays,
        }
        templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
        templates.filters["sha256"] = lambda text: base64.b64encode(
            hashlib.sha256(text.encode()).digest()
        ).decode()
        html = templates.get_template("page.html").render(page, judge=judge)
        (self._folder / "index.html").write_text(html, encoding="utf-8")
        return page

    def _compare(self, group: Comparison) -> dict[str, Any]:
        ranking, rule = self._judge.ranking, definitions(self._judge)
        standings, by_problem = group.standings(self._settings), group.by_problem()
        cells = (
            f"The last {ranking.criterion} on" if ranking.by_value else f"The {UNITS[ranking.cost]} to solve"
        )
        cells += " each problem"
        self._save_table(f"solvers-{group.number}", standings, rule, group.stored_table())
        self._save_table(f"problems-{group.number}", by_problem, [f"{cells}.", rule[0]])
        compares_costs = len(group.solvers) > 1 and not ranking.by_value
        return {
            "number": group.number,
            "answer": group.answer(),
            "problems": group.problems,
            "standings": standings,
            "brief": group.standings(),
            "by_problem": by_problem,
            "cells": cells,
            "pictures": list(self._profiles(group)) if compares_costs else [],
        }

    def _profiles(self, group: Comparison) -> Iterator[_Picture]:
        """A solver is in the profile of a cost only if that was counted."""
        profiles = {}
        for title, cost in _PROFILES.items():
            costs, name = group.costs(cost), title.removeprefix("CPU ")
            missing = [solver for solver in group.solvers if solver not in costs]
            # A failure needs no count, so of untimed runs only the solvers that fail would remain.
            if not missing or (len(costs.columns) > 1 and (costs < math.inf).any(axis=None)):
                profiles[title] = performance_profile(costs)
            if missing:
                lack = (
                    f"leaves solvers out of its profile of {name}"
                    if title in profiles
                    else f"has no profile of {name}"
                )
                self._notes.append(
                    f"Comparison {group.number} {lack}, because that cost was not counted: "
                    f"{remarks.some(missing)} ({counted(len(missing), 'solver')})."
                )
        note = f"Problems: {len(group.problems)}. {definitions(self._judge)[0]}"
        if profiles:
            marks = self._marks if "CPU time" in profiles else {solver: solver for solver in self._marks}
            drawn = {
                key: replace(one, solvers=tuple(marks[s] for s in one.solvers))
                for key, one in profiles.items()
            }
            slow = f" {INTERPRETED}" * any(marks[solver] != solver for solver in group.solvers)
            figure = plot_profiles(drawn, note=note + slow, solvers=self._solvers)
            yield self._save_figure(
                f"profiles-{group.number}", "Performance profiles", figure, profile_table(profiles)
            )
        if "gradients" in profiles:
            shares = data_profile(group.costs("gradients"))
            figure = plot_profiles({"gradients": shares}, note=note, solvers=self._solvers)
            yield self._save_figure(
                f"data-profiles-{group.number}", "Data profiles", figure, data_profile_table(shares)
            )

    def _tune(self, most: int | None) -> list[dict[str, Any]]:
        varied, found = [] if self._tuned else list(tunings(self._judge)), list[dict[str, Any]]()
        solvers = [solver for tuning in varied for solver in tuning.runs["solver"].unique()]
        for number, tuning in enumerate(varied, 1):
            found.append({"best": tuning.best() if tuning.comparable else ""})
            if tuning.drawable and (most is None or number <= max(most, 1)):
                name, words = (
                    f"tuning-{number}-{slug(tuning.problem)}",
                    f"The settings compared on {tuning.problem}",
                )
                found[-1]["picture"] = self._save_figure(name, words, tuning.figure(solvers), tuning.table())
        return found

    def _overlay(self, number: int, problem: str, rows: Any) -> dict[str, Any]:
        judge = self._judge
        if not (traces := traces_of(by_solver(rows, judge), judge, self._lost)):
            return {"problem": problem, "pictures": []}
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
        return {
            "problem": problem,
            "pictures": [self._save_figure(name, words, figure, trace_table(traces))],
        }

    def _inverse(self, number: int, problem: str, rows: Any) -> dict[str, Any] | None:
        """The pictures of an inverse problem."""
        judge, name, pictures = self._judge, f"{number}-{slug(problem)}", []
        if not (runs := pictured_runs(rows, judge)):
            return None
        try:
            figure = reconstructions(problem, runs, judge)
            pictures.append(
                self._save_figure(f"reconstruction-{name}", f"The reconstructions on {problem}", figure)
            )
            known = {solver: [run] for solver, run in runs.items() if run.has_truth}
            if traces := traces_of(known, judge, []):
                figure = plot_error(
                    traces, title=problem, against=judge.ranking.against, solvers=self._solvers
                )
                pictures.append(
                    self._save_figure(f"error-{name}", f"The error to the truth on {problem}", figure)
                )
            for solver, run in runs.items():
                if "rule" in run.params and "eps" in run.metrics:
                    with judge.store.file(run, LCURVE) as path:
                        pictures.append(_Picture(f"The L-curve of {solver} on {problem}", path.read_bytes()))
        except Exception as error:  # a run's files may be lost
            self._notes.append(f"Some pictures of {problem} cannot be drawn: {reason(error):.200}")
        return {"problem": problem, "pictures": pictures}

    def _save_figure(self, name: str, words: str, figure: Any, numbers: Table | None = None) -> _Picture:
        save(figure, self._folder / name, dpi=_DPI)
        if numbers:
            numbers.write_csv(self._folder / f"{name}.csv")
        return _Picture(words, (self._folder / f"{name}.png").read_bytes())

    def _save_table(self, name: str, shown: Table, rule: Sequence[str], numbers: Table | None = None) -> None:
        """A LaTeX table says what it needs to be read without the page."""
        (numbers or shown).write_csv(self._folder / f"{name}.csv")
        caption = " ".join([*rule, *[f"Shared settings: {self._shared}."] * bool(self._shared)])
        (self._folder / f"{name}.tex").write_text(shown.latex(caption), encoding="utf-8")
