"""A job made ready, solved and timed."""

import inspect
import statistics
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from triga_lab.engine.advice import without_distance
from triga_lab.engine.budget import Budget
from triga_lab.engine.kinds import runs_compiled
from triga_lab.engine.metrics import metrics_of
from triga_lab.engine.progress import Progress
from triga_lab.engine.result import Result, with_origin, without_time
from triga_lab.engine.steps import STEP_FACTOR
from triga_lab.engine.stopping import descriptions, rules_of
from triga_lab.methods.stochastic import Stochastic
from triga_lab.problems.bases import change_for
from triga_lab.problems.facts import fingerprint
from triga_lab.runs.building import build
from triga_lab.runs.functions import build_metrics, build_rules, may_keep_state
from triga_lab.runs.identity import numerics_version, user_code
from triga_lab.runs.inputs import given_vector, load_problem
from triga_lab.runs.noisy import with_rule
from triga_lab.runs.outer import build_outer, check_outer
from triga_lab.runs.setting import REGULARISE, Job, Setting
from triga_lab.solver.many import GridWatcher, Warnings, grid_runs, saving
from triga_lab.solver.solve import solve
from triga_lab.tracking.goals import outer_fingerprint
from triga_lab.tracking.record import digest

_TIMEABLE = 0.02  # CPU seconds. A shorter run is repeated until its repeats take this long together.
_MOST_REPEATS = 100
_UPDATE_WORK = 300  # what an update costs beside its gradient
_SHARED = ("max_iter", "tol", "threads", "trace", "keep_iterates")  # by the runs of one `solve_many`
_OBSERVING = ("metrics", "truth", "min_value", "stop")  # keys that leave the iterates as they are


def check(job: Job, noise: float | None = None) -> tuple[Any, Any, dict[str, Any]]:
    """Raise for any value out of range, without reading data.

    Returns the method, the prox, and those of the keys in `_OBSERVING` that are given, all newly built.
    `noise` is the norm of the problem's noise, once the data is read.
    """
    job.check_ranges()
    setting = job.setting
    method = build(setting.algo)
    observing = {key: value for key in _OBSERVING if (value := getattr(setting, key)) is not None}
    check_outer(setting)
    if noise is None and setting.knows_noise:
        noise = 1.0  # any will do for a check
    regularising = setting.algo.get("_target_") == REGULARISE
    if is_direct(method):
        _check_direct(setting, method, [key for key in observing if not (regularising and key == "stop")])
    if setting.metrics:
        observing["metrics"] = build_metrics(setting.metrics)
        metrics_of(observing["metrics"], truth=None if setting.truth is None else np.ones(1))
    if setting.stop:
        observing["stop"] = build_rules(setting.stop, noise)
        rules_of(observing["stop"])
    if regularising:
        method = with_rule(method, observing.pop("stop", ()), noise)
    return method, build(setting.prox or None), observing


def _check_direct(setting: Setting, function: Any, keys: Iterable[str]) -> None:
    """It must take these keys, and the outer objective if there is one."""
    name, signature = setting.names["algo"], inspect.signature(function)
    given = [key for key in ("outer", "max_epochs") if getattr(setting, key) is not None]
    for key in (*keys, *given):
        try:
            signature.bind_partial(**{key: None})
        except TypeError:
            advice = ": write algo=select" if key == "outer" else ""
            raise ValueError(f"algo={name} takes no {key}, and would ignore it{advice}") from None


def is_direct(algo: Any) -> bool:
    """Whether `algo` is called in place of `solve`, as `min_norm` is, and is no method to give to it."""
    return callable(algo) and not hasattr(algo, "iterate") and not hasattr(algo, "coefficients")


def _may_take_batches(method: Any) -> bool:
    """A generator reads `oracle.rows` to draw batches. If it means other rows, `solve` finds that out."""
    if isinstance(method, Stochastic):
        return True
    for owner in type(method).__mro__ if hasattr(method, "iterate") else ():
        functions = [one for one in vars(owner).values() if inspect.isfunction(one)]
        helpers = [one.__globals__.get(name) for one in functions for name in one.__code__.co_names]
        if any("rows" in one.__code__.co_names for one in filter(inspect.isfunction, functions + helpers)):
            return True
    return False


class Run:
    """A job's objects and vectors, the hashes that identify it, and once it is solved its result."""

    result: Result | None = None
    repeats = 0  # whose median is the CPU time; 0 if the run has no time
    warnings: Sequence[str] = ()

    def __init__(self, job: Job):
        self.job, self.setting = job, job.setting
        job.check_ranges()
        self.data = load_problem(job)
        self.method, prox, given = check(job, self.data.noise)
        self.direct = is_direct(self.method)
        if job.default_budget and _may_take_batches(self.method):
            self.setting = replace(self.setting, max_iter=None)
        self.problem, self.x0 = self.data.problem, self.data.start(self.setting.x0)
        self.observing, vectors = self.data.observed_with(given), self._vectors()
        self.options = {"prox": prox, "reference": self.setting.reference}
        for key, vector in vectors.items():
            (self.observing if key in _OBSERVING else self.options)[key] = vector
        contents = [fingerprint(self.x0, *vectors.values()), *self.data.sources]
        if (outer := build_outer(self.setting, self.data)) is not None:
            self.options["outer"] = outer
            contents.append(outer_fingerprint(outer, self.problem.dim - self.problem.intercept))
        code, self._dependencies = user_code(self.setting)
        self.inherited: dict[str, str] = {}  # the dependencies of the checkpoint that it continues
        self.hashes = {
            "setting": self.setting.digest,
            "instance": digest(self.data.fingerprint, fingerprint(self.x0)),
            "numerics": numerics_version(),
            "code": code,
        }
        self.identity = self.hashes["identity"] = digest(self.hashes, *contents)

    def dependencies(self) -> dict[str, str]:
        """The hash of each file that the user's code has read so far."""
        return self._dependencies.hashes() | self.inherited if self._dependencies else {}

    def _vectors(self) -> dict[str, Any]:
        """The arguments that the setting gives as vectors, beside x0."""
        given = {
            "anchor": getattr(self.method, "keywords", {}).get("anchor") if self.direct else None,
            "reference": None if isinstance(self.setting.reference, bool) else self.setting.reference,
            "truth": None if "truth" in self.data.observing else self.setting.truth,
        }
        rng, dim = np.random.default_rng([self.setting.seed, 1]), self.problem.dim
        lengths = {"anchor": dim - self.problem.intercept, "reference": dim, "truth": dim}
        return {
            key: given_vector(key, value, lengths[key], rng)
            for key, value in given.items()
            if value is not None
        }

    @property
    def resumable(self) -> bool:
        """A checkpoint does not hold what a rule remembers."""
        return not any(map(may_keep_state, self.observing.get("stop", ())))

    def solve(self, progress: Progress, earlier: Result | None = None) -> None:
        """`earlier` is the run up to its checkpoint."""
        options: dict[str, Any] = {"trace": self.setting.trace, "keep_iterates": self.setting.keep_iterates}
        if earlier:
            options |= {"resume": earlier, "x0": None}
            given = Budget(self.setting.max_iter, self.setting.max_epochs)
            options |= asdict(given.after(earlier.iterations, earlier.gradients))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            result = self._call(progress=progress, **self.observing, **options)
        self.warnings = [
            *dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, UserWarning))
        ]
        if self.direct:  # `regularise` has the goal of the sweep's other runs, whatever its rule
            rules = build_rules(self.setting.stop or {}, self.data.noise)
            result = with_origin(result, stop=descriptions(rules))
        if self.data.noise is not None:
            result = replace(result, message=without_distance(result.message))
        self.result = self._timed(result) if self.job.timing else without_time(result)

    def _timed(self, result: Result) -> Result:
        times = [(result.cpu_time, result.wall_time)]
        budget = {"max_iter": result.iterations} if self.setting.stop and not self.direct else {}
        while result.iterations and sum(cpu for cpu, _ in times) < _TIMEABLE and len(times) < _MOST_REPEATS:
            again = self.replay(trace="ends", **budget)
            times.append((again.cpu_time, again.wall_time))
        self.repeats = len(times)
        cpu, wall = map(statistics.median, zip(*times, strict=True))
        if self.repeats > 1 and (along := result.trace.cpu_time) is not None and along[-1]:
            result = replace(result, trace=replace(result.trace, cpu_time=along / along[-1] * cpu))
        return replace(result, cpu_time=cpu, wall_time=wall)

    def replay(self, **options: Any) -> Result:
        """The same updates again, in silence, and without x*, metrics or rules."""
        with warnings.catch_warnings(action="ignore"):
            return self._call(reference=False, progress=False, **options)

    def _call(self, **changes: Any) -> Result:
        setting = self.setting
        options: dict[str, Any] = self.options | {"max_iter": setting.max_iter}
        if self.direct:
            return self.method(self.problem, **options | changes)
        options |= {"max_epochs": setting.max_epochs}
        options |= {"x0": self.x0, "seed": setting.seed, "tol": setting.tol, "threads": setting.threads}
        if setting.step_factor != STEP_FACTOR:
            options |= {"step": setting.step, "step_factor": setting.step_factor}
        # A new method each time, since a generator may keep its state in its object.
        return solve(self.problem, build(setting.algo), **options | changes)

    def take(self, result: Result, warned: Warnings) -> None:
        """What `solve_many` found for it."""
        self.result, self.warnings = result, [text for kind, text in warned if issubclass(kind, UserWarning)]

    def grid_key(self) -> str | None:
        """Runs that have it in common can go to one call of `solve_many`. None if this one cannot."""
        if self.direct or not runs_compiled(self.method) or self.setting.max_epochs is not None:
            return None
        if not self.resumable or any(map(may_keep_state, self.observing.get("metrics", {}).values())):
            return None  # they would share that state
        keys = ("problem_key", "prox", "outer", "reference", *_SHARED, *_OBSERVING)
        return digest(self.hashes["instance"], [getattr(self.setting, key) for key in keys])

    def grid_saving(self) -> tuple[float, float]:
        """The share of an update's time that `solve_many` could save, and its set-up's cost in updates."""
        if self.setting.prox or self.setting.outer or self.setting.stop or not self.grid_key():
            return 0.0, 0.0
        if (change := change_for(self.problem)) is None:
            return 0.0, 0.0
        gain = max(saving(self.problem, change), 0.0)
        whole = gain + change.gradient_work + _UPDATE_WORK
        return gain / whole, change.setup / whole


def solve_together(runs: Sequence[Run], progress: Progress, watcher: GridWatcher | None = None) -> None:
    """Runs with one `grid_key`. They get no times."""
    first = runs[0]
    options = first.options | first.observing | {"x0": first.x0}
    options |= {key: getattr(first.setting, key) for key in _SHARED}
    options |= {key: [getattr(run.setting, key) for run in runs] for key in ("step", "step_factor")}
    found = grid_runs(first.problem, [run.method for run in runs], options, progress, watcher)
    for run, (result, warned) in zip(runs, found, strict=True):
        run.take(result, warned)
