"""Divide problems into a part for tuning and a held-out part, which have no data in common."""

from collections.abc import Sequence

import numpy as np

from triga_lab.datasets.loading import read_data
from triga_lab.datasets.options import Options
from triga_lab.problems.facts import fingerprint
from triga_lab.problems.linear import LinearModel
from triga_lab.runs.inputs import load_problem
from triga_lab.runs.setting import ILL_POSED, Gaussian, Job


def split(jobs: Sequence[Job], share: float, seed: int) -> tuple[list[int], list[int]]:
    """The positions of the problems for tuning, and of the others. `share` is that of the data sets.

    Problems on one matrix stay together, whatever their right-hand side, start, loss or prox, and whatever
    its file is called. The order of the jobs does not matter.
    """
    names = [_name(job) for job in jobs]
    contents = {name: _content(jobs[names.index(name)]) for name in sorted(set(names))}
    sets = list(dict.fromkeys(contents.values()))
    if len(sets) < 2:
        found = (
            "there is one problem only" if len(jobs) == 1 else f"all {len(jobs)} problems share their data"
        )
        raise ValueError(
            f"tuning needs two data sets or more, so that one can be held out, but {found}. "
            "Give a suite, such as experiment=matrices, or a list, such as data=a.mtx,b.mtx"
        )
    count = min(max(round(share * len(sets)), 1), len(sets) - 1)
    chosen = {sets[i] for i in np.random.default_rng(seed).permutation(len(sets))[:count]}
    tuning = [i for i, name in enumerate(names) if contents[name] in chosen]
    return tuning, [i for i, name in enumerate(names) if contents[name] not in chosen]


def _name(job: Job) -> str:
    """Problems that have it in common have the same data."""
    setting = job.setting
    if isinstance(setting.source, Gaussian):
        return f"{setting.source} {setting.seed}"
    return str(setting.problem.get("data", setting.problem))


def _content(job: Job) -> str:
    """So do problems that have this in common. Data that cannot be read is refused here, before any run."""
    setting = job.setting
    if isinstance(setting.source, Gaussian) or setting.problem.get("_target_") == ILL_POSED:
        return _name(job)
    if isinstance(setting.source, Options):
        return fingerprint(read_data(setting.problem["data"], setting.source, job.max_bytes).A)
    data = load_problem(job)
    if isinstance(data.problem, LinearModel) and not data.problem.matrix_free:
        return fingerprint(data.problem.matrix())
    return data.fingerprint
