"""A setting made ready, solved, and timed."""

import functools
import statistics
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.engine.kinds import runs_compiled
from triga_lab.engine.progress import Progress
from triga_lab.engine.result import Result
from triga_lab.engine.steps import STEP_FACTOR
from triga_lab.problems.bases import change_for
from triga_lab.problems.facts import fingerprint
from triga_lab.runs.building import build
from triga_lab.runs.identity import numerics_version, user_code
from triga_lab.runs.instance import Instance, given_vector, instance_of
from triga_lab.runs.setting import Job, Setting, check
from triga_lab.solver.many import grid_runs, saving, without_time
from triga_lab.solver.solve import solve
from triga_lab.tracking.record import digest

_TIMEABLE = 0.02  # CPU seconds. A shorter run is repeated until its repeats take this long together.
_MOST_REPEATS = 100
_UPDATE_WORK = 300  # what an update costs beside its gradient


@dataclass(frozen=True)
class Plan:
    """Everything that a run needs, and the hashes that identify it."""

    setting: Setting
    instance: Instance
    method: Any  # a method for `solve`, or a function that takes its place, such as `min_norm`
    prox: Any
    x0: Vector
    reference: Any
    hashes: dict[str, str]


@dataclass(frozen=True)
class Solution:
    result: Result
    repeats: int  # whose median is the CPU time. 0 if there is none.
    warnings: list[str]


def components(job: Job) -> tuple[Any, Any]:
    """The method and the prox. Raises for any value out of range, without reading data."""
    check(job)
    return build(job.setting.algo), build(job.setting.prox or None)


def plan(job: Job) -> Plan:
    setting = job.setting
    method, prox = components(job)
    instance = instance_of(job)
    x0 = instance.start(setting.x0)
    rng, vectors = np.random.default_rng([setting.seed, 1]), [x0]
    reference: Any = setting.reference
    if isinstance(method, functools.partial) and (anchor := method.keywords.get("anchor")) is not None:
        vectors.append(given_vector("anchor", anchor, len(x0), rng))
        method = functools.partial(method, anchor=vectors[-1])
    if not isinstance(reference, bool):
        vectors.append(reference := given_vector("reference", reference, len(x0), rng))
    hashes = {
        "setting": setting.digest,
        "instance": digest(instance.fingerprint, fingerprint(x0)),
        "numerics": numerics_version(),
        "code": user_code(setting),
    }
    hashes["identity"] = digest(hashes, fingerprint(*vectors))
    return Plan(setting, instance, method, prox, x0, reference, hashes)


def run(plan: Plan, progress: Progress, earlier: Result | None = None) -> Solution:
    """`earlier` is the run up to its checkpoint."""
    recording: Any = {"trace": plan.setting.trace, "keep_iterates": plan.setting.keep_iterates}
    if earlier:
        recording |= {"resume": earlier, "x0": None, "max_iter": plan.setting.max_iter - earlier.iterations}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = _call(plan, progress=progress, reference=plan.reference, **recording)
        heard = list(dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, UserWarning)))
        times = [(result.cpu_time, result.wall_time)]
        while result.iterations and sum(cpu for cpu, _ in times) < _TIMEABLE and len(times) < _MOST_REPEATS:
            again = _call(plan, progress=False, trace="ends", reference=False)
            times.append((again.cpu_time, again.wall_time))
    cpu, wall = map(statistics.median, zip(*times, strict=True))
    if len(times) > 1 and (along := result.trace.cpu_time) is not None and along[-1]:
        result = replace(result, trace=replace(result.trace, cpu_time=along / along[-1] * cpu))
    return Solution(replace(result, cpu_time=cpu, wall_time=wall), len(times), heard)


def grid_key(plan: Plan) -> str | None:
    """Plans that have it in common can go to one call of `solve_many`."""
    if isinstance(plan.method, functools.partial) or not runs_compiled(plan.method):
        return None
    shared = ("prox", "max_iter", "tol", "threads", "trace", "keep_iterates", "reference")
    return digest(
        plan.setting.instance_key, plan.hashes["instance"], [getattr(plan.setting, key) for key in shared]
    )


def run_together(plans: Sequence[Plan], progress: Progress) -> list[Solution]:
    first, setting = plans[0], plans[0].setting
    options = {key: getattr(setting, key) for key in ("max_iter", "tol", "threads", "trace", "keep_iterates")}
    options |= {"x0": first.x0, "prox": first.prox, "reference": first.reference}
    options |= {key: [getattr(plan.setting, key) for plan in plans] for key in ("step", "step_factor")}
    found = grid_runs(first.instance.problem, [plan.method for plan in plans], options, progress)
    return [
        Solution(result, 0, [text for kind, text in heard if issubclass(kind, UserWarning)])
        for result, heard in found
    ]


def untimed(solution: Solution) -> Solution:
    return Solution(without_time(solution.result), 0, solution.warnings)


def shortcut(plan: Plan) -> tuple[float, float]:
    """The share of an update's time that `solve_many` could save, and the updates that its set-up costs."""
    problem = plan.instance.problem
    if plan.prox is not None or grid_key(plan) is None or (change := change_for(problem)) is None:
        return 0.0, 0.0
    gain = max(saving(problem, change), 0.0)
    whole = gain + change.gradient_work + _UPDATE_WORK
    return gain / whole, change.setup / whole


def replay(plan: Plan, updates: int) -> Result:
    """The first updates again, with every iterate."""
    with warnings.catch_warnings(action="ignore"):
        return _call(plan, max_iter=updates, trace="all", keep_iterates=True, reference=False, progress=False)


def _call(plan: Plan, **options: Any) -> Result:
    setting, problem = plan.setting, plan.instance.problem
    options = {"prox": plan.prox, "max_iter": setting.max_iter} | options
    if isinstance(plan.method, functools.partial):
        return plan.method(problem, **options)
    if setting.step_factor != STEP_FACTOR:
        options |= {"step": setting.step, "step_factor": setting.step_factor}
    method = build(setting.algo)  # a new one, since a generator may keep its state in its object
    options = {"x0": plan.x0} | options
    return solve(problem, method, seed=setting.seed, tol=setting.tol, threads=setting.threads, **options)
