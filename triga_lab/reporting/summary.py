"""What a sweep prints and draws when it ends."""

import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from triga_lab.errors import printable, reason
from triga_lab.reporting.judging import Judge
from triga_lab.reporting.remarks import remarks
from triga_lab.reporting.tables import run_table
from triga_lab.reporting.variation import seed_table, seeded, traces_of, tunings, untangled
from triga_lab.runs.journal import Outcome
from triga_lab.runs.sweep import Sweep
from triga_lab.tracking.naming import slug
from triga_lab.tracking.record import FAILED, FINISHED, Record

_COLUMNS = ("relative_error", "iterations", "cpu_time", "gap", "gradient_norm")
_MOST_PROBLEMS, _MOST_SOLVERS = 8, 24  # in the overlay
_MOST_ROWS, _MOST_TUNINGS = 24, 3
_MUCH = 3.0  # seconds


def summarise(sweep: Sweep, outcomes: Sequence[Outcome]) -> bool:
    """Returns whether every run finished and is logged."""
    alone = sweep.total == 1
    if outcomes and all(o.invalid or (alone and o.record.state == FAILED) for o in outcomes):
        for message in dict.fromkeys(outcome.record.message for outcome in outcomes):
            print(f"error: {printable(message)}", file=sys.stderr)
        return False
    outcomes = distinct(outcomes)
    records = [outcome.record for outcome in outcomes]
    judge = Judge(sweep.store, sweep.view)
    judged = judge.admit([record for record in records if record.run_id])
    seeds, tuned = seed_table(judged, judge), list(tunings(judged, judge))
    if seeds is None or len(records) <= _MOST_ROWS:
        print(run_table(records, _COLUMNS).text(), end="\n\n")
    if seeds:
        print(seeds.text(), end="\n\n")
    best = [tuning.best() for tuning in tuned if tuning.comparable][:_MOST_ROWS]
    for remark in (*best, *remarks(records), *judge.notes, *_hint(outcomes)):
        print(printable(remark))
    sound = account(sweep, outcomes)
    if finished := [record for record in records if record.state == FINISHED]:
        try:
            for tuning in [tuning for tuning in tuned if tuning.drawable][:_MOST_TUNINGS]:
                path = sweep.worker.folder / f"tuning-{slug(tuning.problem)}.png"
                _saved(tuning.figure(judge, []), path)
                print(f"Cost and error over {' and '.join(tuning.keys)}: {path}")
            print(f"Overlay: {_saved(_overlay(finished, judge), sweep.worker.folder / 'overlay.png')}")
        except Exception as error:  # the store may be out of reach
            print(f"No overlay: {reason(error):.200}", file=sys.stderr)
    print(sweep.store.directions())
    return sound


def _hint(outcomes: Sequence[Outcome]) -> list[str]:
    """Whether the runs on each problem would have gained much from being solved together."""
    spared: dict[str, list[float]] = {}
    for outcome in (outcome for outcome in outcomes if outcome.record.timed):
        (share, setup), metrics = outcome.shortcut, outcome.record.metrics
        entry = spared.setdefault(outcome.record.own("instance"), [0.0, 0.0])
        entry[0] += share * metrics["cpu_time"]
        entry[1] = (
            setup * metrics["cpu_time"] / metrics["iterations"]
            if share and metrics["iterations"] > 100
            else entry[1]
        )
    gain = sum(max(saved - setup, 0) for saved, setup in spared.values())
    spent = sum(outcome.record.metrics.get("cpu_time", 0) for outcome in outcomes if not outcome.reused)
    if gain < max(_MUCH, spent / 2):
        return []
    return [f"If you need no times, timing=false would spare about {gain:.0f} of {spent:.0f} s of solving."]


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


def _overlay(records: Sequence[Record], judge: Judge) -> Any:
    from triga_lab.figures.convergence import plot_overlay

    lost, shown = list[str](), {}
    for problem, row in list(seeded(records, judge.ranking.against == "time").items())[:_MOST_PROBLEMS]:
        if traces := traces_of(dict(list(untangled(row, judge).items())[:_MOST_SOLVERS]), judge, lost):
            shown[problem] = traces
    if not shown:
        raise ValueError(lost[0])
    count = sum(len(group) for row in shown.values() for group in row.values())
    note = f"{count} of {len(records)} runs. python -m triga_lab.report has all." * (count < len(records))
    return plot_overlay(shown, note=note, against=judge.ranking.against)


def _saved(figure: Any, path: Path) -> Path:
    from triga_lab.figures.style import png

    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(png(figure, dpi=150))
    return path
