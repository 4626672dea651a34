"""`solve` now, beside the release, on each row of `speed`. It must keep its iterates and its speed."""

from typing import Any

import numpy as np

from benchmarks import cases, released
from benchmarks.timing import one_core, show, spread

_LEAST_RATIO = 0.95
# For each table: its data, the call that is timed, and the rounds.
_TABLES = {
    "The first 2,000 iterations": (
        [*cases.NINE, "phishing", "w8a", "splice"],
        "case.solve(2000, threads=1)",
        21,
    ),
    "Whole runs": (cases.NINE, "case.solve(threads=1)", 5),
    "500 iterations, with building the problem, its layout and L": (
        cases.NINE,
        "cases.Case('', case.A, case.labels).solve(500, threads=1, reference=False)",
        7,
    ),
}


def main() -> None:
    failures = []
    with one_core(), released.sessions() as sessions:
        for title, (names, call, rounds) in _TABLES.items():
            rows = []
            for name in cases.present(names):
                iterations, same, times = _compare(sessions, name, call, rounds)
                ratios, short = times["released"] / times["now"], name.rpartition("/")[2]
                milliseconds = 1e3 * float(np.median(times["now"]))
                rows.append([short, iterations, "yes" if same else "NO", milliseconds, spread(ratios)])
                if not same:
                    failures.append(f"{title}, {short}: the iterates differ")
                if np.median(ratios) < _LEAST_RATIO:
                    failures.append(f"{title}, {short}: {np.median(ratios):.3f} of the release's speed")
            if not rows:
                raise SystemExit("this benchmark needs the real data")
            print(f"{title}:\n")
            show(["data", "iterations", "same bits", "our ms", f"× {released.COMMIT}"], rows)
    if failures:
        raise SystemExit("\n".join(failures))
    print(f"Every row has the release's iterate, and at least {_LEAST_RATIO} of its speed.")


def _compare(
    sessions: dict[str, released.Session], name: str, call: str, rounds: int
) -> tuple[int, bool, dict[str, Any]]:
    """Our iterations, whether both sides end at the same bits after as many, and each side's seconds."""
    ends = {}
    for side, run in sessions.items():
        run(f"from benchmarks import cases; (case,) = cases.real([{name!r}]); result = {call}")
        ends[side] = run.value("[int(result.iterations), result.x.tobytes().hex()]")
    times = {side: np.empty(rounds) for side in sessions}
    for turn in range(rounds):
        for side in sorted(sessions, reverse=turn % 2 == 1):  # each goes first in turn
            times[side][turn] = sessions[side](call)
    return ends["now"][0], ends["now"] == ends["released"], times
