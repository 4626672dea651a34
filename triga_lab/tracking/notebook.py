"""Tracked runs from Python: `track`, `load_runs` and `load_traces`."""

import contextlib
import dataclasses
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.analysis.ranking import AUTO, Ranking, column_for, direct_name
from triga_lab.engine.result import Origin, Result, origin_of, step_keys
from triga_lab.engine.trace import CRITERIA, Trace
from triga_lab.problems.facts import fingerprint
from triga_lab.selection.regularise import Regularised
from triga_lab.tracking import pending
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.frames import COLUMNS, frame_of
from triga_lab.tracking.goals import rules_text
from triga_lab.tracking.judging import Judge, current
from triga_lab.tracking.naming import is_setting, params_of, run_name
from triga_lab.tracking.process import temporarily_configured
from triga_lab.tracking.record import FINISHED, PREFIX, Record, digest, now, text
from triga_lab.tracking.results import add_result, new_record, write_files
from triga_lab.tracking.store import Store, connect

Place = str | os.PathLike[str]
# The other options are their classes in snake case.
_NAMES = {"GradientDescent": "gd", "NonNegative": "nonnegative", "Seminorm": "smoothness"}
_COLUMNS = ("k", "iteration", "gradients", "cpu_time", "value", *CRITERIA)
# Only some runs log these.
_RESERVED = ("relative_error", "error_estimate", "route", "step", "delta", "reference", "solved")
_KEY, _FIGURE = re.compile(r"\w+([ ./-]\w+)*"), re.compile(r"\w+([ .-]\w+)*")
_LONGEST_KEY, _LONGEST_VALUE = 100, 500


def track(
    result: Result,
    name: str | None = None,
    *,
    params: Mapping[str, Any] | None = None,
    figures: Mapping[str, Any] | None = None,
    shape: tuple[int, int] | None = None,
    experiment: str = "triga_lab",
    output_dir: Place = "outputs",
    uri: str | None = None,
) -> str:
    """Log a result as a run. It joins the last sweep, so that the UI opens with it.

    Parameters
    ----------
    result : Result
        What `solve`, `solve_many`, `min_norm`, `select` or `regularise` returned.
    name : str, optional
        Stands for the method in the UI and in reports, which compare it with swept runs that have the same
        data, start, prox, outer objective, tolerance, budget, stopping rule and truth.
    params : dict, optional
        Your own numbers or texts. They are columns of `load_runs`, and tell runs apart in reports.
        `data` names the problem, and runs that differ in `seed` are summarised together.
    figures : dict, optional
        Matplotlib figures, each stored as `NAME.png`. One replaces our `error`, `reconstruction` or `lcurve`.
    shape : tuple of int, optional
        The rows and columns of x, to draw the reconstruction as an image.
    experiment : str, default "triga_lab"
        The MLflow experiment that gets the run. It is created if the store lacks it.
    output_dir : str or path, default "outputs"
        The folder of the store, and of results that wait to be logged.
    uri : str, optional
        Another store, such as a server. Without it, `$MLFLOW_TRACKING_URI` is used if that is set.

    Returns
    -------
    str
        The run's id.

    Raises
    ------
    UsageError
        If the store cannot be opened.

    See Also
    --------
    load_runs : Reads tracked runs as a data frame.

    Notes
    -----
    A run holds the same params, curves and files as one of a sweep, but no config, so `rerun=` cannot
    repeat it. Each call makes a new run, also of a result that was tracked before.

    Examples
    --------
    >>> from triga_lab import Nag, Quadratic, solve
    >>> from triga_lab.tracking import load_runs, track
    >>> run_id = track(solve(Quadratic(), Nag()), name="mine")
    >>> load_runs()[["algo", "status"]]
       algo     status
    0  mine  converged
    """
    if not isinstance(result, Result) or (origin := origin_of(result)) is None:
        raise TypeError(
            f"result must come from solve, solve_many, min_norm, select or regularise, got {result!r:.60}"
        )
    if not isinstance(name, str | None) or name == "":
        raise TypeError(f"name must be some text, got {name!r}")
    shape = None if shape is None else arguments.image_shape("shape", shape, len(result.x))
    facts, setting, own = origin.facts, _setting(result, origin, name), _own_params(params)
    instance = digest(facts.fingerprint, fingerprint(origin.start))
    hashes = {"instance": instance, "identity": uuid.uuid4().hex}
    record = new_record(setting, FINISHED, hashes, now())
    add_result(record, result, facts.sizes | {"fingerprint": facts.fingerprint})
    goal = [record.own("goal")] if record.own("goal") else []
    record.notes[f"{PREFIX}setting"] = digest(setting | own, instance, result.step, *goal)
    taken = {*record.params, *record.metrics, *COLUMNS, *_COLUMNS, *_RESERVED}
    for key in own:
        if key in taken or (is_setting(key) and key not in ("data", "seed")):
            raise ValueError(f"params: {key!r} is taken by what runs log themselves. Choose another name.")
    record.params |= own
    record.set_names("params", own)
    record.name = run_name(record.params, list(own))
    pictures = _pictures(figures)

    def write(folder: Path) -> Record:
        write_files(folder, record, result, {}, (shape, None))
        for key, picture in pictures.items():
            (folder / f"{key}.png").write_bytes(picture)
        return record

    with _store(experiment, output_dir, uri, create=True) as store:
        kept = pending.PendingResult(store.destination, hashes["identity"])
        with kept.locked():
            kept.write(write, store.last_sweep, force=True)
            return kept.deliver(store).run_id


def _setting(result: Result, origin: Origin, name: str | None) -> dict[str, str]:
    """The params that a sweep would log of this run."""
    method = origin.method
    names = {
        "problem": _option(origin.facts.kind),
        "algo": name or (direct_name(result) if method is None else _option(type(method).__name__)),
    }
    parts = {"schedule": getattr(method, "schedule", None), "prox": result.prox, "outer": result.outer}
    for group, part in parts.items():
        if part is not None:
            names[group] = _option(getattr(part, "__name__", type(part).__name__))
    setting = {"names": names, "problem": {}, "algo": _described(method), "prox": _described(result.prox)}
    setting |= {key: _described(value) for key, value in step_keys(result).items()}
    setting |= {"tol": _described(origin.tol, 1), "max_iter": origin.max_iter, "source": "python"}
    setting |= {
        "max_epochs": _described(origin.max_epochs, 1),
        "stop": rules_text(origin.stop) or None,
        "truth": None if origin.truth is None else "given",  # the tag `goal` tells truths apart
        "reference": None if origin.reference is None else "given",
        "min_value": _described(origin.min_value, 1),
    }
    if isinstance(result, Regularised):
        setting["algo"] = {"rule": result.rule}
    if dataclasses.is_dataclass(result.outer):  # the tag `goal` tells apart what has no short spelling
        keys = _described(result.outer)
        setting["outer"] = {key: value for key, value in keys.items() if not isinstance(value, dict)}
    return params_of(setting)


def _named(argument: str, given: Any, legal: re.Pattern[str], joints: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{argument} must be a dict with names as keys, got {given!r:.60}")
    for key in given or {}:
        if not (isinstance(key, str) and legal.fullmatch(key) and len(key.encode()) <= _LONGEST_KEY):
            raise ValueError(
                f"{argument}: {key!r:.60} is no legal name. A name has up to {_LONGEST_KEY} letters, digits "
                f"and underscores, in words that {joints} may join."
            )
    return given or {}


def _own_params(params: Any) -> dict[str, str]:
    own = {}
    for key, value in _named("params", params, _KEY, "a space, a dot, a slash or a hyphen").items():
        if not isinstance(value, str | int | float | np.bool_ | np.integer | np.floating | os.PathLike):
            raise TypeError(f"params[{key!r}] must be a number or some text, got {value!r:.60}")
        own[key] = text(value if isinstance(value, os.PathLike) else _described(value))
        if len(own[key]) > _LONGEST_VALUE:
            raise ValueError(f"params[{key!r}] is longer than {_LONGEST_VALUE} characters")
    return own


def _pictures(figures: Any) -> dict[str, bytes]:
    from matplotlib.figure import Figure

    from triga_lab.figures.style import png

    pictures, taken = {}, {"convergence"}  # some file systems ignore case
    for key, figure in _named("figures", figures, _FIGURE, "a space, a dot or a hyphen").items():
        if key.casefold() in taken:
            raise ValueError(f"figures: the run has a {key}.png already. Choose another name.")
        if not isinstance(figure, Figure):
            raise TypeError(f"figures[{key!r}] must be a Matplotlib figure, got {figure!r:.60}")
        taken.add(key.casefold())
        pictures[key] = png(figure)
    return pictures


def load_runs(
    sweep: str | None = None,
    *,
    criterion: str | None = None,
    accuracy: float | None = None,
    against: str | None = None,
    experiment: str = "triga_lab",
    output_dir: Place = "outputs",
    uri: str | None = None,
) -> Any:
    """The tracked runs as a data frame.

    Parameters
    ----------
    sweep : str, optional
        A sweep's name, or "last". By default, the whole experiment.
    criterion, accuracy, against : optional
        If any is given, the runs are judged as a report with these keys judges them. As there, only the
        newest run of each solver on each problem is taken. `best_setting` then follows this ranking.
    experiment, output_dir, uri
        As for `track`.

    Returns
    -------
    DataFrame
        A row for each run, oldest first: its id, status, params and last metrics. A metric of your own has
        `NAME_best` and `NAME_best_iteration` too. If a param has its name, its column is `metrics.NAME`.

        Judged runs are grouped by problem, and have more columns. `solver`, `problem_name` and `instance`
        are the report's labels, the last with the seed. `left_out` says why a run cannot be judged, and is
        else empty. `solved` says whether it met the criterion. `iterations_to_solve`, `gradients_to_solve`
        and `cpu_time_to_solve` are infinite if it did not, and NaN if that cost was not counted. `cost` is
        the one that `against` chooses. Runs are ranked by `rank_value`, the least first: the cost, or a
        metric's last value, negated if higher is better.
    """
    asked = {"criterion": criterion, "accuracy": accuracy, "against": against}
    given = {key: value for key, value in asked.items() if value is not None}
    ranking = Ranking.of({"criterion": AUTO, "accuracy": None, "against": AUTO} | given)
    with _store(experiment, output_dir, uri, create=False) as store:
        records = store.runs_of(sweep)[::-1]
        frame = Judge(store, ranking, current(records)).frame if given else frame_of(records)
    frame.attrs["store"] = {
        "experiment": experiment,
        "output_dir": str(store.destination.output_dir),
        "uri": store.destination.uri,
    }
    return frame


def load_traces(
    runs: Any, *, experiment: str | None = None, output_dir: Place | None = None, uri: str | None = None
) -> Any:
    """The traces of some runs as one long data frame.

    Parameters
    ----------
    runs : DataFrame or list of str
        A frame from `load_runs`, some of its rows, or the ids of runs.
    experiment : str, optional
        The MLflow experiment. By default it is the one that the frame came from, and for ids "triga_lab".
    output_dir : str or path, optional
        The folder of the store. By default it is the one that the frame came from, and for ids "outputs".
    uri : str, optional
        Another store, as for `track`.

    Returns
    -------
    DataFrame
        A row for each traced iterate. Its columns are `run_id`, `k`, `iteration`, the costs so far
        (`gradients` and `cpu_time`), and each metric, which is NaN where a run lacks it. A run that has
        not finished has no row.

    Raises
    ------
    ValueError
        If the experiment has no run with one of the ids.

    See Also
    --------
    traces_by : Gives the traces as objects, grouped for a figure.
    """
    import pandas as pd

    traces = _traces(runs, experiment=experiment, output_dir=output_dir, uri=uri)
    columns: dict[str, Any] = {
        "run_id": [run_id for run_id, trace in traces.items() for _ in range(len(trace))]
    }
    for key in dict.fromkeys([*_COLUMNS, *(name for trace in traces.values() for name in trace.metrics)]):
        parts = [trace[key] if key in trace else np.full(len(trace), np.nan) for trace in traces.values()]
        columns[column_for(key, ["run_id"])] = np.concatenate(parts) if parts else []
    return pd.DataFrame(columns)


def traces_by(runs: Any, column: str = "algo") -> dict[str, list[Trace]]:
    """The traces of some runs, grouped by a column, as `plot_convergence` takes them.

    Parameters
    ----------
    runs : DataFrame
        A frame from `load_runs`, or some of its rows. It remembers its store.
    column : str, default "algo"
        Runs with one value in this column form a group. A run that has no value there goes by its method.

    Returns
    -------
    dict of str to list of Trace
        The traces of each group's finished runs. A group's label is its value if that is text, and else
        such as "p=1.5".

    See Also
    --------
    load_traces : Gives the same numbers as one data frame.
    """
    arguments.choice("column", column, tuple(runs.columns))
    traces, groups = _traces(runs), dict[str, list[Trace]]()
    values = runs[column].astype(object).where(runs[column].notna(), runs.get("algo", f"no {column}"))
    for run_id, value in zip(runs["run_id"], values, strict=True):
        if run_id in traces:
            label = value if isinstance(value, str) else f"{column}={value}"
            groups.setdefault(label, []).append(traces[run_id])
    return groups


def _traces(runs: Any, **given: Any) -> dict[str, Trace]:
    import pandas as pd

    given = {key: value for key, value in given.items() if value is not None}
    remembered = {} if {"output_dir", "uri"} & set(given) else getattr(runs, "attrs", {}).get("store", {})
    place: Any = {"experiment": "triga_lab", "output_dir": "outputs", "uri": None} | remembered | given
    ids = runs["run_id"] if isinstance(runs, pd.DataFrame | pd.Series) and "run_id" in runs else runs
    ids = list(ids) if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids]
    with _store(**place, create=False) as store:
        known = {run.run_id: run for run in store.runs_of(None)}
        if unknown := [run_id for run_id in ids if run_id not in known]:
            raise ValueError(f"runs: the experiment {place['experiment']!r} has no run {unknown[0]!r:.60}")
        return {run_id: store.trace(known[run_id]) for run_id in ids if known[run_id].state == FINISHED}


@contextlib.contextmanager
def _store(experiment: str, output_dir: Place, uri: str | None, create: bool) -> Iterator[Store]:
    config = {"output_dir": os.fspath(output_dir), "tracking": {"uri": uri, "experiment": experiment}}
    with temporarily_configured():
        store = connect(Destination.of(config), create)
        pending.flush(store)
        yield store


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
