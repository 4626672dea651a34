"""Find the data, run what is not finished, draw, and judge."""

import sys
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from triga_lab import arguments
from triga_lab.cli import packs
from triga_lab.cli.command import check_config_folders, checking, command, plain
from triga_lab.datasets.loading import missing
from triga_lab.errors import printable
from triga_lab.reporting.remarks import remarks
from triga_lab.reporting.run_tables import stored_table
from triga_lab.reporting.summary import account
from triga_lab.reproduction.design import Cell, Design, jobs
from triga_lab.reproduction.results import MissingRunsError, Results
from triga_lab.runs.setting import Job
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.record import FINISHED, Record
from triga_lab.tracking.store import open_store


def main() -> None:
    packs.name_sweep()
    command(lambda config: reproduce(plain(config)), "paper")


def reproduce(config: Mapping[str, Any]) -> None:
    check_config_folders()
    with checking():
        design = Design.of(config)
        processes = None if config["jobs"] == -1 else arguments.integer("jobs", config["jobs"], least=1)
        redraw = arguments.choice("redraw", config["redraw"], (True, False))
        arguments.choice("force", config["force"], (True, False))
        planned = jobs(design, config)
    destination = Destination.of(config)
    if redraw:
        records, sound = _stored(destination, planned), True
    else:
        records, sound = _solve(config, _with_data(planned), processes)

    folder = destination.output_dir / str(config["folder"])
    results = Results(design, open_store(destination, create=not redraw), planned, records)
    _write(results, folder, config["caption"])
    print(results.store.directions())
    if len(records) < len(planned) or not sound:
        raise SystemExit(
            f"error: incomplete: {len(planned) - len(records)} of {len(planned)} runs are missing"
        )


def _with_data(planned: dict[Cell, Job]) -> dict[Cell, Job]:
    names = {cell: job.setting.problem.get("data") for cell, job in planned.items()}
    absent = missing([name for name in dict.fromkeys(names.values()) if name not in (None, "gaussian")])
    if absent:
        print(f"Missing data, left out of the figures: {printable(', '.join(absent))}", file=sys.stderr)
        print(f"The first: {printable(next(iter(absent.values())))}", file=sys.stderr, flush=True)
    return {cell: job for cell, job in planned.items() if names[cell] not in absent}


def _solve(
    config: Mapping[str, Any], planned: dict[Cell, Job], processes: int | None
) -> tuple[dict[Cell, Record], bool]:
    sweep = packs.open_sweep(config, len(planned))
    if planned:
        packs.launch(sweep.worker, list(planned.values()), processes)
    records, cells = sweep.finish(), list(planned)
    sound = account(sweep, list(records.values()))
    return {cells[number]: record for number, record in records.items() if record.state == FINISHED}, sound


def _stored(destination: Destination, planned: dict[Cell, Job]) -> dict[Cell, Record]:
    """The finished run of each setting that was named last. This needs no data."""
    runs = sorted(open_store(destination, create=False).search("format"), key=lambda run: run.named)
    # A run without a time will do only as a failure.
    usable = [run for run in runs if run.state == FINISHED and (run.timed or run.status != "converged")]
    newest = {run.own("setting"): run for run in usable}
    return {cell: newest[key] for cell, job in planned.items() if (key := job.setting.digest) in newest}


def _write(results: Results, folder: Path, caption: str) -> None:
    from triga_lab.figures import save
    from triga_lab.reproduction.claims import claims_table
    from triga_lab.reproduction.drawing import draw

    for number in results.design.figures:
        try:
            figure, numbers = draw(number, results, caption)
        except MissingRunsError:
            print(f"Figure {number} is not drawn: no problem has all its runs.", file=sys.stderr)
        else:
            save(figure, folder / f"figure{number}")
            numbers.write_csv(folder / f"figure{number}.csv")
    if not results.records:
        return

    # A run for some figures does not replace the tables of the whole.
    figures = results.design.figures
    part = "" if len(figures) == 8 else "-" + "-".join(map(str, figures))
    folder.mkdir(parents=True, exist_ok=True)
    records, claims = list(results.records.values()), claims_table(results)
    stored_table(records, ("relative_error", "iterations", "gradients", "cpu_time")).write_csv(
        folder / f"runs{part}.csv"
    )
    claims.write_csv(folder / f"claims{part}.csv")
    (folder / f"claims{part}.md").write_text(f"{caption}\n\n".lstrip() + claims.markdown(), encoding="utf-8")
    (folder / f"claims{part}.tex").write_text(claims.latex(), encoding="utf-8")
    verdicts = ", ".join(
        f"{verdict}: {count}" for verdict, count in Counter(r[-1] for r in claims.rows).items()
    )
    print(*map(printable, remarks(records)), f"Claims ({verdicts}) and figures: {folder}", sep="\n")
