"""What a table of runs would hide. Each thing is said once, with the number of runs that it concerns."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence

from triga_lab.engine.advice import FAR
from triga_lab.reporting.tables import HEADINGS, counted
from triga_lab.tracking.judging import Judge, why_uncounted
from triga_lab.tracking.record import FAILED, FINISHED, PREFIX, Record

_TROUBLE = ("diverged", "stalled")
# Without and with an outer objective: what x* is, and what finds it.
_GOALS = {
    False: ("the minimum-norm solution", "min_norm"),
    True: ("the minimiser that outer prefers", "select"),
}
_MOST_NAMES, _MOST_THEORIES = 4, 12


def notes(judge: Judge) -> list[str]:
    """What limits the ranking, and then the `remarks`."""
    frame, cost = judge.frame, judge.ranking.cost
    judged = set(judge.ranked["instance"])
    left_out = [
        (f"Left out, because {why}", f"{solver} on {problem}" if problem in judged else problem)
        for why, solver, problem in zip(frame["left_out"], frame["solver"], frame["instance"], strict=True)
        if why
    ]
    uncounted = frame[frame["solved"] & frame["rank_value"].isna()]
    unranked = [
        (f"Not ranked by {HEADINGS[judge.ranking.unit]}, because {why_uncounted(run, cost)}", solver)
        for run, solver in zip(judge.records_of(uncounted), uncounted["solver"], strict=True)
    ]
    return [
        *listed([*left_out, *unranked]),
        *judge.notes,
        *remarks(judge.records, set(frame["run_id"][frame["left_out"] != ""])),
    ]


def remarks(records: Sequence[Record], left_out: Collection[str] = ()) -> list[str]:
    """`left_out` are the ids of runs of which a note has said already what they lack."""
    finished = [record for record in records if record.state == FINISHED]
    readings = Counter(run.notes["reading"] for run in finished if "reading" in run.notes)
    said = [f"Read {reading} ({counted(count, 'run')})." for reading, count in readings.items()]
    said += _once(
        ("Warning", line) for run in finished for line in run.notes.get("warnings", "").splitlines()
    )
    said += _once(
        (run.name, run.message)
        for run in finished
        if run.status in _TROUBLE or re.search(r"Discrepancy\(.*\) was never met", run.message)
    )
    said += _distant(finished)
    theories = [(run.name, run.notes["theory"]) for run in finished if "theory" in run.notes]
    said += _once(theories, alike=len(theories) > _MOST_THEORIES)
    said += listed(
        _without_reference(run)
        for run in finished
        if "relative_error" not in run.metrics
        and run.params.get("reference") == "True"
        and run.status != "diverged"
        and run.run_id not in left_out
    )
    for key, what in ((f"{PREFIX}numerics", "versions of the numerics"), ("machine.cpu", "kinds of CPU")):
        if (count := len({run.notes[key] for run in finished if key in run.notes})) > 1:
            said.append(f"These runs come from {count} {what}, so compare their CPU times with care.")
    return said


def errors(records: Sequence[Record]) -> list[str]:
    """Of the runs that raised one."""
    return _once(((run.name, run.message) for run in records if run.state == FAILED), alike=False)


def _distant(finished: Sequence[Record]) -> Iterator[str]:
    """How many runs missed x*. A run on noisy data, or one that a rule of its own ended, has another aim."""
    aiming = [run for run in finished if not run.noisy and not (run.converged and run.status == "stopped")]
    for outer, (goal, direct) in _GOALS.items():
        own = [run for run in aiming if run.has_outer == outer]
        diverged = sum(run.status == "diverged" for run in own)
        known = [run for run in own if "relative_error" in run.metrics and run.status != "diverged"]
        if far := [run for run in known if run.metrics["relative_error"] > FAR]:
            converged = sum(run.converged for run in far)
            unscaled = any(run.params.get("schedule") == "power" for run in far)
            yield (
                f"{len(far) + diverged} of {counted(len(known) + diverged, 'run')} "
                + f"ended more than {FAR:.0%} from {goal}"
                + f", {diverged} of them by diverging" * bool(diverged)
                + f", {converged} of them although they met the stopping rule" * bool(converged)
                + f". {'schedule=scaled usually comes closer, and ' * unscaled}"
                + f"algo={direct} is made to reach it."
            )


def _without_reference(run: Record) -> tuple[str, str]:
    lacking = "distance to x*" if "gap" in run.metrics or run.has_truth else "gap or error"
    subject = run.params.get("data", run.params["problem"])
    subject += f" with outer={run.params['outer']}" if run.has_outer else ""
    return f"There is no {lacking} ({run.notes.get('reference', 'x* is unknown')})", subject


def listed(cases: Iterable[tuple[str, str]]) -> list[str]:
    """From a statement and a name for each run, each statement with some of its names."""
    names: dict[str, list[str]] = {}
    for statement, name in cases:
        names.setdefault(statement, []).append(name)
    return [f"{statement}: {some(own)} ({counted(len(own), 'run')})." for statement, own in names.items()]


def some(names: Iterable[str]) -> str:
    """The first few that differ."""
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - _MOST_NAMES
    return "; ".join(distinct[:_MOST_NAMES]) + f"; and {more:,} more" * (more > 0)


def _once(cases: Iterable[tuple[str, str]], alike: bool = True) -> list[str]:
    """From a name and a message for each run, the first of the messages that are equal, or `alike` but for
    their numbers."""
    groups: dict[str, list[str]] = {}
    for name, message in cases:
        kind = re.sub(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", "", message) if alike else message
        groups.setdefault(kind, []).append(f"{name}: {message}")
    return [
        f"{own[0]} ({counted(len(own), 'run')}{' like this' * (len(own) > 1)})" for own in groups.values()
    ]
