"""A setting as params, and the names of runs, solvers and problems."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from triga_lab.tracking.record import Record, digest, text

_PROBLEM_KEYS: tuple[str, ...] = (
    "data",
    "m",
    "n",
    "rank",
    "target",
    "n_features",
    "zero_based",
    "b",
    "seed",
    "x0",
    "prox",
)
_PROBLEM_KEYS += ("header", "drop", "encoding", "decimal")
_BUDGET_KEYS = ("tol", "max_iter", "stop")
_SOLVER_KEYS = ("p", "schedule", "step_factor", "given_step", "given_lipschitz", "threads")
_USUAL = {"seed": "0", "schedule": "power", "step_factor": "1.1"}
_PLAIN = {"seed": "0", "x0": "gaussian", "tol": "1e-06", "max_iter": "100000"}


def params_of(setting: Mapping[str, Any]) -> dict[str, str]:
    """Flat params. The keys that users type at the top level keep their short names."""
    algo = dict(setting["algo"])
    nodes = {"problem": setting["problem"], "schedule": algo.pop("schedule", None), "algo": algo}
    flat = dict(_flatten({**setting, **nodes, "names": None, "format": None})) | setting["names"]
    short = {"schedule.p": "p", "algo.p": "p", "problem.data": "data", "problem.b": "b", "problem.n": "n"}
    short |= {"step": "given_step", "problem.lipschitz": "given_lipschitz"}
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


def run_name(params: Mapping[str, str]) -> str:
    """Such as "triga p=1.95 · HB/can_144"."""

    def extras(*keys: str) -> str:
        shown = [key for key in keys if params.get(key) not in (None, _USUAL.get(key))]
        return "".join(f" {key}={_brief(params[key])}" for key in shown)

    solver = params["algo"] + extras("p", "schedule", "step_factor")
    return f"{solver} · {_subject(params)}{extras('n', 'prox', 'seed')}"[:200]


def with_defaults(params: dict[str, str]) -> dict[str, str]:
    """A scaled schedule's c is not stored if it is 1, but is one of the values in a sweep over c."""
    scaled = params.get("schedule") == "scaled" and params.get("source") != "python"
    return {"schedule.c": "1"} | params if scaled else params


def settable(params: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """The keys that set a run's solver, and those that set its problem."""
    solver = _pick(params, _SOLVER_KEYS, "algo.", "schedule.")
    return list(solver), list(_pick(params, (*_PROBLEM_KEYS, *_BUDGET_KEYS), "problem.", "prox.", "stop."))


def solver_labels(records: Sequence[Record], without: Sequence[str] = ()) -> list[str]:
    """A label for each record's solver: its algo and p, and what else tells it from the others."""
    rows = [
        {"": record.params["algo"]}
        | _pick(with_defaults(record.params), _SOLVER_KEYS, "algo.", "schedule.")
        | {"code": record.own("code")[:6]}
        for record in records
    ]
    fitted = _fitted(records, rows)
    kept = [{key: row[key] for key in row if key not in (*without, *fitted.get(row[""], ()))} for row in rows]
    return _labels(kept, always=("p",))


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
    """A label for each record's problem. Runs share one only if their data, start and budget agree,
    but for the keys `without`."""
    keys = [key for key in (*_PROBLEM_KEYS[1:], *_BUDGET_KEYS) if key not in without]
    described = described_params(records)
    rows = [
        {"": _subject(params), "problem": params["problem"]}
        | {
            key: value
            for key, value in _pick(params, keys, "problem.", "prox.", "stop.").items()
            if key not in without
        }
        for params in described
    ]
    labels = _labels(rows, always=())
    # One description can stand for two contents: a file that was edited, or arrays from Python.
    places = [(label, *map(params.get, without)) for label, params in zip(labels, described, strict=True)]
    contents: dict[tuple[str | None, ...], set[str]] = {}
    for place, record in zip(places, records, strict=True):
        contents.setdefault(place, set()).update(filter(None, [record.own("instance")]))
    return [
        f"{place[0]} #{record.own('instance')[:6]}" if len(contents[place]) > 1 else str(place[0])
        for place, record in zip(places, records, strict=True)
    ]


def described_params(records: Sequence[Record]) -> list[Mapping[str, str]]:
    """Each record's params. One from Python takes the name of its problem from a swept run on the same."""

    def content(record: Record) -> tuple[str, str]:
        loss = record.params.get("problem", "")  # two classifiers can share their data
        return record.own("instance"), loss if loss in ("logistic", "squared_hinge") else ""

    swept = {
        content(record): record.params
        for record in records
        if record.params.get("source") != "python" and "tol" in record.params  # a half-logged run has none
    }

    def adopted(record: Record) -> Mapping[str, str]:
        if record.params.get("source") != "python" or (twin := swept.get(content(record))) is None:
            return record.params
        keys = [key for key in ("problem", *_PROBLEM_KEYS) if key != "prox"]
        return {"tol": twin["tol"]} | record.params | _pick(twin, keys, "problem.")

    return [adopted(record) for record in records]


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
        return bool(row.get(key)) and (key in always or any(len(seen[scope]) > 1 for scope in within))

    return [
        " ".join([row[""], *(f"{key}={_brief(row[key])}" for key in keys if telling(row, key))])
        for row in rows
    ]


def _pick(params: Mapping[str, str], keys: Sequence[str], *prefixes: str) -> dict[str, str]:
    inner = sorted(key for key in params if key.startswith(prefixes))
    return {key: params[key] for key in (*keys, *inner) if key in params}


def _subject(params: Mapping[str, str]) -> str:
    data = params.get("data", params["problem"])
    return PurePath(data).name if len(data) > 32 else data


def _brief(value: str) -> str:
    if re.fullmatch(r"-?\d\.\d{14,}", value):  # a fraction
        return f"{float(value):.6g}"
    return value if len(value) <= 24 else f"…{value[-16:]}#{digest(value)[:4]}"


def slug(name: str) -> str:
    """For a file's name. The end of a long label is what tells it from others."""
    plain = re.sub(r"[^\w=-]+", "_", name).replace("=", "-")
    return plain if len(plain.encode()) <= 100 else f"{plain[:24]}_{plain[-24:]}"
