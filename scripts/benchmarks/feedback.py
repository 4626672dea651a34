"""AdaptiveTriga beside prescribed schedules: gradients to x* on ordinary problems, and time."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks import cases, ordinary
from benchmarks.timing import interleaved, one_core, show, spread
from triga_lab import AdaptiveTriga, Ifb, Scaled, Triga, solve
from triga_lab.analysis import cost_to_reach

_UPDATES = 20_000
_METHODS: dict[str, Any] = {
    "feedback": AdaptiveTriga(),
    "IFB": Ifb(Scaled(1.95)),
    "TRIGA": Triga(Scaled(1.95)),
}
_OPTIONS: dict[str, Any] = {"max_iter": _UPDATES, "threads": 1, "progress": False}
# The problems on which the method's momentum and the radius of its stages were chosen.
_CHOSEN_ON = {
    *("nnls/lp_afiro", "nnls/lp_e226", "nnls/gams10a_noisy", "nnls/Maragal_3_noisy", "nnls/deblur"),
    *("box/lp_e226", "box/dwt_193", "lasso/gaussian_repeated", "lasso/diabetes_raw_repeated"),
    *("hinge/sonar", "logistic/heart_one_hot", "l1logistic/heart_repeated"),
}


def main() -> None:
    _gradients()
    _times()


def _gradients() -> None:
    exact, groups = np.load(ordinary.SOLUTIONS), dict[str, list[Any]]()
    for name, make in ordinary.SPECS.items():
        problem, prox = ordinary.build(make())
        x0 = np.random.default_rng(0).standard_normal(problem.dim)
        if name.startswith("quartic"):  # whose L holds only where f is below f(0)
            x0[:] = 0
        run = partial(solve, problem, x0=x0, prox=prox, reference=exact[name], tol=0, **_OPTIONS)
        results = map(run, _METHODS.values())
        row = [[cost_to_reach(one, 1e-3), cost_to_reach(one, 1e-6), one.relative_error] for one in results]
        group = "chosen on" if name in _CHOSEN_ON else "others, with a prox" if prox else "others, smooth"
        groups.setdefault(group, []).append(row)

    rows = []
    for group, found in groups.items():
        methods = np.transpose(found, (1, 2, 0))
        ours, _, our_errors = methods[0]
        for label, (rough, fine, errors) in zip(_METHODS, methods, strict=True):
            both = np.isfinite(ours + rough)
            ratio = float(np.exp(np.log(rough[both] / ours[both]).mean()))
            counts = (int(one.sum()) for one in (np.isfinite(rough), np.isfinite(fine), errors < our_errors))
            rows.append([f"{group} ({len(found)})", label, *counts, ratio])
    print(f"{_UPDATES:,} updates. The ratio is a geometric mean, over the problems that both solve.\n")
    columns = ["within 1e-3", "within 1e-6", "ends nearer than feedback", "gradients to 1e-3 / feedback's"]
    show(["problems", "method", *columns], rows)


def _times() -> None:
    rows = []
    for case in cases.real(["Newman/karate", "HB/abb313", "HB/dwt_193", "HB/bcspwr09"]):
        run, ratios = partial(solve, case.problem, x0=case.x0, reference=False, **_OPTIONS), []
        for tol in (0, 1e-100):  # which is never met
            with one_core():
                times = interleaved(
                    {key: partial(run, _METHODS[key], tol=tol) for key in ("feedback", "TRIGA")}
                )
            ratios.append(spread(times["feedback"] / times["TRIGA"]))
        rows.append([case.name, *ratios])
    print("\nThe time of a run, over that of TRIGA's.\n")
    show(["data", "tol = 0", "with the stopping rule"], rows)
