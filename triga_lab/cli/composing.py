"""Hydra's composition, done once for each choice of groups. Reading the files takes a quarter of a second."""

import copy
import pickle
from collections.abc import Sequence
from typing import Any, NamedTuple

from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode
from omegaconf import OmegaConf, open_dict

from triga_lab.cli.command import plain
from triga_lab.runs.setting import Job, job_of

# These last as long as a worker does, which a loader that is sent to it with each job would not.
_bases: dict[tuple[str, ...], tuple[Any, bytes, dict[str, str]]] = {}
_parsed: dict[str, Any] = {}
_groups: dict[tuple[str, bool], bool] = {}


class Draft(NamedTuple):
    """A job's config, whose interpolations are left to the process that runs it."""

    config: dict[str, Any]
    choices: dict[str, str]

    def job(self, like: Any = None) -> Job:
        """`like` is a config whose resolvers' answers, such as the time, are to hold here too."""
        config = OmegaConf.create(self.config)
        if like is not None:
            OmegaConf.copy_cache(like, config)
        return job_of(plain(config), self.choices)


class Composer:
    """Stands in for Hydra's config loader. What it does not know, it leaves to that."""

    def __init__(self, loader: Any):
        self._loader = loader

    @staticmethod
    def current() -> "Composer":
        return Composer(GlobalHydra.instance().config_loader())

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._loader, name)

    def load_sweep_config(self, master_config: Any, sweep_overrides: Sequence[str]) -> Any:
        hydra = master_config.hydra
        lines = [*OmegaConf.to_container(hydra.overrides.hydra), *sweep_overrides]  # type: ignore[misc]
        (whole, _, _), values = self._split(hydra.job.config_name, lines, bool(hydra.searchpath))
        config = copy.deepcopy(whole)
        ConfigLoaderImpl._apply_overrides_to_config(values, config)
        task = [override for override in map(self._parse, lines) if not override.is_hydra_override()]
        config.hydra.overrides.task = [override.input_line for override in task]
        form = config.hydra.job.config.override_dirname
        config.hydra.job.override_dirname = get_overrides_dirname(
            task, form.exclude_keys, form.item_sep, form.kv_sep
        )
        OmegaConf.copy_cache(master_config, config)
        return config

    def draft(self, name: str, overrides: Sequence[str], searching: bool = False) -> Draft:
        (_, bare, choices), values = self._split(name, overrides, searching)
        config = pickle.loads(bare)  # ten times quicker than a copy
        ConfigLoaderImpl._apply_overrides_to_config(values, config)
        return Draft(OmegaConf.to_container(config), choices)  # type: ignore[arg-type]

    def _split(self, name: str, lines: Sequence[str], searching: bool) -> tuple[Any, list[Any]]:
        """The config of the overrides that choose groups, and the overrides that set values."""
        groups, values = [name], []
        for line in lines:
            if self._sets_a_value(override := self._parse(line), searching):
                values.append(override)
            else:
                groups.append(line)
        if (key := tuple(groups)) not in _bases:
            config = self._loader.load_configuration(name, groups[1:], RunMode.RUN)
            whole, choices = copy.deepcopy(config), dict(config.hydra.runtime.choices)
            with open_dict(config):
                del config.hydra
            _bases[key] = whole, pickle.dumps(config), choices
        return _bases[key], values

    def _sets_a_value(self, override: Any, searching: bool) -> bool:
        """With `hydra.searchpath` there may be groups that we cannot see."""
        key = override.key_or_group
        if override.is_hydra_override() or override.package is not None or "/" in key:
            return False
        if "." in key or isinstance(override.value(), dict):
            return True
        if (known := (key, searching)) not in _groups:
            _groups[known] = searching or any(source.is_group(key) for source in self._loader.get_sources())
        return not _groups[known]

    def _parse(self, line: str) -> Any:
        if line not in _parsed:
            _parsed[line] = OverridesParser.create().parse_override(line)
        return _parsed[line]
