"""What is logged of a run: its record, its curves and its files."""

import math
import re
import time
import traceback
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from triga_lab.analysis.rates import proven_rates_of
from triga_lab.experiments.environment import environment
from triga_lab.experiments.naming import params_of, run_name
from triga_lab.experiments.record import FAILED, FINISHED, PREFIX, Record, text
from triga_lab.experiments.setting import FORMAT, digest
from triga_lab.experiments.solving import Plan, Solution
from triga_lab.experiments.theory import add_theory
from triga_lab.solver.trace import CRITERIA, Trace

CONFIG, TRACE = "config.yaml", "trace.npz"
_CURVE_POINTS = 48  # MLflow takes 0.2 ms a point. The file has them all.
Curves = dict[str, list[tuple[int, float]]]


def now() -> int:
    return int(1000 * time.time())


def reason(error: BaseException) -> str:
    """An error in one line. Our own checks raise the kinds that need no name."""
    message = " ".join(str(error).split())
    return (
        message
        if isinstance(error, ValueError | TypeError | OSError)
        else f"{type(error).__name__}: {message}"
    )


def write_failure(folder: Path, setting: dict[str, Any], error: Exception, started: int) -> Record:
    (folder / "error.txt").write_text("".join(traceback.format_exception(error)), encoding="utf-8")
    record = _record(
        folder, setting, FAILED, {"setting": digest(setting), "identity": digest(setting)}, started
    )
    record.notes |= {"status": "failed", "message": reason(error)}
    return record


def write_result(folder: Path, plan: Plan, solution: Solution, started: int) -> Record:
    from triga_lab.figures.convergence import plot_convergence
    from triga_lab.figures.style import png

    result, problem = solution.result, plan.instance.problem
    record = _record(folder, plan.setting, FINISHED, plan.hashes, started)
    method = result.method
    computed = {
        "lipschitz": problem.lipschitz,
        "step": result.step,
        "delta": method.damping(result.step) if hasattr(method, "damping") else None,
        "p": record.params.get("p", getattr(getattr(method, "schedule", None), "p", None)),
        "epsilon_scale": getattr(getattr(method, "schedule", None), "c", None),
        "epsilon_shift": getattr(getattr(method, "schedule", None), "shift", None),
        "threads_used": result.threads,
        "route": result.route,
        "dim": problem.dim,
        "rows": getattr(problem, "shape", [None])[0],
        "layout": getattr(problem, "layout", None),
        "fingerprint": plan.instance.fingerprint,
    }
    record.params |= {key: text(value) for key, value in computed.items() if value is not None}
    measured = {key: getattr(result, key) for key in ("iterations", "gradients", "cpu_time", "wall_time")}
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
    }
    if solution.warnings:
        record.notes["warnings"] = "\n".join(solution.warnings)
    if plan.setting["theory"]:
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


def curves(trace: Trace) -> Curves:
    """The criteria at geometrically spaced iterations, the last included."""
    wanted = np.geomspace(1, trace.k[-1], _CURVE_POINTS).round() if len(trace) > _CURVE_POINTS else trace.k
    rows = np.unique(np.searchsorted(trace.k, wanted))
    return {
        key: [(int(trace.iteration[row]), float(values[row])) for row in rows if math.isfinite(values[row])]
        for key in (*CRITERIA, "value")
        if (values := getattr(trace, key)) is not None
    }


def _ends(points: list[tuple[int, float]], trace: Trace) -> bool:
    return bool(points) and points[-1][0] == trace.iteration[-1]


def _record(
    folder: Path, setting: dict[str, Any], state: str, hashes: dict[str, str], started: int
) -> Record:
    stored = yaml.safe_dump(_escaped(setting), sort_keys=False, allow_unicode=True)
    (folder / CONFIG).write_text(stored, encoding="utf-8")
    params = params_of(setting)
    notes = {PREFIX + key: value for key, value in (hashes | {"format": str(FORMAT)}).items() if value}
    return Record(run_name(params), state, params, {}, notes | environment(), started, now())


def _escaped(node: Any) -> Any:
    """Text that looks like an interpolation stays text when OmegaConf reads it again."""
    if isinstance(node, dict):
        return {key: _escaped(value) for key, value in node.items()}
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", node) if isinstance(node, str) else node
