"""A setting as params, and the names of runs, solvers and problems."""

import itertools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from triga_lab.tracking.record import Record, digest, text

_READING_KEYS = ("header", "drop", "encoding", "decimal")
_DATA_KEYS = ("data", "m", "n", "rank", "target", "n_features", "zero_based", "b")
_NOISE_KEYS = ("noise", "given_noise_norm")
_PROBLEM_KEYS = (*_DATA_KEYS, "seed", "x0", "prox", *_READING_KEYS, "intercept", "holdout", *_NOISE_KEYS)
_GOAL_KEYS = ("stop", "truth", "min_value", "outer", "reference")
_BUDGET_KEYS = ("tol", "max_iter", "max_epochs", *_GOAL_KEYS)
_GOAL_GROUPS = ("stop.", "truth.", "outer.")
_PROBLEM_GROUPS, _SOLVER_GROUPS = ("problem.", "prox.", *_GOAL_GROUPS), ("algo.", "schedule.")
# A run from Python that has no such setting may use these names.
_FREE = ("outer", "intercept", "holdout", *_NOISE_KEYS)
_SOLVER_KEYS = ("p", "schedule", "step_factor", "given_step", "given_lipschitz", "threads")
_USUAL = {"seed": "0", "schedule": "power", "step_factor": "1.1"}
_LONG_PATH = 32
_PLAIN = {"seed": "0", "x0": "gaussian", "tol": "1e-06", "max_iter": "100000"}


def params_of(setting: Mapping[str, Any]) -> dict[str, str]:
    """Flat params. The keys that users type at the top level keep their short names."""
    algo = dict(setting["algo"])
    nodes = {"problem": setting["problem"], "schedule": algo.pop("schedule", None), "algo": algo}
    flat = dict(_flatten({**setting, **nodes, "names": None, "format": None})) | setting["names"]
    short = {"schedule.p": "p", "algo.p": "p", "problem.data": "data", "problem.b": "b", "problem.n": "n"}
    short |= {"step": "given_step", "problem.lipschitz": "given_lipschitz", "problem.intercept": "intercept"}
    short["noise_norm"] = "given_noise_norm"
    flat |= {f"metrics.{name}": node["_target_"] for name, node in (setting.get("metrics") or {}).items()}
    params: dict[str, str] = {}
    for key, value in flat.items():
        params[key if short.get(key) in params else short.get(key, key)] = text(value)[:500]
    return params


def _flatten(node: Mapping[str, Any], prefix: str = "") -> Iterable[tuple[str, Any]]:
    for key, value in node.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        elif value is not None and not key.startswith("_"):
            yield prefix + key, value


def run_name(params: Mapping[str, str], own: Sequence[str] = ()) -> str:
    """Such as "triga p=1.95 · HB/can_144", followed by the params `own`, which were given to `track`."""
    return " · ".join(" ".join(part.values()) for part in name_parts(params, own))[:200]


def name_parts(params: Mapping[str, str], own: Sequence[str] = ()) -> tuple[dict[str, str], dict[str, str]]:
    """The words of a run's name, by their keys: those on its solver, and those on its problem."""

    def words(*keys: str) -> dict[str, str]:
        shown = (key for key in keys if params.get(key) not in (None, _USUAL.get(key)))
        return {key: f"{key}={brief(params[key])}" for key in shown}

    last = [key for key in own if not is_setting(key)]
    noise = [] if "noise" in last else ["noise"]
    subject = {"data" if "data" in params else "problem": _subject(params)}
    return (
        {"algo": params["algo"]} | words("p", "schedule", "step_factor", "algo.rule"),
        subject | words("n", *noise, "prox", "outer", "seed", *last),
    )


def with_defaults(params: Mapping[str, str]) -> dict[str, str]:
    """A scaled schedule's c is not stored if it is 1, but is one of the values in a sweep over c."""
    return {"schedule.c": "1", **params} if params.get("schedule") == "scaled" else dict(params)


def is_setting(key: str, in_config: bool = False) -> bool:
    """Whether a param of this name would say something about a run's solver or its problem.

    Some keys of a config are free for the params of a run from Python, and count only `in_config`.
    """
    keys = (*_PROBLEM_KEYS, *_BUDGET_KEYS, *_SOLVER_KEYS)
    if key.partition(".")[0] in _FREE and not in_config:
        return False
    return key in keys or key.startswith((*_PROBLEM_GROUPS, *_SOLVER_GROUPS))


def settable(records: Sequence[Record]) -> tuple[list[dict[str, str]], list[dict[str, str]]]:
    """For each record, the params that set its solver; and for each, those that set its problem.

    A param that was given to `track` sets the solver if it tells runs on one problem apart. Otherwise it
    describes the problem, for all the runs on it.
    """
    given = [{key: run.params[key] for key in run.names("params") if not is_setting(key)} for run in records]
    of_solver, of_problem = set[str](), dict[str, dict[str, str]]()
    for key in dict.fromkeys(key for params in given for key in params):
        values = {
            (_content(run), run.params.get("algo"), params.get(key))
            for run, params in zip(records, given, strict=True)
        }
        stated = {(content, value) for content, _, value in values if value is not None}
        if len(dict(stated)) < len(stated) or len({value[:2] for value in values}) < len(values):
            of_solver.add(key)
        else:
            for content, value in stated:
                of_problem.setdefault(content, {})[key] = value
    seeded = _following_the_seed(records)
    solvers = [
        _pick(_without(with_defaults(run.params), seeded), _SOLVER_KEYS, *_SOLVER_GROUPS)
        | _pick(params, sorted(of_solver))
        for run, params in zip(records, given, strict=True)
    ]
    problems = [
        _pick(_without(params, {*own, *seeded}), ("problem", *_PROBLEM_KEYS, *_BUDGET_KEYS), *_PROBLEM_GROUPS)
        | of_problem.get(_content(run), {})
        for run, params, own in zip(records, described_params(records), given, strict=True)
    ]
    for params in problems:
        if params.get("reference") in ("True", "False"):  # only an x* that is given can be another one
            del params["reference"]
    return solvers, problems


def _following_the_seed(records: Sequence[Record]) -> set[str]:
    """The keys of options that only pass the seed on, such as `problem.seed` or a path that holds it."""
    pairs: dict[str, set[tuple[str, str]]] = {}
    for run in (run for run in records if "seed" in run.params):
        for key in (key for key in run.params if "." in key):
            pairs.setdefault(key, set()).add((run.params["seed"], run.params[key]))

    def follows(seen: set[tuple[str, str]]) -> bool:
        templates = (value.split(seed) for seed, value in seen if seed and seed in value)
        return len(seen) > 1 and any(all(seed.join(t) == value for seed, value in seen) for t in templates)

    return {key for key, seen in pairs.items() if follows(seen)}


def _content(record: Record) -> str:
    """A hash of its data, its start and its goal. A failed run has none."""
    instance, goal = record.own("instance"), record.own("goal")
    return digest(instance, goal) if goal else instance


def solver_labels(records: Sequence[Record], without: Sequence[str] = ()) -> list[str]:
    """A label for each record's solver: its algo and p, and what else tells it from the others."""
    rows = [
        {"": record.params["algo"]} | params | {"code": record.own("code")[:6]}
        for record, params in zip(records, settable(records)[0], strict=True)
    ]
    fitted = _fitted(records, rows)
    kept = [{key: row[key] for key in row if key not in (*without, *fitted.get(row[""], ()))} for row in rows]
    return _labels(kept, always=("p", "schedule"))


def _fitted(records: Sequence[Record], rows: Sequence[Mapping[str, str]]) -> dict[str, set[str]]:
    """For each method that ran from Python alone, the keys that follow the problem, as step=0.9/L does."""
    swept = {record.params["algo"] for record in records if record.params.get("source") != "python"}
    own: dict[str, list[tuple[str, Mapping[str, str]]]] = {}
    for record, row in zip(records, rows, strict=True):
        if row[""] not in swept:
            own.setdefault(row[""], []).append((record.own("instance"), row))
    return {
        name: {
            key
            for key in {key for _, row in runs for key in row} - {"p"}
            if len({row.get(key) for _, row in runs}) > 1
            and len({(instance, row.get(key)) for instance, row in runs}) == len(dict(runs))
        }
        for name, runs in own.items()
    }


def problem_labels(records: Sequence[Record], without: Sequence[str] = ()) -> list[str]:
    """A label for each record's problem. Runs share one only if their data, start, budget, stopping rule,
    truth, given x* and outer objective agree, but for the keys `without`."""
    described, subjects = settable(records)[1], _file_names(records)
    rows = [
        {"": subjects.get(params.get("data", ""), _subject(params))}
        | {key: value for key, value in params.items() if key not in ("data", *without)}
        | {key: value for key, value in metrics.items() if key not in without}
        for params, metrics in zip(described, _metric_params(records), strict=True)
    ]
    labels = _labels(rows, always=())
    # One description can stand for two contents: a file that was edited, or arrays from Python.
    places = [(label, *map(params.get, without)) for label, params in zip(labels, described, strict=True)]
    contents: dict[tuple[str | None, ...], set[str]] = {}
    for place, record in zip(places, records, strict=True):
        contents.setdefault(place, set()).update(filter(None, [_content(record)]))
    return [
        f"{place[0]} #{_content(record)[:6]}" if len(contents[place]) > 1 else str(place[0])
        for place, record in zip(places, records, strict=True)
    ]


def _file_names(records: Sequence[Record]) -> dict[str, str]:
    """For each long path of data, its name and as many folders as tell it from different files."""
    contents: dict[str, set[str | None]] = {}
    for run in (run for run in records if "data" in run.params):
        contents.setdefault(run.params["data"], set()).add(run.params.get("fingerprint", run.params["data"]))

    def end(path: str) -> str:
        others = [PurePath(other).parts for other in contents if contents[other].isdisjoint(contents[path])]
        parts = PurePath(path).parts
        telling = (n for n in range(1, len(parts)) if all(other[-n:] != parts[-n:] for other in others))
        return str(PurePath(*parts[-next(telling, len(parts)) :]))

    return {path: end(path) for path in contents if len(path) > _LONG_PATH}


def _metric_params(records: Sequence[Record]) -> list[dict[str, str]]:
    """Each metric's function and arguments. They are "" for a run without it, which is no difference."""
    keys = {key for run in records for key in run.params if key.startswith("metrics.")}
    owners = {key: ".".join(key.split(".")[:2]) for key in sorted(keys) if "higher_is_better" not in key}
    return [
        {key: "" for key, metric in owners.items() if metric not in run.params}
        | {key: run.params[key] for key in owners if key in run.params}
        for run in records
    ]


def described_params(records: Sequence[Record]) -> list[Mapping[str, str]]:
    """Each record's params. One from Python spells its problem and its goal as a swept run on the same."""

    def content(record: Record) -> tuple[str, str]:
        loss = record.params.get("problem", "")  # two classifiers can share their data
        return record.own("instance"), loss if loss in ("logistic", "squared_hinge") else ""

    # A half-logged run has no tol.
    swept = [run for run in records if run.params.get("source") != "python" and "tol" in run.params]
    twins = {content(run): run.params for run in swept}
    goals = {run.own("goal"): run.params for run in swept if run.own("goal")}

    def adopted(record: Record) -> Mapping[str, str]:
        if record.params.get("source") != "python" or (twin := twins.get(content(record))) is None:
            return record.params
        keys = [key for key in ("problem", *_PROBLEM_KEYS) if key not in ("prox", *record.names("params"))]
        params = {"tol": twin["tol"]} | record.params | _pick(twin, keys, "problem.")
        if same_goal := goals.get(record.own("goal")):
            replaced = _pick(params, _GOAL_KEYS, *_GOAL_GROUPS).keys() - record.names("params")
            params = _pick(same_goal, _GOAL_KEYS, *_GOAL_GROUPS) | _without(params, replaced)
        return params

    # With batches the default budget is no max_iter. Such a run compares with others at their default.
    budgets = [
        {} if "max_epochs" in run.params or "tol" not in run.params else {"max_iter": _PLAIN["max_iter"]}
        for run in records
    ]
    return [with_defaults(budget | {**adopted(run)}) for run, budget in zip(records, budgets, strict=True)]


def _labels(rows: Sequence[Mapping[str, str]], always: Sequence[str]) -> list[str]:
    """The head of each row, which has the key "", and the keys that tell it from comparable rows."""

    def scopes(row: Mapping[str, str], key: str) -> list[tuple[str | None, ...]]:
        if "." in key:  # schedule.c is compared among rows with one head and one schedule
            return [(key, row[""], row.get(key.partition(".")[0]))]
        return [(key, row[""]), (key,)] if key in row and key not in ("code", "problem") else [(key, row[""])]

    keys = list(dict.fromkeys(key for row in rows for key in row if key))
    seen: dict[tuple[str | None, ...], set[str | None]] = {}
    for row, key in itertools.product(rows, keys):
        if row.get(key) != "":  # which stands for "not known"
            for scope in scopes(row, key):
                seen.setdefault(scope, set()).add(row.get(key))

    def telling(row: Mapping[str, str], key: str) -> bool:
        # Between different data, a default goes without saying.
        within = scopes(row, key)[: 1 if row.get(key) == _PLAIN.get(key) else None]
        unusual = key in always and row.get(key) != _USUAL.get(key)
        return bool(row.get(key)) and (unusual or any(len(seen[scope]) > 1 for scope in within))

    return [
        " ".join(
            [
                row[""],
                *(
                    f"{key}={brief(row[key], 64 if key == 'stop' else 24)}"
                    for key in keys
                    if telling(row, key)
                ),
            ]
        )
        for row in rows
    ]


def _pick(params: Mapping[str, str], keys: Sequence[str], *prefixes: str) -> dict[str, str]:
    inner = sorted(key for key in params if key.startswith(prefixes))
    return {key: params[key] for key in (*keys, *inner) if key in params}


def _without(params: Mapping[str, str], keys: Collection[str]) -> dict[str, str]:
    return {key: value for key, value in params.items() if key not in keys}


def _subject(params: Mapping[str, str]) -> str:
    data = params.get("data", params["problem"])
    return PurePath(data).name if len(data) > _LONG_PATH else data


def spelled(params: Mapping[str, str]) -> str:
    """As on a command line."""
    return " ".join(f"{key}={brief(value, 80)}" for key, value in params.items())


def brief(value: str, longest: int = 24) -> str:
    if re.fullmatch(r"-?\d\.\d{14,}", value):  # a fraction
        return f"{float(value):.6g}"
    return value if len(value) <= longest else f"…{value[-16:]}#{digest(value)[:4]}"


def slug(name: str) -> str:
    """For a file's name. The end of a long label is what tells it from others."""
    plain = re.sub(r"[^\w=-]+", "_", name).replace("=", "-")
    return plain if len(plain.encode()) <= 100 else f"{plain[:24]}_{plain[-24:]}"
