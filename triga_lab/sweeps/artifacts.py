"""What is logged of a run: its record, its curves and its files."""

import math
import re
import traceback
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from triga_lab.analysis.rates import proven_rates_of
from triga_lab.errors import reason
from triga_lab.methods.base import Damped
from triga_lab.problems.linear import LinearModel
from triga_lab.schedules import Critical, Power, schedule_of
from triga_lab.solver.result import COSTS
from triga_lab.solver.trace import Trace
from triga_lab.sweeps.setting import Setting
from triga_lab.sweeps.solving import Plan, Solution
from triga_lab.sweeps.theory import add_theory
from triga_lab.tracking.curves import curves
from triga_lab.tracking.environment import environment
from triga_lab.tracking.naming import params_of, run_name
from triga_lab.tracking.record import CONFIG, FAILED, FINISHED, FORMAT, PREFIX, TRACE, Record, now, text


def write_failure(folder: Path, setting: Setting, error: Exception, started: int) -> Record:
    (folder / "error.txt").write_text("".join(traceback.format_exception(error)), encoding="utf-8")
    record = _record(
        folder, setting, FAILED, {"setting": setting.digest, "identity": setting.digest}, started
    )
    record.notes |= {"status": "failed", "message": reason(error)}
    return record


def write_result(folder: Path, plan: Plan, solution: Solution, started: int) -> Record:
    from triga_lab.figures.convergence import plot_convergence
    from triga_lab.figures.style import png

    result, problem = solution.result, plan.instance.problem
    record = _record(folder, plan.setting, FINISHED, plan.hashes, started)
    method, schedule = result.method, schedule_of(result.method)
    computed = {
        "lipschitz": result.lipschitz or problem.lipschitz,
        "step": result.step,
        "delta": method.damping(result.step) if isinstance(method, Damped) and result.step else None,
        "threads_used": result.threads,
        "route": result.route,
        "dim": problem.dim,
        "fingerprint": plan.instance.fingerprint,
    }
    if isinstance(schedule, Power | Critical):
        computed |= {"p": record.params.get("p", schedule.p), "epsilon_scale": schedule.c}
    if isinstance(schedule, Critical):
        computed["epsilon_shift"] = schedule.shift
    if isinstance(problem, LinearModel):
        computed |= {"rows": problem.shape[0], "layout": problem.layout}
    record.params |= {key: text(value) for key, value in computed.items() if value is not None}
    measured = {key: getattr(result, key) for key in ("iterations", *COSTS)}
    measured |= {"relative_error": result.relative_error, "timing_repeats": solution.repeats}
    if result.error_estimate is not None and math.isfinite(result.error_estimate):
        measured["error_estimate"] = result.error_estimate
    measured |= {
        key: points[-1][1] for key, points in curves(result.trace).items() if _ends(points, result.trace)
    }
    record.metrics = {key: float(value) for key, value in measured.items() if value is not None}
    record.notes |= {
        "status": str(result.status),
        "message": result.message,
        "reference": result.trace.reference,
        "engine": "compiled" if result.compiled else "python",
    }
    for key, lines in (
        ("warnings", [*plan.instance.doubts, *solution.warnings]),
        ("reading", [plan.instance.reading]),
    ):
        record.notes |= {key: "\n".join(lines)} if any(lines) else {}
    if plan.setting.theory:
        add_theory(record, folder, plan, result)

    np.save(folder / "solution.npy", result.x)
    result.trace.save(folder / TRACE)
    slopes = proven_rates_of(problem, result)
    figure = plot_convergence(
        {record.name: result.trace}, title=record.name, note=result.message, slopes=slopes
    )
    (folder / "convergence.png").write_bytes(png(figure, dpi=110))
    record.ended = now()
    return record


def _ends(points: list[tuple[int, float]], trace: Trace) -> bool:
    return bool(points) and points[-1][0] == trace.iteration[-1]


def _record(folder: Path, setting: Setting, state: str, hashes: dict[str, str], started: int) -> Record:
    stored = yaml.safe_dump(_escaped(setting.stored()), sort_keys=False, allow_unicode=True)
    (folder / CONFIG).write_text(stored, encoding="utf-8")
    params = params_of(setting.stored())
    notes = {PREFIX + key: value for key, value in (hashes | {"format": str(FORMAT)}).items() if value}
    return Record(run_name(params), state, params, {}, notes | environment(), started, now())


def _escaped(node: Any) -> Any:
    """Text that looks like an interpolation stays text when OmegaConf reads it again."""
    if isinstance(node, dict):
        return {key: _escaped(value) for key, value in node.items()}
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", node) if isinstance(node, str) else node
