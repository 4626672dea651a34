"""Read runs from the store, and write the report's files."""

import base64
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
from tqdm import tqdm

from triga_lab import arguments
from triga_lab.errors import UsageError, printable, reason
from triga_lab.reporting.comparison import Comparison, comparisons, current, grid_of
from triga_lab.reporting.remarks import remarks
from triga_lab.reporting.tables import Table, profile_table, run_table, trace_table
from triga_lab.sweeps.cli import checking, command, plain
from triga_lab.tracking import pending
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.record import FAILED, FINISHED, Record
from triga_lab.tracking.store import Store, open_store

_METRICS = ("relative_error", "iterations", "gradients", "cpu_time", "gap", "gradient_norm")
_OURS = re.compile(r"(runs|(solvers|profiles|convergence)-\d+.*)\.(csv|tex|pdf|png)")


def main() -> None:
    command(lambda config: report(plain(config)), "report")


def report(config: Mapping[str, Any]) -> None:
    with checking():
        most = None if config["overlays"] is None else arguments.integer("overlays", config["overlays"])
    destination = Destination.of(config)
    store = open_store(destination, create=False)
    pending.flush(store)
    title, found = _runs(store, config["sweep"])
    records = current(found)
    if not records:
        raise UsageError(f"{title} has no ended runs")
    folder = destination.output_dir / "reports" / _slug(title.partition(" ")[2])
    folder.mkdir(parents=True, exist_ok=True)

    with tempfile.TemporaryDirectory(dir=folder) as draft:
        grid = grid_of(records)
        groups = [_compare(group, number, Path(draft)) for number, group in enumerate(comparisons(grid), 1)]
        shown = tqdm(list(grid)[:most], unit="figure", delay=5, leave=False, disable=None)
        overlays = [_overlay(store, name, grid[name], Path(draft), i) for i, name in enumerate(shown, 1)]
        runs = run_table(records, _METRICS)
        _write(runs, Path(draft) / "runs")
        notes = remarks(records) + [f"{run.name}: {run.message}" for run in records if run.state == FAILED]
        if left_out := len(found) - len(records):
            notes.append(
                f"Left out, because they are incomplete or a newer run replaces them: {left_out} runs."
            )
        if len(overlays) < len(grid):
            notes.append(f"Convergence is drawn for {len(overlays)} of {len(grid)} problems.")
        for old in folder.iterdir():
            if _OURS.fullmatch(old.name):
                old.unlink()
        for new in Path(draft).iterdir():
            new.rename(folder / new.name)

    template = jinja2.Template(Path(__file__).with_name("page.html").read_text("utf-8"), autoescape=True)
    page = template.render(title=title, notes=notes, groups=groups, overlays=overlays, runs=runs)
    (folder / "index.html").write_text(page, encoding="utf-8")
    print(*(group["table"].text() for group in groups), sep="\n\n", end="\n\n")
    print(*map(printable, notes), f"Report on {len(records)} runs: {folder / 'index.html'}", sep="\n")


def _runs(store: Store, sweep: Any) -> tuple[str, list[Record]]:
    if sweep is None:
        return f"experiment {store.destination.experiment}", store.search("format")
    if sweep == "last" and not store.last_sweep:
        raise UsageError("the store does not say which sweep was the last: name one, or leave sweep= out")
    name = str(store.last_sweep if sweep == "last" else sweep)
    if not re.fullmatch(r"\d{8}-\d{6}-[0-9a-f]+", name):
        raise UsageError(f"sweep must be last, or a name that a sweep printed; got {name!r}")
    return f"sweep {name}", store.search(f"sweep.{name}")


def _compare(group: Comparison, number: int, folder: Path) -> dict[str, Any]:
    from triga_lab.figures import plot_profiles

    table, picture = group.table(), None
    _write(table, folder / f"solvers-{number}")
    if len(group.solvers) > 1:
        profiles = group.profiles()
        note = f"Problems: {len(group.grid)}. A run that did not meet its stopping rule counts as a failure."
        picture = _keep(
            plot_profiles(profiles, note=note), profile_table(profiles), folder / f"profiles-{number}"
        )
    return {"problems": list(group.grid), "table": table, "picture": picture}


def _overlay(store: Store, problem: str, row: dict[str, Record], folder: Path, number: int) -> dict[str, Any]:
    from triga_lab.figures import plot_convergence

    traces: dict[str, Any] = {}
    lost = []
    for solver, run in row.items():
        try:
            traces |= {solver: store.trace(run)} if run.state == FINISHED else {}
        except Exception as error:
            lost.append(f"The trace of {solver} cannot be read: {reason(error)}")
    if not traces:
        return {"problem": problem, "lost": lost or ["No run finished."]}
    figure = plot_convergence(
        traces, title=problem if len(traces) > 1 else f"{problem}: {next(iter(traces))}"
    )
    picture = _keep(figure, trace_table(traces), folder / f"convergence-{number}-{_slug(problem)}")
    return {"problem": problem, "lost": lost, "picture": picture}


def _keep(figure: Any, numbers: Table, stem: Path) -> str:
    """Save a figure beside its numbers, and return it as text for the page."""
    from triga_lab.figures import save

    save(figure, stem, dpi=130)
    numbers.write_csv(Path(f"{stem}.csv"))
    return base64.b64encode(Path(f"{stem}.png").read_bytes()).decode()


def _write(table: Table, stem: Path) -> None:
    table.write_csv(stem.with_suffix(".csv"))
    stem.with_suffix(".tex").write_text(table.latex(), encoding="utf-8")


def _slug(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", name)[:60]
