"""`solve_many` beside the released commit's, on grids to which no change of basis applies."""

import numpy as np

from benchmarks import cases, released
from benchmarks.timing import one_core, show, spread

_ROUNDS = 3
_NONNEGATIVE = "prox=t.NonNegative()"
# For each table: the data, the number of settings, the budget, and further options.
_TABLES = {
    "with NonNegative": [
        ("HB/abb313", 32, 20_000, _NONNEGATIVE),
        ("HB/bcspwr09", 32, 5000, _NONNEGATIVE),
        ("NYPA/Maragal_3", 32, 5000, _NONNEGATIVE),
        ("HB/dwt_992", 32, 5000, _NONNEGATIVE),
    ],
    "logistic": [("heart_scale", 32, 10_000, ""), ("mushrooms", 32, 2000, ""), ("a9a", 32, 1000, "")],
    "where lanes gain least": [
        ("NYPA/Maragal_1", 32, 20_000, _NONNEGATIVE),
        ("HB/bcspwr09", 3, 10_000, _NONNEGATIVE),
        ("HB/dwt_992", 32, 50, _NONNEGATIVE),
        ("colon-cancer", 8, 1000, "prox=t.L1(0.01)"),
    ],
}
_SETUP = """
from benchmarks import cases; import triga_lab as t
(c,) = cases.real([{!r}])
def grid(budget):
    options = dict(x0=c.x0, threads=1, progress=False, reference=False, max_iter=budget, {})
    start = time.process_time()
    results = t.solve_many(c.problem, cases.grid()[::2][:{}], **options)
    return time.process_time() - start, [one.iterations for one in results]
"""


def main() -> None:
    with one_core(), released.sessions() as sessions:
        for title, grids in _TABLES.items():
            rows, gains = [], []
            for name, settings, budget, options in (grid for grid in grids if cases.present(grid[:1])):
                for run in sessions.values():
                    run(_SETUP.format(name, options, settings))
                    run(f"grid({budget // 5})")  # finds L, and compiles
                updates, ours, theirs = np.transpose([_round(sessions, budget) for _ in range(_ROUNDS)])
                gains.append(theirs / ours)
                label = name.rpartition("/")[2]
                rows.append([label, settings, budget, int(updates[0]), np.median(ours), spread(gains[-1])])
            if rows:
                mean = ["geometric mean", *[None] * 4, spread(np.exp(np.log(gains).mean(axis=0)))]
                show([title, "settings", "budget", "updates", "our s", f"× {released.COMMIT}"], [*rows, mean])


def _round(sessions: dict[str, released.Session], budget: int) -> tuple[int, float, float]:
    """The updates of all runs, our CPU seconds, and the release's."""
    (ours, counts), (theirs, expected) = (
        sessions[key].value(f"grid({budget})") for key in ("now", "released")
    )
    assert np.allclose(counts, expected, rtol=0.01), (counts, expected)
    return sum(counts), ours, theirs
