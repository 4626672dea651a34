"""What is logged of a result: its params, metrics, tags and files."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from triga_lab.analysis.ranking import summary_of
from triga_lab.analysis.spread import logarithmic
from triga_lab.engine.result import COSTS, Result, origin_of
from triga_lab.engine.trace import Trace
from triga_lab.methods.base import Damped
from triga_lab.problems.facts import fingerprint
from triga_lab.schedules import Critical, Power, schedule_of
from triga_lab.tracking.environment import environment
from triga_lab.tracking.naming import run_name
from triga_lab.tracking.record import FORMAT, PREFIX, TRACE, Curves, Record, digest, now, text

_CURVE_POINTS = 48  # MLflow takes 0.2 ms a point. The file has them all.


def curves(trace: Trace) -> Curves:
    """Each metric at geometrically spaced iterations, the last included."""
    wanted = np.geomspace(1, trace.k[-1], _CURVE_POINTS).round() if len(trace) > _CURVE_POINTS else trace.k
    spaced, found = np.unique(np.searchsorted(trace.k, wanted)), {}
    for name in trace.names:
        rows = spaced[np.isfinite(trace[name][spaced])]
        if name in trace.metrics:  # MLflow shows a curve's end as the last value, so even NaN must be there
            best = np.searchsorted(trace.iteration, trace.best(name).iteration)
            rows = np.union1d(rows, [best, len(trace) - 1])
        found[name] = list(zip(trace.iteration[rows].tolist(), trace[name][rows].tolist(), strict=True))
    return found


def new_record(params: dict[str, str], state: str, hashes: Mapping[str, str], started: int) -> Record:
    notes = {PREFIX + key: value for key, value in {**hashes, "format": str(FORMAT)}.items() if value}
    return Record(run_name(params), state, params, {}, notes | environment(), started, now())


def add_result(
    record: Record, result: Result, about: Mapping[str, Any], warnings: Sequence[str] = ()
) -> None:
    """`about` holds params that describe the problem."""
    method, schedule = result.method, schedule_of(result.method)
    computed = {
        "lipschitz": result.lipschitz,
        "step": result.step,
        "delta": method.damping(result.step) if isinstance(method, Damped) and result.step else None,
        "threads_used": result.threads,
        "route": result.route,
        **about,
    }
    if isinstance(schedule, Power | Critical):
        computed |= {"p": record.params.get("p", schedule.p), "epsilon_scale": schedule.c}
    if isinstance(schedule, Critical):
        computed["epsilon_shift"] = schedule.shift
    record.params |= {key: text(value) for key, value in computed.items() if value is not None}

    measured = {key: getattr(result, key) for key in ("iterations", *COSTS, "relative_error")}
    if result.error_estimate is not None and math.isfinite(result.error_estimate):
        measured["error_estimate"] = result.error_estimate
    ends = {name: result.trace[name][-1] for name in result.trace.names}
    measured |= {name: value for name, value in ends.items() if math.isfinite(value)}
    record.metrics |= {
        key: float(value) for key, value in measured.items() if not (value is None or math.isnan(value))
    }
    record.notes |= {
        "status": str(result.status),
        "message": result.message,
        "reference": result.trace.reference,
        "engine": "compiled" if result.compiled else "python",
    }
    if result.relative_error is not None:  # the UI's table cuts the exponent off a metric
        record.notes["rounded_error"] = f"{result.relative_error:.2g}"
    _add_own_metrics(record, result.trace)
    _add_goal(record, result)
    if warnings:
        record.notes["warnings"] = "\n".join(warnings)


def _add_own_metrics(record: Record, trace: Trace) -> None:
    for name in trace.metrics:
        record.metrics |= summary_of(trace, name)
    record.set_names("metrics", trace.metrics)
    record.set_names("higher_is_better", sorted(trace.higher_is_better))
    record.set_names("logarithmic", (name for name in trace.metrics if logarithmic(name, [trace])))


def _add_goal(record: Record, result: Result) -> None:
    """Runs are on the same problem only if they have the same `goal`, however a config spelled it."""
    if result.stopped_by:
        record.notes["stopped_by"] = result.stopped_by
    origin = origin_of(result)
    if origin and (origin.stop or origin.truth is not None or origin.min_value is not None):
        truth = None if origin.truth is None else fingerprint(origin.truth)
        least = None if origin.min_value is None else float(origin.min_value)
        record.notes[f"{PREFIX}goal"] = digest(rules_text(origin.stop), truth, least)


def rules_text(descriptions: Sequence[str]) -> str:
    """In one order, and with one spelling for each number: 1.0 and np.float64(1.0) are 1, as in a config."""
    plain = (re.sub(r"np\.\w+\(([^()]*)\)", r"\1", description) for description in descriptions)
    return ", ".join(sorted(re.sub(r"(?<=\d)\.0\b", "", description) for description in plain))


def write_files(folder: Path, record: Record, result: Result, slopes: Mapping[str, float]) -> None:
    from triga_lab.figures.picture import run_picture

    np.save(folder / "solution.npy", result.x)
    result.trace.save(folder / TRACE)
    (folder / "convergence.png").write_bytes(run_picture(record.name, result.trace, result.message, slopes))
    record.ended = now()
