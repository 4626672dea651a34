"""A setting is the part of a config that decides a run's outcome, resolved and checked."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from omegaconf import DictConfig, OmegaConf

from triga_lab import arguments
from triga_lab.solver.recorder import SAMPLINGS

FORMAT = 1  # of a tracked run: its params, metrics, tags and files
GROUPS = ("problem", "algo", "schedule", "prox")
_SOLVING_KEYS = ("step_factor", "step", "max_iter", "tol", "x0", "seed", "threads")
_RECORDING_KEYS = ("trace", "keep_iterates", "reference", "theory")
_GAUSSIAN_KEYS = ("m", "n", "rank")
READER_KEYS = ("target", "n_features", "zero_based")
_TEXT = ("data", "target", "b", "x0", "anchor", "reference", "names")  # a fraction is no number here


@dataclass(frozen=True)
class Job:
    """A setting, and what else it takes to run it."""

    setting: dict[str, Any]
    force: bool = False
    max_bytes: float | None = None
    unused: tuple[str, ...] = ()  # keys that were given, but that its problem does not take


def job_of(config: DictConfig, choices: Mapping[str, Any]) -> Job:
    """From a composed config and the options chosen in its groups, or from a run's stored config."""
    values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    if values.get("format", FORMAT) > FORMAT:
        raise ValueError(f"this config has format {values['format']}: upgrade triga_lab to run it")
    problem, algo = values["problem"], values["algo"]
    keys = ["problem", "algo", "prox", *_SOLVING_KEYS, *_RECORDING_KEYS]
    if "data" in problem:
        keys += _GAUSSIAN_KEYS if problem["data"] == "gaussian" else READER_KEYS
    setting = {key: _plain(key, values.get(key)) for key in keys}

    used = {"problem": problem, "algo": algo, "schedule": algo.get("schedule"), "prox": values.get("prox")}
    names = values.get("names") or {group: str(choices.get(group)) for group in GROUPS if used[group]}
    unused = [key for key in ("data", "b") if values.get(key) not in (None, "auto", problem.get(key))]
    if setting["step"] is not None:
        setting["step_factor"] = None
    setting = {"format": FORMAT, "names": names, **setting}
    builtin = str(problem.get("_target_")).startswith("triga_lab.")
    return Job(setting, values.get("force", False), values.get("max_bytes"), tuple(unused) if builtin else ())


def check(job: Job) -> None:
    """Refuse values out of range before any data is read."""
    setting = job.setting
    step = "step_factor" if setting["step"] is None else "step"
    arguments.number(step, setting[step], above=0)
    arguments.integer("max_iter", setting["max_iter"])
    arguments.number("tol", setting["tol"], least=0)
    arguments.integer("seed", setting["seed"])
    arguments.choice("trace", setting["trace"], SAMPLINGS)
    if setting["threads"] is not None:
        arguments.integer("threads", setting["threads"], least=1)
    for key in ("keep_iterates", "theory"):
        arguments.choice(key, setting[key], (True, False))
    arguments.choice("force", job.force, (True, False))
    for key in job.unused:
        advice = "least_squares or problem=logistic" if key == "data" else "least_squares"
        raise ValueError(
            f"problem={setting['names']['problem']} would ignore {key}=: choose problem={advice}"
        )
    if setting["problem"].get("data", "") is None:
        raise ValueError(
            f"problem={setting['names']['problem']} needs data=: a file, a SuiteSparse Group/Name, "
            "a LIBSVM name, or gaussian"
        )


def digest(*parts: Any) -> str:
    """A short hash of plain values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]


def _plain(key: str, value: Any) -> Any:
    """One spelling for each number: 2/3 is a fraction, and 1e5 or 100000.0 is 100000."""
    if isinstance(value, dict):
        return {inner: _plain(inner, item) for inner, item in value.items()}
    if isinstance(value, list):
        return [_plain("", item) for item in value]
    if key in ("data", "target") and type(value) in (int, float):
        return str(value)
    if isinstance(value, str) and "/" in value and key not in _TEXT:
        try:
            value = float(Fraction(value))
        except (ValueError, ZeroDivisionError):
            return value
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value
