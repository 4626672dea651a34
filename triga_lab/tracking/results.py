"""What is logged of a result: its params, metrics, tags and files."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from triga_lab.analysis.ranking import own_metrics, summary_of
from triga_lab.analysis.spread import logarithmic
from triga_lab.engine.result import COSTS, Result, origin_of
from triga_lab.engine.trace import Trace
from triga_lab.methods.base import Damped
from triga_lab.schedules import Critical, Power, schedule_of
from triga_lab.selection.regularise import Regularised
from triga_lab.tracking.environment import environment
from triga_lab.tracking.goals import goal_of
from triga_lab.tracking.naming import run_name, with_defaults
from triga_lab.tracking.pictures import Shape, write_pictures
from triga_lab.tracking.record import FORMAT, OUTER_GAP_SIZE, PREFIX, TRACE, Curves, Record, now, text

_CURVE_POINTS = 48  # MLflow takes 0.2 ms a point. The file has them all.
_GROWTH = 1e6  # of the gradient norm, from which a run has blown up


def curves(trace: Trace) -> Curves:
    """Each metric at geometrically spaced iterations, the last included."""
    wanted = np.geomspace(1, trace.k[-1], _CURVE_POINTS).round() if len(trace) > _CURVE_POINTS else trace.k
    spaced, found = np.unique(np.searchsorted(trace.k, wanted)), {}
    own = own_metrics(trace)
    for name in trace.names:
        rows = spaced[np.isfinite(trace[name][spaced])]
        if name in own:  # MLflow shows a curve's end as the last value, so even NaN must be there
            best = np.searchsorted(trace.iteration, trace.best(name).iteration)
            rows = np.union1d(rows, [best, len(trace) - 1])
        found[name] = list(zip(trace.iteration[rows].tolist(), trace[name][rows].tolist(), strict=True))
    if "outer_gap" in found:
        found.setdefault(OUTER_GAP_SIZE, [(step, abs(gap)) for step, gap in found["outer_gap"]])
    return found


def new_record(params: dict[str, str], state: str, hashes: Mapping[str, str], started: int) -> Record:
    notes = {PREFIX + key: value for key, value in {**hashes, "format": str(FORMAT)}.items() if value}
    return Record(run_name(params), state, with_defaults(params), {}, notes | environment(), started, now())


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
    if isinstance(result, Regularised):
        computed["rule"], record.metrics["eps"] = result.rule, result.eps
    record.params |= {key: text(value) for key, value in computed.items() if value is not None}

    measured = {key: getattr(result, key) for key in ("iterations", *COSTS, "relative_error")}
    if result.outer is None:
        del measured["outer_calls"]
    if result.error_estimate is not None and math.isfinite(result.error_estimate):
        measured["error_estimate"] = result.error_estimate
    ends = {name: result.trace[name][-1] for name in result.trace.names}
    if "outer_gap" in ends:
        ends.setdefault(OUTER_GAP_SIZE, abs(ends["outer_gap"]))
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
    if result.relative_error is not None:
        record.notes["rounded_error"] = f"{result.relative_error:.2g}"
    _add_own_metrics(record, result.trace)
    note_growth(record, result.trace)
    if isinstance(result.gradients, float):
        record.notes[f"{PREFIX}batches"] = "true"
    if result.stopped_by:
        record.notes["stopped_by"] = result.stopped_by
    if (origin := origin_of(result)) and origin.truth is not None:
        record.notes[f"{PREFIX}truth"] = "known"
    if about.get("noise_norm") is not None or isinstance(result, Regularised):
        record.notes[f"{PREFIX}noisy"] = "true"
    if goal := goal_of(result):
        record.notes[f"{PREFIX}goal"] = goal
    if warnings:
        record.notes["warnings"] = "\n".join(warnings)


def note_growth(record: Record, trace: Trace) -> None:
    if np.any(trace.gradient_norm / _GROWTH > max(trace.gradient_norm[0], 1.0)):
        record.notes[f"{PREFIX}blew_up"] = "true"


def _add_own_metrics(record: Record, trace: Trace) -> None:
    for name in (own := own_metrics(trace)):
        record.metrics |= summary_of(trace, name)
    record.set_names("metrics", own)
    record.set_names("higher_is_better", sorted(trace.higher_is_better))
    record.set_names("logarithmic", (name for name in own if logarithmic(name, [trace])))


def write_files(
    folder: Path,
    record: Record,
    result: Result,
    slopes: Mapping[str, float],
    shapes: tuple[Shape | None, Shape | None] = (None, None),
) -> None:
    """`shapes` are those of x and of b, if they are images."""
    from triga_lab.figures.picture import run_picture

    np.save(folder / "solution.npy", result.x)
    result.trace.save(folder / TRACE)
    (folder / "convergence.png").write_bytes(run_picture(record.name, result.trace, result.message, slopes))
    if write_pictures(folder, record.name, result, *shapes):
        record.notes[f"{PREFIX}pictures"] = "true"
    record.ended = now()
