"""What a sweep prints and draws when it ends."""

import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from triga_lab.errors import printable, reason
from triga_lab.reporting.remarks import remarks
from triga_lab.reporting.tables import run_table
from triga_lab.sweeps.journal import Outcome
from triga_lab.sweeps.sweep import Sweep
from triga_lab.tracking.naming import problem_labels, solver_labels
from triga_lab.tracking.record import FAILED, FINISHED, Record

_COLUMNS = ("relative_error", "iterations", "cpu_time", "gap", "gradient_norm")
_MOST_PROBLEMS, _MOST_SOLVERS = 8, 24  # in the overlay


def summarise(sweep: Sweep, outcomes: Sequence[Outcome]) -> bool:
    """Returns whether every run finished and is logged."""
    alone = sweep.total == 1
    if outcomes and all(o.invalid or (alone and o.record.state == FAILED) for o in outcomes):
        for message in dict.fromkeys(outcome.record.message for outcome in outcomes):
            print(f"error: {printable(message)}", file=sys.stderr)
        return False
    outcomes = distinct(outcomes)
    records = [outcome.record for outcome in outcomes]
    print(run_table(records, _COLUMNS).text(), end="\n\n")
    for remark in remarks(records):
        print(printable(remark))
    sound = account(sweep, outcomes)
    if finished := [record for record in records if record.state == FINISHED]:
        try:
            print(f"Overlay: {_overlay(sweep, finished)}")
        except Exception as error:  # the store may be out of reach
            print(f"No overlay: {reason(error):.200}", file=sys.stderr)
    print(sweep.store.directions())
    return sound


def distinct(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Jobs that differ only in keys that they do not use are one run."""
    return list({outcome.record.own("identity"): outcome for outcome in outcomes}.values())


def account(sweep: Sweep, outcomes: Sequence[Outcome]) -> bool:
    """Count the runs, and name those that failed or wait. Returns whether there are none."""
    failed = [outcome.record for outcome in outcomes if outcome.record.state == FAILED]
    reused, waiting = sum(o.reused for o in outcomes), sum(bool(o.trouble) for o in outcomes)
    counts = (
        f"{len(outcomes) - reused - len(failed)} solved, {reused} skipped as finished, {len(failed)} failed"
    )
    print(f"Sweep {sweep.worker.sweep}: {counts}.", flush=True)
    for message, count in Counter(record.message for record in failed).items():
        print(f"error: {printable(message)}" + (f" ({count} runs)" if count > 1 else ""), file=sys.stderr)
    if waiting:
        place = sweep.worker.destination.output_dir / "pending"
        print(
            f"error: {waiting} not logged yet, but kept in {place}. The next command logs them.",
            file=sys.stderr,
        )
    return not failed and not waiting


def _overlay(sweep: Sweep, records: Sequence[Record]) -> Path:
    from triga_lab.figures.convergence import plot_overlay
    from triga_lab.figures.style import png

    problems, solvers = problem_labels(records), solver_labels(records)
    shown: dict = {problem: {} for problem in list(dict.fromkeys(problems))[:_MOST_PROBLEMS]}
    chosen = list(dict.fromkeys(solvers))[:_MOST_SOLVERS]
    for problem, solver, record in zip(problems, solvers, records, strict=True):
        if problem in shown and solver in chosen:
            shown[problem][solver] = sweep.store.trace(record)
    count = sum(map(len, shown.values()))
    note = f"{count} of {len(records)} runs. python -m triga_lab.report draws all." * (count < len(records))
    path = sweep.worker.folder / "overlay.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(png(plot_overlay({key: row for key, row in shown.items() if row}, note=note), dpi=150))
    return path
