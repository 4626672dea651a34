"""The jobs that a list of overrides stands for, counted as Hydra's sweeper counts them."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from hydra import compose
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf, open_dict

from triga_lab.sweeps.cli import plain
from triga_lab.sweeps.setting import Job, job_of


def axes(hydra_config: Any, overrides: Sequence[str] = (), most: int | None = None) -> list[list[str]]:
    """For each key of an experiment's sweep and of the overrides, one override for each of its values,
    up to `most` of them."""
    swept = [f"{key}={values}" for key, values in (hydra_config.sweeper.get("params") or {}).items()]
    parser = OverridesParser.create(config_loader=GlobalHydra.instance().config_loader())
    found = {}
    for override in parser.parse_overrides([*swept, *overrides]):
        key = override.get_key_element()
        if override.is_discrete_sweep():
            found[key] = [
                f"{key}={value}" for value in itertools.islice(override.sweep_string_iterator(), most)
            ]
        else:
            found[key] = [str(override.input_line)]
    return list(found.values())


def expand(overrides: Sequence[str]) -> list[list[str]]:
    """The overrides of each job of the ready sweep that `overrides` choose."""
    swept = axes(compose("config", list(overrides), return_hydra_config=True).hydra)
    return [[*overrides, *values] for values in itertools.product(*swept)]


def option(group: str, name: str, overrides: Sequence[str]) -> Any:
    """An option's keys, with their interpolations left as they are."""
    return OmegaConf.to_container(compose("config", [f"{group}={name}", *overrides])[group])


class Template:
    """A config that is composed once for many jobs. Composing one for each would take minutes."""

    def __init__(self, overrides: Sequence[str]):
        self._config = compose("config", list(overrides), return_hydra_config=True)
        self._choices = dict(self._config.hydra.runtime.choices)
        with open_dict(self._config):
            del self._config.hydra

    def job(self, choices: Mapping[str, str], **keys: Any) -> Job:
        """With these keys set, for this job and later ones. `choices` names the options among them."""
        with open_dict(self._config):
            for key, value in keys.items():
                self._config[key] = value
        return job_of(plain(self._config), self._choices | dict(choices))
