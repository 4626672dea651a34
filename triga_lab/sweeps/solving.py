"""A setting made ready, solved, and timed."""

import functools
import statistics
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.solver.driver import solve
from triga_lab.solver.progress import Progress
from triga_lab.solver.result import Result
from triga_lab.solver.steps import STEP_FACTOR
from triga_lab.sweeps.building import build
from triga_lab.sweeps.identity import numerics_version, user_code
from triga_lab.sweeps.instance import Instance, given_vector, instance_of
from triga_lab.sweeps.setting import Job, Setting, check
from triga_lab.tracking.hashes import digest, fingerprint

_TIMEABLE = 0.02  # CPU seconds. A shorter run is repeated until its repeats take this long together.
_MOST_REPEATS = 100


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
    repeats: int  # whose median is the CPU time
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


def run(plan: Plan, progress: Progress) -> Solution:
    recording = {"trace": plan.setting.trace, "keep_iterates": plan.setting.keep_iterates}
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
    return solve(
        problem, method, x0=plan.x0, seed=setting.seed, tol=setting.tol, threads=setting.threads, **options
    )
