"""Hydra's command line, with errors in one line."""

import _thread
import difflib
import functools
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from triga_lab.errors import UsageError

_PACKAGE = Path(__file__).parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def plain(config: Any) -> Any:
    """A config as dicts and lists, with its interpolations resolved."""
    return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)


def command(task: Callable[[Any], Any], config_name: str, then: Callable[[], None] | None = None) -> None:
    """Run `task` as a Hydra application, and `then` after its last job."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then leaves its errors to us
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
    sys.unraisablehook = _keep_interrupts

    @functools.wraps(task)
    def guarded(config: Any) -> None:
        with _brief_errors(config_name):  # before Hydra adds lines of its own
            task(config)

    try:
        with _brief_errors(config_name):
            hydra.main(config_path=str(CONF), config_name=config_name, version_base="1.3")(guarded)()
            if then:
                then()
    except KeyboardInterrupt:
        print("\nInterrupted. Finished runs are kept, and the same command does the rest.", file=sys.stderr)
        sys.stdout.flush()
        raise SystemExit(130) from None


def _keep_interrupts(unraisable: Any) -> None:
    """Python drops an exception in a finaliser, and MLflow runs many. A Ctrl-C that met one is sent again."""
    if unraisable.exc_type is KeyboardInterrupt:
        threading.Timer(0.02, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(unraisable)


@contextmanager
def _brief_errors(config_name: str) -> Iterator[None]:
    try:
        yield
    except (UsageError, OSError, HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise SystemExit(f"error: {_one_line(error, config_name)}") from None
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


def _one_line(error: Exception, config_name: str) -> str:
    text = str(error).split("Config search path:")[0]
    if isinstance(error, OverrideParseException):
        return f"cannot read {error.override!r}. Quote an unusual value twice: \"data='my file (2).mtx'\""
    if found := re.match(r"Could not override '([^'@]+)", text):
        close = difflib.get_close_matches(found[1], _keys(config_name), 1)
        return f"unknown key {found[1]!r}. " + (f"Did you mean {close[0]}?" if close else "See --help.")
    if found := re.search(r"Could not find '([^']+)/([^'/]+)'\s+Available options in '.*':([^$]*)", text):
        return f"unknown {found[1]} {found[2]!r}. The options are {', '.join(found[3].split())}."
    if found := re.match(r"Ambiguous value for argument '(.*)'", text):
        return f"{found[1]} is a sweep: add -m before it, or quote the value if its comma is meant."
    return " ".join(text.split("full_key")[0].split())


def _keys(config_name: str) -> list[str]:
    files = [("", CONF / f"{config_name}.yaml")]
    if config_name == "config":
        files += [(f"{path.parent.name}.", path) for path in CONF.glob("*/*.yaml")]
    keys = [prefix.rstrip(".") for prefix, _ in files]
    for prefix, path in files:
        content: Any = OmegaConf.to_container(OmegaConf.load(path))
        for key, value in content.items():
            keys += (
                [f"{prefix}{key}.{inner}" for inner in value] if isinstance(value, dict) else [prefix + key]
            )
    return keys
