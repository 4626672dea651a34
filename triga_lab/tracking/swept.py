"""The keys that a sweep varied, and names for its runs that lead with them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from triga_lab.tracking.naming import brief, is_setting, name_parts, run_name, with_defaults
from triga_lab.tracking.record import Record

Params = Mapping[str, str]
_FIRST, _SUBJECT = ("algo", "p", "schedule"), ("data", "problem")
_RECORDING = ("trace", "keep_iterates", "reference", "theory", "metrics")


def swept_keys(records: Sequence[Record]) -> list[str]:
    """The keys in which the runs were set differently. Runs from Python are compared among themselves."""
    return list(dict.fromkeys(key for group in _by_source(records) for key in _varied(group)))


def swept_names(records: Sequence[Record]) -> dict[str, str]:
    """A name for each run, by its id. Runs that a user has renamed are left out."""
    names = {}
    for group in _by_source(records):
        keys = _varied(group)
        files = {_choices(run).get("data") for run in group}
        namesakes = len({name_parts(run.params)[1].get("data") for run in group}) < len(files)
        for run in group:
            if _named_by_us(run):
                names[run.run_id] = _name(run, keys, whole_path=namesakes)
    return names


def _named_by_us(run: Record) -> bool:
    """Its first name lacks a p that only its schedule knew."""
    own, without_p = run.names("params"), {key: value for key, value in run.params.items() if key != "p"}
    return run.name in (run.own("name"), run_name(run.params, own), run_name(without_p, own))


def _name(run: Record, swept: Sequence[str], whole_path: bool) -> str:
    """Such as "schedule.c=10 · triga p=1.95 · HB/can_144"."""
    chosen, (solver, problem) = _choices(run), name_parts(run.params, run.names("params"))
    if whole_path and "data" in chosen:
        problem["data"] = brief(chosen["data"], 48)
    words = {key: f"{key}={brief(value)}" for key, value in chosen.items()} | solver | problem
    parts = (
        [words[key] for key in swept if key in chosen and key not in _SUBJECT],
        [words[key] for key in swept if key in chosen and key in _SUBJECT],
        [word for key, word in solver.items() if key not in swept],
        [word for key, word in problem.items() if key not in swept],
    )
    return " · ".join(" ".join(part) for part in parts if part)[:240]


def _by_source(records: Sequence[Record]) -> list[list[Record]]:
    groups = defaultdict[str | None, list[Record]](list)
    for run in records:
        if "algo" in run.params and "problem" in run.params:  # which a half-logged run lacks
            groups[run.params.get("source")].append(run)
    return list(groups.values())


def _choices(run: Record) -> dict[str, str]:
    """Its params, but for those that were computed, such as L."""
    given = ("algo", "problem", *run.names("params"))
    return {
        key: value
        for key, value in with_defaults(run.params).items()
        if key in given or key.partition(".")[0] in _RECORDING or is_setting(key, in_config=True)
    }


def _varied(runs: Sequence[Record]) -> list[str]:
    rows = [_choices(run) for run in runs]
    keys = sorted({key for row in rows for key in row}, key=lambda key: ((*_FIRST, key).index(key), key))
    if all(row.get("m") in (None, row.get("n")) for row in rows):  # m follows n, unless it is given
        keys = [key for key in keys if key != "m"]
    # A key counts if it has several values. One that some runs lack, as NAG lacks p, counts
    # only if it tells apart runs that would otherwise be alike.
    several = [key for key in keys if _has_several_values(key, rows)]
    alike = defaultdict[tuple[str | None, ...], list[Params]](list)
    for row in rows:
        alike[tuple(map(row.get, several))].append(row)
    return [
        key
        for key in keys
        if key in several or any(_tells_apart(key, group) for group in alike.values() if len(group) > 1)
    ]


def _by_option(key: str, rows: Sequence[Params]) -> list[set[str | None]]:
    """The key's values under each option of its group: two methods may both have a field `alpha`."""
    group, dot, _ = key.partition(".")
    values = defaultdict[str | None, set[str | None]](set)
    for row in rows:
        values[row.get(group) if dot else None].add(row.get(key))
    return list(values.values())


def _has_several_values(key: str, rows: Sequence[Params]) -> bool:
    return any(len(values - {None}) > 1 for values in _by_option(key, rows))


def _tells_apart(key: str, rows: Sequence[Params]) -> bool:
    return any(len(values) > 1 for values in _by_option(key, rows))
