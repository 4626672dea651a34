"""What ran: the settings, the commands and the dates."""

import json
import re
import shlex
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import triga_lab
from triga_lab.analysis.ranking import AUTO, Ranking
from triga_lab.reporting.remarks import some
from triga_lab.reporting.tables import counted
from triga_lab.tracking.judging import Judge
from triga_lab.tracking.naming import settable, spelled
from triga_lab.tracking.record import PREFIX, Record

_COMMAND = f"{PREFIX}command."  # with a sweep's name, the tag by which one of its runs holds the command
_RANKING = f"{PREFIX}ranking."  # likewise, for the ranking that it asked for
_SWEEP = f"{PREFIX}sweep."
_MOST_COMMANDS = 12


def command_line() -> str:
    """Of this process, as it can be typed again, but without a password."""
    module = getattr(sys.modules["__main__"].__spec__, "name", "")
    program = ["-m", module] if module else [Path(sys.argv[0]).name]
    return re.sub(r"://[^/]*@", "://", shlex.join(["python", *program, *sys.argv[1:]]))


def sweep_tags(sweep: str, ranking: Ranking | None) -> dict[str, str]:
    """What one run of a sweep keeps of this process's command."""
    tags = {_COMMAND + sweep: command_line()[:4000]}
    return tags | ({_RANKING + sweep: json.dumps(asdict(ranking))} if ranking else {})


def ranked_otherwise(judge: Judge, runs: Sequence[Record], sweep: str | None) -> list[str]:
    """A note if the sweep, or else the only one that the runs know, asked for another ranking."""
    start = _RANKING + (sweep or "")
    tags = [(key, text) for run in runs for key, text in run.notes.items() if key.startswith(start)]
    if len(tags) != 1:
        return []
    name, asked = tags[0][0].removeprefix(_RANKING), json.loads(tags[0][1])
    if asked["criterion"] == AUTO:
        del asked["accuracy"]
    keys = [
        f"{key}={'null' if value is None else value}"
        for key, value in asked.items()
        if value not in (AUTO, getattr(judge.ranking, key))
    ]
    return [f"The sweep {name} was ranked otherwise. To rank as it did, add {' '.join(keys)}"] * bool(keys)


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
    common = _common(of_problems)
    if any("max_iter" not in run.params for run in judge.records):  # with batches, the default is in epochs
        common.pop("max_iter", None)
    return spelled(common | shared), own


def _common(rows: Sequence[Mapping[str, str]]) -> dict[str, str]:
    return {key: value for key, value in rows[0].items() if all(row.get(key) == value for row in rows)}


def what_ran(judge: Judge, shared: str, replaced: Sequence[Record]) -> dict[str, list[str]]:
    """Lines under their headings."""
    frame, records = judge.frame, judge.records
    days = sorted({time.strftime("%Y-%m-%d", time.localtime(run.started / 1000)) for run in records})
    when = f"on {days[0]}" if len(days) == 1 else f"from {days[0]} to {days[-1]}"
    solvers = counted(frame["solver"].nunique(), "solver")
    problems = counted(frame["instance"].nunique(), "problem")
    ranking = {key: str(value) for key, value in asdict(judge.ranking).items() if value is not None}
    lines = {
        "Runs": [f"{counted(len(records), 'run')} of {solvers} on {problems}, made {when}"],
        "Shared settings": [shared],
        "Ranked by": [spelled(ranking)],
        "Made by": _commands(records, replaced),
        "Processor": [some(run.notes["machine.cpu"] for run in records if "machine.cpu" in run.notes)],
        "Report": [command_line()],
        "Written": [f"{time.strftime('%Y-%m-%d %H:%M %Z')}, by triga_lab {triga_lab.__version__}"],
    }
    return {heading: own for heading, own in lines.items() if any(own)}


def _commands(records: Sequence[Record], replaced: Sequence[Record]) -> list[str]:
    """Of the sweeps that the records belong to. The run that knows one may have been replaced since."""
    tags = {key: text for run in (*records, *replaced) for key, text in run.notes.items()}
    sweeps = {key.removeprefix(_SWEEP) for run in records for key in run.notes if key.startswith(_SWEEP)}
    found = list(
        dict.fromkeys(tags[_COMMAND + sweep] for sweep in sorted(sweeps) if _COMMAND + sweep in tags)
    )
    if len(found) > _MOST_COMMANDS:
        found[_MOST_COMMANDS:] = [f"and {len(found) - _MOST_COMMANDS:,} more"]
    return found + ["track, from Python"] * any(run.params.get("source") == "python" for run in records)
