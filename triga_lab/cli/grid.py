"""The jobs that a list of overrides stands for."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from hydra import compose
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from triga_lab.cli.command import plain
from triga_lab.errors import UsageError
from triga_lab.runs.setting import AUTOMATIC, NOISY, Job, job_of

_PLACES = ("output_dir", "tracking.", "jobs", "criterion", "accuracy", "against")


def jobs_of(sweeper: Mapping[str, Any], overrides: Sequence[str], most: int = 10**9) -> list[list[str]]:
    """The overrides of each job, as Hydra's own sweeper gives them.

    Each of the sweeper's `parts` is a grid of its own, which adds to its `params` and is run with each of its
    `solvers`. `overrides` win over all three.
    """
    grids = []
    for part, solver in itertools.product(sweeper.get("parts") or [{}], sweeper.get("solvers") or [{}]):
        keys = {**(sweeper.get("params") or {}), **part, **solver}
        grids.append(_axes([*(f"{key}={values}" for key, values in keys.items()), *overrides], most + 1))
    check_size(sum(math.prod(map(len, axes)) for axes in grids), most)
    jobs = [job for axes in grids for job in itertools.product(*axes)]
    return [list(job) for job in (dict.fromkeys(jobs) if len(grids) > 1 else jobs)]


def check_size(jobs: int, most: int) -> None:
    if jobs > most:
        raise UsageError(f"this sweep has more than {most:,} jobs. If that is meant, raise max_jobs.")


def _axes(lines: Sequence[str], most: int) -> list[list[str]]:
    """For each key, one override for each of its values."""
    parser = OverridesParser.create(config_loader=GlobalHydra.instance().config_loader())
    found = {}
    for override in parser.parse_overrides(list(lines)):
        key = override.get_key_element()
        if override.is_discrete_sweep():
            found[key] = [
                f"{key}={value}" for value in itertools.islice(override.sweep_string_iterator(), most)
            ]
        elif override.is_sweep_override():
            raise UsageError(f"{override.input_line} is no list of values: use range(...) or commas")
        else:
            found[key] = [str(override.input_line)]
        if len(found[key]) > 1 and key.startswith(_PLACES):
            raise UsageError(f"a sweep goes to one place and has one summary: give {key} one value")
    return list(found.values())


def resolve(unresolved: Mapping[str, Any], like: Any = None) -> Job:
    """`like` is a config whose resolvers' answers, such as the time, are to hold here too."""
    config = OmegaConf.create({key: value for key, value in unresolved.items() if key != "hydra"})
    if like is not None:
        OmegaConf.copy_cache(like, config)
    return job_from(config, unresolved, unresolved["hydra"]["choices"])


def value_at(config: Any, key: str) -> Any:
    """One key of a config, resolved and plain."""
    value = OmegaConf.select(OmegaConf.create(config), key, throw_on_missing=True)
    return plain(value) if OmegaConf.is_config(value) else value


def job_from(config: Any, unresolved: Any, choices: Mapping[str, Any]) -> Job:
    """`unresolved` is the config as it was written, which shows the keys that its interpolations read."""
    problem = str(unresolved.get("problem"))
    taken = [key for key in NOISY if f"${{{key}}}" in problem]
    job = job_of(plain(config), choices, taken)
    if settled := {key: getattr(job.setting, key) for key in AUTOMATIC if f"${{{key}}}" in str(unresolved)}:
        return job_of(plain(OmegaConf.merge(config, settled)), choices, taken)  # or they would read "auto"
    return job


def expand(overrides: Sequence[str]) -> list[list[str]]:
    """The overrides of each job of the ready sweep that `overrides` choose."""
    sweeper = compose("config", list(overrides), return_hydra_config=True).hydra.sweeper
    return [[*overrides, *values] for values in jobs_of(sweeper, ())]
