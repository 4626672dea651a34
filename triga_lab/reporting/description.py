"""What ran: the settings, the commands and the dates."""

import re
import shlex
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from triga_lab.reporting.remarks import some
from triga_lab.reporting.tables import counted
from triga_lab.tracking.judging import Judge
from triga_lab.tracking.naming import settable, spelled
from triga_lab.tracking.record import PREFIX, Record

COMMAND = f"{PREFIX}command."  # a run's tag for each sweep that it ended, with that sweep's name
_MOST_COMMANDS = 12


def command_line() -> str:
    """Of this process, as it can be typed again, but without a password."""
    module = getattr(sys.modules["__main__"].__spec__, "name", "")
    program = ["-m", module] if module else [Path(sys.argv[0]).name]
    return re.sub(r"://[^/]*@", "://", shlex.join(["python", *program, *sys.argv[1:]]))


def settings(judge: Judge) -> tuple[str, dict[str, str]]:
    """The keys that all runs share, and for each solver the others that its label does not show."""
    of_solvers, of_problems = settable(judge.records)
    groups: dict[str, list[Mapping[str, str]]] = {}
    for solver, params in zip(judge.frame["solver"], of_solvers, strict=True):
        groups.setdefault(solver, []).append(params)
    shared = _common(of_solvers)
    own = {
        solver: spelled(
            {k: v for k, v in _common(rows).items() if k not in shared and f" {k}=" not in solver}
        )
        for solver, rows in groups.items()
    }
    return spelled(_common(of_problems) | shared), own


def _common(rows: Sequence[Mapping[str, str]]) -> dict[str, str]:
    return {key: value for key, value in rows[0].items() if all(row.get(key) == value for row in rows)}


def what_ran(judge: Judge, shared: str, earlier: Sequence[Record]) -> dict[str, list[str]]:
    """Lines under their headings. `earlier` are runs that were replaced, but may know a sweep's command."""
    frame, records = judge.frame, judge.records
    sweeps = {key.removeprefix(f"{PREFIX}sweep.") for run in records for key in run.notes}
    commands = {
        key: text
        for run in (*records, *earlier)
        for key, text in run.notes.items()
        if key.startswith(COMMAND)
    }
    made_by = [commands[key] for key in sorted(commands) if key.removeprefix(COMMAND) in sweeps]
    made_by += ["track, from Python"] * any(run.params.get("source") == "python" for run in records)
    made_by = list(dict.fromkeys(made_by))
    more = len(made_by) - _MOST_COMMANDS
    days = sorted({time.strftime("%Y-%m-%d", time.localtime(run.started / 1000)) for run in records})
    solvers, problems = (
        counted(frame["solver"].nunique(), "solver"),
        counted(frame["instance"].nunique(), "problem"),
    )
    when = f"on {days[0]}" if len(days) == 1 else f"from {days[0]} to {days[-1]}"
    machines = [
        f"{run.notes['machine.cpu']}, triga_lab {run.notes.get('version.triga_lab')}"
        for run in records
        if "machine.cpu" in run.notes
    ]
    lines = {
        "Runs": [f"{counted(len(records), 'run')} of {solvers} on {problems}, made {when}"],
        "Shared settings": [shared],
        "Ranked by": [
            spelled({key: str(value) for key, value in asdict(judge.ranking).items() if value is not None})
        ],
        "Made by": [*made_by[:_MOST_COMMANDS], *[f"and {more:,} more commands"] * (more > 0)],
        "Machine": [some(machines)],
        "Report": [command_line()],
        "Written": [time.strftime("%Y-%m-%d %H:%M %Z")],
    }
    return {heading: own for heading, own in lines.items() if any(own)}
