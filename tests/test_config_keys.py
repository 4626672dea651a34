"""docs/configuration.md has every key in conf/ with its default, and no other."""

import re

import pytest
from omegaconf import OmegaConf

from tests.support import ROOT

CONF = ROOT / "conf"
PAGE = (ROOT / "docs/configuration.md").read_text()
OPTION_TABLES = "".join(re.findall(r"(?m)^\| option \|.*\n(?:\|.*\n)+", PAGE))
COMMANDS = {path.stem: path for path in CONF.glob("*.yaml") if path.stem not in ("config", "launch")}
COMMANDS |= {"run": CONF / "config.yaml", "tune": CONF / "command/tune.yaml"}
OPTIONS = {
    f"{path.parent.relative_to(CONF).as_posix()}={path.stem}": path
    for path in sorted(CONF.glob("*/**/*.yaml"))
    if path.parent.name not in ("command", "help", "bilevel")  # the last holds an experiment's problems
}


def flat(tree, prefix=""):
    """Without `_target_`, `_search_` and their like, which are no keys to set."""
    found = {}
    for name, value in tree.items():
        if name != "defaults" and not name.startswith("_"):
            found |= (
                flat(value, f"{prefix}{name}.")
                if value and isinstance(value, dict)
                else {prefix + name: value}
            )
    return found


def keys_in(path):
    """As a command line names them, with their defaults."""
    is_global = path in COMMANDS.values() or path.read_text().startswith("# @package _global_")
    prefix = "" if is_global else ".".join(path.parent.relative_to(CONF).parts) + "."
    keys = flat(OmegaConf.to_container(OmegaConf.load(path)), prefix)
    return {key: value for key, value in keys.items() if not (is_global and key.startswith("hydra."))}


def parsed(text):
    return OmegaConf.to_container(OmegaConf.create(f"value: {text}"))["value"]


def documented(heading):
    section = re.search(rf"(?ms)^## Keys of {heading}\n(.*?)(?=^## )", PAGE)[1]
    rows = re.findall(r"(?m)^\| `([\w.]+)` \| `(.*?)` \| \S", section)
    assert len(rows) == len(dict(rows))
    return {key: parsed(default) for key, default in rows}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_keys_of_a_command(name):
    shared = documented("every command") if name != "tune" else {}  # whose file only adds to run's
    assert shared | documented(f"`{name}`") == keys_in(COMMANDS[name])


@pytest.mark.parametrize("option", OPTIONS)
def test_the_keys_of_an_option(option):
    (row,) = re.findall(rf"(?m)^\| [^|]*`{option}`[^|]*\|(.*)", OPTION_TABLES)
    said = {key: parsed(default) for key, default in re.findall(r"`([\w.]+)=([^`]+)`", row)}
    keys = keys_in(OPTIONS[option])
    assert said.items() <= keys.items()
    if not option.startswith("experiment="):  # which only gives values to other keys
        known = {key for path in COMMANDS.values() for key in keys_in(path)}
        # One such as `b: ${b}` only passes another key on.
        own = {key for key, value in keys.items() if key not in known and not str(value).startswith("${")}
        assert own - {"problem.data", "caption"} <= said.keys()  # those two are given in words


def test_every_documented_option_exists():
    named = re.findall(r"`([\w/]+=\w+)`", "".join(re.findall(r"(?m)^\| ([^|]*)", OPTION_TABLES)))
    assert set(named) - {"hydra/launcher=joblib"} == set(OPTIONS)  # which Hydra's plug-in brings
