"""Read runs from the store, and write the report's files."""

import base64
import re
import tempfile
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
from tqdm import tqdm

from triga_lab import arguments
from triga_lab.analysis.ranking import Ranking
from triga_lab.cli.command import checking, command, plain
from triga_lab.engine.advice import INTERPRETED
from triga_lab.errors import UsageError, printable, reason
from triga_lab.figures import plot_convergence, plot_error, plot_profiles, save
from triga_lab.reporting.comparison import Comparison, comparisons, current, grid_of
from triga_lab.reporting.judging import Judge
from triga_lab.reporting.reconstructions import pictured_runs, reconstructions
from triga_lab.reporting.remarks import remarks
from triga_lab.reporting.tables import (
    Table,
    data_profile_table,
    marked,
    profile_table,
    run_table,
    trace_table,
)
from triga_lab.reporting.variation import (
    best_of_each_method,
    by_problem_and_solver,
    seed_table,
    traces_of,
    tunings,
)
from triga_lab.tracking import pending
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.naming import slug, solver_labels
from triga_lab.tracking.pictures import LCURVE
from triga_lab.tracking.record import FAILED, Record
from triga_lab.tracking.store import open_store

_METRICS = ("relative_error", "iterations", "gradients", "cpu_time", "gap", "gradient_norm")
_OURS = re.compile(
    r"(runs|seeds|(solvers|profiles|data-profiles|convergence|tuning|reconstruction|error)-\d+.*)\.(csv|tex|pdf|png)"
)


def main() -> None:
    command(lambda config: report(plain(config)), "report")


def report(config: Mapping[str, Any]) -> None:
    with checking():
        most = None if config["overlays"] is None else arguments.integer("overlays", config["overlays"])
        ranking = Ranking.of(config)
    destination = Destination.of(config)
    store = open_store(destination, create=False)
    pending.flush(store)
    sweep = None if config["sweep"] is None else store.sweep_named(config["sweep"])
    title = f"sweep {sweep}" if sweep else f"experiment {destination.experiment}"
    found = store.runs_of(sweep)
    if not (records := current(found)):
        raise UsageError(f"{title} has no ended runs")
    judge = Judge(store, ranking, records)
    folder = destination.output_dir / "reports" / slug(title.partition(" ")[2])
    folder.mkdir(parents=True, exist_ok=True)

    with tempfile.TemporaryDirectory(dir=folder) as draft:
        parts = _ReportFiles(records, judge, Path(draft))
        page = parts.make(most)
        notes = remarks(records) + [f"{run.name}: {run.message}" for run in records if run.state == FAILED]
        notes += judge.notes
        if left_out := len(found) - len(records):
            notes.append(
                f"Left out, because they are incomplete or a newer run replaces them: {left_out} runs."
            )
        for old in folder.iterdir():
            if _OURS.fullmatch(old.name):
                old.unlink()
        for new in Path(draft).iterdir():
            new.rename(folder / new.name)

    template = jinja2.Template(Path(__file__).with_name("page.html").read_text("utf-8"), autoescape=True)
    (folder / "index.html").write_text(
        template.render(title=title, notes=notes, goal=judge.goal, ranking=judge.ranking, **page),
        encoding="utf-8",
    )
    for number, group in enumerate(page["groups"], 1):
        if len(page["groups"]) > 1:
            print(printable(textwrap.shorten(f"Comparison {number}, on {'; '.join(group['problems'])}", 200)))
        print(group["table"].text(), end="\n\n")
    if page["seeds"]:
        print(page["seeds"].text(), end="\n\n")
    said = [*(tuning["best"] for tuning in page["tunings"] if tuning["best"]), *notes]
    print(*map(printable, said), f"Report on {len(records)} runs: {folder / 'index.html'}", sep="\n")


class _ReportFiles:
    """Writes the report's files, and returns what its page shows."""

    def __init__(self, records: list[Record], judge: Judge, folder: Path):
        self._records, self.judge, self._folder = records, judge, folder
        # A solver has one label and one line style throughout.
        labels = solver_labels(records)
        self._marks = dict(zip(labels, marked(labels, records), strict=True))
        self._solvers = list(self._marks)

    def make(self, most: int | None) -> dict[str, Any]:
        records, judge = self._records, self.judge
        grid = {
            p: {s: run for s, run in row.items() if judge.admits(run)} for p, row in grid_of(records).items()
        }
        found, tuned = list(tunings(judge)), []
        self._solvers += [solver for tuning in found for solver in tuning.runs["solver"].unique()]
        groups = [self._compare(group, number) for number, group in enumerate(comparisons(grid), 1)]
        problems = by_problem_and_solver(records, judge)
        shown = tqdm(list(problems)[:most], unit="figure", delay=5, leave=False, disable=None)
        overlays = [self._overlay(name, problems[name], number) for number, name in enumerate(shown, 1)]
        inverse = [
            self._inverse(name, runs, number)
            for number, name in enumerate(list(problems)[:most], 1)
            if (runs := pictured_runs(problems[name], judge))
        ]
        if len(overlays) < len(problems):
            judge.notes.append(f"Convergence is drawn for {len(overlays)} of {len(problems)} problems.")

        table = judge.run_table(records, _METRICS)
        self._save_table(table, "runs", numbers=run_table(records, _METRICS, whole=True))
        if seeds := seed_table(judge):
            self._save_table(seeds, "seeds")
        for number, tuning in enumerate(found, 1):
            tuned.append({"problem": tuning.problem, "best": tuning.best() if tuning.comparable else ""})
            if tuning.drawable and (most is None or number <= max(most, 1)):
                name = f"tuning-{number}-{slug(tuning.problem)}"
                tuned[-1]["picture"] = self._save_figure(tuning.figure(self._solvers), tuning.table(), name)
        page = {"groups": groups, "overlays": overlays, "runs": table, "seeds": seeds, "tunings": tuned}
        return page | {"inverse": inverse}

    def _compare(self, group: Comparison, number: int) -> dict[str, Any]:
        table, pictures = self._save_table(group.table(self.judge), f"solvers-{number}"), []
        if len(group.solvers) > 1 and not self.judge.ranking.by_value:  # a profile compares costs
            profiles, shares = group.profiles(self.judge), group.data_profile(self.judge)
            note = f"Problems: {len(group.grid)}. To be solved is to {self.judge.goal}."
            marks = self._marks if "CPU time" in profiles else {solver: solver for solver in self._marks}
            if "CPU time" not in profiles:
                self.judge.notes.append(
                    f"Comparison {number} has no profile of time: some runs had timing=false."
                )
            drawn = {
                key: replace(one, solvers=tuple(marks[s] for s in one.solvers))
                for key, one in profiles.items()
            }
            slow = f" {INTERPRETED}" * any(marks[solver] != solver for solver in group.solvers)
            figure = plot_profiles(drawn, note=note + slow, solvers=self._solvers)
            pictures.append(self._save_figure(figure, profile_table(profiles), f"profiles-{number}"))
            figure = plot_profiles({"gradients": shares}, note=note, solvers=self._solvers)
            pictures.append(self._save_figure(figure, data_profile_table(shares), f"data-profiles-{number}"))
        return {"problems": list(group.grid), "table": table, "pictures": pictures}

    def _overlay(self, problem: str, row: dict[str, list[Record]], number: int) -> dict[str, Any]:
        lost, against = list[str](), self.judge.ranking.against
        if not (traces := traces_of(row, self.judge, lost)):
            return {"problem": problem, "lost": lost or ["No run finished."]}
        shown = {
            solver: traces[solver] for solver in best_of_each_method(row, self.judge) if solver in traces
        } or traces
        figure = plot_convergence(
            shown,
            against=against,
            title=problem if len(shown) > 1 else f"{problem}: {next(iter(shown))}",
            note=f"Of {len(traces)} settings, the best of each method." * (len(shown) < len(traces)),
            solvers=self._solvers,
        )
        picture = self._save_figure(figure, trace_table(traces), f"convergence-{number}-{slug(problem)}")
        return {"problem": problem, "lost": lost, "picture": picture}

    def _inverse(self, problem: str, runs: dict[str, Record], number: int) -> dict[str, Any]:
        """The pictures of an inverse problem, each under the words that describe it."""
        judge, name, pictures = self.judge, f"{number}-{slug(problem)}", {}
        try:
            figure = reconstructions(problem, runs, judge)
            pictures["The reconstructions"] = self._save_figure(figure, None, f"reconstruction-{name}")
            known = {solver: [run] for solver, run in runs.items() if run.has_truth}
            if traces := traces_of(known, judge, []):
                figure = plot_error(
                    traces, title=problem, against=judge.ranking.against, solvers=self._solvers
                )
                pictures["The error to the truth"] = self._save_figure(figure, None, f"error-{name}")
            for solver, run in runs.items():
                if "rule" in run.params and "eps" in run.metrics:
                    with judge.store.file(run, LCURVE) as path:
                        pictures[f"The L-curve of {solver}"] = base64.b64encode(path.read_bytes()).decode()
        except Exception as error:  # a run's files may be lost
            judge.notes.append(f"Some pictures of {problem} cannot be drawn: {reason(error):.200}")
        return {"problem": problem, "pictures": pictures}

    def _save_figure(self, figure: Any, numbers: Table | None, name: str) -> str:
        """Save a figure beside its numbers, and return it as text for the page."""
        save(figure, self._folder / name, dpi=130)
        if numbers:
            numbers.write_csv(self._folder / f"{name}.csv")
        return base64.b64encode((self._folder / f"{name}.png").read_bytes()).decode()

    def _save_table(self, shown: Table, name: str, numbers: Table | None = None) -> Table:
        (numbers or shown).write_csv(self._folder / f"{name}.csv")
        (self._folder / f"{name}.tex").write_text(shown.latex(), encoding="utf-8")
        return shown
