"""From the command's words to the problems on each side and the trials of each method, all checked."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from triga_lab import arguments
from triga_lab.cli import grid
from triga_lab.cli.internals import Composer, parse
from triga_lab.runs.run import check
from triga_lab.runs.setting import SEARCH, Job
from triga_lab.tracking.destination import quoted
from triga_lab.tuning.space import Space, range_of, settings
from triga_lab.tuning.split import split

_OWN_KEYS = ("algos", "trials", "tuning_share", "tuning_seed", "search", "overlays")
_SOLVER_KEYS = ("algo", "schedule", "p", "step", "step_factor")
_SOLVER_FIELDS = ("names", "algo", "step", "step_factor")  # of a stored setting
Values = dict[str, Any]  # by the keys that a command line takes


@dataclass
class Method:
    """A method with its search space. Its first trial has no values: it is the default."""

    name: str
    fixed: list[str]  # the overrides that all its trials have
    choices: list[str] = field(default_factory=list)  # with the schedule, which a question may have chosen
    space: Space = field(default_factory=dict)
    default: Values = field(default_factory=dict)
    trials: list[Values] = field(default_factory=list)

    def overrides(self, values: Values) -> list[str]:
        return [*self.fixed, *(f"{key}={spelled(value)}" for key, value in values.items())]


class Plan:
    """A problem is a list of overrides. `typed` are the command's words that `triga_lab.run` takes too."""

    def __init__(self, config: Any, words: Sequence[str]):
        self.notes: list[str] = []
        self._composer, self._config = Composer(), config
        self._check_words(words)
        names = _names(grid.value_at(config, "algos"))
        self.count = arguments.integer("trials", config.trials, least=2)
        self.seed = arguments.integer("tuning_seed", config.tuning_seed)
        if not 0 < (share := arguments.number("tuning_share", config.tuning_share)) < 1:
            raise ValueError(f"tuning_share must lie between 0 and 1, got {share:g}")
        self.typed = [word for word in words if _root(word) not in _OWN_KEYS]
        self.problem_words = [word for word in self.typed if _root(word) not in _SOLVER_KEYS]

        most = arguments.integer("max_jobs", config.max_jobs, least=1)
        problems, fixed = _problems(grid.jobs_of(config.hydra.sweeper, self.typed, most))
        self._example = problems[0]
        self.methods = self._methods(names, fixed)
        self.jobs = [self._job([*problem, *self.methods[0].fixed]) for problem in problems]
        for job in self.jobs:
            check(job)
        self.tuning, self.held_out = (
            [problems[i] for i in part] for part in split(self.jobs, share, self.seed)
        )
        grid.check_size(len(self.tuning) * self.count * len(names), most)
        for method in self.methods:
            method.trials = [{}, *settings(method.space, method.default, self.count - 1, self.seed)]
            if method.space and len(method.trials) < self.count:
                self.notes.append(f"{method.name} has {len(method.trials)} trials: its space holds no more.")

    def _check_words(self, words: Sequence[str]) -> None:
        for word in words:
            root, value = _root(word), word.partition("=")[2]
            if _key(word) == "algo" or (root == "algos" and parse(word).is_sweep_override()):
                raise ValueError(f'give the methods as a list: "algos=[{value}]"')
            if root in _OWN_KEYS and parse(word).is_sweep_override():
                raise ValueError(f"give {_key(word)} one value: commas are for the problems")
        if self._config.rerun is not None:
            raise ValueError("rerun= repeats one run, and is for python -m triga_lab.run")

    def _unresolved(self, overrides: Sequence[str]) -> Any:
        hydra = self._config.hydra
        lines = [*hydra.overrides.hydra, *overrides]
        return self._composer.unresolved(hydra.job.config_name, lines, bool(hydra.searchpath))

    def _job(self, overrides: Sequence[str]) -> Job:
        return grid.resolve(self._unresolved(overrides), like=self._config)

    def _methods(self, names: Sequence[str], fixed: Sequence[str]) -> list[Method]:
        """An argument that the command fixes holds for the methods that have it."""
        given = grid.value_at(self._config, "search")
        if not isinstance(given, dict) or not all(isinstance(ranges, dict) for ranges in given.values()):
            raise TypeError('search takes a method and a key: "+search.triga.p={low:0.5,high:2}"')
        for name in given:
            if name not in names:
                raise ValueError(f"search.{name} would be ignored, because {name} is not in algos")
        methods = []
        for name in names:
            node = self._unresolved([*self._example, f"algo={name}"])["algo"]
            own = [word for word in fixed if not word.startswith("algo.") or _key(word).split(".")[1] in node]
            method = Method(name, [f"algo={name}", *own])
            methods.append(method)
            self._fill_space(method, given.get(name, {}))
        for word in fixed:
            if not any(word in method.fixed for method in methods):
                raise ValueError(f"unknown key {_key(word)!r}: none of {', '.join(names)} has it")
        if not any(method.space for method in methods):
            raise ValueError(
                f"there is nothing to tune. {' '.join(self.notes)} A search space is written in the method's "
                f"file, as `{SEARCH}: {{step_factor: {{low: 1, high: 4}}}}`"
            )
        return methods

    def _fill_space(self, method: Method, given: Mapping[str, Any]) -> None:
        """From its file, and from the ranges that the command gives in their place."""
        config, fixed = self._unresolved([*self._example, *method.fixed]), set(map(_key, method.fixed))
        for key, value in config["algo"].items():
            if key != SEARCH and _holds_ranges(value):
                raise ValueError(f"{method.name}'s file has ranges under `{key}:`. Did you mean `{SEARCH}:`?")
        written = grid.value_at(config, f"algo.{SEARCH}") if SEARCH in config["algo"] else None
        given = _by_key(given, config, method.name)
        ranges = _by_key({} if written is None else written, config, method.name) | given
        for key in given:
            if key in fixed and given[key] is not None:
                raise ValueError(f"{key} is both fixed and given a range for {method.name}: leave one out")
        default = self._setting(method, {})
        names = default["names"]
        method.choices = [f"{group}={names[group]}" for group in ("algo", "schedule") if group in names]
        for key, text in ranges.items():
            if text is None:
                continue
            found = range_of(f"{method.name}'s range of {key}", text)
            if key in fixed:
                self.notes.append(f"{key} is fixed by the command, so it is not tuned for {method.name}.")
            elif not _has(config, key):
                self.notes.append(f"This schedule has no {key}, so that is not tuned for {method.name}.")
            elif self._has_effect(method, key, found.extremes, default):
                method.space[key] = found
                method.default[key] = config["hydra"]["choices"].get(key) or grid.value_at(config, key)
            else:
                self.notes.append(f"{key} has no effect on {method.name} here, so it is not tuned.")
        if method.space.keys() >= {"step", "step_factor"}:
            raise ValueError(
                f"step takes the place of step_factor: give {method.name} a range for one of them"
            )
        if not method.space:
            why = "nothing left to tune" if ranges else "no search space"
            self.notes.append(f"{method.name} has {why}, so it keeps its defaults.")

    def _setting(self, method: Method, values: Values) -> dict[str, Any]:
        job = self._job([*self._example, *method.overrides(values)])
        check(job)
        return job.setting.stored()

    def _has_effect(
        self, method: Method, key: str, values: Sequence[Any], default: Mapping[str, Any]
    ) -> bool:
        """Refuses a value that the method does not take, and a key that would change the problem."""
        changed = set[str]()
        for value in values:
            try:
                setting = self._setting(method, {key: value})
            except (ValueError, TypeError) as error:
                raise ValueError(f"{method.name}'s range of {key} holds {value}, but {error}") from error
            changed |= {name for name in {*default, *setting} if default.get(name) != setting.get(name)}
        if changed.difference(_SOLVER_FIELDS):
            raise ValueError(f"{method.name} cannot be tuned over {key}, which is no setting of a method")
        return bool(changed)

    def allows(self, method: Method, values: Values) -> bool:
        try:
            self._setting(method, values)
        except (ValueError, TypeError):
            return False
        return True


def _names(algos: Any) -> list[str]:
    names = [algos] if isinstance(algos, str) else algos
    if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
        raise TypeError(f'algos must be a list of methods, such as "algos=[triga,ifb]"; got {algos!r}')
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"algos names {name} twice")
    return names


def _problems(jobs: Sequence[Sequence[str]]) -> tuple[list[list[str]], list[str]]:
    """The overrides of each problem, and those that fix a setting of the methods."""
    solvers = [[word for word in job if _root(word) in _SOLVER_KEYS] for job in jobs]
    for word in dict.fromkeys(word for words in solvers for word in words):
        if _key(word) == "algo":
            raise ValueError(
                "this experiment chooses its own methods: take a suite, such as experiment=matrices"
            )
        if not all(word in words for words in solvers):
            raise ValueError(
                f"{_key(word)} has several values, but only the problems may vary: "
                "give it one value, or a range in the search space"
            )
    problems = (tuple(word for word in job if word not in solvers[0]) for job in jobs)
    return [list(problem) for problem in dict.fromkeys(problems)], solvers[0]


def _by_key(ranges: Any, config: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Under the keys of a command line. A method's own argument may be named without `algo.`"""
    if not isinstance(ranges, dict):
        raise TypeError(f"{name}'s {SEARCH} must give a range for each key, got {ranges!r}")
    found: dict[str, Any] = {}
    own = [str(key) for key in config["algo"] if not str(key).startswith("_")]
    for key, given in ranges.items():
        if key in ("algo", "schedule") and isinstance(given, dict) and "choices" not in given:
            # A command line turns schedule.c into one dict in another.
            found |= _by_key({f"{key}.{inner}": one for inner, one in given.items()}, config, name)
            continue
        if key in own and config["algo"][key] != f"${{{key}}}":
            key = f"algo.{key}"
        if not (_has(config, str(key)) or str(key).startswith("schedule.")):  # schedules differ in their keys
            raise ValueError(
                f"{name}'s search space has the unknown key {key!r}. "
                f"The arguments in its file are: {', '.join(own) or 'none'}"
            )
        found[key] = given
    return found


def _holds_ranges(node: Any) -> bool:
    inner = node.values() if isinstance(node, dict) and "_target_" not in node else ()
    return any(isinstance(one, dict) and ("low" in one or "choices" in one) for one in inner)


def _has(config: Any, key: str) -> bool:
    first, _, rest = key.partition(".")
    return isinstance(config, dict) and first in config and (not rest or _has(config[first], rest))


def _key(word: str) -> str:
    return str(parse(word).key_or_group)


def _root(word: str) -> str:
    return _key(word).partition(".")[0]


def spelled(value: Any) -> str:
    """As a command line takes it."""
    if isinstance(value, str):
        return quoted(value)
    return json.dumps(value)
