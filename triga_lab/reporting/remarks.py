"""What a table of runs would hide. Each thing is said once."""

import re
from collections.abc import Iterable, Sequence

from triga_lab.engine.advice import FAR
from triga_lab.tracking.record import FINISHED, PREFIX, Record

_TROUBLE = ("diverged", "stalled")
# Without and with an outer objective: what x* is, and what finds it.
_GOALS = {
    False: ("the minimum-norm solution", "min_norm"),
    True: ("the minimiser that outer prefers", "select"),
}


def remarks(records: Sequence[Record]) -> list[str]:
    finished = [record for record in records if record.state == FINISHED]
    said = list(dict.fromkeys(f"Read {run.notes['reading']}." for run in finished if "reading" in run.notes))
    said += _once(
        f"Warning: {line}" for run in finished for line in run.notes.get("warnings", "").splitlines()
    )
    said += _once(f"{run.name}: {run.message}" for run in finished if run.status in _TROUBLE)[:3]
    unmet = [run for run in finished if re.search(r"Discrepancy\(.*\) was never met", run.message)]
    said += _once(f"{run.name}: {run.message}" for run in unmet)[:3]
    # A run on noisy data, or one that a rule of its own ended, does not aim at x*.
    aiming = [run for run in finished if not run.noisy and not (run.converged and run.status == "stopped")]
    far = [run for run in aiming if run.metrics.get("relative_error", 0) > FAR and run.status != "diverged"]
    for outer, (goal, direct) in _GOALS.items():
        if missed := [run for run in far if run.has_outer == outer]:
            converged = sum(run.converged for run in missed)
            unscaled = any(run.params.get("schedule") == "power" for run in missed)
            said.append(
                f"{len(missed)} of {len(finished)} runs ended more than {FAR:.0%} from {goal}"
                + f", {converged} of them although they met the stopping rule" * bool(converged)
                + f". {'schedule=scaled usually comes closer, and ' * unscaled}"
                + f"algo={direct} is made to reach it."
            )
    said += [f"{run.name}: {run.notes['theory']}" for run in finished if "theory" in run.notes][:12]
    unknown = [
        run
        for run in finished
        if "relative_error" not in run.metrics and run.params.get("reference") == "True"
    ]
    subjects: dict[tuple[str, str], dict[str, None]] = {}
    for run in unknown:
        lacking = "distance to x*" if "gap" in run.metrics or run.has_truth else "gap or error"
        subject = run.params.get("data", run.params["problem"])
        subject += f" with outer={run.params['outer']}" if run.has_outer else ""
        subjects.setdefault((lacking, run.notes.get("reference", "x* is unknown")), {})[subject] = None
    said += [f"No {lacking} for {', '.join(names)}: {why}." for (lacking, why), names in subjects.items()]
    for key, what in ((f"{PREFIX}numerics", "versions of the numerics"), ("machine.cpu", "kinds of CPU")):
        if (count := len({run.notes[key] for run in finished if key in run.notes})) > 1:
            said.append(f"These runs come from {count} {what}, so compare their CPU times with care.")
    return said


def _once(lines: Iterable[str]) -> list[str]:
    """The first of the lines that differ in their numbers only."""
    first: dict[str, str] = {}
    for line in lines:
        first.setdefault(re.sub(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", "", line), line)
    return list(first.values())
