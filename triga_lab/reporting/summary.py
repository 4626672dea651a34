"""What a sweep prints and draws when it ends."""

import contextlib
import shlex
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from triga_lab.analysis.ranking import STOPPING_RULE, Ranking
from triga_lab.errors import UsageError, printable, reason
from triga_lab.reporting.comparison import comparisons, definitions, unranked
from triga_lab.reporting.description import command_line, settings, sweep_tags
from triga_lab.reporting.reconstructions import pictured_runs, reconstructions
from triga_lab.reporting.remarks import listed, notes
from triga_lab.reporting.run_tables import run_table
from triga_lab.reporting.variation import (
    Tuning,
    best_of_each_method,
    best_settings,
    by_solver,
    seed_table,
    traces_of,
    tunings,
)
from triga_lab.runs.sweep import Sweep
from triga_lab.tracking.judging import Judge
from triga_lab.tracking.naming import slug
from triga_lab.tracking.record import FAILED, FINISHED, Record

_COLUMNS = ("relative_error", "iterations", "cpu_time", "gap", "gradient_norm")
_MOST_PROBLEMS, _MOST_SOLVERS = 8, 24  # in the overlay
_MOST_ROWS, _MOST_TUNINGS, _MOST_PICTURES = 24, 3, 3
_MOST_COMPARISONS, _MOST_STANDINGS = 3, 10  # in the summary of a long sweep
_MUCH = 3.0  # seconds


def summarise(sweep: Sweep, ranking: Ranking) -> bool:
    """End the sweep. Returns whether every run finished and is logged."""
    # Jobs that differ only in keys that they do not use are one run.
    distinct = {record.own("identity"): record for record in sweep.finish().values()}
    records = list(distinct.values())
    if records and (set(distinct) <= sweep.refused or (sweep.total == 1 and records[0].state == FAILED)):
        for message in dict.fromkeys(record.message for record in records):
            print(f"error: {printable(message)}", file=sys.stderr)
        return False
    mistake = ""
    try:
        judge = Judge(sweep.store, ranking, records)
    except UsageError as error:  # only the runs could tell that the criterion is unknown
        ranking = Ranking(against=ranking.against)
        judge = Judge(sweep.store, ranking, records)
        mistake = f"error: {error}. The runs are kept, so the corrected command will not solve them again."
    tuned, where = list(tunings(judge)), [f"sweep={sweep.worker.sweep}", *sweep.store.destination.overrides()]
    for line in (*_results(judge, tuned, where), *map(printable, (*notes(judge), *_hint(sweep, records)))):
        print(line)
    sound = account(sweep, records, ranking)
    if len(finished := judge.frame[[record.state == FINISHED for record in records]]):
        try:
            for tuning in [tuning for tuning in tuned if tuning.drawable][:_MOST_TUNINGS]:
                path = sweep.worker.folder / f"tuning-{slug(tuning.problem)}.png"
                _saved(tuning.figure([]), path)
                shown = judge.ranking.criterion if judge.ranking.by_value else "Cost and error"
                print(f"{shown} over {' and '.join(tuning.keys)}: {path}")
            for problem, rows in list(finished.groupby("problem_name", sort=False))[:_MOST_PICTURES]:
                if runs := pictured_runs(rows, judge):
                    path = sweep.worker.folder / f"reconstruction-{slug(problem)}.png"
                    print(f"Reconstructions: {_saved(reconstructions(problem, runs, judge), path)}")
            print(f"Overlay: {_saved(_overlay(finished, judge), sweep.worker.folder / 'overlay.png')}")
        except Exception as error:  # the store may be out of reach
            print(f"No overlay: {reason(error):.200}", file=sys.stderr)
    print(sweep.store.directions(sweep.worker.sweep), flush=True)
    if mistake:
        print(printable(mistake), file=sys.stderr)
    return sound and not mistake


def _results(judge: Judge, tuned: Sequence[Tuning], where: Sequence[str]) -> Iterator[str]:
    """The answer, and then every run of a short sweep, or the leading solvers of a long one.

    `where` are the keys by which a report finds the sweep.
    """
    short, groups = len(judge.records) <= _MOST_ROWS, comparisons(judge)
    if len(judge.records) > 1:
        answers = [group.answer() for group in groups[:_MOST_COMPARISONS]] or [unranked(judge)]
        yield from (*map(printable, answers), definitions(judge)[0], "")
    elif judge.ranking.criterion != STOPPING_RULE:
        yield from (definitions(judge)[0], "")
    if short and judge.records:
        columns = (*["gradients"] * (judge.ranking.against == "epochs"), *_COLUMNS)
        yield run_table(judge, columns, statuses=judge.ranking.accuracy is None).text() + "\n"
    for group in () if short else groups[:_MOST_COMPARISONS]:
        yield group.standings().text(_MOST_STANDINGS) + "\n"
    if (seeds := seed_table(judge)) and len(seeds.rows) <= _MOST_ROWS:
        yield seeds.text() + "\n"
    if "+tuned=" in command_line():  # a label has only the keys that tell solvers apart
        shared, own = settings(judge)
        yield from (printable(f"{solver} ran with {keys}") for solver, keys in own.items() if keys)
        yield printable(f"Shared settings: {shared}")
    yield from map(printable, best_settings(tuned, None if short else _MOST_TUNINGS))
    if not short or len(groups) > _MOST_COMPARISONS:
        yield f"This is a summary. For every run: python -m triga_lab.report {shlex.join(where)}"


def _hint(sweep: Sweep, records: Sequence[Record]) -> list[str]:
    """Whether the runs on each problem would have gained much from being solved together."""
    solved = [record for record in records if record.timed and record.own("identity") not in sweep.reused]
    saved, setup = defaultdict[str, float](float), defaultdict[str, float](float)  # seconds, by problem
    for record in solved:
        share, updates = sweep.savings.get(record.own("identity"), (0.0, 0.0))
        seconds, iterations = record.metrics["cpu_time"], record.metrics["iterations"]
        saved[record.own("instance")] += share * seconds
        if share and iterations > 100:
            setup[record.own("instance")] = updates * seconds / iterations
    gain = sum(max(saved[problem] - setup[problem], 0) for problem in saved)
    spent = sum(record.metrics["cpu_time"] for record in solved)
    if gain < max(_MUCH, spent / 2):
        return []
    return [f"If you need no times, timing=false would spare about {gain:.0f} of {spent:.0f} s of solving."]


def account(sweep: Sweep, records: Sequence[Record], ranking: Ranking | None = None) -> bool:
    """Record the command, count the runs, and name those that failed or wait. Returns whether none did."""
    with contextlib.suppress(Exception):  # the store may be out of reach
        last = [record for record in records if record.run_id][-1]
        sweep.store.tag(last, sweep_tags(sweep.worker.sweep, ranking))
    failed = [record for record in records if record.state == FAILED]
    reused = sum(record.own("identity") in sweep.reused for record in records)
    waiting = sum(not record.run_id for record in records)
    counts = (
        f"{len(records) - reused - len(failed)} solved, {reused} skipped as finished, {len(failed)} failed"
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


def _overlay(finished: Any, judge: Judge) -> Any:
    from triga_lab.figures.convergence import plot_overlay

    lost, shown = list[tuple[str, str]](), {}
    for problem, rows in list(finished.groupby("problem_name", sort=False))[:_MOST_PROBLEMS]:
        few = dict(list(by_solver(best_of_each_method(rows, judge), judge).items())[:_MOST_SOLVERS])
        if traces := traces_of(few, judge, lost):
            shown[problem] = traces
    if not shown:
        raise ValueError(listed(lost)[0])
    count = sum(len(group) for row in shown.values() for group in row.values())
    note = f"{count} of {len(finished)} runs. python -m triga_lab.report has all." * (count < len(finished))
    return plot_overlay(shown, note=note, against=judge.ranking.against)


def _saved(figure: Any, path: Path) -> Path:
    from triga_lab.figures.style import png

    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(png(figure, dpi=150))
    return path
