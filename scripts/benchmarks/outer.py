"""What an outer objective adds to an update."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks import cases
from benchmarks.timing import interleaved, one_core, show, spread
from triga_lab import BigSam, Distance, ElasticNet, Nadtr, Scaled, Seminorm, Triga, solve

_UPDATES = 2000


def main() -> None:
    for case in cases.real(["NYPA/Maragal_3"]):
        n, rng = case.problem.dim, np.random.default_rng(1)
        outers: dict[str, Any] = {
            "the norm": None,
            "Distance": Distance(rng.standard_normal(n)),
            "weights": Seminorm(rng.uniform(0.3, 3, n)),
            "ElasticNet": ElasticNet(1, 0.1),
            "differences": Seminorm(sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)),
        }
        options = {"x0": case.x0, "max_iter": _UPDATES, "reference": False, "threads": 1, "progress": False}
        rows = []
        for method in (Triga(Scaled(1.95)), Nadtr(Scaled(1.95)), BigSam()):
            taken = {name: one for name, one in outers.items() if name != "ElasticNet" or method != BigSam()}
            rivals = {
                name: partial(solve, case.problem, method, outer=one, **options)
                for name, one in taken.items()
            }
            with one_core():
                times = {name: seconds[1:] for name, seconds in interleaved(rivals, 22).items()}
            plain = times.pop("the norm")
            ratios = [spread(times[name] / plain) if name in times else "refused" for name in [*outers][1:]]
            rows.append([type(method).__name__, 1e6 * float(np.median(plain)) / _UPDATES, *ratios])
        print(
            f"{case.name}, {_UPDATES:,} updates. Each ratio is the time with that ω over the time without.\n"
        )
        show(["method", "µs an update", *[*outers][1:]], rows)
