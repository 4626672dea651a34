"""Hydra's command line, with errors in one line."""

import difflib
import functools
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from triga_lab.cli import signals
from triga_lab.cli.internals import config_at_fault, parse
from triga_lab.errors import UsageError

_PACKAGE = Path(__file__).parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
CHDIR = (
    "hydra.job.chdir is not supported: data and outputs are found from the current folder. See output_dir."
)


def plain(config: Any) -> Any:
    """A config as dicts and lists, with its interpolations resolved."""
    return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)


def task_overrides(hydra_config: Any) -> Any:
    """As they were typed, with their interpolations left."""
    return OmegaConf.to_container(hydra_config.overrides.task)


def without_run_keys(config: Any, keys: Sequence[str]) -> Any:
    """The `plain` config of a command that solves nothing. An option may set these keys, but not the user."""
    for override in map(parse, task_overrides(HydraConfig.get())):
        if (key := override.key_or_group.partition(".")[0]) in keys:
            raise UsageError(f"{key} is a key of a run, and this command solves nothing: leave it out")
    return plain(OmegaConf.masked_copy(config, [key for key in config if key not in keys]))


def command(task: Callable[[Any], Any], config_name: str, then: Callable[[], None] | None = None) -> None:
    """Run `task` as a Hydra application, and `then` after its last job."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then leaves its errors to us
    signals.listen()

    @functools.wraps(task)
    def guarded(config: Any) -> None:
        # Before Hydra adds lines of its own. But submitit hands the command no SystemExit, only errors.
        with nullcontext() if signals.under_submitit() else _brief_errors():
            if not Path.cwd().samefile(HydraConfig.get().runtime.cwd):
                raise UsageError(CHDIR)
            task(config)

    try:
        with _brief_errors():
            hydra.main(config_path=str(CONF), config_name=config_name, version_base="1.3")(guarded)()
            if then:
                then()
    except KeyboardInterrupt as interrupt:
        print("\nInterrupted. Finished runs are kept, and the same command does the rest.", file=sys.stderr)
        sys.stdout.flush()
        raise SystemExit(128 + signals.number_of(interrupt)) from None


@contextmanager
def _brief_errors() -> Iterator[None]:
    try:
        yield
    except (UsageError, OSError, HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise SystemExit(f"error: {_one_line(error)}") from None
    except RuntimeError as error:
        if not type(error).__module__.startswith("submitit"):
            raise
        said = " ".join(str(error).split())
        refused = isinstance(error.__cause__, subprocess.CalledProcessError)  # by sbatch
        if refused or type(error).__name__ == "FailedSubmissionError":
            cause = "SLURM refused the jobs, so nothing was submitted"
        else:
            cause = "a job did not end, and the same command continues it"
        raise SystemExit(f"error: {cause}: {said:.600}") from None
    except ValueError as error:
        if not str(error).startswith("Config group override"):
            raise
        raise SystemExit(
            "error: a group takes the name of an option, such as prox=none. See --help."
        ) from None


@contextmanager
def checking() -> Iterator[None]:
    """Values that the checks within refuse are the user's to put right."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise UsageError(str(error)) from error


def check_config_folders() -> None:
    """Hydra silently prefers a built-in option to a user's option of the same name."""
    for source in GlobalHydra.instance().config_loader().get_sources():
        if source.provider != "command-line":
            continue
        for path in Path(source.path).glob("*/*.yaml"):
            builtin = CONF / path.parent.name / path.name
            if builtin.is_file() and builtin.read_bytes() != path.read_bytes():
                raise UsageError(f"{path} has the name of a built-in option and would be ignored: rename it")


def name_unread_keys(overrides: Sequence[str], configs: Sequence[Any]) -> None:
    """Warn of each key that + adds to these unresolved configs, if no run and no interpolation reads it.

    It is no error, because a user's Hydra callback may read it.
    """
    added = [one.key_or_group for one in map(parse, overrides) if one.is_add() or one.is_force_add()]
    if not added:
        return
    ours = yaml.safe_load((CONF / "config.yaml").read_text(encoding="utf-8"))
    read = {*ours, "problem", "algo", "schedule", "prox", "outer", "stop", "names", "format"} - {"tracking"}
    read |= {f"tracking.{key}" for key in ours["tracking"]}
    for interpolation in set(re.findall(r"\$\{([^}]*)", str(configs))):
        read |= {name.lstrip(".") for name in re.findall(r"[\w.-]+", interpolation)}
    for key in added:
        is_value = any(key.partition(".")[0] in config for config in configs)  # else it chose an option
        is_read = any(f"{key}.".startswith(f"{name}.") or name.startswith(f"{key}.") for name in read)
        if is_value and not is_read:
            print(f"warning: no run reads the added key {key}. See --help for the keys.", file=sys.stderr)


def _one_line(error: Exception) -> str:
    text = str(error).split("Config search path:")[0]
    if isinstance(error, OverrideParseException):
        return f"cannot read {error.override!r}. Quote an unusual value twice: \"data='my file (2).mtx'\""
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} has no default: give it a value, as {error.full_key}=..."
    if found := re.match(r"Could not override '([^'@]+)", text):
        return f"unknown key {found[1]!r}. {_hint(found[1], error)}"
    if found := re.search(r"Could not find '([^']+)/([^'/]+)'\s+Available options in '.*':([^$]*)", text):
        own = {"stop": "own", "metrics": "NAME"}.get(found[1]) if "." in found[2] else None
        advice = f" For a function of your own, write +{found[1]}.{own}={found[2]}" if own else ""
        if Path("conf", found[1], f"{found[2]}.yaml").is_file():
            advice = " To use the one in ./conf, add --config-dir conf."
        return f"unknown {found[1]} {found[2]!r}. The options are {', '.join(found[3].split())}.{advice}"
    if found := re.match(r"Ambiguous value for argument '(.*)'", text):
        return f"{found[1]} is a sweep: add -m before it, or quote the value if its comma is meant."
    return " ".join(text.split("full_key")[0].split())


def _hint(key: str, error: Exception) -> str:
    """Only keys of the config as it was composed: those of another option would fail in their turn."""
    config = config_at_fault(error) or {}
    keys = [name for name in _keys(config) if name != key and not name.startswith("hydra")]
    if not config:  # it was a group that was overridden
        keys = [path.name for path in CONF.iterdir() if path.is_dir() and path.name != key]
    group, _, name = key.partition(".")
    close = difflib.get_close_matches(key, keys, 1)
    if name and isinstance(option := config.get(group), dict):
        inner = [name for name in option if not name.startswith("_")]
        close = [f"{group}.{found}" for found in difflib.get_close_matches(name, inner, 1)]
        if not close and not str(option.get("_target_", "triga_lab.")).startswith("triga_lab."):
            return f"Add it to the option's file, or write +{key}=, if {option['_target_']} takes it."
        if not inner:
            return f"This {group} has no keys: first choose one with {group}=."
        if not close:
            owner = str(option.get("_target_", "")).rpartition(".")[2]
            return f"The keys of this {group} are {', '.join(inner)}." + (f" It is {owner}." if owner else "")
    return f"Did you mean {close[0]}?" if close else "See --help."


def _keys(node: dict[str, Any]) -> Iterator[str]:
    for key, value in node.items():
        if not key.startswith("_"):
            yield key
            if isinstance(value, dict):
                yield from (f"{key}.{inner}" for inner in _keys(value))
