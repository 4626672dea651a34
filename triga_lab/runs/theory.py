"""What `theory=true` logs with a run."""

import csv
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from triga_lab.analysis import check_k1, energy, find_k0, fit_rate
from triga_lab.analysis.lyapunov import constants_of, parameters_for
from triga_lab.analysis.rates import proven_rates_of
from triga_lab.engine.result import Result
from triga_lab.runs.run import Run
from triga_lab.tracking.record import Record

_COLUMNS = ["k", "total", "potential", "mixed", "kinetic", "mu", "theta", "excess", "bound"]
_COLUMNS += ["viscosity_distance"]
_MOST_ITERATIONS, _MOST_NUMBERS = 10_000, 5_000_000  # the energy needs every iterate, and x_ε for each


def add_theory(record: Record, folder: Path, run: Run, result: Result) -> None:
    """Adds as much as applies to the run. The tag `theory` says what was found, or why it stops short."""
    found: dict[str, Any] = {}
    said: list[str] = []
    try:
        _examine(found, said, folder, run, result, record.name)
    except ValueError as error:
        said.append(f"Not checked further: {error}.")
    record.metrics |= {f"theory.{key}": float(value) for key, value in found.items() if math.isfinite(value)}
    record.notes["theory"] = " ".join(said)


def _examine(
    found: dict[str, Any], said: list[str], folder: Path, run: Run, result: Result, name: str
) -> None:
    from triga_lab.figures import plot_energy
    from triga_lab.figures.style import png

    problem, trace = run.problem, result.trace
    proven = proven_rates_of(problem, result)
    found |= {f"proven_rate.{key}": rate for key, rate in proven.items()}
    for key in ("gap", "velocity"):
        if (values := getattr(trace, key)) is not None:
            found[f"observed_rate.{key}"] = fit_rate(trace.k, values)

    constants, parameters = constants_of(problem, result), parameters_for(problem, result)
    onset = find_k0(result.method.schedule, parameters, *constants)
    found |= asdict(parameters) | {
        "k1_holds": bool(check_k1(parameters, *constants)),
        "log10_k0": onset.log10,
    }
    said.append(f"{onset}.")

    count = min(result.iterations, _MOST_ITERATIONS, _MOST_NUMBERS // problem.longest_vector)
    replayed = run.replay(max_iter=count, trace="all", keep_iterates=True)
    reference = run.options["reference"]
    along = energy(problem, replayed, parameters, reference if np.ndim(reference) else None)
    failing = along.k[along.excess > 1e-9 * along.total]
    violations = int((np.log10(failing) >= onset.log10).sum())
    found |= {
        "violations_from_k0": violations,
        "violations": len(failing),
        "observed_rate.viscosity_distance": fit_rate(along.k, along.viscosity_distance),
    }
    said.append(
        f"Up to k = {along.k[-2]:,} the inequality fails {len(failing)} times, {violations} from k0 on."
    )
    rows = zip(*(getattr(along, column).tolist() for column in _COLUMNS), strict=True)
    with (folder / "energy.csv").open("w", newline="") as file:
        csv.writer(file).writerows([_COLUMNS, *rows])
    figure = plot_energy(along, title=name, slope=proven.get("viscosity_distance"))
    (folder / "energy.png").write_bytes(png(figure, dpi=130))
