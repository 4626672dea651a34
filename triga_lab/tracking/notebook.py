"""Tracked runs from Python: `track`, `load_runs` and `load_traces`."""

import dataclasses
import os
import re
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.engine.result import Result, origin_of, step_keys
from triga_lab.engine.trace import CRITERIA, Trace
from triga_lab.problems.facts import fingerprint
from triga_lab.tracking import pending
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.frames import frame_of
from triga_lab.tracking.naming import params_of
from triga_lab.tracking.record import FINISHED, Record, digest, now
from triga_lab.tracking.results import add_result, new_record, write_files
from triga_lab.tracking.store import Store, connect

Place = str | os.PathLike[str]
_NAMES = {"GradientDescent": "gd", "NonNegative": "nonnegative"}  # the others are their classes in snake case
_COLUMNS = ("k", "iteration", "gradients", "cpu_time", "value", *CRITERIA)


def track(
    result: Result,
    name: str | None = None,
    *,
    experiment: str = "triga_lab",
    output_dir: Place = "outputs",
    uri: str | None = None,
) -> str:
    """Log a result of `solve`, `solve_many` or `min_norm` as a run, and return the run's id.

    `name` stands for the method in the UI and in reports, which compare it with swept runs that have
    the same data, start, prox, tolerance and budget. It joins the last sweep, so that the UI opens with it.
    The store is `uri`, else `$MLFLOW_TRACKING_URI`, else the one in `output_dir`.
    """
    if not isinstance(result, Result) or (origin := origin_of(result)) is None:
        raise TypeError(f"result must come from solve, solve_many or min_norm, got {result!r:.60}")
    if not isinstance(name, str | None) or name == "":
        raise TypeError(f"name must be some text, got {name!r}")
    facts, algo = origin.facts, _described(result.method)
    names = {
        "problem": _option(facts.kind),
        "algo": name or ("min_norm" if result.method is None else _option(type(result.method).__name__)),
    }
    for group, part in (("schedule", getattr(result.method, "schedule", None)), ("prox", result.prox)):
        if part is not None:
            names[group] = _option(getattr(part, "__name__", type(part).__name__))
    setting: dict[str, Any] = {"names": names, "problem": {}, "algo": algo, "prox": _described(result.prox)}
    setting |= {key: _described(value) for key, value in step_keys(result).items()}
    params = params_of(
        setting | {"tol": _described(origin.tol, 1), "max_iter": origin.max_iter, "source": "python"}
    )
    instance = digest(facts.fingerprint, fingerprint(origin.start))
    hashes = {
        "setting": digest(params, instance, result.step),
        "instance": instance,
        "identity": uuid.uuid4().hex,
    }

    def write(folder: Path) -> Record:
        record = new_record(params, FINISHED, hashes, now())
        add_result(record, result, facts.sizes | {"fingerprint": facts.fingerprint})
        write_files(folder, record, result, {})
        return record

    store = _store(experiment, output_dir, uri, create=True)
    kept = pending.PendingResult(store.destination, hashes["identity"])
    with kept.locked():
        kept.write(write, store.last_sweep, force=True)
        return kept.deliver(store).run_id


def load_runs(
    sweep: str | None = None,
    *,
    experiment: str = "triga_lab",
    output_dir: Place = "outputs",
    uri: str | None = None,
) -> Any:
    """A data frame with a row for each run, oldest first: its id, status, params and final metrics.

    `sweep` is a sweep's name, "last", or None for the whole experiment.
    """
    store = _store(experiment, output_dir, uri, create=False)
    frame = frame_of(store.runs_of(sweep)[::-1])
    frame.attrs["store"] = {
        "experiment": experiment,
        "output_dir": str(store.destination.output_dir),
        "uri": store.destination.uri,
    }
    return frame


def load_traces(
    runs: Any, *, experiment: str | None = None, output_dir: Place | None = None, uri: str | None = None
) -> Any:
    """A long data frame with a row for each traced iterate. A run that has not finished has none.

    `runs` is a frame from `load_runs`, some of its rows, or ids. A frame remembers its store.
    """
    import pandas as pd

    columns: dict[str, list[Any]] = {key: [] for key in ("run_id", *_COLUMNS)}
    for run_id, trace in _traces(runs, experiment=experiment, output_dir=output_dir, uri=uri).items():
        columns["run_id"].append(np.full(len(trace), run_id, dtype=object))
        for key in _COLUMNS:
            columns[key].append(
                np.full(len(trace), np.nan) if (values := getattr(trace, key)) is None else values
            )
    return pd.DataFrame({key: np.concatenate(parts) if parts else [] for key, parts in columns.items()})


def traces_by(runs: Any, column: str = "algo") -> dict[str, list[Trace]]:
    """The traces of a frame from `load_runs` for each value of a column, as `plot_convergence` takes them.

    A run that has no value there goes by its method.
    """
    arguments.choice("column", column, tuple(runs.columns))
    traces, groups = _traces(runs), dict[str, list[Trace]]()
    values = runs[column].astype(object).where(runs[column].notna(), runs.get("algo", f"no {column}"))
    for run_id, value in zip(runs["run_id"], values, strict=True):
        if run_id in traces:
            groups.setdefault(value if isinstance(value, str) else f"{column}={value}", []).append(
                traces[run_id]
            )
    return groups


def _traces(runs: Any, **given: Any) -> dict[str, Trace]:
    import pandas as pd

    given = {key: value for key, value in given.items() if value is not None}
    remembered = {} if {"output_dir", "uri"} & set(given) else getattr(runs, "attrs", {}).get("store", {})
    place: Any = {"experiment": "triga_lab", "output_dir": "outputs", "uri": None} | remembered | given
    store = _store(**place, create=False)
    ids = runs["run_id"] if isinstance(runs, pd.DataFrame | pd.Series) and "run_id" in runs else runs
    ids = list(ids) if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids]
    known = {run.run_id: run for run in store.runs_of(None)}
    for run_id in (run_id for run_id in ids if run_id not in known):
        raise ValueError(f"runs: the experiment {store.destination.experiment!r} has no run {run_id!r:.60}")
    return {run_id: store.trace(known[run_id]) for run_id in ids if known[run_id].state == FINISHED}


def _store(experiment: str, output_dir: Place, uri: str | None, create: bool) -> Store:
    store = connect(
        Destination.of(
            {"output_dir": os.fspath(output_dir), "tracking": {"uri": uri, "experiment": experiment}}
        ),
        create,
    )
    pending.flush(store)
    return store


def _option(name: str) -> str:
    return _NAMES.get(name) or re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def _described(thing: Any, depth: int = 0) -> Any:
    """An object's arguments, spelled as a config spells them."""
    if isinstance(thing, np.ndarray | np.generic):
        thing = thing.tolist() if thing.size <= 20 else f"array {fingerprint(thing)[:8]}"
    if isinstance(thing, float) and thing.is_integer() and abs(thing) < 1e15:
        return int(thing)
    if isinstance(thing, list | tuple):
        return [_described(item, depth) for item in thing]
    if isinstance(thing, int | float | str) or (thing is None and depth):
        return thing
    if depth > 1 or not hasattr(thing, "__dict__"):
        return None if depth else {}
    keys = (
        [item.name for item in dataclasses.fields(thing)]
        if dataclasses.is_dataclass(thing)
        else list(vars(thing))
    )
    return {key: _described(getattr(thing, key), depth + 1) for key in keys}
