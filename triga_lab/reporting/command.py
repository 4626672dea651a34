"""`python -m triga_lab.report`: which runs it takes, and where its files go."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from triga_lab import arguments
from triga_lab.analysis.ranking import Ranking
from triga_lab.cli.command import checking, command, without_run_keys
from triga_lab.errors import UsageError
from triga_lab.reporting.description import ranked_otherwise
from triga_lab.reporting.files import report_files, write_report
from triga_lab.tracking import pending
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.judging import Judge, current
from triga_lab.tracking.naming import slug
from triga_lab.tracking.store import open_store

_SOURCE = "copied-from.txt"  # names the folder whose files lie beside it
_OF_RUNS = ("schedule", "tol")  # what a question sets besides the ranking


def main() -> None:
    command(lambda config: report(without_run_keys(config, _OF_RUNS)), "report")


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
    judge, taken = Judge(store, ranking, records), {run.run_id for run in records}
    folder = destination.output_dir / "reports" / slug(sweep or destination.experiment) / _name(judge.ranking)
    replaced = [run for run in found if run.run_id not in taken]
    notes = ranked_otherwise(judge, found, sweep)
    print(write_report(judge, folder, title, overlays=most, notes=notes, replaced=replaced))
    if kept := _copy_up(folder):
        print(
            f"The copy of the latest report in {folder.parent} is now ranked otherwise than before. "
            f"The earlier files are kept in {kept}: let a paper include them from there."
        )
    print(f"Report on {len(records)} runs: {folder / 'index.html'}")


def _name(ranking: Ranking) -> str:
    """Each ranking has a folder of its own, such as distance-0.001-gradients."""
    accuracy = [] if ranking.accuracy is None else [repr(ranking.accuracy)]
    return "-".join([slug(ranking.criterion), *accuracy, ranking.against])


def _copy_up(folder: Path) -> Path | None:
    """Copy a report to the folder above. If it replaces one with another ranking, returns where that is."""
    above, source = folder.parent, folder.parent / _SOURCE
    old = report_files(above)
    earlier = above / (source.read_text("utf-8").strip() if source.exists() else "earlier")
    if old and not (earlier / "index.html").exists():  # then these are the only copies
        earlier.mkdir(exist_ok=True)
        for path in old:
            shutil.copy2(path, earlier)
    for path in old:
        path.unlink()
    for path in report_files(folder):
        shutil.copy2(path, above)
    source.write_text(f"{folder.name}\n", "utf-8")
    return earlier if old and earlier != folder else None
